"""Efficacy bounds of many simulated trials at once.

Both functions replace each NaN in `bound`, of shape (trials, looks), by the limit at which the
trial has spent that look's cumulative one-sided `target`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nphstat._base.table import Array
from nphstat._core import crossing
from nphstat.boundaries._normal import SPENT, dense, next_limit, outside

# Observed information can stall or fall. Taking it to have grown a little lowers the correlation
# between the looks, which errs on the side of higher bounds.
LEAST_GROWTH = 1e-4


def spend_increments(
    information: Array, target: Array, futility: Array, two_sided: bool, bound: Array
) -> Array:
    defined = np.isfinite(information) & (information > 0)
    bound = np.where(defined, bound, np.inf)
    information = np.where(defined, information, 1e-300)
    for k in range(1, information.shape[1]):
        least = information[:, k - 1] * (1 + LEAST_GROWTH)
        np.maximum(information[:, k], least, out=information[:, k])
    # Trials cut at the same event counts have the same bounds, which are solved once.
    rows = np.hstack([information, target, np.nan_to_num(bound, nan=-1.0)])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (rows[1:] != rows[:-1]).any(axis=1)
    solved = dense(bound[new])
    crossing.spend(dense(information[new]), dense(target[new]), futility, two_sided, solved)
    return solved[np.cumsum(new) - 1]


def spend_stacked(
    correlation: Array,
    sizes: Sequence[int],
    target: Array,
    two_sided: bool,
    bound: Array,
    guess: Array | None,
) -> Array:
    correlation, target = dense(correlation), target * (2 if two_sided else 1)
    spent = np.zeros(len(bound))
    for k, size in enumerate(sizes):
        stated = np.isfinite(bound[:, k])
        due = np.isnan(bound[:, k]) & (spent < SPENT * target[:, k])
        earlier = bound[:, :k].repeat(sizes[:k], axis=1)
        share = np.where(due, target[:, k] - spent, 0.0)
        start = None if guess is None else guess[k]
        solved = next_limit(correlation, earlier, size, two_sided, spent, share, start)
        bound[:, k] = np.where(stated, bound[:, k], solved)
        spent += share
        if stated.any():
            upper = bound[stated, : k + 1].repeat(sizes[: k + 1], axis=1)
            lower = -upper if two_sided else np.full_like(upper, -np.inf)
            spent[stated] = outside(correlation[stated], lower, upper)
    return bound
