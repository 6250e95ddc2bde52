"""Run the Lakatos chain on a grid that is refined until every integral on it has converged."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from nphstat._base.statistic import GridNeeds
from nphstat._base.table import Array
from nphstat._core import lakatos
from nphstat.models import Model
from nphstat.trial._enrollment import Enrollment
from nphstat.trial._grid import ROUGHEST, Grid, N
from nphstat.trial._parts import Cohort
from nphstat.trial._table import Counts, ExpectedTable

_TOLERANCE = 1e-10
_MAX_VALUES = 30_000_000  # nodes times models and strata
_LADDER = 8.0 ** -np.arange(1, 7)  # edges that close in on a fractional power
_NO_NEEDS = GridNeeds()


class Hazards:
    """The distinct models of some cohorts, and where each acts."""

    def __init__(self, cohorts: Sequence[Cohort]) -> None:
        found: dict[int, tuple[int, Model]] = {}

        def code(model: Model | None) -> int:
            return 0 if model is None else found.setdefault(id(model), (len(found) + 1, model))[0]

        by_treatment = (zip(c.event, c.dropout, c.switching, strict=True) for c in cohorts)
        roles = [[list(map(code, models)) for models in cohort] for cohort in by_treatment]
        self.roles = np.array(roles, dtype=np.intp)
        self.models = [model for _, model in found.values()]
        self.breaks = np.array(sorted({t for m in self.models for t in m._breaks}), dtype=float)
        self.graded = any(model._graded for model in self.models)

    def at(self, times: Array) -> Array:
        curves = np.zeros((len(self.models) + 1, 2, len(times)))
        for curve, model in zip(curves[1:], self.models, strict=True):
            curve[0], curve[1] = model._both(times)
        return curves


class Run(NamedTuple):
    """What `lakatos.run_chain` gave on a grid."""

    grid: Grid
    nodes: Array
    columns: Array
    totals: Array


class Chain(NamedTuple):
    """A trial as the chain sees it."""

    hazards: Hazards
    enrollments: tuple[Enrollment, ...]
    sizes: Array  # by stratum and arm
    labels: tuple[Hashable, ...] | None
    longest: float

    @property
    def entry_breaks(self) -> Array:
        first, second = self.enrollments
        return first._breaks if first is second else np.union1d(first._breaks, second._breaks)

    def shares(self, dates: Array) -> tuple[Array, Array]:
        """The fraction of each arm that has entered."""
        first, second = self.enrollments
        shares = first._share(dates)
        return shares, shares if first is second else second._share(dates)

    def run(
        self,
        grid: Grid,
        pooled: bool = True,
        guarded: float = 0.0,
        common: bool = False,
        roughness: Callable[[Run], Array] | None = None,
    ) -> Run:
        """Split panels until the chain, and then `roughness`, find none too coarse."""
        while True:
            panels = grid.starts[-1]
            if panels * N * (len(self.hazards.models) + len(self.sizes)) > _MAX_VALUES:
                raise ValueError(
                    f"This trial needs more than {panels * N:,} quadrature nodes. Use fewer "
                    "breaks, strata or dates, or smoother functions."
                )
            times, entries = lakatos.lay_points(*grid)
            curves, roles, shares = self.hazards.at(times), self.hazards.roles, self.shares(entries)
            columns, totals, rough, worst = lakatos.run_chain(
                grid.edges,
                grid.starts,
                curves,
                roles,
                self.sizes,
                *shares,
                pooled,
                guarded,
                _TOLERANCE,
            )
            run = Run(grid, times[: N * panels], columns, totals)
            if worst <= 1 and (roughness is None or not panels):
                return run
            span, cuts = grid.splits(rough)
            if not len(cuts) and roughness is not None:
                rough = np.maximum(rough, roughness(run))
                span, cuts = grid.splits(rough)
            if len(cuts):
                grid = grid.with_edges(span, cuts, common=common)
            elif rough.max() <= ROUGHEST:
                return run
            else:
                raise ValueError(
                    "The expected events cannot be integrated near time "
                    f"{grid.bounds[0][rough.argmax()]:g}. Check the hazards and weights there."
                )

    def table(
        self,
        dates: Array,
        needs: GridNeeds = _NO_NEEDS,
        stratified: bool = False,
        common: bool = False,
    ) -> ExpectedTable:
        """The expected table at each date; with `common`, all dates share their nodes."""
        strata = self.labels if stratified else None
        subjects = np.array(self.shares(dates)).T[:, None] * self.sizes
        reach = (
            tuple(float(arm._breaks[0]) for arm in self.enrollments),
            tuple(arm.duration > 0 for arm in self.enrollments),
            self.longest,
        )

        def table_of(run: Run) -> ExpectedTable:
            counts = Counts(subjects, run.totals[..., 0], run.totals[..., 1])
            return ExpectedTable(run.grid, strata, run.nodes, run.columns, counts, reach)

        def probed(run: Run) -> Array:
            table = table_of(run)
            return np.max([table.roughness(probe(table)) for probe in needs.probes], axis=0)

        settings = strata is None, max(needs.times, default=0.0), common
        roughness = probed if needs.probes else None
        table = table_of(self.run(self._first_grid(dates, needs, common), *settings, roughness))
        if not needs.levels:
            return table
        kinks = [table.crossings(getattr(table, name), level) for name, level in needs.levels]
        span, cuts = map(np.concatenate, zip(*kinks, strict=True))
        return table_of(self.run(table.grid.with_edges(span, cuts, common=common), *settings))

    def _first_grid(self, dates: Array, needs: GridNeeds, common: bool) -> Grid:
        breaks, entry_breaks = self.hazards.breaks, self.entry_breaks
        first = float(entry_breaks[0])
        more = [breaks, np.array(needs.times)] if needs.times else [breaks]
        if needs.graded or self.hazards.graded:
            more.append(min(dates.max() - first, self.longest) * _LADDER)
        if needs.graded and entry_breaks[-1] > first:  # the number at risk falls to 0 at the end
            entry_breaks = np.sort(np.append(entry_breaks, first + (entry_breaks[1] - first) / 16))
        if len(more) > 1:
            breaks = np.sort(np.concatenate(more))
        grid = Grid(*lakatos.lay_panels(breaks, entry_breaks, dates, first, self.longest), dates)
        return grid.with_edges(grid.starts[:0], grid.edges, common=True) if common else grid

    def average_hazard_ratio(self, dates: Array) -> tuple[Array, Array]:
        """By date and stratum: events times their mean log hazard ratio, and the information.

        That is the sum of 1 / (1 / D0 + 1 / D1) over the periods between the stratum's breaks.
        """
        table = self.table(dates, stratified=True)
        hazards, events = table.arm_hazards, table.events
        with np.errstate(all="ignore"):
            logs = np.where(events > 0, events * np.log(hazards[1] / hazards[0]), 0.0)
        information = np.zeros(len(table.starts) - 1)
        for block in range(len(information)):
            rows = slice(*table.starts[block : block + 2])
            codes = self.hazards.roles[block % table.n_strata, :, :2].ravel()
            breaks = {t for code in codes if code for t in self.hazards.models[code - 1]._breaks}
            period = np.searchsorted(sorted(breaks), table.time[rows])
            d0, d1 = (np.bincount(period, arm[rows]) for arm in table.columns[2:])
            information[block] = (d0 * d1 / np.maximum(d0 + d1, math.ulp(0))).sum()
        return table.block_sums(logs).reshape(len(dates), -1), information.reshape(len(dates), -1)
