import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import quad
from scipy.linalg import expm

import nphstat
from nphstat import (
    Blocks,
    ByArm,
    Cure,
    Enrolled,
    Enrollment,
    Events,
    Exponential,
    Stratum,
    Time,
    Trial,
)
from tests.examples import DELAYED, STEADY, STRATIFIED, rules, trials

SWITCHING = Trial(
    control=Exponential(rate=0.1),
    hazard_ratio=0.5,
    dropout=ByArm(control=Exponential(rate=0.02)),
    switching=ByArm(control=Exponential(rate=0.07), experimental=Exponential(rate=0.03)),
    enrollment=Enrollment(n=200, duration=10),
    follow_up=5,
)
# Rates between lost, event, on experimental and on control.
GENERATOR = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, 0.05, -0.08, 0.03], [0.02, 0.1, 0.07, -0.19]])


def test_expected_events_follow_the_closed_form():
    rate, loss = math.log(2) / 12, 0.001
    total = rate + loss
    share = rate / total * (1 - (math.exp(-total * 16) - math.exp(-total * 36)) / (total * 20))
    assert STEADY.expected(36)["events_control"].item() == pytest.approx(250 * share, rel=1e-12)
    assert STEADY.expected([0, 36])["average_hazard_ratio"].tolist() == pytest.approx(
        [math.nan, 0.7], nan_ok=True
    )


def test_any_entry_density_and_hazard_ratio_agree_with_quadrature():
    def ratio(t):
        return 1 - 0.4 * np.tanh(t / 5)

    def survival(t):
        return math.exp(-0.1 * (t - 2 * math.log(math.cosh(t / 5))))

    enrollment = Enrollment(n=200, duration=10, density=lambda t: t**2)
    trial = Trial(control=Exponential(rate=0.1), hazard_ratio=ratio, enrollment=enrollment)
    expected = 100 * quad(lambda u: 3 * u**2 / 1000 * (1 - survival(14 - u)), 0, 10)[0]
    assert trial.expected(14)["events_experimental"].item() == pytest.approx(expected, rel=1e-9)


def test_transition_matrices_are_matrix_exponentials_until_censoring_starts():
    matrices = SWITCHING.transition_matrices([0, 2, 5, 10, 15, 16])
    np.testing.assert_allclose(matrices.loc[2].iloc[:4, :4], expm(3 * GENERATOR), atol=1e-13)
    np.testing.assert_allclose(matrices.sum(axis=1), 1)
    # Half of those who could be seen at time 5 can still be seen at time 10.
    np.testing.assert_allclose(matrices.loc[5].iloc[2:4, 2:4], expm(5 * GENERATOR)[2:, 2:] / 2)
    assert matrices.loc[(15, "on_control"), "censored"] == 1


def test_states_and_the_risk_table_add_up_to_the_expected_counts():
    states = SWITCHING.state_probabilities([4, 15])
    np.testing.assert_allclose(states.loc["control", 4][:4], expm(4 * GENERATOR)[3])
    for trial in (SWITCHING, STRATIFIED, STRATIFIED.replace(max_follow_up=9)):
        table, counts = trial.risk_table(), trial.expected(trial.date_of()).iloc[0]
        assert table["at_risk_control"].iloc[0] == pytest.approx(trial.n / 2)
        for name in ("events_control", "events_experimental", "dropouts_control"):
            assert table[name].sum() == pytest.approx(counts[name])


def test_strata_add_up_and_inherit():
    by_stratum = STRATIFIED.expected(30, by_stratum=True).loc[30]
    assert by_stratum["events"].sum() == pytest.approx(STRATIFIED.expected(30)["events"].item())
    assert by_stratum.loc["high", "events"] == pytest.approx(
        0.7 * DELAYED.expected(30)["events"].item()
    )
    date = STRATIFIED.date_of(Events(50, stratum="low"))
    assert STRATIFIED.expected(date, by_stratum=True)["events"].iloc[0] == pytest.approx(50)


def test_dates_of_rules():
    assert DELAYED.date_of(Enrolled(250, follow_up=3)) == pytest.approx(13)
    assert DELAYED.date_of(Events(10_000) | Time(40)) == 40
    assert DELAYED.date_of(nphstat.AfterPrevious(2) & Time(5), previous=9) == 11
    at_once = Trial(control=Exponential(median=7), enrollment=Enrollment(n=100, duration=0))
    assert at_once.date_of(Events(75)) == pytest.approx(14)
    assert at_once.date_of(Events(100 - 100 / 2**20)) == pytest.approx(140, rel=1e-5)
    late = at_once.replace(control=nphstat.PiecewiseExponential([0, math.log(2)], [1000]))
    assert late.date_of(Events(50)) == pytest.approx(1001)


@given(trials(), rules)
def test_date_of_inverts_expected(trial, rule):
    events = 0.6 * trial.expected(trial.date_of())["events"].item()
    assert trial.expected(trial.date_of(Events(events)))["events"].item() == pytest.approx(
        events, rel=1e-8
    )
    assert trial.date_of(rule | Time(60)) <= 60


@given(trials())
def test_a_trial_is_a_value_whose_repr_is_its_call(trial):
    assert eval(repr(trial), {name: getattr(nphstat, name) for name in dir(nphstat)}) == trial
    assert pickle.loads(pickle.dumps(trial)) == trial


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: DELAYED.replace(
                control=Cure(0.5, Exponential(median=1)), dropout=None, hazard_ratio=1
            ).date_of(Events(300)),
            "at most 250 events",
        ),
        (lambda: DELAYED.date_of(Enrolled(501)), "enrolls 500 subjects"),
        (lambda: DELAYED.replace(hazard_ratio=-1), "hazard_ratio must be"),
        (
            lambda: DELAYED.replace(hazard_ratio=lambda t: 1 - t / 10).expected(30),
            r"returned -.* at time 10",
        ),
        (lambda: DELAYED.replace(strata={"a": Stratum(0.3)}), "sum to 0.3"),
        (lambda: DELAYED.replace(randomization=Blocks(control=1, experimental=2)), "ratio=1"),
        (
            lambda: DELAYED.replace(
                enrollment=ByArm(
                    control=Enrollment(n=9, duration=1), experimental=Enrollment(n=8, duration=1)
                )
            ),
            "own subjects",
        ),
        (lambda: DELAYED.replace(end=Events(9, stratum="x")), "no strata"),
        (lambda: DELAYED.replace(follow_up=None).date_of(), "no end"),
        (
            lambda: DELAYED.replace(enrollment=Enrollment(duration=3)).sample(),
            "leaves the number of subjects open",
        ),
        (lambda: DELAYED.expected([-1]), "at least 0"),
        (lambda: STRATIFIED.transition_matrices(), "stratum="),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
