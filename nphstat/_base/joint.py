"""The correlation of any tests across the looks of a trial."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nphstat._base.statistic import Statistic
from nphstat._base.table import Array, Indices, RiskTable
from nphstat._core import scores


def joint_correlation(statistics: Sequence[Statistic], tables: Sequence[RiskTable]) -> Array:
    """Shape (B, K, K): the correlation of all scores, look after look, in each of B trials.

    Each score is a sum over events, so the matrix is a Gram matrix and never indefinite. Rows of
    different looks are matched by stratum and time.
    """
    if len({table.strata is None for table in tables}) > 1:
        raise ValueError(
            "The tests of all looks must use the strata alike, or their correlation is unknown. "
            "Give them the same `stratified`, and data with the same strata columns."
        )
    pooled = all(statistic._pools_hazards for statistic in statistics)
    loadings = [_loadings(*look, pooled) for look in zip(statistics, tables, strict=True)]
    edges = np.cumsum([0] + [len(look[0][1]) for look in loadings])
    trials = tables[0].n_trials
    gram = np.zeros((trials, edges[-1], edges[-1]))
    for j, a in enumerate(tables):
        for k, b in enumerate(tables[: j + 1]):
            spans = _shared_blocks(a, b)
            block = gram[:, edges[j] : edges[j + 1], edges[k] : edges[k + 1]]
            for (events_a, x), (events_b, y) in zip(loadings[j], loadings[k], strict=True):
                sums = scores.shared_products(spans, a.time, b.time, events_a, events_b, x, y)
                block += sums.reshape(trials, -1, len(x), len(y)).sum(axis=1)
            gram[:, edges[k] : edges[k + 1], edges[j] : edges[j + 1]] = block.swapaxes(1, 2)
    variance = gram.diagonal(axis1=1, axis2=2)
    scale = np.sqrt(np.where(variance > 0, variance, np.nan))
    return gram / (scale[:, :, None] * scale[:, None, :])


def _loadings(statistic: Statistic, table: RiskTable, pooled: bool) -> list[tuple[Array, Array]]:
    """For each independent source of noise, its events by row and their effect on each score."""
    control, experimental = statistic._coefficients(table).swapaxes(0, 1)
    if pooled:
        spread = np.sqrt(np.abs(control * experimental) * scores.tie_factors(table))
        return [(table.events, np.copysign(spread, control - experimental))]
    return [
        (table.events_control, control * np.sqrt(table.events_control)),
        (table.events_experimental, experimental * np.sqrt(table.events_experimental)),
    ]


def _shared_blocks(a: RiskTable, b: RiskTable) -> Indices:
    """First and end rows, in `a` and in `b`, of each trial's strata that both tables have."""
    if a.strata == b.strata:
        return np.array([a.starts[:-1], a.starts[1:], b.starts[:-1], b.starts[1:]]).T.copy()
    place = {label: i for i, label in enumerate(b.strata or ())}
    pairs = [(i, place[label]) for i, label in enumerate(a.strata or ()) if label in place]
    if not pairs:
        raise ValueError(
            "Two looks have no stratum in common. Label the strata alike in all data sets."
        )
    trial = np.arange(a.n_trials)[:, None]
    in_a, in_b = np.transpose(pairs)
    in_a, in_b = (trial * a.n_strata + in_a).ravel(), (trial * b.n_strata + in_b).ravel()
    return np.stack([a.starts[in_a], a.starts[in_a + 1], b.starts[in_b], b.starts[in_b + 1]], 1)
