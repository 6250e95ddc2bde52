import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from nphstat import (
    Cure,
    Exponential,
    Hazard,
    LogLogistic,
    LogNormal,
    Mixture,
    PiecewiseExponential,
    Progression,
    Steps,
    Weibull,
)
from nphstat.models import Model, with_hazard_ratio
from tests.cases import assert_matches, cases
from tests.models.specs import model_from

TIMES = np.array([1e-9, 0.01, 0.5, 3, 6, 7.25, 24, 90])


def curves(model, times):
    return {
        name: getattr(model, name)(times) for name in ("survival", "hazard", "cumulative_hazard")
    }


def opaque(model):
    """The same model, hidden from every closed form."""
    return Mixture([model], [1])


@cases("models", "piecewise", "progression", "mixture")
def test_reference_curves(case):
    assert_matches(case, curves(model_from(case["inputs"]["hazard"]), case["inputs"]["times"]))


@cases("models", "progression")
def test_progression_by_quadrature_gives_the_reference_curves(case):
    model = model_from(case["inputs"]["hazard"])
    assert_matches(case, curves(model.replace(after=opaque(model.after)), case["inputs"]["times"]))


@cases("models", "piecewise", "mixture")
def test_a_hazard_function_gives_the_reference_curves_without_being_told_its_jumps(case):
    model = Hazard(model_from(case["inputs"]["hazard"]).hazard)
    assert_matches(case, curves(model, case["inputs"]["times"]))


@cases("models", "median_to_daily_rate")
def test_reference_rates_from_medians(case):
    days = np.array(case["inputs"]["median_months"]) * 365.25 / 12
    assert_matches(case, {"rate": [Exponential(median=median).rate for median in days]})
    assert_matches(case, {"rate": PiecewiseExponential(medians=days, breaks=[1, 2, 3, 4]).rates})


@pytest.mark.parametrize(
    ("model", "peer"),
    [
        (Exponential(rate=0.1), stats.expon(scale=10)),
        (Weibull(shape=0.4, scale=9), stats.weibull_min(0.4, scale=9)),
        (Weibull(shape=2, scale=9), stats.weibull_min(2, scale=9)),
        (LogLogistic(shape=0.7, scale=9), stats.fisk(0.7, scale=9)),
        (LogLogistic(shape=3, median=9), stats.fisk(3, scale=9)),
        (LogNormal(sigma=0.8, median=9), stats.lognorm(0.8, scale=9)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_families_agree_with_scipy(model, peer):
    assert_allclose(model.cumulative_hazard(TIMES), -peer.logsf(TIMES), rtol=1e-11)
    assert_allclose(model.hazard(TIMES), np.exp(peer.logpdf(TIMES) - peer.logsf(TIMES)), rtol=1e-11)
    q = [0, 1e-9, 0.2, 0.5, 0.999, 1]
    assert_allclose(model.quantile(q), peer.ppf(q), rtol=1e-7)
    assert_allclose(opaque(model).quantile(q), model.quantile(q), rtol=1e-13)
    assert model.median == pytest.approx(peer.median(), rel=1e-14)


@pytest.mark.parametrize(
    ("family", "shape"),
    [
        (Exponential, {}),
        (Weibull, {"shape": 2}),
        (LogLogistic, {"shape": 2}),
        (LogNormal, {"sigma": 2}),
    ],
)
def test_a_family_can_be_stated_by_a_median_or_a_probability(family, shape):
    by_median = family(median=7, **shape)
    assert by_median.survival(7) == pytest.approx(0.5, rel=1e-14)
    model = by_median.replace(probability=0.05, by=12)
    assert model.survival(12) == pytest.approx(0.95, rel=1e-14)
    assert model.replace(probability=0.2).survival(12) == pytest.approx(0.8, rel=1e-14)
    assert model.replace(by=3).survival(3) == pytest.approx(0.95, rel=1e-14)
    assert model.replace(median=7) == by_median


ONE, NEVER = Exponential(rate=1), Exponential(rate=0)
STOPS = PiecewiseExponential([1, 0], [2])


@pytest.mark.parametrize(
    ("model", "hazards", "never"),
    [
        (NEVER, [0, 0], 1),
        (STOPS, [1, 0], math.exp(-2)),
        (Weibull(shape=0.5, scale=2), [math.inf, 0], 0),
        (Weibull(shape=1, scale=2), [0.5, 0.5], 0),
        (Weibull(shape=2, scale=2), [0, math.inf], 0),
        (LogLogistic(shape=0.5, scale=2), [math.inf, 0], 0),
        (LogLogistic(shape=1, scale=2), [0.5, 0], 0),
        (LogLogistic(shape=2, scale=2), [0, 0], 0),
        (LogNormal(sigma=1, median=2), [0, 0], 0),
        (Cure(0.3, Weibull(shape=2, scale=2)), [0, 0], 0.3),
        (Cure(1, ONE), [0, 0], 1),
        (Cure(0, ONE), [1, 1], 0),
        (Mixture([ONE, Exponential(rate=3)], [0.5, 0.5]), [2, 1], 0),
        (Progression(before=ONE, after=Exponential(rate=5), progression=ONE), [1, 2], 0),
        (Progression(before=ONE, after=NEVER, progression=NEVER), [1, 1], 0),
        (Progression(before=ONE, after=NEVER, progression=ONE), [1, 0], 0.5),
        (Progression(before=NEVER, after=ONE, progression=STOPS), [0, 0], math.exp(-2)),
        (
            Progression(before=ONE, after=STOPS, progression=ONE, clock="reset"),
            [1, 0],
            math.exp(-2) / 2,
        ),
        (
            Progression(before=ONE, after=Cure(0.4, ONE), progression=ONE, clock="reset"),
            [1, 0],
            0.2,
        ),
        (Hazard(lambda t: np.exp(-t)), [1, 0], math.exp(-1)),
        (Hazard(lambda t: 1 / (1 + t)), [1, 0], 0),
        (Hazard(np.exp), [1, math.inf], 0),
        (with_hazard_ratio(Weibull(shape=2, scale=1), Steps([2, 0], [1])), [0, 0], math.exp(-2)),
    ],
    ids=lambda x: type(x).__name__,
)
def test_limits_at_zero_and_infinity(model, hazards, never):
    assert_allclose(model.hazard([0, math.inf]), hazards, rtol=1e-14)
    assert_allclose(model.survival([0, math.inf]), [1, never], rtol=1e-11)
    assert model.quantile(0) == 0
    assert model.quantile(1 - never * 0.999) == math.inf
    if never < 1:
        q = (1 - never) * 0.9
        assert model.survival(model.quantile(q)) == pytest.approx(1 - q, rel=1e-11)


def test_far_tails_keep_their_digits_where_survival_underflows():
    mixture = Mixture([ONE, Exponential(rate=3)], [0.25, 0.75])
    assert mixture.cumulative_hazard(1e4) == pytest.approx(1e4 + math.log(4), rel=1e-15)
    assert mixture.hazard(1e4) == 1
    # Leaving at rate 2 and dying at 5 after progression: S tends to (1 + 1/3) exp(-2t).
    for after in (Exponential(rate=5), Weibull(shape=1, scale=0.2)):
        for clock in ("forward", "reset"):
            model = Progression(before=ONE, after=after, progression=ONE, clock=clock)
            assert model.cumulative_hazard(1e4) == pytest.approx(2e4 - math.log(4 / 3), rel=1e-14)
            assert model.hazard(1e4) == pytest.approx(2, rel=1e-10)
    assert LogLogistic(shape=4, scale=1).cumulative_hazard(1e100) == pytest.approx(
        400 * math.log(10)
    )
    # Mills' ratio: the normal hazard is z + 1/z - 2/z**3 + ...
    z, t = 100, math.exp(10)
    assert LogNormal(sigma=0.1, median=1).hazard(t) == pytest.approx(
        (z + 1 / z - 2 / z**3) / (0.1 * t), rel=1e-10
    )
    gompertz = Hazard(np.exp)
    assert gompertz.cumulative_hazard(300) == pytest.approx(math.exp(300), rel=1e-11)
    assert gompertz.survival(1e4) == 0


def test_early_times_keep_their_digits():
    t = 1e-15
    assert Cure(0.25, ONE).cumulative_hazard(t) == pytest.approx(0.75 * t, rel=1e-13, abs=0)
    model = Progression(before=ONE, after=Exponential(rate=5), progression=ONE)
    assert model.cumulative_hazard(t) == pytest.approx(t, rel=1e-13, abs=0)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_progression_of_singular_hazards_agrees_with_adaptive_quadrature(clock):
    before, after = Weibull(shape=1.5, scale=30), Weibull(shape=0.6, scale=8)
    onset = Weibull(shape=0.5, scale=10)

    def survival(t):
        def alive(s):
            since = (t - s) ** 0.6 if clock == "reset" else t**0.6 - s**0.6
            return 0.5 / 10**0.5 * math.exp(-((s / 10) ** 0.5) - (s / 30) ** 1.5 - since / 8**0.6)

        ill = integrate.quad(alive, 0, t, weight="alg", wvar=(-0.5, 0), epsabs=1e-13, limit=200)[0]
        return ill + math.exp(-((t / 10) ** 0.5) - (t / 30) ** 1.5)

    model = Progression(before=before, after=after, progression=onset, clock=clock)
    assert_allclose(model.survival([0.5, 6, 40]), [survival(t) for t in (0.5, 6, 40)], rtol=1e-8)
    t = np.array([0.5, 6, 40])
    slope = (model.cumulative_hazard(t * 1.00001) - model.cumulative_hazard(t * 0.99999)) / (
        2e-5 * t
    )
    assert_allclose(model.hazard(t), slope, rtol=1e-8)


def test_nested_progressions_add_up_to_a_gamma_distribution():
    model = ONE
    for _ in range(4):
        model = Progression(before=NEVER, after=model, progression=ONE, clock="reset")
    t = np.array([0.5, 2, 5, 30])
    assert_allclose(model.survival(t), stats.gamma(5).sf(t), rtol=1e-10)
    assert_allclose(model.hazard(t), stats.gamma(5).pdf(t) / stats.gamma(5).sf(t), rtol=1e-9)


def test_a_reset_clock_lists_the_kinks_at_sums_of_breaks():
    model = Progression(
        before=ONE, after=STOPS, progression=PiecewiseExponential([1, 2], [5]), clock="reset"
    )
    assert model._breaks == (2, 5, 7)
    assert model.replace(clock="forward")._breaks == (2, 5)


def test_shares_follow_the_subgroups_survival():
    model = Mixture(
        {"slow": Exponential(median=2), "fast": Exponential(median=1)}, {"fast": 0.8, "slow": 0.2}
    )
    shares = model.shares([0, 4, 1e5])
    assert list(shares) == ["slow", "fast"]
    assert_allclose(shares["slow"], [0.2, 0.5, 1])  # at 4: 0.2 / 4 against 0.8 / 16
    assert_allclose(Cure(0.2, Exponential(median=1)).shares([2, math.inf])["cured"], [0.5, 1])
    with pytest.raises(ValueError, match="Nobody survives to t=inf"):
        model.shares(math.inf)


def test_a_hazard_ratio_keeps_a_piecewise_model_piecewise():
    control = PiecewiseExponential([0.2, 0.1], [6])
    assert with_hazard_ratio(control, Steps([1, 0.25], [4]), power=0.5) == PiecewiseExponential(
        [0.2, 0.1, 0.05], [4, 6]
    )


@pytest.mark.parametrize(
    "ratio", [Steps([1, 0, 0.25], [2, 4]), lambda t: 1 if t < 2 else (t >= 4) / 4]
)
def test_a_hazard_ratio_multiplies_any_hazard(ratio):
    model = with_hazard_ratio(Weibull(shape=2, scale=1), ratio, power=0.5)
    assert_allclose(model.hazard([1, 3, 6]), [2, 0, 6])
    assert_allclose(model.cumulative_hazard([1, 3, 6]), [1, 4, 4 + (36 - 16) / 2], rtol=1e-11)
    assert_allclose(model._inverse(np.array([0, 1, 14.0])), [0, 1, 6], rtol=1e-10)
    assert_allclose(model._breaks, [2, 4], rtol=1e-10)


def test_a_new_model_needs_one_formula():
    class Gompertz(Model):
        rate: float
        growth: float

        def _both(self, t):
            return self.rate * np.exp(self.growth * t), self.rate * np.expm1(
                self.growth * t
            ) / self.growth

    model, peer = Gompertz(0.02, 0.1), stats.gompertz(0.2, scale=10)
    assert model.quantile(0.5) == pytest.approx(peer.median(), rel=1e-14)
    assert stats.kstest(model.sample(5000, random_state=1), peer.cdf).pvalue > 0.01


@st.composite
def recipes(draw, depth=2):
    """A function that builds one random model in a given unit of time."""
    positive = st.floats(0.2, 5)
    a, b, c = draw(positive), draw(positive), draw(positive)
    kind = draw(st.integers(0, 6 if depth else 3))
    if kind < 4:
        return [
            lambda u: PiecewiseExponential([a / u, 0, b / u], [c * u, 2 * c * u]),
            lambda u: Weibull(shape=max(a / 2, 0.5), median=b * u),
            lambda u: LogLogistic(shape=max(a, 0.5), median=b * u),
            lambda u: LogNormal(sigma=a / 2, median=b * u),
        ][kind]
    one, two = draw(recipes(depth - 1)), draw(recipes(0))
    clock = draw(st.sampled_from(["forward", "reset"]))
    return [
        lambda u: Cure(a / 6, one(u)),
        lambda u: Mixture([one(u), two(u)], [a / 5, 1 - a / 5]),
        lambda u: Progression(
            before=Exponential(median=a * u), after=two(u), progression=one(u), clock=clock
        ),
    ][kind - 4]


@given(recipes(), st.sampled_from([1 / 12, 30.4375, 86400 * 365]))
def test_no_unit_of_time_is_assumed(recipe, unit):
    t = np.array([0.013, 0.77, 3.3, 11.1])
    model, scaled = recipe(1), recipe(unit)
    assert_allclose(
        scaled.cumulative_hazard(t * unit), model.cumulative_hazard(t), rtol=1e-9, atol=1e-14
    )
    assert_allclose(scaled.hazard(t * unit) * unit, model.hazard(t), rtol=1e-8, atol=1e-13)
    assert np.all(np.diff(model.cumulative_hazard(t)) >= -1e-12)


def test_progression_at_a_nearly_fixed_time_is_not_missed():
    onset = Cure(0.5, LogNormal(sigma=0.002, median=3))
    model = Progression(before=NEVER, after=Exponential(rate=0.01), progression=onset)
    assert model.survival(50) == pytest.approx(0.5 + 0.5 * math.exp(-0.47), rel=1e-6)
