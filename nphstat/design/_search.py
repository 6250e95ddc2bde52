"""Root-finding for designs: no limit on the range, and no unconverged answer."""

from __future__ import annotations

import math
from collections.abc import Callable

from scipy.optimize import brentq, minimize_scalar

from nphstat.boundaries._stopping import probit

_TOLERANCE = 1e-9  # on the probit of power
_NOISE = 1e-6  # a gap that is left at a jump is larger than this
_DOUBLINGS = 40
_IMPOSSIBLE = -100.0  # below every difference of probits


class Infeasible(ValueError):
    """The looks cannot take place in this trial, though they may in a longer or larger one."""


class Search:
    """Finds where `power(x)`, for x >= 0, meets a target. Power need not be monotone."""

    def __init__(self, power: Callable[[float], float], target: float) -> None:
        self._power, self._goal = power, probit(target)
        self._gaps: dict[float, float] = {}
        self.seen: dict[float, float] = {}  # the power at every feasible x that was tried
        self.refusal: Infeasible | None = None

    def _gap(self, x: float) -> float:
        if x not in self._gaps:
            try:
                self.seen[x] = self._power(x)
                gap = probit(self.seen[x]) - self._goal
            except Infeasible as error:
                self.refusal, gap = error, _IMPOSSIBLE
            self._gaps[x] = gap if abs(gap) > _TOLERANCE else 0.0
        return self._gaps[x]

    def near(self, x: float, slope: float) -> float | None:
        """Secant steps in sqrt(x) from a good guess; None unless they find power rising."""
        gap = self._gap(x)
        for _ in range(12):
            if gap == 0:
                return x
            root = math.sqrt(x) - gap / slope
            if not 0.25 * x < root * root < 4 * x or root <= 0:
                break
            step, before, x = root - math.sqrt(x), gap, root * root
            gap = self._gap(x)
            if not (gap - before) * step > 0:
                break
            slope = (gap - before) / step
        return None

    def between(self, low: float, high: float) -> float | None:
        """The root in a range at whose ends the gap has opposite signs; None at a mere jump."""
        if self._gap(low) * self._gap(high) > 0:
            return None
        ends = {math.sqrt(low): low, math.sqrt(high): high}
        root = brentq(
            lambda u: self._gap(ends.get(u, u * u)), *ends, xtol=1e-13 * max(ends), maxiter=200
        )
        x = ends.get(root, root * root)
        return x if abs(self._gap(x)) < _NOISE else None

    def along(self, grid: list[float]) -> float | None:
        """The first root along an increasing grid."""
        for i in range(1, len(grid)):
            if (root := self._in_last_step(grid[: i + 1])) is not None:
                return root
        return None

    def first(self, start: float, from_zero: bool, settled: Callable[[], bool]) -> float | None:
        """The smallest root, by doubling from `start` until nothing can change any more."""
        grid = [0.0, start] if from_zero else [start, 2 * start]
        for _ in range(0 if from_zero else _DOUBLINGS):
            gap = self._gap(grid[0])
            if gap < 0 and gap <= self._gap(grid[1]) + _NOISE:
                break
            grid.insert(0, grid[0] / 2)
        root = self.along(grid)
        for _ in range(_DOUBLINGS):
            flat = abs(self._gap(grid[-1]) - self._gap(grid[-2])) < _TOLERANCE
            if root is not None or (flat and grid[-1] in self.seen and settled()):
                break
            grid.append(2 * grid[-1])
            root = self._in_last_step(grid)
        return root

    def _in_last_step(self, grid: list[float]) -> float | None:
        """A root between the last two points, or under a peak that the grid stepped over."""
        low, middle, high = grid[max(len(grid) - 3, 0)], grid[-2], grid[-1]
        if (root := self.between(middle, high)) is not None:
            return root
        if not (self._gap(low) <= self._gap(middle) < 0):
            return None
        if self._gap(high) > self._gap(middle) - _NOISE:
            return None
        peak = minimize_scalar(
            lambda x: -self._gap(float(x)),
            bounds=(low, high),
            method="bounded",
            options={"xatol": 1e-5 * high},
        )
        top = float(peak.x)
        root = self.between(low, top)
        return self.between(top, high) if root is None else root
