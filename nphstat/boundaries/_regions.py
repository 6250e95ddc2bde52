"""Rejection regions of one analysis: of a single z, the largest of several, or a quadratic form."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, chdtri, chndtr, ndtr, ndtri

from nphstat._base.statistic import Moments, Region
from nphstat._base.table import Array
from nphstat.boundaries._normal import next_limit, outside

RANK_TOLERANCE = 1e-10  # of the largest eigenvalue of the correlation


def oriented(alternative: str, z: Array) -> Array:
    """Each z on the scale where larger is more extreme."""
    return np.abs(z) if alternative == "two-sided" else z if alternative == "greater" else -z


def rank(correlation: Array) -> int:
    """The number of linearly independent statistics."""
    values = np.linalg.eigvalsh(correlation)
    return int(np.sum(values > RANK_TOLERANCE * values[-1]))


def _whitening(correlation: Array) -> tuple[Array, Array]:
    """Matrices W with W W' the pseudo-inverse of each correlation, and their ranks."""
    values, vectors = np.linalg.eigh(np.nan_to_num(correlation))
    kept = values > RANK_TOLERANCE * values[..., -1:]
    return vectors / np.sqrt(np.where(kept, values, np.inf))[..., None, :], kept.sum(axis=-1)


def _chi_square(z: Array, correlation: Array) -> tuple[Array, Array]:
    whitening, ranks = _whitening(correlation)
    return np.square((z[..., None] * whitening).sum(axis=-2)).sum(axis=-1), ranks


def statistic(region: Region, alternative: str, moments: Moments) -> Array:
    """The number that is compared with the critical value, for each trial; NaN if any z is."""
    if region == "quadratic":
        return _chi_square(moments.z, moments.correlation)[0]
    return oriented(alternative, moments.z).max(axis=1)


def signed_z(region: Region, alternative: str, moments: Moments) -> Array:
    """The z of the deciding component, for each trial; NaN for a quadratic form."""
    z = moments.z
    if region == "quadratic":
        return np.full(len(z), np.nan)
    if z.shape[1] == 1:
        return z[:, 0]
    return z[np.arange(len(z)), oriented(alternative, z).argmax(axis=1)]  # NaN wins an argmax


def p_value(region: Region, alternative: str, moments: Moments) -> Array:
    """The p-value of each trial; NaN if any z is."""
    if region == "quadratic":
        chi_square, ranks = _chi_square(moments.z, moments.correlation)
        return chdtrc(ranks, chi_square)
    largest, size = statistic(region, alternative, moments), moments.score.shape[1]
    if size == 1:
        return 2 * ndtr(-largest) if alternative == "two-sided" else ndtr(-largest)
    upper = largest.repeat(size).reshape(-1, size)
    lower = -upper if alternative == "two-sided" else np.full_like(upper, -np.inf)
    return outside(moments.correlation, lower, upper)


def critical_value(region: Region, alternative: str, correlation: Array, alpha: float) -> float:
    """The value of `statistic` at which the p-value is `alpha`."""
    if region == "quadratic":
        return float(chdtri(rank(correlation), alpha))
    two_sided, size = alternative == "two-sided", len(correlation)
    if size == 1:
        return float(-ndtri(alpha / 2 if two_sided else alpha))
    none = np.empty((1, 0))
    limit = next_limit(correlation[None], none, size, two_sided, np.zeros(1), np.full(1, alpha))
    return float(limit[0])


def power(
    region: Region,
    alternative: str,
    critical: float,
    mean: Array,
    correlation: Array,
    covariance: Array | None = None,
) -> float:
    """The probability that `statistic` exceeds `critical`, on either side if two-sided.

    The z have this `mean` and `covariance`, which by default is the `correlation` that the test
    itself would estimate.
    """
    if region == "quadratic":
        whitening, df = _whitening(correlation)
        centre = mean @ whitening
        if covariance is None:
            return float(1 - chndtr(critical, df, min(centre @ centre, 1e6)))
        return _quadratic_tail(critical, centre, whitening.T @ covariance @ whitening)
    mean = -mean if alternative == "less" else mean
    upper = critical - mean
    lower = -critical - mean if alternative == "two-sided" else np.full_like(upper, -np.inf)
    if covariance is not None:
        spread = np.sqrt(covariance.diagonal())
        upper, lower = upper / spread, lower / spread
        correlation = covariance / spread / spread[:, None]
    if len(mean) == 1:
        return float(ndtr(-upper[0]) + ndtr(lower[0]))
    return float(outside(correlation, lower[None], upper[None])[0])


def _quadratic_tail(limit: float, mean: Array, covariance: Array) -> float:
    """P(|X|^2 > limit) for a normal X, by Ruben's (1962) mixture of central chi-squares."""
    variances, axes = np.linalg.eigh(covariance)
    shifts = np.square(mean @ axes)
    random = variances > RANK_TOLERANCE * variances[-1]
    limit -= shifts[~random].sum()
    variances, shifts = variances[random], shifts[random] / variances[random]
    if limit <= 0:
        return 1.0
    unit = variances[0]
    # Beyond this many terms the chi-squares lie wholly above the limit.
    terms = int(limit / unit / 2 + 8 * np.sqrt(limit / unit) + 30)
    if terms > 20_000:
        raise ValueError(
            "The spread of these statistics under the trial is too far from the test's own for "
            'the quadratic form to be integrated. Use method="direct", or fewer weights.'
        )
    ratio, order = 1 - unit / variances, np.arange(1, terms + 1)[:, None]
    steps = (ratio ** (order - 1) * (ratio + order * shifts * (1 - ratio))).sum(axis=1) / 2
    weights = np.empty(terms)
    weights[0] = np.exp((np.log(unit / variances).sum() - shifts.sum()) / 2)
    for n in range(1, terms):
        weights[n] = steps[:n] @ weights[n - 1 :: -1] / n
    below = 1 - chdtrc(len(variances) + 2 * np.arange(terms), limit / unit)
    return float(1 - weights @ below)
