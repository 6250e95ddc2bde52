"""Permutation p-values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from nphstat._base.checks import check_random_state
from nphstat._base.statistic import Statistic
from nphstat._core import counting
from nphstat.boundaries import _regions
from nphstat.data._counts import count
from nphstat.data._subjects import Subjects

MOST_PERMUTATIONS = 10**8
_MOST_SUBJECTS = 10**7
_BATCH = 100_000  # subjects in all permutations that are counted together


def permute(
    test: Statistic, subjects: Subjects, observed: float, random_state: Any
) -> tuple[float, float]:
    """The p-value and critical value from shuffling the arms within strata.

    A shuffle on which the statistic is undefined counts as extreme, which can only raise p.
    """
    total = int(test.n_permutations or 0)
    one = _one_row_each(subjects, test.stratified)
    assert one.stratum is not None
    n, n_strata = len(one.duration), int(one.stratum[-1]) + 1
    generator = np.random.default_rng(check_random_state(random_state))
    statistics = np.empty(total)
    step = max(_BATCH // n, 1)
    for done in range(0, total, step):
        size = min(step, total - done)
        batch = one.rows(np.tile(np.arange(n), size))
        block = np.add.outer(np.arange(size) * n_strata, one.stratum).ravel()
        starts = np.searchsorted(block, np.arange(size * n_strata + 1))
        counting.shuffle_within(starts, generator.random(size * n), batch.group)
        moments = test._moments(count(batch._replace(stratum=block)))
        statistics[done : done + size] = _regions.statistic(test._region, test.alternative, moments)
    statistics[np.isnan(statistics)] = np.inf
    # Equal statistics may differ by rounding, and must count as hits.
    hits = np.count_nonzero(statistics >= observed - 1e-10 * max(abs(observed), 1))
    allowed = math.floor(test._level * (1 + total) + 1e-9) - 1
    critical = np.partition(statistics, -1 - allowed)[-1 - allowed] if allowed >= 0 else math.inf
    return (1 + int(hits)) / (1 + total), float(critical)


def _one_row_each(subjects: Subjects, stratified: bool) -> Subjects:
    """Expand case weights and sort the rows, so that a seed gives one answer for one data set."""
    if subjects.stratum is None or not stratified:
        subjects = subjects._replace(stratum=np.zeros(len(subjects.event), np.intp), strata=None)
    keys = (subjects.group, subjects.entry, subjects.event, subjects.duration, subjects.stratum)
    rows = np.lexsort([key for key in keys if key is not None])
    weight = subjects.weight
    if weight is not None:
        if np.any(weight % 1) or weight.sum() > _MOST_SUBJECTS:
            raise ValueError(
                "n_permutations shuffles single subjects, so the case weights must be whole "
                f"numbers with a sum of at most {_MOST_SUBJECTS:,}. Leave n_permutations out."
            )
        rows = np.repeat(rows, weight[rows].astype(np.intp))
    return subjects.rows(rows)._replace(weight=None)
