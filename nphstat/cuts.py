"""Cut rules: one vocabulary for a trial's end, its looks, simulation and cuts of real data."""

from __future__ import annotations

import datetime
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from nphstat._base.checks import check_number, warn
from nphstat._base.table import Array
from nphstat._base.value import Value

if TYPE_CHECKING:
    from nphstat.data._calendar import Calendar

__all__ = ["AfterPrevious", "Enrolled", "Events", "Time"]

MAX_PARTS = 32


class _Calendar(Protocol):
    """The dates of a batch of trials: observed, expected or simulated.

    Each method returns two arrays with one date a trial: that of the n-th event or entry (inf if
    there is none), and the same with the last one that there is in place of inf.
    """

    def nth_event(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]: ...

    def nth_entry(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]: ...


class _Dates(NamedTuple):
    strict: Array  # an unmet target is infinitely late
    lenient: Array  # an unmet target is at the last event or entry that it counts
    targets: Array  # when all event and entry targets are met; -inf if the rule has none


class _CutRule(Value, ABC):
    """A rule that gives the date of an analysis."""

    @abstractmethod
    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates: ...

    def _cut(self, calendar: _Calendar, previous: Array) -> tuple[Array, np.ndarray]:
        """The date in each trial, and whether every target of the rule is met by then."""
        strict, lenient, targets = self._dates(calendar, previous)
        date = np.where(np.isfinite(strict), strict, lenient)
        return date, targets <= date

    def date(self, data: Any, previous: Any = 0) -> Any:
        """Return the date at which this rule cuts a data set.

        A target that the data never meet is infinitely late. If the whole rule then is, the target
        is taken at the last event or entry that it counts. Either way there is a warning.

        Parameters
        ----------
        data : DataFrame
            In the standard layout, with ``enrollment_time``.
        previous : float or date, default 0
            The previous cut, from which `AfterPrevious` counts.

        Returns
        -------
        float or pandas.Timestamp
            A calendar date if ``enrollment_time`` holds dates.

        Examples
        --------
        >>> data = {"enrollment_time": [0, 1, 2], "duration": [9, 3, 4], "event": [1, 1, 1]}
        >>> Events(2).date(data)
        6.0
        """
        from nphstat.data._calendar import read_calendar

        calendar = read_calendar(data)
        return calendar.date_of(self._observed(calendar, previous)[0])

    def _observed(self, calendar: Calendar, previous: Any) -> tuple[float, bool]:
        """The time of the cut in a data set, and whether every target is met by then."""
        rule, before = self._timed(calendar), np.array([calendar.time_of(previous, "previous")])
        times, reached = rule._cut(calendar, before)
        time = calendar.settled(float(times[0]))
        unmet = [part for part in rule._parts() if part._dates(calendar, before).targets == np.inf]
        if unmet:
            warn(
                f"The data never reach {' or '.join(map(repr, unmet))}: they have "
                f"{len(calendar.event)} subjects and {calendar.event.sum()} events in all. "
                f"The cut is at {str(calendar.date_of(time)).removesuffix(' 00:00:00')}."
            )
        return time, bool(reached[0])

    def _timed(self, calendar: Calendar | None) -> _CutRule:
        """This rule with its calendar dates as times, which only data can provide."""
        return self._map(lambda part: part._timed(calendar) if isinstance(part, Time) else part)

    def _parts(self) -> Iterator[_CutRule]:
        """The simple rules that this one is made of."""
        yield self

    def _map(self, change: Any) -> _CutRule:
        """This rule, with each simple rule passed through the function `change`."""
        return change(self)

    def __and__(self, other: _CutRule) -> _CutRule:
        return _Later(self, other) if isinstance(other, _CutRule) else NotImplemented

    def __or__(self, other: _CutRule) -> _CutRule:
        return _Earlier(self, other) if isinstance(other, _CutRule) else NotImplemented

    def __bool__(self) -> bool:
        raise TypeError("Combine cut rules with & (the later date) and | (the earlier).")


def _fixed(date: Array) -> _Dates:
    return _Dates(date, date, np.full_like(date, -np.inf))


class Time(_CutRule):
    """Cut at a calendar time.

    Parameters
    ----------
    t : float or date
        Time since the start of enrollment. For data with dates it may be a date, such as
        ``"2024-06-30"``; the cut is then at the end of that day.

    Examples
    --------
    >>> Events(350) | Time(40)  # at 350 events, but no later than time 40
    Events(n=350) | Time(t=40)
    """

    t: Any

    def _check(self) -> None:
        if isinstance(self.t, str | datetime.date | np.datetime64):
            from nphstat.data._dates import iso_date

            self._set(t=iso_date("t", self.t))
        else:
            check_number("t", self.t, at_least=0)

    def _timed(self, calendar: Calendar | None) -> Time:
        if not isinstance(self.t, str):
            return self
        if calendar is None:
            raise ValueError(
                f"{self!r} is a calendar date, which only data with dates can be cut at. "
                "Give the time since the start of enrollment."
            )
        return Time(calendar.time_of(self.t, "t"))

    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates:
        return _fixed(np.full_like(previous, self._timed(None).t))


class AfterPrevious(_CutRule):
    """Cut a fixed time after the previous cut.

    Parameters
    ----------
    gap : float
        Time since the previous cut, or since the start for a first cut.

    Examples
    --------
    >>> Events(300) & AfterPrevious(6)  # at 300 events, but not within 6 of the last look
    Events(n=300) & AfterPrevious(gap=6)
    """

    gap: float

    def _check(self) -> None:
        check_number("gap", self.gap, at_least=0)

    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates:
        return _fixed(previous + self.gap)


class Events(_CutRule):
    """Cut on the date of the n-th event.

    Parameters
    ----------
    n : float
        The number of events. In data and in simulation a fraction is rounded up.
    stratum : label, optional
        Count only this stratum's events.

    Examples
    --------
    >>> Events(200) & Events(100, stratum="positive")
    Events(n=200) & Events(n=100, stratum='positive')
    """

    n: float
    stratum: Hashable | None = None

    def _check(self) -> None:
        check_number("n", self.n, above=0)

    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates:
        strict, lenient = calendar.nth_event(self.n, self.stratum)
        return _Dates(strict, lenient, strict)


class Enrolled(_CutRule):
    """Cut a fixed time after the n-th subject enters.

    Parameters
    ----------
    n : float
        The number of subjects. In data and in simulation a fraction is rounded up.
    follow_up : float, default 0
        Time after that subject's entry.
    stratum : label, optional
        Count only this stratum's subjects.

    Examples
    --------
    >>> Enrolled(400, follow_up=12)
    Enrolled(n=400, follow_up=12)
    """

    n: float
    follow_up: float = 0
    stratum: Hashable | None = None

    def _check(self) -> None:
        check_number("n", self.n, above=0)
        check_number("follow_up", self.follow_up, at_least=0)

    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates:
        strict, lenient = calendar.nth_entry(self.n, self.stratum)
        return _Dates(strict + self.follow_up, lenient + self.follow_up, strict)


class _Pair(_CutRule):
    first: _CutRule
    second: _CutRule

    _symbol: ClassVar[str]
    _choose: ClassVar[np.ufunc]

    def _check(self) -> None:
        if not (isinstance(self.first, _CutRule) and isinstance(self.second, _CutRule)):
            raise TypeError("first and second must both be cut rules.")
        if sum(1 for _ in self._parts()) > MAX_PARTS:
            raise ValueError(f"A cut rule may combine at most {MAX_PARTS} conditions.")

    def _dates(self, calendar: _Calendar, previous: Array) -> _Dates:
        a, b = self.first._dates(calendar, previous), self.second._dates(calendar, previous)
        return _Dates(
            self._choose(a.strict, b.strict),
            self._choose(a.lenient, b.lenient),
            np.maximum(a.targets, b.targets),
        )

    def _parts(self) -> Iterator[_CutRule]:
        yield from self.first._parts()
        yield from self.second._parts()

    def _map(self, change: Any) -> _CutRule:
        return type(self)(self.first._map(change), self.second._map(change))

    def __repr__(self) -> str:
        bare = isinstance(self.first, type(self)) or not isinstance(self.first, _Pair)
        first = repr(self.first) if bare else f"({self.first!r})"
        second = f"({self.second!r})" if isinstance(self.second, _Pair) else repr(self.second)
        return f"{first} {self._symbol} {second}"


class _Later(_Pair):
    _symbol = "&"
    _choose = np.maximum


class _Earlier(_Pair):
    _symbol = "|"
    _choose = np.minimum
