"""Calendar dates in their usual spellings."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from nphstat.data._columns import FILL
from nphstat.data._frames import Column

DATE_TYPE = "datetime64[us]"
_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: i for i, name in enumerate(_NAMES.split(), 1) for n in (3, 4, 9)}
_CLOCK = (
    r"(?:(?:[t:]|,? +)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR, _DAY, _NAME = (
    r"(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?",
    r"(?P<month>[a-z]+)",
)
_EITHER = re.compile(r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?" + _YEAR + _CLOCK)
_SPELLINGS = [
    re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]+)[-/.](?P<day>\d\d?)" + _CLOCK),
    _EITHER,
    re.compile(rf"(?:[a-z]+day, )?{_DAY}[-/. ]{{0,2}}{_NAME}[-/., ]{{0,2}}{_YEAR}{_CLOCK}"),
    re.compile(rf"(?:[a-z]+day, )?{_NAME}[-/. ]{{1,2}}{_DAY}[-/., ]{{1,2}}{_YEAR}{_CLOCK}"),
]


def parse_date(text: str, dayfirst: bool | None) -> datetime.datetime | None:
    """The date that a text spells, by the local clock that it shows, or None."""
    text = text.strip().lower()
    match = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if match is None:
        return None
    part = match.groupdict()
    if match.re is _EITHER:
        part["day"], part["month"] = match.group("a", "b") if dayfirst else match.group("b", "a")
    year, hour = int(part["year"]), int(part["hour"] or 0)
    if len(part["year"]) == 2:
        year += 2000 if year < 69 else 1900
    if part["half"]:
        hour = hour % 12 + 12 * (part["half"] == "pm")
    try:
        month = _MONTHS.get(part["month"]) or int(part["month"])
        date = datetime.datetime(year, month, int(part["day"]), hour, int(part["minute"] or 0))
        return date + datetime.timedelta(seconds=float(part["second"] or 0))
    except (ValueError, OverflowError):
        return None


def is_date(item: Any) -> bool:
    """Whether a value is a date, or text that spells one with the day or the month first."""
    if isinstance(item, str):
        return bool(parse_date(item, True) or parse_date(item, False))
    return isinstance(item, datetime.date | np.datetime64)


def day_is_first(items: Iterable[Any], title: str) -> bool:
    """Settle the order in dates such as 03/04/2021 by others such as 25/04/2021."""
    orders: dict[bool | None, str] = {}
    for item in items:
        if isinstance(item, str) and (match := _EITHER.fullmatch(item.strip().lower())):
            a, b = int(match["a"]), int(match["b"])
            if a != b:
                orders.setdefault(True if a > 12 else False if b > 12 else None, item)
    if True in orders and False in orders:
        raise ValueError(
            f"{title} has dates with the day first ({orders[True]!r}) and with the month first "
            f"({orders[False]!r}). Write them all alike, best as 2021-04-25."
        )
    if list(orders) == [None]:
        raise ValueError(
            f"{title} has dates such as {orders[None]!r}, where the day or the month may come "
            "first. Say which with read_table(..., dayfirst=True) or dayfirst=False."
        )
    return True in orders


def holds_dates(values: Any) -> bool:
    """Whether a column is meant as dates, going by its type or its first values."""
    kind = values.dtype.kind
    return kind == "M" or (kind in "OUT" and any(map(is_date, values[:50])))


def as_dates(column: Column, dayfirst: bool | None = None, missing: bool = False) -> np.ndarray:
    """NumPy dates without a time zone; `missing` allows gaps."""
    values = column.values
    if values.dtype.kind == "M":
        dates = pd.DatetimeIndex(values).tz_localize(None).to_numpy().astype(DATE_TYPE)
    else:
        codes, distinct = pd.factorize(values)
        items = distinct.tolist()
        if dayfirst is None:
            dayfirst = day_is_first(items, column.title)
        parsed = [_to_date(item, dayfirst) for item in items]
        dates = np.array([*parsed, None], dtype=DATE_TYPE)[codes]
        blank = np.array([*(not str(item).strip() for item in items), True])[codes]
        if (bad := np.isnat(dates) & ~blank).any():
            raise column.error(bad, "a value that is not a date", "Write dates as 2021-04-25.")
    if not missing and np.isnat(dates).any():
        raise column.error(np.isnat(dates), "a missing date", FILL, show=False)
    return dates


def _to_date(item: Any, dayfirst: bool | None) -> Any:
    if isinstance(item, bytes):
        item = item.decode("latin-1")
    if isinstance(item, str):
        return parse_date(item, dayfirst)
    return pd.Timestamp(item).tz_localize(None).to_datetime64() if is_date(item) else None


def iso_date(name: str, value: Any) -> str:
    """An argument that is a date, as ISO text, with a time of day only if it has one."""
    date = None
    if not isinstance(value, str):
        date = _to_date(value, None)
    elif (
        (date := parse_date(value, True)) and (other := parse_date(value, False)) != date and other
    ):
        raise ValueError(
            f"{name}={value!r} may have the day or the month first. Write it as "
            f"'{date:%Y-%m-%d}' or '{other:%Y-%m-%d}'."
        )
    elif date is None:
        date = parse_date(value, False)
    if pd.isna(date):
        raise ValueError(f"{name} must be a number or a date such as '2021-04-25', got {value!r}.")
    return pd.Timestamp(date).isoformat().removesuffix("T00:00:00")
