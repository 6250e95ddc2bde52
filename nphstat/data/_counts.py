"""The risk table of observed subjects."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from nphstat._base.table import NEAR, Array, Indices, RiskTable, lazy
from nphstat._core import counting, curves

if TYPE_CHECKING:
    from nphstat.data._subjects import Subjects


class CountedTable(RiskTable):
    """A risk table of counts: a row for each distinct event time of each block."""

    tied = True

    def __init__(
        self,
        starts: Indices,
        strata: tuple[Hashable, ...] | None,
        subjects: Array,
        last_time: Array,
        time: Array,
        at_risk_control: Array,
        at_risk_experimental: Array,
        events_control: Array,
        events_experimental: Array,
    ) -> None:
        self.starts, self.strata, self.subjects = starts, strata, subjects
        self.last_time = last_time  # (blocks, 2): each arm's largest duration
        self.time = time
        self.at_risk_control, self.at_risk_experimental = at_risk_control, at_risk_experimental
        self.events_control, self.events_experimental = events_control, events_experimental

    @lazy
    def survival(self) -> Array:
        out = np.empty_like(self.time)
        curves.product_limit(self.starts, *self.of_arm(0), *self.of_arm(1), out)
        return out

    @lazy
    def peto_survival(self) -> Array:
        out, at_risk = np.empty_like(self.time), self.at_risk + 1
        curves.product_limit(self.starts, at_risk, self.events, None, None, out)
        return _after(out, at_risk, self.events)

    @lazy
    def arm_survival(self) -> Array:
        out = np.empty((2, len(self.time)))
        for arm in (0, 1):
            curves.product_limit(self.starts, *self.of_arm(arm), None, None, out[arm])
        return out

    @lazy
    def greenwood(self) -> Array:
        out = np.empty((2, len(self.time)))
        for arm in (0, 1):
            curves.greenwood_terms(*self.of_arm(arm), out[arm])
        return out

    @lazy
    def follow_up(self) -> Array:
        return np.where(self.arm_survival_at(np.inf) > 0, self.last_time, np.inf)

    def survival_before(self, time: Array) -> Array:
        blocks, rows = self._last_rows(np.nextafter(time * (1 - NEAR), -np.inf))
        (y0, d0), (y1, d1) = self.of_arm(0), self.of_arm(1)
        out = np.ones(len(self.subjects))
        out[blocks] = _after(self.survival[rows], y0[rows] + y1[rows], d0[rows] + d1[rows])
        return out

    def arm_survival_at(self, time: float) -> Array:
        blocks, rows = self._last_rows(np.full(len(self.subjects), time * (1 + NEAR)))
        out = np.ones(self.subjects.shape)
        for arm in (0, 1):
            at_risk, events = self.of_arm(arm)
            out[blocks, arm] = _after(self.arm_survival[arm, rows], at_risk[rows], events[rows])
        return out

    def areas(self, tau: float) -> tuple[Array, Array]:
        at_tau = self.arm_survival_at(tau / (1 + NEAR)).T.copy()
        whole, rest = np.empty(self.subjects.shape), np.empty((2, len(self.time)))
        for arm in (0, 1):
            before = self.arm_survival[arm]
            whole[:, arm] = curves.areas(
                self.starts, self.time, before, at_tau[arm], tau, rest[arm]
            )
        return whole, rest

    def _last_rows(self, until: Array) -> tuple[Indices, Indices]:
        """The blocks that have a row by their entry of `until`, and the last such row of each."""
        rows = curves.last_rows(self.starts, self.time, np.arange(len(until)), until)
        blocks = np.flatnonzero(rows >= 0)
        return blocks, rows[blocks]


def _after(before: Array, at_risk: Array, events: Array) -> Array:
    """A product-limit curve once a row's events have happened."""
    share = np.divide(at_risk - events, at_risk, out=np.ones_like(before), where=at_risk > 0)
    return before * share


def count(subjects: Subjects, stratified: bool = True, *, exact_ties: bool = False) -> CountedTable:
    """Count two-arm subjects. Stratum codes past the labels go on into further trials."""
    duration, event, arm = subjects.duration, subjects.event, subjects.group
    block, strata = (subjects.stratum, subjects.strata) if stratified else (None, None)
    if block is None:
        key_starts = np.array([0, len(duration)], dtype=np.intp)
    else:
        lengths = np.bincount(block, minlength=len(strata or ()))
        key_starts = np.concatenate([[0], np.cumsum(lengths)], dtype=np.intp)
    keys = listed = weight = None
    if subjects.weight is None:
        keys = counting.sorted_keys(duration, event, arm, block, key_starts)
    if keys is None:
        order = np.argsort(duration)
        if block is not None:
            order = order[np.argsort(block[order], kind="stable")]
        if subjects.weight is not None:
            weight = subjects.weight[order]
        keys, listed = counting.listed_keys(order, event, arm), duration[order]
    starts, sizes, last_time, columns = counting.sweep(
        keys, key_starts, listed, weight, int(np.count_nonzero(event)), exact_ties
    )
    table = CountedTable(starts, strata, sizes, last_time, *columns)
    if subjects.entry is not None:
        _remove_unentered(table, subjects)
    return table


def rows_spanned(
    table: RiskTable, subjects: Subjects, exact_ties: bool = False
) -> tuple[Indices, Indices | None]:
    """Each subject's last row at risk, and last row before entry; -1 where there is none."""
    block = subjects.stratum
    if block is None or len(table.starts) == 2:
        block = np.zeros(len(subjects.duration), dtype=np.intp)
    last = curves.last_rows(table.starts, table.time, block, subjects.duration)
    if subjects.entry is None:
        return last, None
    before = curves.last_rows(
        table.starts, table.time, block, subjects.entry * (1 + NEAR * (not exact_ties))
    )
    return last, np.minimum(before, last)


def _remove_unentered(table: CountedTable, subjects: Subjects) -> None:
    _, rows = rows_spanned(table, subjects)
    assert rows is not None
    for arm in (0, 1):
        chosen = (subjects.group == arm) & (rows >= 0)
        weight = None if subjects.weight is None else subjects.weight[chosen]
        entering = np.bincount(rows[chosen], weight, len(table.time)).astype(float)
        at_risk, events = table.of_arm(arm)
        left = at_risk - curves.running_sums(table.starts, entering, backwards=True)
        # Fractional case weights leave rounding error where nobody remains.
        at_risk[:] = np.where(left - events > 1e-13 * at_risk, left, events)
