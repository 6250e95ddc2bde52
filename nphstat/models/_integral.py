"""Integrate a rate that is known only as a function, and find where it jumps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from nphstat._base.table import Array
from nphstat._core import hazards

# Panels start as quarters of [2**k, 2**(k + 1)], which suits any unit of time, and are added in
# fixed blocks, so that no value depends on which times were asked for earlier.
_FIRST, _FIRST_BLOCK, _BLOCK, _LAST, _LIMIT = 2.0**-64, 48, 4, 2.0**1000, 2.0**128
_NODES = chebyshev.chebpts2(17)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 16)).T
_TO_INTEGRAL = chebyshev.chebint(np.eye(17), lbnd=-1).T
_QUARTERS = np.linspace(0, 1, 5)
_RELATIVE, _ABSOLUTE = 1e-12, 1e-16  # a panel's error, against the integral up to it
_HUGE = 1e280
_MAX_PANELS = 50_000
_UNDERFLOW = 746.0  # survival is 0 beyond this cumulative hazard


class _Panels(NamedTuple):
    edges: Array
    rate: Array  # a Chebyshev series a panel
    integral: Array
    total: float
    knots: tuple[float, ...] = ()
    fault: float | None = None  # a time at which the function failed, which ends the table


class Integral:
    """The integral from 0 of a non-negative function, tabulated as far as it is asked for.

    `function` returns NaN where it has no valid value. That is an error only once a time at or
    beyond it is needed, and then `checked`, called at that time, raises it.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Array], Array],
        checked: Callable[[Array], Array],
        breaks: Sequence[float] = (),
    ) -> None:
        self._name, self._function, self._checked = name, function, checked
        self._declared = np.array(breaks, dtype=float)
        # Before the first panel the function is taken as a power of time.
        start, double = checked(np.array([_FIRST, 2 * _FIRST]))
        self._power = 1 + math.log2(double / start) if start > 0 and double > 0 else 1.0
        if self._power < 1e-3:
            raise ValueError(f"{name} has no finite integral from time 0: it grows like 1 / t.")
        self._head = start * _FIRST / self._power
        # Threads may race to extend the table; each swaps in a whole and equal one.
        self._panels = _Panels(np.array([_FIRST]), np.empty((0, 17)), np.empty((0, 18)), self._head)

    def _reach(self, time: float, level: float = math.inf) -> _Panels:
        """The table up to `time`, or to where the integral passes `level`, or to a fault."""
        panels = self._panels
        while panels.fault is None and panels.edges[-1] < min(time, _LAST) and panels.total < level:
            with np.errstate(all="ignore"):
                self._panels = panels = self._extended(panels)
        return panels

    def _extended(self, panels: _Panels) -> _Panels:
        begin = panels.edges[-1]
        octaves = begin * 2.0 ** np.arange(_FIRST_BLOCK if begin == _FIRST else _BLOCK)
        edges = np.unique(np.outer(octaves, 1 + _QUARTERS))
        end, fault = edges[-1], None
        edges = np.union1d(edges, self._declared[(self._declared > begin) & (self._declared < end)])
        start, stop, allowed = edges[:-1], edges[1:], None
        kept, knots, count = [], list(panels.knots), len(panels.edges)
        while start.size:
            width = stop - start
            t = start[:, None] + width[:, None] * (1 + _NODES) / 2
            t[:, -1] = stop
            for side, nudge in ((0, 1 + 4e-16), (-1, 1 - 4e-16)):  # stay off a declared jump
                t[np.isin(t[:, side], self._declared), side] *= nudge
            values = self._function(t.ravel()).reshape(t.shape)
            invalid = ~(values < _HUGE)
            series = np.where(invalid, 0, values) @ _TO_SERIES
            error = np.abs(series[:, -3:]).sum(axis=1) * width
            first_round = allowed is None
            if allowed is None:
                allowed = _RELATIVE * (panels.total + np.cumsum(series[:, 0] * width)) + _ABSOLUTE
            divisible = width > 1e-14 * stop
            split = (error > allowed) & divisible
            if not first_round:
                knots += _knots(start, stop, error, split | invalid.any(axis=1))

            if invalid.any():  # close in on the first fault, and drop what follows it
                i, node = np.argwhere(invalid)[0]
                end = start[i]
                fault = t[i, node] if fault is None else fault
                split[i:] = False
                if node > 0 and divisible[i]:
                    split[i], end = True, stop[i]
            if count + 4 * split.sum() > _MAX_PANELS:
                end = fault = start[split][0]
                split[:] = False
            kept.append(np.column_stack([start, stop, series])[~split & (start < end)])
            count += len(kept[-1])
            quarters = start[split, None] + width[split, None] * _QUARTERS
            quarters[:, -1] = stop[split]
            start, stop = quarters[:, :-1].ravel(), quarters[:, 1:].ravel()
            allowed = allowed[split].repeat(4)

        rows = np.vstack(kept)
        rows = rows[rows[:, 0] < end]
        rows = rows[np.argsort(rows[:, 0])]
        integral = rows[:, 2:] @ _TO_INTEGRAL * ((rows[:, 1] - rows[:, 0]) / 2)[:, None]
        heights = np.cumsum(np.append(panels.total, integral.sum(axis=1)))
        integral[:, 0] += heights[:-1]
        return _Panels(
            np.append(panels.edges, rows[:, 1]),
            np.vstack([panels.rate, rows[:, 2:]]),
            np.vstack([panels.integral, integral]),
            heights[-1],
            tuple(knots),
            fault,
        )

    def _beyond(self, panels: _Panels) -> float:
        """The integral past a fault: inf if it merely overflows, and otherwise an error."""
        at = np.array([panels.edges[-1] if panels.fault is None else panels.fault])
        if panels.total > _UNDERFLOW and self._function(at)[0] >= _HUGE:
            return math.inf
        if self._checked(at)[0] >= _HUGE:
            raise ValueError(f"{self._name} is infinite at time {at[0]:g}; it must be finite.")
        raise ValueError(
            f"{self._name} is too irregular to integrate beyond time {at[0]:g}. "
            "Smooth it, or state it as constant pieces."
        )

    def _limit(self) -> float:
        panels = self._reach(_LIMIT, _UNDERFLOW)
        if panels.total >= _UNDERFLOW:
            return math.inf
        if panels.edges[-1] < _LIMIT:
            return self._beyond(panels)
        earlier, last = self(np.array([_LIMIT / 2, _LIMIT]))
        return math.inf if last - earlier > 1e-6 * last else last

    def _evaluate(self, t: Array, integral: bool) -> Array:
        flat = np.asarray(t, dtype=float).ravel()
        finite = flat < math.inf
        panels = self._reach(max(flat.max(initial=0, where=finite), 2 * _FIRST))
        out = np.zeros(flat.shape)
        if len(panels.rate):
            hazards.chebyshev(panels.edges, panels.integral if integral else panels.rate, flat, out)
        np.maximum(out, 0, out=out)
        early = flat < _FIRST
        if early.any():
            power = self._power if integral else self._power - 1
            head = self._head if integral else self._head * self._power / _FIRST
            with np.errstate(all="ignore"):
                out[early] = head * (flat[early] / _FIRST) ** power
        late = finite & (flat > panels.edges[-1] * (1 + 1e-12))
        if late.any():
            out[late] = self._beyond(panels)
        if not finite.all():
            out[~finite] = self._limit() if integral else self._function(flat[~finite])
        return out.reshape(np.shape(t))

    def __call__(self, t: Array) -> Array:
        return self._evaluate(t, integral=True)

    def interpolate(self, t: Array) -> Array:
        """The function itself, from the table."""
        return self._evaluate(t, integral=False)

    def breaks(self, level: float = 40.0) -> tuple[float, ...]:
        """Declared breaks, and the jumps, kinks and sharp turns before the integral is `level`."""
        panels = self._reach(_LIMIT, level)
        knots = np.array(panels.knots)
        knots = knots[knots < min(panels.edges[-1], _LIMIT)]
        return tuple(np.union1d(self._declared, knots[self(knots) < level]).tolist())


def _knots(start: Array, stop: Array, error: Array, unfinished: np.ndarray) -> list[float]:
    """What a quadrature must know of the panels whose four quarters needed no more splitting.

    One that has become narrow holds a jump or a kink, in its worst quarter. A wider one is smooth
    but turns quickly, and its quarters are the resolution that it needs.
    """
    start, stop, error = start.reshape(-1, 4), stop.reshape(-1, 4), error.reshape(-1, 4)
    finished = ~unfinished.reshape(-1, 4).any(axis=1)
    narrow = stop[:, 3] - start[:, 0] < 1e-3 * stop[:, 3]
    worst = np.take_along_axis((start + stop) / 2, error.argmax(axis=1)[:, None], axis=1)
    wide = finished & ~narrow
    return np.concatenate(
        [worst[finished & narrow, 0], start[wide].ravel(), stop[wide, 3]]
    ).tolist()
