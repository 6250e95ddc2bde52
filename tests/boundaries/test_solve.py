import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from nphstat import (
    FixedBounds,
    HaybittlePetoBounds,
    HwangShihDeCaniSpending,
    KimDeMetsSpending,
    OBrienFlemingSpending,
    PocockSpending,
    UserSpending,
    WangTsiatisBounds,
)
from nphstat.boundaries import exit_probabilities, solve
from nphstat.boundaries._laws import Increments, Stacked
from nphstat.boundaries._stopping import Stopping
from tests.bounds import stopping_from
from tests.cases import assert_matches, cases

HSD = HwangShihDeCaniSpending(-2)


def brownian(information):
    return np.sqrt(
        np.minimum.outer(information, information) / np.maximum.outer(information, information)
    )


@cases("sequential", "exit_probabilities")
def test_exits_match_the_reference(case, vector_level):
    information, upper, lower, mean = (
        np.array(case["inputs"][name], float)
        for name in ("information", "upper", "lower", "mean_z")
    )
    assert_matches(case, exit_probabilities(information, upper, lower, mean=mean).get_params())


@cases("sequential", "boundaries")
def test_bounds_match_the_reference(case):
    design = case["inputs"]["design"]
    found = solve(
        design["information"],
        alternative=design["alternative"],
        alpha=design["alpha"],
        power=case["inputs"]["power"],
        **stopping_from(design, len(design["information"])),
    )
    got = {name: getattr(found, name) for name in case["expected"]}
    if "theta" in case["inputs"]:
        got["information"] = found.information * (found.drift / case["inputs"]["theta"]) ** 2
    assert_matches(case, got)


@given(st.lists(st.tuples(*[st.floats(0, 1)] * 4), min_size=1, max_size=5))
def test_the_recursion_over_looks_agrees_with_the_face_recursion(looks):
    step, low, width, mean = np.array(looks).T
    information, lower, mean = np.cumsum(10 ** (-3 * step)), 4 * low - 3, 3 * mean
    upper = lower + 6 * width
    exits = exit_probabilities(information, upper, lower, mean=mean)
    rule = Stopping(len(looks), "greater", None, None, None, False)
    other = rule.exits(Stacked(brownian(information), [1] * len(looks), mean), upper, lower)
    np.testing.assert_allclose([exits.upper, exits.lower], other, atol=1e-9)


@pytest.mark.parametrize(
    ("alternative", "efficacy", "futility", "binding"),
    [
        ("two-sided", None, None, False),
        ("two-sided", HaybittlePetoBounds(), None, False),
        ("less", PocockSpending(looks=[False, True, True]), HSD, False),
        ("greater", None, HSD, True),
        ("greater", WangTsiatisBounds(0.2), HSD, True),
        ("greater", None, FixedBounds([0, 0.5]), True),
    ],
)
def test_a_maximum_of_copies_has_the_bounds_of_one_statistic(
    alternative, efficacy, futility, binding
):
    times, sizes = np.array([0.3, 0.7, 1]), [1, 2, 3]
    mean = (3 if alternative == "greater" else -3) * np.sqrt(times)
    rule = Stopping(3, alternative, None, efficacy, futility, binding)
    single = Increments(times, mean)
    copies = Stacked(brownian(times.repeat(sizes)), sizes, mean.repeat(sizes))
    expected, got = rule.bounds(single, single, times), rule.bounds(copies, copies, times)
    np.testing.assert_allclose(got[:4], expected[:4], atol=1e-6)
    assert got.beta == pytest.approx(1 - got.power, abs=1e-8)


def test_binding_futility_on_a_maximum_matches_sampled_paths():
    times, mean = np.array([0.4, 0.7, 1]), np.array([1.0, 1.5, 1.7, 2.3, 2.2, 2.9])
    law = Stacked(np.kron(brownian(times), [[1, 0.6], [0.6, 1]]), [2, 2, 2], mean)
    found = Stopping(3, "greater", 0.1, None, HSD, True).bounds(law, law, times)
    z = np.random.default_rng(3).multivariate_normal(0 * mean, law.correlation, 400_000)

    def first_crossings(z):
        largest = z.reshape(-1, 3, 2).max(axis=2)
        stop = ((largest >= found.efficacy) | (largest <= found.futility)).argmax(axis=1)
        here = stop[:, None] == np.arange(3)
        return [(here & side).mean(axis=0) for side in (largest >= found.efficacy, here)]

    assert first_crossings(z)[0].sum() == pytest.approx(0.1, abs=0.002)
    expected = [found.reject, found.reject + found.futile]
    np.testing.assert_allclose(first_crossings(z + mean), expected, atol=0.003)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize(
    ("alternative", "efficacy", "futility"),
    [
        ("greater", None, None),
        ("two-sided", HaybittlePetoBounds(), None),
        ("two-sided", UserSpending([0.2, 0.2, 1]), None),
        ("greater", lambda t: t**2, FixedBounds([0, 0.5])),
    ],
)
def test_a_batch_has_the_bounds_of_its_trials(alternative, efficacy, futility, stacked):
    information = np.array([[3, 7, 10], [3, 7, 10], [2, 8, 11], [4, 6, 9.0]])
    rule = Stopping(3, alternative, None, efficacy, futility, futility is not None)
    times = information / information[:, -1:]
    laws = {"correlation": np.array([brownian(row) for row in information]), "sizes": [1, 1, 1]}
    laws = laws if stacked else {"information": information}
    got = rule.batch_efficacy(times, np.full(4, 2), futility=[0, 0.5, 2], **laws)
    expected = [rule.efficacy_bounds(Increments(row), row) for row in times]
    np.testing.assert_allclose(got, expected, atol=1e-8)


def test_a_simulated_trial_skips_an_undefined_look_and_may_end_early():
    rule = Stopping(3, "greater", None, None, None, False)
    information = np.array([[np.nan, 5, 10], [5, 10, 10], [5, 10, 9]])
    times = np.array([[np.nan, 0.5, 1], [0.5, 1, 1], [0.5, 0.9, 1]])
    got = rule.batch_efficacy(times, np.array([2, 1, 2]), information)
    first, second = solve([0.5, 1]).efficacy
    np.testing.assert_allclose(got[:2], [[np.inf, first, second], [first, second, np.inf]])
    assert got[2, 2] == pytest.approx(second, abs=1e-4)  # the same z, with the rest of alpha


def test_a_shape_keeps_its_bounds_when_the_looks_are_as_planned():
    rule = Stopping(3, "greater", None, WangTsiatisBounds(0.1), None, False)
    times = np.array([0.3, 0.6, 1])
    planned = rule.efficacy_bounds(Increments(times), times)
    moving = rule.for_updates(times, rule.alpha_spent(Increments(times), planned, None))
    got = moving.batch_efficacy(times[None], np.array([2]), times[None])
    np.testing.assert_allclose(got[0], planned, rtol=1e-8)


def test_one_look_is_the_fixed_design():
    found = solve(1, power=0.8, futility=HSD)
    assert found.efficacy == pytest.approx([stats.norm.isf(0.025)])
    assert (found.inflation, found.expected_information) == pytest.approx((1, 1))


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("power", [0.05, 0.5, 0.9, 0.9999])
def test_the_solved_drift_has_the_target_power(binding, power):
    sized = solve(4, power=power, futility=PocockSpending(), binding=binding, alternative="less")
    again = solve(4, power=None, drift=sized.drift, futility=PocockSpending(), binding=binding)
    assert again.power == pytest.approx(power, abs=1e-8)
    np.testing.assert_allclose(again.futility, sized.futility, atol=1e-6)


def test_futility_spends_its_own_total():
    found = solve([0.5, 1], futility=KimDeMetsSpending(1, total=0.04))
    assert (found.futile[0], found.power) == pytest.approx((0.02, 0.9))


def test_a_result_is_an_immutable_value_with_a_table():
    found = solve([100, 200], futility=HSD)
    assert pickle.loads(pickle.dumps(found)) == found
    np.testing.assert_allclose(found.summary, solve(2, futility=HSD).summary, rtol=1e-12)
    assert list(found.summary.index) == [1, 2]
    assert "non-binding" in repr(found)
    assert "futility" not in solve(2).summary
    with pytest.raises(ValueError, match="read-only"):
        found.efficacy[0] = 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve([0.7, 0.5, 1]), "must grow.*0.7 at look 1 and 0.5 at look 2"),
        (lambda: solve([0.5, 0.5, 1]), "must grow"),
        (lambda: solve([0, 1]), r"information\[0\]"),
        (lambda: solve([]), "1 to 100 looks"),
        (lambda: solve(101), "at most 100"),
        (lambda: solve(2, power=0.01), "exceed the one-sided alpha"),
        (lambda: solve(2, drift=3), "power=None"),
        (lambda: solve(2, futility=FixedBounds([3.5])), "above the efficacy bound"),
        (lambda: solve(2, futility=FixedBounds([0, 1])), "each interim look"),
        (lambda: solve(2, futility=HSD, alternative="two-sided"), "one-sided"),
        (lambda: solve(2, futility=WangTsiatisBounds(0)), "is an efficacy bound"),
        (lambda: solve(2, binding=True), "needs a futility bound"),
        (lambda: solve(2, efficacy=PocockSpending(total=0.1)), "for futility"),
        (lambda: solve(2, efficacy=PocockSpending(looks=[True, False])), "skips the last"),
        (lambda: solve(3, efficacy=UserSpending([0.5, 1])), "needs 3"),
        (lambda: solve(2, efficacy=HaybittlePetoBounds(1.5)), "no alpha for the last"),
        (lambda: solve(2, efficacy=FixedBounds([-3, -2])), "above 0"),
        (lambda: solve(2, efficacy=OBrienFlemingSpending), "must be a bound"),
        (lambda: solve(2, efficacy=lambda t: 0.025 * t), r"\(1\) must be 1"),
        (lambda: solve(4, efficacy=lambda t: abs(2 * t - 1)), "falls"),
        (lambda: solve(2, spending_time=[0.3, 0.9]), "end at 1"),
        (lambda: solve(2, efficacy=WangTsiatisBounds(0), spending_time=[0.3, 1]), "no effect"),
        (lambda: UserSpending([0.005, 0.025]), "end at 1"),
        (lambda: PocockSpending(looks=[1, 2]), "True or False"),
        (lambda: exit_probabilities(2, [1, 2], [2, 1]), "lower is above upper at look 1"),
        (lambda: exit_probabilities(2, [1, 2, 3]), "3 values"),
        (lambda: exit_probabilities(2, 2, mean=np.inf), "finite"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
