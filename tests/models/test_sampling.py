import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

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
from nphstat.models import with_hazard_ratio

GAPS = PiecewiseExponential([0, 0.2, 0, 0.1, 0], [1, 3, 5, 20])
STEPS = PiecewiseExponential([0.2, 0.05], [4])
MODELS = [
    Exponential(median=12),
    GAPS,
    Weibull(shape=0.5, median=8),
    LogLogistic(shape=2, median=8),
    LogNormal(sigma=1, median=8),
    Cure(0.3, Weibull(shape=2, median=8)),
    Mixture([GAPS, Exponential(rate=0)], [0.7, 0.3]),
    Mixture([Weibull(shape=0.3, median=5), LogNormal(sigma=0.1, median=9)], [0.5, 0.5]),
    Mixture([Cure(0.5, LogLogistic(shape=0.8, median=5)), STEPS], [0.5, 0.5]),
    Progression(before=Exponential(rate=0), after=STEPS, progression=GAPS, clock="reset"),
    Progression(before=Exponential(median=30), after=STEPS, progression=Exponential(median=6)),
    Progression(before=GAPS, after=Weibull(shape=2, median=5), progression=STEPS, clock="reset"),
    Hazard(lambda t: 0.1 * (1 + np.sin(t))),
    Hazard(lambda t: 0.1 * np.exp(-t / 10)),
    with_hazard_ratio(LogLogistic(shape=2, median=8), Steps([1, 0.5], [3])),
    with_hazard_ratio(STEPS, lambda t: np.interp(t, [2, 9], [1, 0.5])),
]
models = pytest.mark.parametrize(
    "model", MODELS, ids=[f"{i}-{type(m).__name__}" for i, m in enumerate(MODELS)]
)


@models
@pytest.mark.parametrize("given", [None, 4])
def test_draws_follow_the_survival_curve(model, given):
    n, start = 40_000, given or 0
    draws = model.sample(n, random_state=7, given=given)
    t = start + np.array([0, 0.3, 1, 2, 4, 8, 16, 40, 300])
    expected = model.survival(t) / model.survival(start)
    error = (draws[:, None] > t).mean(axis=0) - expected
    assert np.all(np.abs(error) <= 4 * np.sqrt(expected * (1 - expected) / n) + 1e-12)


@models
def test_the_inverse_returns_the_level_to_ten_digits(model):
    level = np.append(np.geomspace(1e-12, 60, 400), np.random.default_rng(1).exponential(size=1000))
    time = model._inverse(level)
    reached = level < model.cumulative_hazard(math.inf)
    assert_array_equal(np.isfinite(time), reached)
    assert_allclose(model.cumulative_hazard(time[reached]), level[reached], rtol=2e-10, atol=3e-13)


def test_each_subject_may_have_survived_a_time_of_their_own():
    given = np.array([0, 5, 1e4])
    draws = Exponential(rate=2).sample(given=given, random_state=3)
    assert_allclose(draws - given, Exponential(rate=2).sample(3, random_state=3))


def test_draws_given_a_time_at_which_survival_underflows_come_from_the_best_subgroup():
    mixture = Mixture([Exponential(rate=1), Exponential(rate=3)], [0.5, 0.5])
    draws = mixture.sample(50, given=2000, random_state=3)
    assert_allclose(draws - 2000, Exponential(rate=1).sample(50, random_state=3), atol=1e-11)


def test_a_quantile_on_a_flat_stretch_is_its_start():
    model = PiecewiseExponential([math.log(2), 0, 1], [1, 5])
    assert model.quantile(0.5) == 1
    assert Mixture([model], [1]).quantile(0.5) == pytest.approx(1, rel=1e-15)


def test_a_model_without_events_draws_infinity():
    never = Exponential(rate=0)
    for model in (never, Cure(1, STEPS), Mixture([never], [1]), Hazard(np.zeros_like)):
        assert_array_equal(model.sample(3, random_state=1), math.inf)


def test_a_seed_repeats_and_a_generator_advances():
    assert_array_equal(STEPS.sample(5, random_state=1), STEPS.sample(5, random_state=1))
    generator = np.random.default_rng(1)
    assert STEPS.sample(1, random_state=generator) != STEPS.sample(1, random_state=generator)


@models
def test_results_take_the_shape_of_the_times(model):
    for method in (model.hazard, model.cumulative_hazard, model.survival, model.quantile):
        assert type(method(0.5)) is float
        assert method([]).shape == (0,)
        grid = np.array([[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]).T
        assert_allclose(method(grid)[:, 1], method([0.4, 0.5, 0.6]), rtol=1e-12)
    assert model.sample(0).shape == (0,)
