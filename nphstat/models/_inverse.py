"""Invert a cumulative hazard that has no closed inverse: exactly, or by a table for draws."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from nphstat._base.table import Array
from nphstat._core import hazards

_LAST_TIME = 2.0**1000
_LAST_LEVEL = 40.0  # one draw in 2e17 goes beyond it
_RELATIVE, _ABSOLUTE = 1e-10, 1e-13  # the error allowed in the cumulative hazard at a draw
_CELL_SHIFT = 52 - 8  # the guide has 256 cells to each doubling of the level
_MAX_PANELS = 200_000


def _ladder(cumulative: Callable[[Array], Array], level: float) -> Array:
    """Zero and the powers of two, up to one that reaches `level` or the cumulative hazard's limit.

    It climbs one rung at a time so that a user's function is not asked about needless times.
    """
    time, reached, limit = 2.0**-4, 0.0, math.nan
    while time < _LAST_TIME:
        previous, reached = reached, cumulative(np.array([time]))[0]
        if reached >= level:
            break
        if (reached <= previous * (1 + 1e-13) and reached > 0) or time > 2.0**64:
            if math.isnan(limit):
                limit = cumulative(np.array([math.inf]))[0]
            if reached >= limit * (1 - 1e-14):
                break
        time *= 2
    return np.append(0.0, 2.0 ** np.arange(-64, math.log2(time) + 1))


def solve(cumulative: Callable[[Array], Array], level: Array) -> Array:
    """The first time at which `cumulative` reaches each level, or inf."""
    time = np.where(level > 0, math.inf, 0.0)
    open_ = (level > 0) & (level < math.inf)
    if not open_.any():
        return time
    rungs = _ladder(cumulative, level[open_].max())
    heights = np.maximum.accumulate(cumulative(rungs))
    open_ &= level <= heights[-1]
    target = level[open_]
    rung = np.searchsorted(heights, target)
    # Positive floats are ordered as their bits are, so bisecting those ends at adjacent floats.
    low, high = rungs.view(np.int64)[rung - 1], rungs.view(np.int64)[rung]
    while (high - low > 1).any():
        middle = high - (high - low) // 2
        reached = cumulative(middle.view(np.float64)) >= target
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    time[open_] = high.view(np.float64)
    return time


class InverseTable:
    """Time as a monotone piecewise cubic in the cumulative hazard.

    Panels are halved until the cumulative hazard at the interpolated time is the one asked for.
    That is the error that matters in a draw, and it stays small where the hazard vanishes.
    """

    def __init__(
        self, both: Callable[[Array], tuple[Array, Array]], breaks: tuple[float, ...]
    ) -> None:
        self._cumulative = lambda t: both(t)[1]
        rungs = _ladder(self._cumulative, _LAST_LEVEL)
        edges = np.union1d(rungs, [time for time in breaks if time < rungs[-1]])
        # The hazard is taken just inside each end, whichever side of a jump the break belongs to.
        start, stop = edges[:-1], edges[1:]
        heights = np.maximum.accumulate(self._cumulative(edges))
        first, last = (
            both(np.maximum(start * (1 + 1e-14), stop * 1e-14))[0],
            both(stop * (1 - 1e-14))[0],
        )
        panels = np.array([start, stop, heights[:-1], heights[1:], first, last])
        done = []
        while (panels := panels[:, (panels[3] > panels[2]) & (panels[2] < _LAST_LEVEL)]).size:
            if panels.shape[1] > _MAX_PANELS:
                raise ValueError(
                    f"The hazard is too irregular near time {np.median(panels[0]):g} to draw "
                    "from. Smooth it, or state it as a PiecewiseExponential."
                )
            start, stop, low, high, first, last = panels
            rise, width = high - low, stop - start
            with np.errstate(all="ignore"):
                a, b = rise / (first * width), rise / (last * width)
                monotone = (a <= 3) & (b <= 3)
                a, b = np.where(monotone, a, 1), np.where(monotone, b, 1)
                cubics = np.array([1 / rise, start, a, 3 - 2 * a - b, a + b - 2])
            cubics[2:] *= width
            # Two probes, as an error that is odd about the middle would escape one.
            x = np.array([[0.3], [0.6]])
            probes = start + x * (cubics[2] + x * (cubics[3] + x * cubics[4]))
            rate, level = both(np.vstack([probes, start + width / 2]))
            with np.errstate(invalid="ignore"):
                error = np.abs(level[:2] - low - x * rise).max(axis=0)
            good = (error <= _RELATIVE / 2 * low + _ABSOLUTE) | (width <= 1e-14 * stop)
            done.append(np.vstack([low, high, cubics])[:, good])
            middle, height = start + width / 2, np.clip(level[2], low, high)
            halves = [
                [start, middle, low, height, first, rate[2]],
                [middle, stop, height, high, rate[2], last],
            ]
            panels = np.hstack([np.array(half)[:, ~good] for half in halves])

        table = np.hstack(done) if done else np.zeros((7, 1))
        table = table[:, np.argsort(table[0])]
        self._top = table[1, -1]
        self._levels, self._cubics = table[0].copy(), table[2:].T.copy()
        cells = np.array([2.0**-16, 2 * _LAST_LEVEL]).view(np.int64) >> _CELL_SHIFT
        self._first_cell = int(cells[0])
        corners = (np.arange(cells[0], cells[1] + 1) << _CELL_SHIFT).view(np.float64)
        self._guide = np.maximum(np.searchsorted(self._levels, corners) - 1, 0)
        self._guide[0] = 0
        # Below the last level the ladder stops only at the limit, so nothing lies beyond the table.
        self._complete = self._top < _LAST_LEVEL

    def __call__(self, level: Array) -> Array:
        flat = np.asarray(level, dtype=float).ravel()
        time = np.empty(flat.shape)
        hazards.cubic_inverse(
            self._levels, self._cubics, self._guide, self._first_cell, _CELL_SHIFT, flat, time
        )
        beyond = flat > self._top
        if self._complete:
            np.putmask(time, beyond, math.inf)
        elif beyond.any():
            time[beyond] = solve(self._cumulative, flat[beyond])
        return time.reshape(np.shape(level))
