"""A trial's data on the calendar: when subjects entered and had events, and cuts at a time."""

from __future__ import annotations

import dataclasses
import datetime
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from nphstat._base.checks import check_number, near_matches
from nphstat._base.table import Array
from nphstat.data._columns import DAY, Labels, as_flags, as_labels, as_numbers, match_label
from nphstat.data._dates import DATE_TYPE, as_dates, holds_dates, iso_date
from nphstat.data._frames import Column, Frame, check_lengths

# Days in a day, a week, a month and a year, as analysis plans define them.
_UNITS = (1.0, 7.0, 30.4375, 30.44, 30.42, 365 / 12, 30.4, 30.0, 365.25, 365.0)
_LAST_SECOND = 86399.999 / 86400
_LATEST_DAY = 2_000_000  # later than this, a time has no date


@dataclasses.dataclass(frozen=True)
class _Days:
    """The link between dates and times, which count from the start of the first day."""

    origin: np.datetime64
    unit: float  # days in one unit of time
    extra: float  # 1 if a duration counts both its first and its last day, else 0
    whole: bool  # whether the data are in whole days, so that a cut is too


@dataclasses.dataclass(frozen=True, eq=False)
class Calendar:
    """Checked data of the standard layout, with all times in the unit of the durations."""

    frame: Frame
    entry: Array
    duration: Array
    end: Array  # when the subject was last seen: entry + duration
    counted: Array  # when the subject is first in a cut: the entry, or the end of that day
    event: np.ndarray
    dropout: np.ndarray | None
    stratum: np.ndarray | None
    strata: Labels | None
    days: _Days | None

    @property
    def dated(self) -> bool:
        return self.days is not None

    @property
    def now(self) -> float:
        """The latest time in the data, which for cut data is the time of the cut."""
        return float(self.end.max())

    def nth_event(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        return _nth(self.end[self.event & self._within(stratum)], n)

    def nth_entry(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        return _nth(self.counted[self._within(stratum)], n)

    def _within(self, stratum: Hashable | None) -> np.ndarray:
        if stratum is None:
            return np.ones(len(self.entry), dtype=bool)
        if self.strata is None:
            raise ValueError(
                f"The cut rule counts in stratum={stratum!r}, but the data have no column "
                "'stratum'. Make one with Columns(strata=) or ADTTE(strata=)."
            )
        code = match_label(stratum, self.strata)
        if code is None:
            raise ValueError(
                f"stratum={stratum!r} is not in the data. {near_matches(stratum, self.strata)}"
            )
        return np.asarray(self.stratum) == code

    def time_of(self, value: Any, argument: str) -> float:
        """A number as it is, or the time of a date. A whole date means the end of that day."""
        if not isinstance(value, str | datetime.date | np.datetime64):
            return check_number(argument, value, at_least=0)
        text, days = iso_date(argument, value), self.days
        if days is None:
            raise ValueError(
                f"{argument}={text!r} is a date, but column 'enrollment_time' holds numbers. "
                "Give the time since the start of enrollment, or put dates in that column."
            )
        day = float((np.datetime64(text) - days.origin) / DAY)
        if days.whole:
            day = math.floor(day)
        elif "T" not in text:
            day += _LAST_SECOND
        if day < 0:
            raise ValueError(
                f"{argument}={text!r} is before the first entry, on "
                f"{pd.Timestamp(days.origin):%Y-%m-%d}. Choose a later date."
            )
        return (day + days.extra) / days.unit

    def date_of(self, time: Any) -> Any:
        """Times as dates, if the data had dates: the day in which each time falls."""
        days = self.days
        if days is None:
            return time
        day = np.atleast_1d(np.asarray(time, dtype=float)) * days.unit - days.extra
        if days.whole:
            day = np.ceil(day - 1e-6) if days.extra else np.floor(day + 1e-6)
        known = np.abs(day) < _LATEST_DAY
        span = np.rint(np.where(known, day, 0) * 86400e3).astype("timedelta64[ms]")
        dates = pd.DatetimeIndex(np.where(known, days.origin + span, np.datetime64("NaT")))
        return dates if np.ndim(time) else dates[0]

    def settled(self, time: float) -> float:
        """The time of a cut: in data of whole days, that of the last day complete by `time`."""
        days = self.days
        if days is None or not days.whole:
            return time
        return math.floor(min(time * days.unit, _LATEST_DAY) + 1e-6) / days.unit

    def cut(self, time: float) -> pd.DataFrame:
        """The data as they stood at a time, in a new frame."""
        time = self.settled(time)
        kept = np.flatnonzero(self.counted <= time)
        if not len(kept):
            raise ValueError(
                f"No subject has entered by the cut at {self.date_of(time)}: the first enters at "
                f"{self.date_of(self.counted.min())}. Cut later."
            )
        # Compared on the calendar, as duration <= time - entry can lose the event that set it.
        later = self.end[kept] > time
        duration = self.duration[kept]
        changes = {
            "duration": np.where(later, np.minimum(time - self.entry[kept], duration), duration),
            "event": self.event[kept] & ~later,
        }
        if self.dropout is not None:
            changes["dropout"] = self.dropout[kept] & ~later
        if self.days is not None and self.frame.has("end_date"):
            ends = self.date_of(np.minimum(self.end[kept], time))
            changes["end_date"] = ends.to_numpy(DATE_TYPE)
        data = self.frame.to_pandas().take(kept)
        for name, values in changes.items():
            position = self.frame.find(name)
            if values.dtype == bool and data.dtypes.iloc[position].kind != "b":
                values = values.astype(np.int64)
            data.isetitem(position, values)
        return data


def _nth(times: Array, n: float) -> tuple[Array, Array]:
    # A count that was scaled or is a fraction of another may be above a whole number by rounding.
    rank = math.ceil(n * (1 - 1e-12))
    if rank > len(times):
        return np.array([np.inf]), np.array([times.max(initial=0.0)])
    found = np.partition(times, rank - 1)[rank - 1 : rank]
    return found, found


def read_calendar(data: Any, argument: str = "data") -> Calendar:
    """Check data of the standard layout that have the column ``enrollment_time``."""
    frame = Frame(data, argument)
    for name in ("duration", "event", "enrollment_time"):
        if not frame.has(name):
            raise ValueError(
                f"{argument} must have the standard layout with entry times, but has no column "
                f"{name!r}. Pass it through Columns(duration_col=, event_col=, enrollment_col=) "
                "or ADTTE() first."
            )
    names = ("duration", "event", "enrollment_time", "dropout", "stratum", "end_date")
    column = {name: frame.column(name, argument) for name in names if frame.has(name)}
    check_lengths(*column.values())
    duration = as_numbers(column["duration"], infinite=True)
    if not len(duration):
        raise ValueError(f"{argument} has no rows. Check the file, and any filter or cut.")
    event = as_flags(column["event"]).view(bool) & np.isfinite(duration)
    dropout = None
    if "dropout" in column:
        dropout = as_flags(column["dropout"]).view(bool)
        if (both := dropout & event).any():
            advice = "A subject who drops out is censored: correct one of the two flags."
            raise column["dropout"].error(both, "a dropout with an event", advice, show=False)
    stratum, strata = as_labels(column["stratum"]) if "stratum" in column else (None, None)
    if holds_dates(column["enrollment_time"].values):
        days, start, stop = _in_days(column, duration)
        entry, end = start / days.unit, (stop + days.extra) / days.unit
        counted = (start + days.extra) / days.unit
    else:
        days, entry = None, as_numbers(column["enrollment_time"])
        end, counted = entry + duration, entry
    return Calendar(frame, entry, duration, end, counted, event, dropout, stratum, strata, days)


def _in_days(column: dict[str, Column], duration: Array) -> tuple[_Days, Array, Array]:
    """The days of entry and of last contact, from the first day."""
    entered = as_dates(column["enrollment_time"])
    origin = entered.min().astype("datetime64[D]").astype(DATE_TYPE)
    start = (entered - origin) / DAY
    if "end_date" not in column:
        stop, unit, extra = start + duration, 1.0, 0.0
    else:
        stop = (as_dates(column["end_date"]) - origin) / DAY
        fits = [(unit, extra) for unit in _UNITS for extra in (0.0, 1.0)]
        misses = [np.abs(duration * unit - extra - (stop - start)).mean() for unit, extra in fits]
        unit, extra = fits[int(np.argmin(misses))]
        # Less than half a day allows for durations in months that were rounded.
        if (bad := np.abs(duration * unit - extra - (stop - start)) >= 0.5).any():
            raise column["duration"].error(
                bad,
                "a value that does not follow from the subject's dates",
                "A cut needs durations that are end date - start date, or that plus one day, "
                "in days, weeks, months or years. Correct the durations or the dates.",
            )
    whole = bool((start == np.floor(start)).all() and (stop == np.floor(stop)).all())
    return _Days(origin, unit, extra, whole), start, stop
