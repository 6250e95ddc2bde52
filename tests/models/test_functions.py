import math
import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

from nphstat import Exponential, Hazard
from nphstat.models import with_hazard_ratio

TIMES = np.array([0, 1e-30, 1e-6, 0.7, 6, 31, 500])


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.5, 6])
@pytest.mark.parametrize("scale", [1e-3, 10, 3e7])
def test_a_power_of_time_integrates_exactly_in_any_unit(shape, scale):
    model = Hazard(lambda t: shape / scale * (t / scale) ** (shape - 1))
    assert_allclose(model.cumulative_hazard(TIMES * scale), TIMES**shape, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize(
    "function",
    [
        lambda t: np.where(t < 4, 0.1, 0.05),
        lambda t: 0.1 if t < 4 else 0.05,
        lambda t: 0.1 * (t <= 4) + 0.05 * (t > 4),
        lambda t: [0.1 if x < 4 else 0.05 for x in t],
    ],
)
def test_a_function_may_take_arrays_or_single_times(function):
    model = Hazard(function)
    assert_allclose(model.cumulative_hazard([2, 10]), [0.2, 0.7], rtol=1e-11)
    assert_allclose(model._breaks, [4], rtol=1e-10)


def test_a_constant_function_may_return_one_number():
    assert_allclose(Hazard(lambda t: 0.1).hazard([1, 2]), [0.1, 0.1])


def test_kinks_are_found():
    model = Hazard(lambda t: np.interp(t, [3.3, 9.1], [0.1, 0.05]))
    assert_allclose(model._breaks, [3.3, 9.1], rtol=1e-4)
    assert model.cumulative_hazard(10) == pytest.approx(0.33 + 5.8 * 0.075 + 0.045, rel=1e-11)


def test_declared_breaks_catch_a_short_spike():
    model = Hazard(lambda t: 0.1 + 500 * ((t >= 7.3) & (t < 7.301)), breaks=[7.3, 7.301])
    assert model.cumulative_hazard(10) == pytest.approx(1.5, rel=1e-11)
    assert model._breaks == (7.3, 7.301)


def test_values_do_not_depend_on_earlier_calls():
    first, second = Hazard(np.sqrt), Hazard(np.sqrt)
    first.survival(1e6)
    assert first.survival(3.3) == second.survival(3.3)


@pytest.mark.parametrize("function", [lambda t: 0.05 - t / 1000, interp1d([0, 50], [0.05, 0])])
def test_a_function_need_be_valid_only_at_the_times_asked_for(function):
    model = Hazard(function)
    assert_allclose(model.cumulative_hazard([10, 50]), [0.45, 1.25], rtol=1e-11)
    assert model._breaks == ()
    assert with_hazard_ratio(model, np.ones_like).cumulative_hazard(50) == pytest.approx(1.25)
    with pytest.raises(ValueError, match=r"hazard function .* at time 5\d"):
        model.survival(51)


@pytest.mark.parametrize(
    ("value", "shown"),
    [(-0.5, "returned -0.5"), (math.nan, "returned nan"), (math.inf, "is infinite")],
)
def test_a_bad_value_is_named_with_its_time(value, shown):
    def waning(t):
        return np.where((t > 10) & (t < 12), value, 0.1)

    for role, model in (
        ("hazard", Hazard(waning)),
        ("hazard_ratio", with_hazard_ratio(Exponential(rate=1), waning)),
    ):
        for call in (partial(model.survival, 30), partial(model.sample, 5)):
            with pytest.raises(
                ValueError, match=f"{role} function waning {shown} at time"
            ) as error:
                call()
            assert 10 <= float(re.search(r"time ([\d.]*\d)", str(error.value))[1]) < 12


def test_a_wrong_shape_or_type_is_named():
    with pytest.raises(ValueError, match=r"<lambda> returned shape \(3,\) .* time 1"):
        Hazard(lambda t: np.ones(3)).hazard([1, 2])
    with pytest.raises(TypeError, match="<lambda> returned None at time 1"):
        Hazard(lambda t: None).hazard([1, 2])
    with pytest.raises(ValueError, match=r"<lambda> raised ValueError.* at time 2"):
        Hazard(lambda t: math.sqrt(1 - t)).hazard([1, 2])


def test_a_function_cannot_change_the_callers_times():
    def doubling(t):
        t *= 2
        return t

    times = np.array([1.0, 2.0])
    assert_allclose(Hazard(doubling).cumulative_hazard(times), [1, 4], rtol=1e-12)
    assert_allclose(times, [1, 2])


def test_a_hazard_without_an_integral_is_refused():
    with pytest.raises(ValueError, match="no finite integral"):
        Hazard(lambda t: 1 / t).survival(1)
    noise = np.random.default_rng(1)
    with pytest.raises(ValueError, match="too irregular"):
        Hazard(lambda t: noise.random(t.shape)).survival(1)
