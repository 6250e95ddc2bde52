import itertools

import numpy as np
import pytest
from scipy import integrate, stats

from nphstat._base.statistic import Moments
from nphstat.boundaries import _regions, normal_tail
from nphstat.boundaries._normal import outside
from tests.cases import assert_matches, cases, load_cases


def equicorrelated(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


@cases("normal", "max_tail")
def test_tails_match_the_reference(case, vector_level):
    given = case["inputs"]
    got = normal_tail(given["corr"], given["c"], given["alternative"])
    assert_matches(case, {"probability": got})


@cases("normal", "outside_box")
def test_boxes_match_the_reference(case):
    corr, lower, upper = (np.array(case["inputs"][k], float) for k in ("corr", "lower", "upper"))
    assert_matches(case, {"probability": outside(corr, lower[None], upper[None])[0]})


@cases("normal", "critical_value")
def test_critical_values_match_the_reference(case):
    given = case["inputs"]
    corr = np.array(given["corr"])
    c = _regions.critical_value("maximum", given["alternative"], corr, given["alpha"])
    assert_matches(case, {"c": c})


@cases("normal", "sequential")
def test_crossings_of_stacked_statistics_match_the_reference(case):
    given = case["inputs"]
    corr, step = np.array(given["corr"]), given["n_weights"]
    limits, mean = np.repeat(given["bounds"], step), given["mean"]
    got = [
        normal_tail(corr[:n, :n], limits[:n], given["alternative"], mean=mean[:n])
        for n in range(step, len(corr) + 1, step)
    ]
    assert_matches(case, {"cumulative": got})


@pytest.mark.parametrize("c", [-2, 0, 1e-300, 0.3, 2, 8, 21, 36])
def test_independent_statistics_multiply_far_into_the_tail(c):
    expected = -np.expm1(6 * stats.norm.logcdf(c))
    assert normal_tail(np.eye(6), c, "greater") == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(("size", "rho", "c"), [(6, 0.9, 21), (6, 0.999, 3), (12, 0.5, 2.5)])
def test_equal_correlations_match_a_one_dimensional_integral(size, rho, c):
    def integrand(x):
        below = stats.norm.logcdf((c - np.sqrt(rho) * x) / np.sqrt(1 - rho))
        return -np.expm1(size * below) * stats.norm.pdf(x)

    points = [c * np.sqrt(rho), c / np.sqrt(rho)]
    expected = integrate.quad(integrand, -9, c + 12, points=points, epsabs=0, epsrel=1e-11)[0]
    got = normal_tail(equicorrelated(size, rho), c, "greater")
    assert got == pytest.approx(expected, rel=1e-8, abs=0)


def test_boundaries_that_meet_in_one_point_give_one_answer_in_any_order():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((3, 40_000))
    directions = np.array([row for row in itertools.product([-1, 0, 1], repeat=3) if any(row)])
    for _ in range(150):
        rows, limits = rng.choice(directions, 6), rng.integers(-1, 3, 6)
        length = np.linalg.norm(rows, axis=1)
        corr, c = rows @ rows.T / length / length[:, None], limits / length
        got = normal_tail(corr, c, "greater")
        assert got == pytest.approx((rows @ x > limits[:, None]).any(axis=0).mean(), abs=0.011)
        order = rng.permutation(6)
        assert normal_tail(corr[order][:, order], c[order], "greater") == pytest.approx(
            got, abs=1e-7
        )


def test_every_vector_level_gives_the_same_bits(vector_level):
    from nphstat._core import vector

    got = normal_tail(equicorrelated(5, 0.7), 2.2)
    vector.use_level(0)
    assert normal_tail(equicorrelated(5, 0.7), 2.2) == got


@pytest.mark.parametrize("c", [2, 6, 21.3])
@pytest.mark.parametrize(("gap", "rtol"), [(2e-16, 1e-6), (4.9e-15, 1e-6), (1e-14, 1e-8)])
def test_nearly_equal_statistics_keep_the_documented_accuracy(c, gap, rtol):
    from scipy.special import ndtr, owens_t

    rho = 1 - gap
    expected = ndtr(-c) + 2 * owens_t(c, np.sqrt((1 - rho) / (1 + rho)))
    got = normal_tail([[1, rho], [rho, 1]], c, "greater")
    assert got == pytest.approx(expected, rel=rtol, abs=0)


def test_infinite_and_crossed_limits_are_certain():
    corr = equicorrelated(2, 0.5)
    assert normal_tail(corr, np.inf) == 0
    assert normal_tail(corr, -np.inf, "greater") == normal_tail(corr, -1) == 1
    assert normal_tail(corr, [np.inf, 1], "greater") == pytest.approx(stats.norm.sf(1))


@pytest.mark.parametrize(
    ("corr", "c", "message"),
    [
        ([1, 0.5], 2, "square"),
        ([[2, 0], [0, 2]], 2, "diagonal"),
        ([[1, 0.2], [0.3, 1]], 2, "symmetric"),
        (equicorrelated(3, -0.9), 2, "semidefinite"),
        ([[1, np.nan], [np.nan, 1]], 2, "finite"),
        (np.eye(2), np.nan, "c must be a number"),
        (np.eye(2), [1, 2, 3], "c has 3 values"),
        (np.eye(33), 2, "at most 32"),
        (np.eye(30), 0.5, "too large to integrate"),
    ],
)
def test_bad_input_is_named(corr, c, message):
    with pytest.raises(ValueError, match=message):
        normal_tail(corr, c)


@pytest.mark.parametrize("region", ["maximum", "quadratic"])
def test_a_batch_keeps_undefined_trials_apart(region):
    covariance = np.array([np.eye(2), np.diag([1.0, 0.0]), 4 * np.eye(2)])
    moments = Moments(np.array([[1.0, -2.0], [1.0, 0.0], [2.0, -4.0]]), covariance)
    p = np.exp(-5 / 2) if region == "quadratic" else 1 - (1 - 2 * stats.norm.sf(2)) ** 2
    np.testing.assert_allclose(_regions.p_value(region, "two-sided", moments), [p, np.nan, p])
    z = np.nan if region == "quadratic" else -2
    np.testing.assert_equal(_regions.signed_z(region, "two-sided", moments), [z, np.nan, z])


@pytest.mark.parametrize("region", ["maximum", "quadratic"])
def test_power_under_another_covariance_matches_sampling(region):
    corr = np.array(load_cases("normal", "critical_value")[0]["inputs"]["corr"])
    mean, covariance = corr @ [1, 1, 0.5, 0], 0.6 * corr + 0.1 * corr @ corr
    z = np.random.default_rng(2).multivariate_normal(mean, covariance, 200_000)
    if region == "quadratic":
        value = np.sum(z @ np.linalg.pinv(corr, rcond=1e-10) * z, axis=1)
    else:
        value = np.abs(z).max(axis=1)
    c = _regions.critical_value(region, "two-sided", corr, 0.05)
    got = _regions.power(region, "two-sided", c, mean, corr, covariance)
    assert got == pytest.approx(np.mean(value > c), abs=0.004)
    own = _regions.power(region, "two-sided", c, mean, corr)
    assert _regions.power(region, "two-sided", c, mean, corr, corr) == pytest.approx(own, rel=1e-9)
