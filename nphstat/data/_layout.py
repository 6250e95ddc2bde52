"""The standard layout, out of named columns or an ADaM time-to-event data set."""

from __future__ import annotations

import inspect
import math
from typing import Any

import numpy as np
import pandas as pd

from nphstat._base.checks import check_choice
from nphstat.data._columns import (
    DAY,
    Labels,
    as_flags,
    as_labels,
    as_numbers,
    as_strata,
    find_label,
    listed,
    warn_of_case,
)
from nphstat.data._dates import as_dates, day_is_first, holds_dates
from nphstat.data._frames import Column, Frame, folded
from nphstat.data._subjects import control_code, strata_columns, warn_of_censoring

STANDARD = ("duration", "event", "group", "stratum", "enrollment_time", "end_date", "dropout")
PLANNED_ARM = ("TRTP", "TRT01P", "ARM")
_SAS_EPOCH = np.datetime64("1960-01-01", "us")

DAYS = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}


def named_layout(
    data: Any,
    *,
    duration_col: Any = None,
    event_col: Any = None,
    group_col: Any = None,
    strata: Any = None,
    control: Any = None,
    experimental: Any = None,
    event_value: Any = None,
    enrollment_col: Any = None,
    end_date_col: Any = None,
    dropout_col: Any = None,
) -> pd.DataFrame:
    """The work of `Columns`."""
    frame = Frame(Frame(data).to_pandas())
    if strata is None and duration_col is None and event_col is None and group_col is None:
        strata = "stratum" if frame.has("stratum") else None
    arms: dict[str, Any] = {}
    if frame.has("group") or not (group_col is None and control is None and experimental is None):
        frame, arms["group"] = _two_arms(frame, group_col, control, experimental)

    def optional(name: Any, argument: str, default: str) -> Column | None:
        return (
            frame.column(name, argument, default)
            if name is not None or frame.has(default)
            else None
        )

    calendar: dict[str, Any] = {}
    if entry := optional(enrollment_col, "enrollment_col", "enrollment_time"):
        dated = holds_dates(entry.values)
        calendar["enrollment_time"] = as_dates(entry) if dated else as_numbers(entry)
    if end := optional(end_date_col, "end_date_col", "end_date"):
        if not (entry and dated):
            raise ValueError(
                f"{end.title} holds end dates, which need start dates. Name their column with "
                "enrollment_col."
            )
        calendar["end_date"] = as_dates(end)
    if end and duration_col is None and not frame.has("duration"):
        span = (calendar["end_date"] - calendar["enrollment_time"]) / DAY
        if (span < 0).any():
            raise end.error(span < 0, "a date before the start date", "Correct these dates.")
        duration = span
    else:
        duration = as_numbers(frame.column(duration_col, "duration_col", "duration"), infinite=True)
    if dropout := optional(dropout_col, "dropout_col", "dropout"):
        calendar["dropout"] = as_flags(dropout).astype(np.int64)
    event = as_flags(frame.column(event_col, "event_col", "event"), event_value, "event_value")
    warn_of_censoring(event_col, event_value)
    columns = {"duration": duration, "event": event.astype(np.int64), **arms}
    used = (duration_col, event_col, enrollment_col, end_date_col, dropout_col)
    return _assembled(frame, columns | _stratum(frame, strata) | calendar, used)


def is_adtte(frame: Frame) -> bool:
    """Whether a table has the time and censoring columns of ADaM."""
    return frame.has("AVAL") and frame.has("CNSR")


def any_layout(X: Any, **given: Any) -> pd.DataFrame:
    """The standard layout of any table, ADTTE or not, from the arguments that are not None."""
    given = {name: value for name, value in given.items() if value is not None}
    adtte = is_adtte(Frame(X)) and "duration_col" not in given
    layout: Any = adtte_layout if adtte else named_layout
    names = list(inspect.signature(layout).parameters)[1:]
    for name in given.keys() - names:
        kind = "an ADTTE file, whose columns are fixed" if adtte else "a file that is not ADTTE"
        raise ValueError(f"{name}={given[name]!r} does not apply to {kind}. Leave it out.")
    return layout(X, **dict.fromkeys(names) | given)


def with_arm_labels(data: pd.DataFrame, group_col: Any) -> tuple[pd.DataFrame, Any]:
    """Standard data with the file's own labels in place of the arms' roles, and control's label."""
    frame = Frame(data)
    name = planned_arm(frame) if group_col is None else group_col
    roles = list(data["group"].cat.categories) if "group" in data else []
    if name is None or not frame.has(name) or roles != ["control", "experimental"]:
        return data, None
    own = data.iloc[:, frame.find(name)]
    if data["group"].nunique() < 2:
        return data, None
    labels = [str(own[data["group"] == role].iloc[0]) for role in roles]
    return data.assign(group=data["group"].cat.rename_categories(labels)), labels[0]


def planned_arm(frame: Frame) -> str | None:
    """The name of ADaM's column of planned arms in a table."""
    return next(filter(frame.has, PLANNED_ARM), None)


def adtte_layout(
    data: Any,
    *,
    paramcd: Any = None,
    group_col: Any = None,
    control: Any = None,
    experimental: Any = None,
    strata: Any = None,
    dropout_col: Any = None,
    unit: Any = None,
) -> pd.DataFrame:
    """The work of `ADTTE`."""
    check_choice("unit", unit, (None, *DAYS))
    frame = Frame(Frame(data).to_pandas())
    if not is_adtte(frame):
        raise ValueError(
            f"An ADTTE data set has the columns AVAL and CNSR, but these data have "
            f"{listed(frame.names)}. For other layouts use Columns."
        )
    frame = _one_endpoint(frame, paramcd)
    group_col = planned_arm(frame) if group_col is None else group_col
    arms: dict[str, Any] = {}
    if not (group_col is None and control is None and experimental is None):
        frame, arms["group"] = _two_arms(frame, group_col, control, experimental)
    if frame.has("USUBJID"):
        subject = frame.column("USUBJID", "USUBJID")
        codes = as_labels(subject)[0]
        if (repeated := np.bincount(codes)[codes] > 1).any():
            advice = "Keep one row a subject, for example those of one evaluator or analysis flag."
            raise subject.error(repeated, "a repeated subject", advice)
    columns = {
        "duration": as_numbers(frame.column("AVAL", "AVAL")),
        "event": _uncensored(frame.column("CNSR", "CNSR")),
        **arms,
        **_stratum(frame, strata),
    }
    if frame.has("STARTDT"):
        dates = _adam_dates([frame.column(n, n) for n in ("STARTDT", "ADT") if frame.has(n)])
        if len(dates) == 1 and dates[0].dtype.kind == "M":
            dates.append(_end_dates(frame, dates[0], columns["duration"]))
        columns |= zip(("enrollment_time", "end_date"), dates, strict=False)
    if dropout_col is not None:
        columns["dropout"] = as_flags(frame.column(dropout_col, "dropout_col")).astype(np.int64)
    if unit is not None:
        columns["duration"] = columns["duration"] * (_days_in_aval(frame, columns) / DAYS[unit])
    return _assembled(frame, columns, ("AVAL", "CNSR", "STARTDT", "ADT", dropout_col))


def _days_in_aval(frame: Frame, columns: dict[str, Any]) -> float:
    """The days in one unit of AVAL: by its dates, or else by AVALU, or else 1."""
    if "end_date" in columns and columns["end_date"].dtype.kind == "M":
        days = (columns["end_date"] - columns["enrollment_time"]) / np.timedelta64(1, "D") + 1
        known = np.isfinite(days)
        seen = days[known].sum() / max(columns["duration"][known].sum(), 1e-300)
        return min(DAYS.values(), key=lambda own: abs(math.log(own / max(seen, 1))))
    if "enrollment_time" in columns:
        raise ValueError("unit needs STARTDT to hold dates that can be read. Check that column.")
    labels = as_labels(frame.column("AVALU", "AVALU"))[1] if frame.has("AVALU") else ("days",)
    name = f"{str(labels[0]).lower().removesuffix('s')}s"
    if len(labels) > 1 or name not in DAYS:
        raise ValueError(f"unit needs one AVALU among {', '.join(DAYS)}; got {listed(labels)}.")
    return DAYS[name]


def _one_endpoint(frame: Frame, paramcd: Any) -> Frame:
    if paramcd is None and not frame.has("PARAMCD"):
        return frame
    if not frame.has("PARAMCD"):
        raise ValueError(f"paramcd={paramcd!r} needs the column PARAMCD, which the data lack.")
    column = frame.column("PARAMCD", "paramcd")
    codes, labels = as_labels(column)
    if paramcd is not None:
        warn_of_case(column, labels)
        return Frame(frame.data[codes == find_label(paramcd, labels, "paramcd", column)])
    if len(labels) > 1:
        raise ValueError(
            f"The data hold {len(labels)} endpoints ({listed(labels)}). Choose one with paramcd=."
        )
    return frame


def _uncensored(column: Column) -> np.ndarray:
    codes = as_numbers(column)
    codes = np.where(codes < 1e-70, 0, codes)  # pandas.read_sas gives 5.4e-79 for a zero
    if (bad := codes != np.floor(codes)).any():
        advice = "Use 0 for an event, and 1, 2, ... for the reasons of censoring."
        raise column.error(bad, "a value that is not a whole number", advice)
    return (codes == 0).astype(np.int64)


def _adam_dates(columns: list[Column]) -> list[Any]:
    """Dates where they can be read, else the values as they are: only a cut needs them."""
    try:
        texts = (text for c in columns if c.values.dtype.kind == "O" for text in c.values)
        dayfirst = day_is_first(texts, "")
        return [
            _sas_dates(c) if c.values.dtype.kind in "iuf" else as_dates(c, dayfirst, missing=True)
            for c in columns
        ]
    except ValueError:
        return [column.values for column in columns]


def _sas_dates(column: Column) -> np.ndarray:
    days = pd.Series(column.values).astype("float64").round()
    if days.max() > 1e6:  # written as 20131231
        return pd.to_datetime(days.map("{:.0f}".format), format="%Y%m%d", errors="coerce").values
    return _SAS_EPOCH + days.where(days > -1e5).to_numpy().astype("timedelta64[D]")


def _end_dates(frame: Frame, start: np.ndarray, duration: np.ndarray) -> np.ndarray:
    """Without ADT, the last days of durations that are whole days; missing for any others."""
    known = (duration == np.floor(duration)) & (duration < 1e6)
    if frame.has("AVALU"):
        known &= [str(folded(unit)).startswith("day") for unit in frame.column("AVALU", "").values]
    return start + np.where(known, duration - 1, np.nan).astype("timedelta64[D]")


def _two_arms(frame: Frame, name: Any, control: Any, experimental: Any) -> tuple[Frame, Any]:
    """The rows of the two arms, and their roles where those are known."""
    column = frame.column(name, "group_col", "group")
    codes, labels = as_labels(column)
    first = control_code(column, labels, control)
    second = None
    if experimental is not None:
        second = find_label(experimental, labels, "experimental", column)
        if control is None and len(labels) == 2:
            first = 1 - second
    elif first is not None and len(labels) == 2:
        second = 1 - first
    if first is None or second is None:
        if len(labels) > 2:
            raise ValueError(
                f"{column.title} has {len(labels)} arms ({listed(labels)}). Choose two with "
                "control= and experimental=."
            )
        return frame, _categorical(codes, labels)
    if first == second:
        raise ValueError(
            f"The control and the experimental arm are both {labels[first]!r}. Name two different "
            "arms with control= and experimental=."
        )
    if len(labels) > 2:  # a slip of the keyboard would otherwise leave its rows out unseen
        warn_of_case(column, labels)
    kept = (codes == first) | (codes == second)
    roles = _categorical((codes[kept] == second).view(np.int8), ("control", "experimental"))
    return (frame if kept.all() else Frame(frame.data[kept])), roles


def _stratum(frame: Frame, strata: Any) -> dict[str, Any]:
    columns = strata_columns(frame, strata)
    return {"stratum": _categorical(*as_strata(columns))} if columns else {}


def _categorical(codes: np.ndarray, labels: Labels) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list(labels), tupleize_cols=False))


def _assembled(frame: Frame, columns: dict[str, Any], used: tuple[Any, ...]) -> pd.DataFrame:
    """The standard columns, then the others. Those that a cut would make stale are left out."""
    gone = {frame.find(name) for name in used if name is not None and frame.has(name)}
    others = [
        i for i, name in enumerate(frame.names) if i not in gone and folded(name) not in STANDARD
    ]
    standard = pd.DataFrame(columns, index=frame.rows, copy=True)
    return pd.concat([standard, frame.data.iloc[:, others]], axis=1)
