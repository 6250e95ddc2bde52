import inspect

import lifelines
import numpy as np
import pytest
from lifelines import statistics as theirs

import nphstat
from nphstat import statistics as ours
from tests.examples import tied_data

DATA = tied_data(1).astype({"event": int})
A, B = (DATA[DATA["group"] == arm] for arm in (0, 1))
SAMPLES = [own[name].to_numpy() for name in ("duration", "event") for own in (A, B)]
GROUPS = np.array(["x", "Placebo", "y"])[np.arange(120) % 3]
OPTIONS = [
    {},
    {"t_0": 9, "note": "kept"},
    {"weightings": "peto"},
    {"weightings": "wilcoxon"},
    {"weightings": "fleming-harrington", "p": 0.5, "q": 1},
]


def assert_same(name, *arguments, **options):
    got = getattr(ours, name)(*arguments, **options)
    expected = getattr(theirs, name)(*map(np.copy, arguments), **options)
    assert type(got) is type(expected)
    assert got._kwargs == expected._kwargs
    assert (got.test_name, got.name) == (expected.test_name, expected.name)
    np.testing.assert_allclose(got.summary, expected.summary, rtol=1e-9)


@pytest.mark.parametrize("name", [x for x in ours.__all__ if hasattr(theirs, x)])
def test_signatures_are_those_of_lifelines(name):
    def listed(module):
        return [
            (p.name, p.kind, p.default)
            for p in inspect.signature(getattr(module, name)).parameters.values()
        ]

    assert listed(ours) == listed(theirs)


@pytest.mark.parametrize("options", OPTIONS)
def test_results_are_those_of_lifelines(options):
    assert_same("logrank_test", *SAMPLES, **options)
    for name in ("multivariate_logrank_test", "pairwise_logrank_test"):
        assert_same(name, DATA["duration"], GROUPS, DATA["event"], **options)


def test_odd_inputs_are_taken_as_lifelines_takes_them():
    assert_same("logrank_test", [[-3], [-1], [0.1 + 0.2], [2]], [[0.3], [-2], [5]])
    assert_same("logrank_test", *SAMPLES, weights_A=np.arange(len(A)) % 3 + 1)


def test_the_formulas_are_those_of_lifelines():
    arguments = 120, 80, 0.4, 0.55, 0.6, 0.01
    assert ours.power_under_cph(*arguments) == pytest.approx(theirs.power_under_cph(*arguments))
    arguments = 0.85, 1.5, 0.4, 0.55, 1.4
    assert ours.sample_size_necessary_under_cph(
        *arguments
    ) == theirs.sample_size_necessary_under_cph(*arguments)


@pytest.mark.parametrize("strata", [(A["stratum"], B["stratum"]), [*A["stratum"], *B["stratum"]]])
@pytest.mark.parametrize(
    ("function", "test"),
    [
        (ours.logrank_test, nphstat.LogRank(alternative="less")),
        (ours.maxcombo_test, nphstat.MaxCombo(alternative="greater")),
        (ours.projection_test, nphstat.Projection()),
        (lambda *x, **k: ours.rmst_test(*x, tau=8, **k), nphstat.RMST(8, alternative="greater")),
    ],
)
def test_strata_and_alternative_are_honoured(function, test, strata):
    got = function(*SAMPLES, strata=strata, alternative=test.alternative)
    assert got.p_value == pytest.approx(test.test(DATA).p_value, rel=1e-12)


def test_t_0_leaves_the_arrays_alone():
    events = np.ones(120)
    ours.multivariate_logrank_test(DATA["duration"], GROUPS, events, t_0=5)
    assert events.all()


def test_fleming_harrington_respects_case_weights_and_time_zero():
    options = {"weightings": "fleming-harrington", "p": 1, "q": 1}
    weighted = ours.logrank_test([0, 2, 5], [1, 3, 9], weights_A=[2, 1, 3], **options)
    assert weighted.p_value == pytest.approx(
        ours.logrank_test([0, 0, 2, 5, 5, 5], [1, 3, 9], **options).p_value
    )


def test_degrees_of_freedom_are_the_rank():
    result = ours.multivariate_logrank_test([1, 2, 3, 4, 0.5], list("ababc"), [1, 1, 1, 1, 0])
    assert result.degrees_of_freedom == 1


@pytest.mark.parametrize(
    "bad",
    [{"durations_A": [1, np.nan]}, {"event_observed_A": [1, 2]}, {"event_observed_B": [1, np.nan]}],
)
def test_bad_values_raise(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        ours.logrank_test(**{"durations_A": [1, 2], "durations_B": [3, 4]} | bad)


@pytest.mark.parametrize("time", [8, 8.5])
def test_greenwoods_sum_is_a_step_function(time):
    fitters = (lifelines.KaplanMeierFitter().fit(own["duration"], own["event"]) for own in (A, B))
    got = ours.survival_difference_at_fixed_point_in_time_test(time, *fitters)
    assert got.p_value == pytest.approx(nphstat.Milestone(8, stratified=False).test(DATA).p_value)


def test_parametric_curves_are_compared_with_the_right_variance():
    # For exponential fits the statistic is the log of the rate ratio, with variance 1/D0 + 1/D1.
    fitters = (lifelines.ExponentialFitter().fit(own["duration"], own["event"]) for own in (A, B))
    events, exposure = (
        DATA.groupby("group")[name].sum().to_numpy() for name in ("event", "duration")
    )
    expected = np.diff(np.log(events / exposure)).item() ** 2 / (1 / events).sum()
    got = ours.survival_difference_at_fixed_point_in_time_test(8, *fitters)
    assert got.test_statistic == pytest.approx(expected, rel=1e-3)


def test_left_censored_curves_mirror_right_censored_ones():
    right = (lifelines.KaplanMeierFitter().fit(own["duration"], own["event"]) for own in (A, B))
    left = (
        lifelines.KaplanMeierFitter().fit_left_censoring(100 - own["duration"], own["event"])
        for own in (A, B)
    )
    for forward, mirrored in zip(right, left, strict=True):
        survival, variance = ours._at_time("A", forward, 8.5)
        assert ours._at_time("A", mirrored, 91.5) == pytest.approx((1 - survival, variance))
