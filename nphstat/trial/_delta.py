"""The delta method for any function of a risk table."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nphstat._base.table import Array, RiskTable
from nphstat._core import lakatos
from nphstat.trial._grid import Grid
from nphstat.trial._table import Counts, ExpectedTable

MAX_ROWS = 10_000  # the work grows as the square of this
_STEP = 1e-4
_BATCH_ROWS = 100_000


def _copies(table: ExpectedTable, entries: Array) -> ExpectedTable:
    """A batch of tables on one grid; a row of `entries` is the four columns, then the subjects."""
    size, rows, grid = len(entries), len(table.time), table.grid
    columns = entries[:, : 4 * rows].reshape(size, 4, rows).transpose(1, 0, 2)
    return ExpectedTable(
        Grid(
            np.tile(grid.edges, size), np.arange(size + 1) * grid.starts[1], grid.dates.repeat(size)
        ),
        table.strata,
        np.tile(table.nodes, size),
        np.ascontiguousarray(columns).reshape(4, -1),
        Counts(
            entries[:, 4 * rows :].reshape(size, -1, 2),
            *(np.broadcast_to(count, (size, *count.shape[1:])) for count in table.counts[1:]),
        ),
        table.reach,
    )


def sampling_covariance(table: ExpectedTable, function: Callable[[RiskTable], Array]) -> Array:
    """The covariance of `function` over trials like the one date of `table`, with fixed arm sizes.

    A subject adds 1 to its arm's size, to the number at risk until it leaves, and to the events if
    it has one. Differences of `function`, which maps a batch of tables to shape (B, k), give what
    each of those adds to the result; the covariance is that of the sum over subjects.
    """
    rows = len(table.time)
    if rows > MAX_ROWS:
        raise ValueError(
            f"The delta method would need {rows:,} quadrature nodes here, and its limit is "
            f"{MAX_ROWS:,}. Use fewer strata or breaks, or method='direct'."
        )
    at_risk, events, subjects = table.columns[:2], table.columns[2:], table.subjects
    entries = np.concatenate([table.columns.ravel(), subjects.ravel()])
    # Below these sizes a difference is mostly rounding, and its share of the variance is nil.
    least = np.repeat([subjects.sum(), events.sum(), 0], [2 * rows, 2 * rows, subjects.size])
    varied = np.flatnonzero(entries > 1e-13 * least)
    slopes = np.zeros((len(entries), function(table).shape[1]))
    for chosen in np.array_split(varied, 1 + 2 * len(varied) * rows // _BATCH_ROWS):
        step = _STEP * entries[chosen]
        moved = np.tile(entries, (2, len(chosen), 1))
        moved[:, np.arange(len(chosen)), chosen] += np.array([step, -step])
        up, down = np.split(function(_copies(table, moved.reshape(-1, len(entries)))), 2)
        slopes[chosen] = (up - down) / (2 * step[:, None])

    per_at_risk, per_event = slopes[: 4 * rows].reshape(2, 2, rows, -1)
    per_subject = slopes[4 * rows :].reshape(len(subjects), 2, -1)
    covariance = np.zeros((slopes.shape[1],) * 2)
    for arm in range(2):
        jump, drift, start = per_event[arm], per_at_risk[arm], per_subject[:, arm]
        gained = jump * events[arm, :, None] + drift * at_risk[arm, :, None]
        so_far = [
            table.by_row(first) + lakatos.accumulate(masses.copy(), table.starts, False)
            for first, masses in zip(start.T, drift.T, strict=True)
        ]
        cross = np.array(so_far) @ gained
        mean = gained.sum(axis=0) + subjects[:, arm] @ start
        covariance += (jump.T * events[arm]) @ jump + (start.T * subjects[:, arm]) @ start
        covariance += cross + cross.T - np.outer(mean, mean) / subjects[:, arm].sum()
    return covariance
