"""The dates at which a planned trial is expected to reach its counts."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

import numpy as np

from nphstat._base.table import Array
from nphstat.trial._batch import stratum_code
from nphstat.trial._chain import Chain

_STENCIL = 1e-4  # relative distance of the dates that give a slope and a curvature
_TOLERANCE = 1e-11
_FIRST_DATES = np.array([1 / 16, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4])  # in typical times


class Jump(ValueError):
    """A function passes a target without ever equalling it."""

    def __init__(self, target: float, date: float) -> None:
        super().__init__(f"The value {target:g} is jumped over at time {date:g}.")
        self.target, self.date = target, date


def reach(
    function: Callable[[Array], Array],
    targets: list[float],
    dates: list[float],
    brackets: list[list[float]],
) -> list[float]:
    """When a rising function of a batch of dates meets each target, from a guess in a bracket.

    This is Halley's method, with bisection wherever a step would leave the bracket.
    """
    for _ in range(2000):
        around = [date * step for date in dates for step in (1 - _STENCIL, 1, 1 + _STENCIL)]
        values, done = function(np.array(around)).reshape(-1, 3).tolist(), True
        for i, (before, at, after) in enumerate(values):
            date, bracket, miss = dates[i], brackets[i], targets[i] - at
            if abs(miss) < _TOLERANCE * targets[i] and before < at:
                continue
            bracket[miss < _TOLERANCE * targets[i]] = date
            slope, bend = (after - before) / 2, (after - 2 * at + before) / 2
            chord = slope + bend * miss / slope if slope > 0 else 0
            step = date * _STENCIL * miss / chord if chord > 0 else math.inf
            if bracket[0] < date + step < bracket[1]:
                dates[i] += step
                # Within a smooth stencil the parabola is exact to the tolerance.
                done &= abs(step) < date * _STENCIL and abs(bend) < 10 * _STENCIL**2 * at
            elif bracket[1] - bracket[0] > _TOLERANCE * date:
                dates[i], done = sum(bracket) / 2, False
            elif abs(miss) > 1e-6 * targets[i]:
                raise Jump(targets[i], date)
        if done:
            return dates
    raise Jump(targets[0], dates[0])


class ExpectedCalendar:
    """The calendar that cut rules read. An unmet target has no last event, so it stays at inf."""

    def __init__(self, chain: Chain, typical: float) -> None:
        self.chain, self.typical = chain, typical

    def _within(self, stratum: Hashable | None) -> slice:
        if stratum is None:
            return slice(None)
        code = stratum_code(stratum, self.chain.labels)
        return slice(code, code + 1)

    def _events(self, dates: Array, stratum: Hashable | None) -> Array:
        return self.chain.table(dates).counts.events[:, self._within(stratum)].sum(axis=(1, 2))

    def _course(self, count: float, stratum: Hashable | None) -> tuple[Array, Array]:
        """Dates and their events, until `count` is passed or no more events can come."""
        chain = self.chain
        closed = float(chain.entry_breaks[-1])
        complete, settled = closed + chain.longest, closed + chain.hazards.breaks.max(initial=0)
        dates = np.minimum(self.typical * _FIRST_DATES, complete)
        events = self._events(dates, stratum)
        while events[-1] <= count * (1 + _TOLERANCE) and dates[-1] < min(complete, 1e200):
            if dates[-2] > 2 * settled and 0 < events[-1] < events[-2] * (1 + _TOLERANCE):
                break
            stride = max(min(dates[-1] / self.typical, 1e8) ** 0.5, 2)
            later = np.minimum(dates[-1] * stride ** np.arange(1, 3), complete)
            dates, events = np.append(dates, later), np.append(events, self._events(later, stratum))
        return np.append(0, dates), np.maximum.accumulate(np.append(0, events))

    def most_events(self, stratum: Hashable | None) -> float:
        return float(self._course(math.inf, stratum)[1][-1])

    def event_dates(
        self, counts: Array, stratum: Hashable | None = None, guess: Array | None = None
    ) -> Array:
        """When each count of events is expected; inf if never."""
        dates, events = self._course(counts.max(), stratum)
        found = np.full(len(counts), math.inf)
        if dates[-1] == self.chain.entry_breaks[-1] + self.chain.longest:  # all follow-up has ended
            found[counts <= events[-1] * (1 + 1e-9)] = dates[-1]
        met = counts * (1 + _TOLERANCE) < events[-1]
        if met.any():
            after = np.searchsorted(events, counts[met])
            low, high = dates[after - 1], dates[after] * (1 + _STENCIL)
            start = np.interp(counts[met], events, dates)
            if guess is not None:
                start = np.where((low < guess[met]) & (guess[met] < high), guess[met], start)
            found[met] = reach(
                lambda at: self._events(at, stratum),
                *(counts[met].tolist(), start.tolist(), np.transpose([low, high]).tolist()),
            )
        return found

    def nth_event(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        date = self.event_dates(np.array([n], dtype=float), stratum)
        return date, date

    def most_entries(self, stratum: Hashable | None) -> float:
        return float(self.chain.sizes[self._within(stratum)].sum())

    def nth_entry(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        sizes, breaks = self.chain.sizes[self._within(stratum)].sum(axis=0), self.chain.entry_breaks

        def entered(dates: Array) -> Array:
            return sizes @ np.array(self.chain.shares(dates))

        counts = entered(breaks)
        after = int(np.searchsorted(counts, n * (1 - 1e-12)))
        date = breaks[after] if after < len(breaks) else math.inf
        if 0 < after < len(breaks) and counts[after] > n * (1 + 1e-12):
            bracket = breaks[after - 1 : after + 1].tolist()
            (date,) = reach(entered, [n], [sum(bracket) / 2], [bracket])
        return np.array([date]), np.array([date])
