import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import nphstat
from nphstat import (
    RMST,
    Events,
    FlemingHarrington,
    GroupSequential,
    HazardRatio,
    LogRank,
    MaxCombo,
    Monitor,
    Time,
)
from nphstat import HwangShihDeCaniSpending as HSD
from tests.examples import DELAYED, STEADY, STRATIFIED

GREATER = {"alternative": "greater"}


def design_for(test, trial=STEADY, **options):
    return GroupSequential(test, [Events(180), Events(270), Events(350)], **options).design(
        trial, None
    )


def at(events, seed=6, trial=STEADY):
    return trial.sample(seed, cut=Events(events))


def test_looks_as_planned_have_the_planned_bounds():
    design = design_for(LogRank(**GREATER), DELAYED, futility=HSD(-2))
    monitor = Monitor(design)
    for events in (180, 270, 350):
        monitor.partial_fit(at(events))
    table = monitor.test().summary
    np.testing.assert_allclose(table["efficacy"], design.summary["efficacy"], atol=1e-8)
    np.testing.assert_allclose(table["futility"], design.summary["futility"], atol=2e-3)
    assert table["final"].tolist() == [False, False, True]


def test_unplanned_looks_spend_exactly_alpha_and_leave_earlier_bounds():
    monitor, counts, seen = Monitor(design_for(LogRank(**GREATER))), [60, 200, 240, 300, 340], []
    for events in counts:
        seen.append(monitor.partial_fit(at(events), final=events == 340).test().efficacy)
    assert monitor.test().summary["efficacy"].tolist() == seen
    assert nphstat.boundaries.exit_probabilities(counts, seen).upper.sum() == pytest.approx(0.025)


def test_a_short_final_look_may_spend_only_its_share():
    monitor = Monitor(design_for(LogRank(**GREATER), final_spending="information"))
    spent = 2 * norm.cdf(norm.ppf(0.0125) / np.sqrt(300 / 350))
    assert monitor.record(1, 300, final=True).test().efficacy == pytest.approx(norm.isf(spent))


@pytest.mark.parametrize(
    "test",
    [
        HazardRatio(null_hazard_ratio=1.2, **GREATER),
        RMST(12, margin=-0.5, **GREATER),
        RMST(12, scale="ratio"),
        HazardRatio(alternative="less"),
    ],
)
def test_inference_at_a_single_look_is_the_tests_own(test):
    monitor = Monitor(design_for(test)).partial_fit(at(350), final=True)
    result = test.test(at(350))
    expected = [result.estimate, *result.confidence_interval, result.p_value]
    assert monitor.stagewise_inference().tolist() == pytest.approx(expected, rel=1e-6)
    assert monitor.repeated_inference().iloc[0, :4].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "test",
    [
        LogRank(**GREATER),
        LogRank(FlemingHarrington(0, 1), **GREATER),
        RMST(14, **GREATER),
        LogRank(),
    ],
)
def test_conditional_power_agrees_with_simulation(test):
    futility = None if test.alternative == "two-sided" else HSD(-4)
    design, gaps = design_for(test, DELAYED, futility=futility), []
    effects = {"design": DELAYED} | (
        {} if isinstance(test, RMST) else {0.8: STEADY.replace(hazard_ratio=0.8)}
    )
    # The data say a little more than their z does, so the two agree on average over data sets.
    for seed, (effect, trial) in itertools.product(range(25), effects.items()):
        monitor = Monitor(design).partial_fit(at(180, seed, DELAYED))
        simulated = monitor.conditional_power(trial, n_trials=500, random_state=100 + seed)
        gaps.append(monitor.conditional_power(effect) - simulated)
    assert abs(np.mean(gaps)) < 0.03
    assert np.std(gaps) < 0.1


def test_the_trend_is_the_current_estimate():
    monitor = Monitor(design_for(HazardRatio(**GREATER))).partial_fit(at(180))
    assert monitor.conditional_power("trend") == pytest.approx(
        monitor.conditional_power(HazardRatio().test(at(180)).estimate)
    )


def test_maxcombo_uses_the_observed_correlation_and_refuses_estimates():
    monitor = Monitor(design_for(MaxCombo(**GREATER))).partial_fit(at(180))
    result = monitor.test()
    spent = 2 * norm.cdf(norm.ppf(0.0125) / np.sqrt(result.summary["spending_time"].item()))
    assert result.efficacy == pytest.approx(
        MaxCombo(alpha=spent, **GREATER).test(at(180)).critical_value, abs=1e-5
    )
    assert monitor.conditional_power(1, n_trials=500, random_state=1) < monitor.conditional_power(
        n_trials=500, random_state=1
    )
    for call in (
        monitor.repeated_inference,
        monitor.stagewise_inference,
        lambda: monitor.conditional_power("trend"),
    ):
        with pytest.raises(ValueError, match="MaxCombo"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.partial_fit(at(150)), "150 events, and look 1 had 180"),
        (lambda m: m.partial_fit(at(250), control=1), "same control"),
        (lambda m: m.partial_fit(at(250).drop(columns="event")), "no column 'event'"),
        (lambda m: m.stagewise_inference(), "not stopped"),
        (lambda m: copy.copy(m).partial_fit(at(350)).partial_fit(at(360)), "was the final one"),
        (lambda m: copy.copy(m).record(-3, 200).record(0, 220), "binding futility"),
    ],
)
def test_a_refusal_leaves_the_monitor_as_it_was(call, message):
    monitor = Monitor(design_for(LogRank(**GREATER), futility=HSD(-4), binding=True)).partial_fit(
        at(180, 2, DELAYED)
    )
    before = pickle.loads(pickle.dumps(monitor))
    with pytest.raises(ValueError, match=message):
        call(monitor)
    assert monitor == before
    assert monitor.test() == before.test()


def test_with_mixed_tests_the_planned_cuts_are_the_planned_looks():
    logrank = LogRank(**GREATER)
    for tests in ([logrank, MaxCombo(**GREATER)], [logrank, logrank, RMST(12, **GREATER)]):
        design = GroupSequential(tests, [0.5, 0.75, 1][-len(tests) :]).design(STEADY).rounded()
        for seed in range(10):
            monitor = Monitor(design)
            for rule in design.looks:
                result = monitor.partial_fit(design.trial.sample(seed, cut=rule)).test()
            assert result.summary["final"].tolist() == [False] * (len(tests) - 1) + [True]


def test_the_planned_events_without_the_planned_information_warn():
    design = design_for(HazardRatio(**GREATER))
    with pytest.warns(UserWarning, match="pass final=True"):
        assert not Monitor(design).record(1, 350, information=80).test().final


def test_two_sided_conditional_power_counts_the_side_of_the_data():
    monitor = Monitor(GroupSequential(LogRank(), [Events(165), Events(330)]).design(STEADY, None))
    # The rest of the score has mean -2.5 and variance 1, in units of the first half's.
    expected = norm.cdf(5 - 1.9686 * np.sqrt(2))
    assert monitor.record(-2.5, 165).conditional_power("trend") == pytest.approx(expected, abs=1e-4)


def test_settings_by_look_need_the_look_when_the_events_point_elsewhere():
    design = design_for(
        LogRank(**GREATER), efficacy=nphstat.OBrienFlemingSpending(looks=[False, True, True])
    )
    with pytest.raises(ValueError, match="with look="):
        Monitor(design).record(4, 270)
    assert Monitor(design).record(4, 270, look=2).test().efficacy == pytest.approx(
        design.summary["efficacy"][2]
    )
    fixed = design_for(LogRank(**GREATER), efficacy=nphstat.FixedBounds([3.7, 2.5, 2]))
    with pytest.raises(ValueError, match="added look"):
        Monitor(fixed).bounds([180, 270, 300, 350])


def test_a_crossing_stands():
    monitor = Monitor(design_for(LogRank(**GREATER))).record(4, 180).record(0.5, 270)
    assert (monitor.test().decision, monitor.conditional_power()) == ("efficacy", 1)
    binding = Monitor(design_for(LogRank(**GREATER), futility=HSD(-2), binding=True))
    assert binding.record(-0.5, 180).conditional_power() == 0


@pytest.mark.parametrize("test", [LogRank(**GREATER), MaxCombo([None, None], **GREATER)])
@pytest.mark.parametrize("events", [37, 275])
def test_simulated_conditional_power_has_the_updated_bounds_and_the_looks_to_come(test, events):
    data, weak = at(events, 2, STEADY.replace(hazard_ratio=0.85)), STEADY.replace(hazard_ratio=0.8)
    plain, monitor = (
        Monitor(design_for(x, efficacy=nphstat.PocockSpending())).partial_fit(data)
        for x in (LogRank(**GREATER), test)
    )
    assert plain.test().decision == "continue"
    assert monitor.conditional_power(weak, random_state=1) == pytest.approx(
        plain.conditional_power(0.8), abs=0.03
    )
    with pytest.raises(ValueError, match="the latest look had"):
        monitor.conditional_power(weak, given=at(20))


def test_data_that_do_not_fit_the_design_are_noticed():
    data = at(180)
    days = data.assign(duration=data["duration"] * 30, enrollment_time=data["enrollment_time"] * 30)
    with pytest.raises(ValueError, match="another time unit"):
        Monitor(design_for(RMST(12))).partial_fit(days)
    with pytest.warns(UserWarning, match="another time unit"):
        nphstat.simulate(
            STEADY.replace(enrollment__arrivals="poisson"),
            LogRank(),
            Events(300),
            given=days,
            n_trials=1,
        )
    with pytest.warns(UserWarning, match="no strata"):
        Monitor(design_for(LogRank(), STRATIFIED)).partial_fit(data)
    with pytest.warns(UserWarning, match="which arm is control"):
        Monitor(design_for(LogRank(), STEADY.replace(ratio=2))).partial_fit(
            at(180, 1, STEADY.replace(ratio=0.5))
        )


@pytest.mark.parametrize("test", [RMST(12, **GREATER), MaxCombo(**GREATER)])
def test_a_dated_file_in_days_is_monitored_in_months(test):
    uncut = STRATIFIED.sample(5, cut=Time(40))
    start = pd.Timestamp("2025-01-01") + pd.to_timedelta(
        (uncut["enrollment_time"] * 30.4375).round(), "D"
    )
    days = np.ceil(uncut["duration"] * 30.4375)
    adtte = pd.DataFrame({"AVAL": days, "CNSR": 1 - uncut["event"], "STARTDT": start})
    adtte["TRTP"] = uncut["group"].map({0: "Placebo", 1: "Drug"})
    adtte[["S", "LOST"]] = uncut[["stratum", "dropout"]]
    layout = nphstat.ADTTE(strata="S", dropout_col="LOST", unit="months").transform(adtte)
    dated = Monitor(design_for(test, STRATIFIED)).partial_fit(
        nphstat.DataCut(Time("2026-10-01")).transform(layout)
    )
    exact = Monitor(design_for(test, STRATIFIED)).partial_fit(STRATIFIED.sample(5, cut=Time(21)))
    assert dated.test().z == pytest.approx(exact.test().z, abs=0.1)
    powers = [
        x.conditional_power(STRATIFIED, n_trials=2000, random_state=1) for x in (dated, exact)
    ]
    assert powers[0] == pytest.approx(powers[1], abs=0.05)
