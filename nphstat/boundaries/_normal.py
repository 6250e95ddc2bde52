"""Multivariate normal tails and the limits that give them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nphstat._base.checks import ALTERNATIVES, check_choice, check_number, check_numbers
from nphstat._base.table import Array
from nphstat._core import normal

SPENT = 1 - 1e-9  # a target this nearly reached leaves only rounding to spend


def dense(values: ArrayLike) -> Array:
    return np.ascontiguousarray(values, dtype=float)


def outside(correlation: Array, lower: Array, upper: Array) -> Array:
    """P(Z outside the box) for each row of limits, with one correlation matrix or one a row."""
    out = np.empty(len(upper))
    matrices = dense(correlation if correlation.ndim == 3 else correlation[None])
    normal.outside(matrices, dense(lower), dense(upper), out)
    return out


def next_limit(
    correlation: Array,
    earlier: Array,
    count: int,
    two_sided: bool,
    before: Array,
    share: Array,
    guess: Array | float | None = None,
) -> Array:
    """The common limit of `count` more statistics that adds `share` to the chance of a crossing.

    Each of B trials has a `correlation`, limits on its `earlier` statistics (B, m), and the
    probability `before` that one of those is crossed. A share of 0 gives inf.
    """
    sides = 2 if two_sided else 1
    # One statistic alone cannot cross more often than all; Bonferroni's inequality is the converse.
    least, most = -ndtri((before + share) / sides), -ndtri(share / (sides * count))
    with np.errstate(invalid="ignore"):
        bound = (least + most) / 2 if guess is None else np.clip(guess, least, most)
    unspent = ~(share > 0)
    least[unspent] = bound[unspent] = most[unspent]
    normal.critical(
        dense(correlation), dense(earlier), count, two_sided, before, share, least, most, bound
    )
    return bound


def check_correlation(correlation: Any) -> Array:
    """Return a correlation matrix as an array; it may be singular."""
    try:
        matrix = np.array(correlation, dtype=float, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"correlation must be a matrix of numbers, got {correlation!r}.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"correlation must be a square matrix, got shape {matrix.shape}.")
    if len(matrix) > normal.MAX_SIZE:
        raise ValueError(
            f"correlation may have at most {normal.MAX_SIZE} rows, got {len(matrix)}. "
            "Use fewer statistics."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(
            "correlation must be finite, but holds NaN or inf. Leave out statistics with no "
            "variance."
        )
    if np.abs(matrix.diagonal() - 1).max() > 1e-8:
        raise ValueError(
            f"correlation must have ones on its diagonal, got {matrix.diagonal().tolist()}. "
            "Divide a covariance by the two standard deviations."
        )
    if (gap := np.abs(matrix - matrix.T).max()) > 1e-8:
        raise ValueError(f"correlation must be symmetric, but its two halves differ by {gap:.3g}.")
    if (smallest := np.linalg.eigvalsh(matrix)[0]) < -1e-7:
        raise ValueError(
            f"correlation must be positive semidefinite, but has the eigenvalue {smallest:.3g}. "
            "If it was rounded, pass it with all its digits."
        )
    return matrix


def normal_tail(
    correlation: ArrayLike,
    c: float | ArrayLike,
    alternative: str = "two-sided",
    *,
    mean: ArrayLike | None = None,
) -> float:
    """The probability that any of several correlated normal statistics passes its limit.

    The result is deterministic, and keeps about nine digits however small it is. Two statistics
    whose correlation is within 5e-15 of 1 count as one, which can cost 1e-6 relative at 1e-100:
    there, rounding in the correlation itself moves the result about as much.

    Parameters
    ----------
    correlation : array of shape (k, k)
        The correlation of Z, whose variances are 1. It may be singular.
    c : float or array of shape (k,)
        One limit for all statistics, or one each.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        The event: some ``|Z| > c``, some ``Z > c``, or some ``Z < c``.
    mean : array of shape (k,), optional
        The mean of Z; by default 0.

    Returns
    -------
    float

    Examples
    --------
    >>> from nphstat.boundaries import normal_tail
    >>> round(normal_tail([[1, 0.5], [0.5, 1]], 0, "greater"), 8)  # 1 - 1/3
    0.66666667
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    matrix = check_correlation(correlation)
    size = len(matrix)
    limit = (
        check_numbers("c", c, finite=False)
        if np.ndim(c)
        else (check_number("c", c, finite=False),) * size
    )
    centre = (0.0,) * size if mean is None else check_numbers("mean", mean)
    for name, values in (("c", limit), ("mean", centre)):
        if len(values) != size:
            raise ValueError(
                f"{name} has {len(values)} values but correlation has {size} rows. Give one a row."
            )
    limits, far = dense([limit]), np.full((1, size), np.inf)
    lower = {"two-sided": -limits, "greater": -far, "less": limits}[alternative]
    upper = far if alternative == "less" else limits
    return float(outside(matrix, lower - centre, upper - centre)[0])
