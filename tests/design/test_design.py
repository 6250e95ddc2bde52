import math
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nphstat
from nphstat import (
    RMST,
    Enrollment,
    Events,
    Exponential,
    FixedBounds,
    FlemingHarrington,
    GroupSequential,
    HazardRatio,
    LogRank,
    MaxCombo,
    Milestone,
    Steps,
    Time,
    Trial,
    schoenfeld,
)
from nphstat import HwangShihDeCaniSpending as HSD
from tests.examples import DELAYED, STEADY, STRATIFIED, every_test, trials

ONE_SIDED = LogRank(alternative="greater")
UNKNOWNS = ["n", "enrollment_duration", "follow_up", "max_follow_up", "hazard_ratio"]
OVERVIEW = Trial(
    control=Exponential(median=8),
    hazard_ratio=0.7,
    dropout=Exponential(rate=0.001),
    enrollment=Enrollment(duration=12),
    follow_up=16,
)


@given(trials(), st.sampled_from(list(every_test().values())), st.floats(0.5, 0.99))
def test_the_solved_size_has_the_target_power(trial, test, power):
    design = test.design(trial, power)
    whole = design.rounded()
    assert test.power(trial, n=design.n) == pytest.approx(power, abs=1e-7)
    assert test.power(whole.trial) == pytest.approx(whole.power)
    assert whole.power >= power - 1e-9
    assert 0 <= whole.n - design.n < 7
    assert (whole.n, whole.events) == tuple(whole.summary[["n", "events"]].iloc[0])
    assert (type(whole.n), type(whole.events)) == (int, int)


def in_units(unit):
    return Trial(
        control=nphstat.Weibull(shape=0.8, median=12 * unit),
        hazard_ratio=Steps([1, 0.6], [3 * unit]),
        enrollment=Enrollment(rates=[10 / unit, 30 / unit], durations=[4 * unit, 14 * unit]),
        dropout=Exponential(probability=0.05, by=12 * unit),
        follow_up=18 * unit,
    )


@pytest.mark.parametrize("name", every_test())
@pytest.mark.parametrize("unknown", UNKNOWNS)
def test_every_unknown_is_solved_alike_in_days_months_and_years(name, unknown):
    target = every_test()[name].power(in_units(1)) - 0.02 if "follow" in unknown else 0.85
    if unknown == "max_follow_up" and name in ("RMST", "milestone"):
        with pytest.raises(ValueError, match="the lowest power is .* at 18"):
            every_test()[name].design(in_units(1), target, solve_for=unknown)
        return
    designs = {
        unit: every_test(18 * unit)[name].design(in_units(unit), target, solve_for=unknown)
        for unit in (1, 30.4375, 1 / 12)
    }
    for unit, design in designs.items():
        assert design.estimator.power(pickle.loads(pickle.dumps(design.trial))) >= target - 1e-7
        assert [design.n, design.duration / unit, design.power] == pytest.approx(
            [designs[1].n, designs[1].duration, target], rel=1e-6
        )


@pytest.mark.parametrize("name", every_test(alternative="greater"))
@pytest.mark.parametrize("unknown", ["n", "enrollment_duration", "follow_up", "hazard_ratio"])
def test_sequential_designs_reach_their_power(name, unknown):
    plan = GroupSequential(every_test(15, alternative="greater")[name], [0.7, 1], futility=HSD(-4))
    trial = STRATIFIED.replace(hazard_ratio=Steps([1, 0.55], [2]))
    target = plan.power(trial) - 0.01
    design = plan.design(trial, target, solve_for=unknown)
    assert plan.power(design.trial) == pytest.approx(target, abs=1e-5)
    assert design.alpha == pytest.approx(0.025)
    assert design.rounded().power >= target - 1e-9


def test_the_figures_of_the_gsdesign_overview():
    assert math.ceil(schoenfeld.events(0.7, 0.9)) == 331
    assert ONE_SIDED.design(OVERVIEW, method="schoenfeld").rounded().events == 331
    fixed = ONE_SIDED.design(OVERVIEW, method="lachin-foulkes").rounded()
    assert (fixed.n, fixed.events) == (422, 330)
    bounds = {"efficacy": HSD(-4), "futility": HSD(-2)}
    frame = schoenfeld.design(0.7, 2, **bounds).rounded().table().frame
    assert [x for x in frame["Analysis"] if x] == [
        "IA 1: 50%",
        "Events: 172",
        "Final",
        "Events: 345",
    ]
    assert (
        " ".join(frame["Efficacy"])
        == "2.7522 0.0030 0.6572 0.0030 0.3397 1.9810 0.0238 0.8079 0.0239 0.9004"
    )
    assert (
        " ".join(frame["Futility"])
        == "0.4084 0.3415 0.9396 0.6585 0.0268 1.9810 0.0238 0.8079 0.9761 0.0996"
    )
    design = (
        GroupSequential(ONE_SIDED, 2, **bounds).design(OVERVIEW, method="lachin-foulkes").rounded()
    )
    frame = design.table("Month").frame
    assert (
        ", ".join(x for x in frame["Analysis"] if x)
        == "IA 1: 50%, N: 440, Events: 172, Month: 13, Final, N: 440, Events: 344, Month: 28"
    )
    assert frame["Value"].tolist()[:5] == [
        "Z",
        "p (1-sided)",
        "~HR at bound",
        "P(Cross) if HR=1",
        "P(Cross) if HR=0.7",
    ]
    assert (
        " ".join(frame["Efficacy"])
        == "2.7500 0.0030 0.6575 0.0030 0.3422 1.9811 0.0238 0.8076 0.0239 0.9006"
    )
    assert (
        " ".join(frame["Futility"])
        == "0.4150 0.3391 0.9387 0.6609 0.0269 1.9811 0.0238 0.8076 0.9761 0.0994"
    )
    assert round(design.trial.date_of(Events(0.25 * design.events)), 1) == 8.9


def test_solving_for_the_hazard_ratio_inverts_schoenfeld():
    trial = STEADY.replace(end=Events(300))
    design = LogRank().design(trial, 0.9, solve_for="hazard_ratio", method="schoenfeld")
    assert design.trial.hazard_ratio == pytest.approx(math.exp(-2 * 3.241515550 / math.sqrt(300)))


@pytest.mark.parametrize(
    "effect",
    [
        {"experimental": nphstat.PiecewiseExponential(medians=[12, 20], breaks=[3])},
        {"experimental": nphstat.Cure(0.2, Exponential(median=12))},
        {"hazard_ratio": lambda t: 1 - 0.4 * np.tanh(t / 4)},
    ],
)
def test_solving_for_the_hazard_ratio_scales_its_logarithm(effect):
    trial, times = DELAYED.replace(**effect), np.array([4.0, 9, 30])
    solved = LogRank().design(trial, 0.95, solve_for="hazard_ratio").trial
    before = (
        effect["hazard_ratio"](times)
        if "hazard_ratio" in effect
        else trial.experimental.hazard(times) / trial.control.hazard(times)
    )
    assert np.ptp(np.log(solved.hazard_ratio(times)) / np.log(before)) < 1e-9
    assert LogRank().power(solved) == pytest.approx(0.95)


def test_counts_in_rules_scale_with_n_and_dates_stay():
    trial = DELAYED.replace(end=Events(350))
    design = GroupSequential(ONE_SIDED, [Events(175), Events(350)]).design(trial)
    assert design.duration == pytest.approx(trial.date_of())
    assert [rule.n / design.n for rule in design.looks] == pytest.approx([0.35, 0.7])
    assert design.estimator.power(design.trial) == pytest.approx(0.9)
    assert LogRank().power(DELAYED, n=500, events=350) == pytest.approx(LogRank().power(trial))


def test_the_smallest_solution_is_found_unless_a_bracket_says_otherwise():
    fading = DELAYED.replace(
        hazard_ratio=Steps([0.5, 1.2], [10]), enrollment=Enrollment(n=400, duration=1)
    )
    early = ONE_SIDED.design(fading, 0.7, solve_for="follow_up")
    late = ONE_SIDED.design(fading, 0.7, solve_for="follow_up", bracket=(10, 100))
    assert early.follow_up < 10 < late.follow_up
    assert [early.power, late.power] == pytest.approx([0.7, 0.7])


def test_a_users_weight_plans_as_the_built_in_one():
    pairs = [
        (lambda t: (1 - t.survival) ** 0.5, FlemingHarrington(0, 0.5)),
        (lambda t: t.time >= 3.7, nphstat.EarlyZero(3.7)),
        (lambda t: np.minimum(1 / t.survival, 2), nphstat.MagirrBurman(max_weight=2)),
    ]
    for function, weight in pairs:
        for plan in (lambda x: x, lambda x: GroupSequential(x, [Time(22), Time(36)])):
            powers = [plan(LogRank(x)).power(STRATIFIED) for x in (function, weight)]
            assert powers[0] == pytest.approx(powers[1], abs=1e-7)


def test_harm_mirrors_benefit():
    harm = STEADY.replace(control=Exponential(median=12 / 0.7), hazard_ratio=1 / 0.7)
    for name, test in every_test(alternative="greater").items():
        plans = [
            GroupSequential(x, [0.8, 1], futility=HSD(-2))
            for x in (test, every_test(alternative="less")[name])
        ]
        assert plans[1].power(harm) == pytest.approx(plans[0].power(STEADY), abs=1e-6)


def test_a_design_keeps_its_bounds_under_another_trial():
    design = GroupSequential(ONE_SIDED, 3, futility=HSD(-2)).design(DELAYED).rounded()
    assert design.under(design.trial).power == pytest.approx(design.power)
    null = design.under(design.trial.replace(hazard_ratio=1))
    np.testing.assert_allclose(null.summary["reject"], design.summary["reject_null"], atol=1e-9)
    assert null.summary["futility"].tolist() == design.summary["futility"].tolist()


def test_close_looks_work():
    for test in (ONE_SIDED, MaxCombo(alternative="greater")):
        assert GroupSequential(test, [0.999, 1]).power(DELAYED) == pytest.approx(
            test.power(DELAYED), abs=2e-3
        )


def test_a_design_is_a_value_that_later_changes_do_not_reach():
    test = LogRank()
    design = test.design(DELAYED)
    test.set_params(alpha=0.2)
    assert design.estimator == LogRank()
    assert pickle.loads(pickle.dumps(design)) == design == LogRank().design(DELAYED)
    assert design.replace(trial__hazard_ratio=1).power == pytest.approx(0.05)
    assert "direct method" in design._repr_html_()


def test_curves_and_scenarios():
    curve = LogRank().power_curve(STEADY, events=[100, 300], method="schoenfeld")
    assert curve["power"].tolist() == pytest.approx([schoenfeld.power(0.7, x) for x in (100, 300)])
    with pytest.warns(UserWarning, match="no effect"):
        table = nphstat.compare_designs(
            {"a": DELAYED, "b": DELAYED.replace(hazard_ratio=1)}, [LogRank()], power=0.9
        )
    assert table["n"].tolist() == pytest.approx(
        [LogRank().design(DELAYED).n, math.nan], nan_ok=True
    )


CROSSING = DELAYED.replace(hazard_ratio=Steps([0.6, 1.5], [6]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LogRank().sample_size(DELAYED.replace(hazard_ratio=1)), "no effect"),
        (lambda: LogRank().sample_size(DELAYED, 90), "For 90%, pass 0.9"),
        (lambda: LogRank(alternative="less").sample_size(DELAYED), "favours experimental"),
        (lambda: ONE_SIDED.design(CROSSING, solve_for="follow_up"), "highest power is"),
        (lambda: LogRank().power(DELAYED, n=100, events=101), "at most 9"),
        (lambda: RMST(40).power(DELAYED), "horizon below 36"),
        (lambda: Milestone(36).power(DELAYED), "horizon below 36"),
        (lambda: LogRank().power(DELAYED, method="schoenfeld"), "one hazard ratio"),
        (lambda: MaxCombo().power(STEADY, method="ahr"), "unweighted"),
        (
            lambda: LogRank().design(DELAYED.replace(end=Time(30)), solve_for="follow_up"),
            "already fixes",
        ),
        (lambda: LogRank(n_permutations=99).power(DELAYED), "simulate"),
        (lambda: GroupSequential(LogRank(), [Time(30), Time(20)]).power(DELAYED), "out of order"),
        (lambda: GroupSequential(LogRank(), [0.7, 0.5, 1]).power(DELAYED), "must increase"),
        (lambda: GroupSequential(RMST(5), [Time(30), Time(36)]).power(DELAYED), "does not grow"),
        (
            lambda: GroupSequential(ONE_SIDED, 2, futility=FixedBounds([4])).power(DELAYED),
            "above the efficacy",
        ),
        (lambda: GroupSequential(LogRank(), 2, futility=HSD(-2)).power(DELAYED), "one-sided"),
        (lambda: GroupSequential(nphstat.Projection(), 2).power(DELAYED), "no sequential form"),
        (
            lambda: GroupSequential(LogRank(), 2).power(DELAYED, method="delta"),
            "no sequential form",
        ),
        (
            lambda: GroupSequential([LogRank(), HazardRatio(alpha=0.1)], 2).power(DELAYED),
            "one alpha",
        ),
        (lambda: GroupSequential(LogRank(), 101).power(DELAYED), "at most 100"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("method", ["schoenfeld", "lachin-foulkes", "ahr", "ahr-h1"])
@pytest.mark.parametrize("unknown", UNKNOWNS)
def test_each_formula_solves_a_sequential_design_much_as_the_direct_method_does(method, unknown):
    plan = GroupSequential(ONE_SIDED, 3, futility=HSD(-2))
    design = plan.design(STEADY, 0.87, solve_for=unknown, method=method)
    assert plan.power(design.trial) == pytest.approx(0.87, abs=0.005)
    assert plan.power(design.rounded().trial) == pytest.approx(0.87, abs=0.007)


def test_two_sided_maxcombo_counts_components_of_either_sign():
    trial = STEADY.replace(hazard_ratio=Steps([2.2, 0.6], [4]))
    assert GroupSequential(MaxCombo(), 1).power(trial) == pytest.approx(MaxCombo().power(trial))
    design = GroupSequential(MaxCombo(), [0.8, 1]).design(trial, None)
    assert design.simulate(4000, random_state=1).power.item() == pytest.approx(
        design.power, abs=0.03
    )


def test_n_counts_those_enrolled_by_the_last_look():
    trial = STEADY.replace(enrollment=Enrollment(n=1500, duration=40), end=Time(20))
    assert LogRank().power(trial, n=LogRank().design(trial).n) == pytest.approx(0.9)


def test_replacing_the_trial_of_a_rounded_design_moves_its_looks():
    design = GroupSequential(ONE_SIDED, 3).design(STEADY).rounded()
    assert design.replace(trial__follow_up=40).duration == 60


def test_a_horizon_that_few_will_reach_warns_with_the_right_share():
    with pytest.warns(UserWarning, match="undefined") as caught:
        design = RMST(35).design(STEADY)
        share = design.simulate(2000, random_state=1).summary["undefined"].item() / 2000
    assert int(re.search(r"(\d+)%", str(caught[0].message))[1]) == pytest.approx(100 * share, abs=4)
