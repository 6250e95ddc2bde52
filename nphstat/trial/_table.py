"""The risk table of expectations."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from nphstat._base.table import NEAR, Array, Indices, RiskTable, lazy
from nphstat._core import lakatos
from nphstat.trial._grid import FINE, TO_ENDS, TO_FINE, Grid, N, unseen_errors


class Counts(NamedTuple):
    """Expected numbers, each by date, stratum and arm."""

    subjects: Array
    events: Array
    dropouts: Array


class ExpectedTable(RiskTable):
    """Expected numbers at risk and events at quadrature nodes, for a batch of dates.

    Every curve is an integral of events over numbers at risk, so it follows any change in those.
    An integral that stops at a given time is exact if that time is an edge of the grid.
    """

    tied = False

    def __init__(
        self,
        grid: Grid,
        strata: tuple[Hashable, ...] | None,
        nodes: Array,
        columns: Array,
        counts: Counts,
        reach: tuple[tuple[float, ...], tuple[bool, ...], float],
    ) -> None:
        """`reach` is each arm's first entry, whether it trickles in, and the longest follow-up."""
        self.grid, self.strata, self.columns, self.counts = grid, strata, columns, counts
        self.dates, self.nodes, self.reach = grid.dates, nodes, reach
        self.at_risk_control, self.at_risk_experimental = columns[0], columns[1]
        self.events_control, self.events_experimental = columns[2], columns[3]
        subjects = counts.subjects
        if strata is None:
            self.starts, self.time = N * grid.starts, nodes
            self.subjects = subjects[:, 0] if subjects.shape[1] == 1 else subjects.sum(axis=1)
        else:
            lengths = np.repeat(np.diff(grid.starts), len(strata))
            self.starts = N * np.append(0, np.cumsum(lengths))
            self.time = nodes.reshape(-1, N)[self.panel].ravel()
            self.subjects = subjects.reshape(-1, 2)

    @lazy
    def panel(self) -> Indices:
        """The grid's panel for each run of N rows."""
        first = np.repeat(self.grid.starts[:-1], self.n_strata) - self.starts[:-1] // N
        return np.arange(self.starts[-1] // N) + np.repeat(first, np.diff(self.starts) // N)

    @lazy
    def widths(self) -> Array:
        """The quadrature weight of each row."""
        left, right = self.grid.bounds
        return np.outer((right - left)[self.panel], lakatos.WEIGHTS).ravel()

    @property
    def total_events(self) -> Array:
        return self.counts.events.sum(axis=(1, 2))

    def _running(self, masses: Array) -> Array:
        return lakatos.accumulate(masses, self.starts, True)

    def block_sums(self, masses: Array) -> Array:
        sums = np.zeros(len(self.starts) - 1)
        filled = self.starts[1:] > self.starts[:-1]
        sums[filled] = np.add.reduceat(masses, self.starts[:-1][filled])
        return sums

    @lazy
    def arm_hazards(self) -> Array:
        """Shape (2, rows): each arm's hazard, times the row's width."""
        return self.columns[2:] / self.columns[:2]

    @lazy
    def survival(self) -> Array:
        return np.exp(-self._running(self.events / self.at_risk))

    @lazy
    def peto_survival(self) -> Array:
        return self.survival

    @lazy
    def arm_survival(self) -> Array:
        return np.exp(-np.array([self._running(hazard) for hazard in self.arm_hazards]))

    @lazy
    def greenwood(self) -> Array:
        return self.arm_hazards / self.columns[:2]

    @lazy
    def follow_up(self) -> Array:
        first_entry, staggered, longest = self.reach
        known = self.dates[:, None] - first_entry
        # With staggered entry the number at risk falls to 0 there, so the end itself is left out.
        known = np.clip(known - 4 * NEAR * self.dates[:, None] * staggered, 0, longest)
        return np.repeat(known, self.n_strata, axis=0)

    def survival_before(self, time: Array) -> Array:
        return np.exp(
            -self.block_sums(self.events / self.at_risk * (self.time < self.by_row(time)))
        )

    def arm_survival_at(self, time: float) -> Array:
        hazards = self.arm_hazards * (self.time < time)
        return np.exp(-np.stack([self.block_sums(hazard) for hazard in hazards], axis=1))

    def areas(self, tau: float) -> tuple[Array, Array]:
        inside = self.time < tau
        masses = self.arm_survival * (self.widths * inside)
        whole = np.stack([self.block_sums(mass) for mass in masses], axis=1)
        # Integrating backwards keeps the small areas near tau accurate; the nodes are symmetric.
        starts = self.starts[-1] - self.starts[::-1]
        rest = [lakatos.accumulate(mass[::-1].copy(), starts, True)[::-1] for mass in masses]
        return whole, np.array(rest)

    def select(self, b: int) -> ExpectedTable:
        """The table of one date."""
        grid = self.grid
        first, last = grid.starts[b], grid.starts[b + 1]
        return ExpectedTable(
            Grid(
                grid.edges[first + b : last + b + 1], np.array([0, last - first]), self.dates[[b]]
            ),
            self.strata,
            self.nodes[N * first : N * last],
            self.columns[:, self.trial_starts[b] : self.trial_starts[b + 1]].copy(),
            Counts(*(count[b : b + 1] for count in self.counts)),
            self.reach,
        )

    def roughness(self, column: Array) -> Array:
        """By panel of the grid: how far the events weighted by `column` are from resolved."""
        values, events = column.reshape(-1, N), self.events.reshape(-1, N)
        joined = ~np.isin(np.arange(1, len(values)), self.starts // N)
        errors = np.bincount(self.panel, unseen_errors(values, events, joined))
        span = self.grid.span
        allowed = 1e-9 * np.bincount(span[self.panel], np.abs(values * events).sum(axis=1))[span]
        return np.divide(errors, allowed, out=np.zeros_like(errors), where=allowed > 0)

    def crossings(self, column: Array, level: float) -> tuple[Indices, Array]:
        """The spans and times at which a falling column passes `level`."""
        values = column.reshape(-1, N)
        ends = values @ TO_ENDS
        chosen = np.flatnonzero((ends[:, 0] > level) & (ends[:, 1] < level))
        where = np.array([np.interp(-level, -fine, FINE) for fine in values[chosen] @ TO_FINE])
        panel = self.panel[chosen]
        left, right = (edge[panel] for edge in self.grid.bounds)
        return self.grid.span[panel], np.minimum(left + where * (right - left), right)
