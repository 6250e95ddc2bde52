"""A trial's subjects as checked arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nphstat._base.checks import warn
from nphstat._base.table import Array
from nphstat.data._columns import (
    Labels,
    as_flags,
    as_labels,
    as_numbers,
    as_strata,
    binary,
    dense_codes,
    find_label,
    flag_of,
    listed,
    warn_of_case,
)
from nphstat.data._frames import Column, Frame, as_column, check_lengths, folded

_CENSORING_NAMES = frozenset({"cnsr", "censor", "censored"})


class Subjects(NamedTuple):
    """Contiguous arrays with a value a subject. They may be read-only views of the caller's data.

    Rows of weight 0 stand for no subject and are not among them.
    """

    duration: Array
    event: np.ndarray  # uint8
    group: np.ndarray  # codes into `groups`: uint8 for up to two, otherwise intp
    groups: Labels  # control first, the others sorted
    control_known: bool  # whether the first group was named or recognised as control
    stratum: np.ndarray | None = None  # intp codes into `strata`
    strata: Labels | None = None  # sorted; tuples if several columns make them
    entry: Array | None = None
    weight: Array | None = None

    def rows(self, chosen: np.ndarray) -> Subjects:
        """Some of the subjects, with all the labels."""
        names = ("duration", "event", "group", "stratum", "entry", "weight")
        present = {name: getattr(self, name) for name in names}
        return self._replace(**{k: v[chosen] for k, v in present.items() if v is not None})


def read_subjects(
    X: Any,
    y: Any = None,
    event_col: Any = None,
    group_col: Any = None,
    *,
    duration_col: Any = None,
    strata: Any = None,
    control: Any = None,
    event_value: Any = None,
    entry_col: Any = None,
    weights_col: Any = None,
    two_arms: bool = True,
) -> Subjects:
    """Check the arguments of `fit`, and the columns that they name."""
    if y is not None and duration_col is not None:
        raise ValueError(f"Give the durations once: as y, or as duration_col={duration_col!r}.")
    if isinstance(y, np.ndarray) and y.dtype.names:
        if event_col is not None:
            raise ValueError(f"y holds the events, so event_col={event_col!r} cannot be used.")
        event, duration = _outcome(y)
        frame = Frame({"group": X} if _is_one_column(X) and group_col is None else X)
    else:
        frame = Frame(X)
        duration_col = duration_col if y is None else y
        duration = frame.column(duration_col, "duration_col", "duration")
        event = frame.column(event_col, "event_col", "event")
        warn_of_censoring(event_col, event_value)
    standard = duration_col is None and event_col is None and group_col is None
    group = None
    if two_arms or group_col is not None or (standard and frame.has("group")):
        group = frame.column(group_col, "group_col", "group")
    if strata is None and standard and frame.has("stratum"):
        strata = "stratum"
    entry = None if entry_col is None else frame.column(entry_col, "entry_col")
    weight = None if weights_col is None else frame.column(weights_col, "weights_col")
    layers = strata_columns(frame, strata)
    check_lengths(duration, event, group, entry, weight, *layers)
    times, flags = as_numbers(duration), as_flags(event, event_value, "event_value")
    return _assemble(times, flags, group, layers, entry, weight, control, two_arms, False)


def from_arrays(
    duration: Any,
    event: Any = None,
    group: Any = None,
    *,
    strata: Any = None,
    entry: Any = None,
    weights: Any = None,
    control: Any = None,
    two_arms: bool = True,
    negative: bool = False,
    names: Mapping[str, str] | None = None,
) -> Subjects:
    """Check one sequence a role. Without `event` all have one; `strata` may be a table.

    `names` gives the caller's name for each of this function's arguments, for errors.
    """
    names = names or {}

    def column(role: str, values: Any) -> Column | None:
        return None if values is None else as_column(names.get(role, role), values)

    durations = as_column(names.get("duration", "duration"), duration)
    events, groups = column("event", event), column("group", group)
    entries, weight = column("entry", entry), column("weights", weights)
    layers = [] if strata is None else _strata_arrays(names.get("strata", "strata"), strata)
    check_lengths(durations, events, groups, entries, weight, *layers)
    times = as_numbers(durations, negative=negative)
    flags = np.ones(len(times), np.uint8) if events is None else as_flags(events)
    return _assemble(times, flags, groups, layers, entries, weight, control, two_arms, negative)


def strata_columns(frame: Frame, strata: Any) -> list[Column]:
    """The columns that `strata` names: none, one, or a list."""
    if strata is None:
        return []
    several = isinstance(strata, list | tuple | pd.Index) and not (
        isinstance(strata, tuple) and strata in frame.names
    )
    return [frame.column(name, "strata") for name in (strata if several else [strata])]


def warn_of_censoring(event_col: Any, event_value: Any) -> None:
    """Warn where the events are read from a column whose name says that it marks censoring."""
    if event_value is None and folded(event_col) in _CENSORING_NAMES:
        warn(
            f"Column {event_col!r} is read with 1 as an event, but its name suggests that 1 is "
            "censored. If so, pass event_value=0; if not, pass event_value=1."
        )


def _is_one_column(X: Any) -> bool:
    if isinstance(X, np.ndarray) and X.dtype.names:
        return False
    return isinstance(X, list) or getattr(X, "shape", (0, 0))[1:] in ((), (1,))


def _outcome(y: np.ndarray) -> tuple[Column, Column]:
    """The events and durations of scikit-survival's structured array."""
    fields = y.dtype.names or ()
    flags = [name for name in fields if y.dtype[name].kind == "b"]
    if len(fields) != 2 or len(flags) != 1:
        raise ValueError(
            f"y must have one boolean field (the event) and one of times, got {y.dtype}. "
            "Build it with sksurv.util.Surv, or pass the name of the duration column."
        )
    event, time = fields if fields[0] in flags else fields[::-1]
    return as_column(f"y[{event!r}]", y[event]), as_column(f"y[{time!r}]", y[time])


def _strata_arrays(title: str, strata: Any) -> list[Column]:
    if isinstance(strata, list | tuple) and strata and isinstance(strata[0], list | tuple):
        strata = pd.DataFrame(list(strata))
    if len(getattr(strata, "shape", ())) != 2:
        return [as_column(title, strata)]
    frame = Frame(pd.DataFrame(strata) if isinstance(strata, np.ndarray) else strata)
    return [frame.at(i)._replace(title=title) for i in range(len(frame.names))]


def _assemble(
    duration: Array,
    event: np.ndarray,
    group: Column | None,
    layers: Sequence[Column],
    entry: Column | None,
    weight: Column | None,
    control: Any,
    two_arms: bool,
    negative: bool,
) -> Subjects:
    if not len(duration):
        raise ValueError("The data have no rows. Check the file, and any filter or cut.")
    stratum, strata = as_strata(layers) if layers else (None, None)
    entries = None if entry is None else _entries(entry, duration, event, negative)
    groups: Labels
    if group is None:
        if two_arms or control is not None:
            raise ValueError("The arms are missing: name their column with group_col.")
        group = Column("group", np.zeros(len(duration), np.uint8))
        codes, groups = group.values, ("all",)
    else:
        codes, groups = group_codes(group)
    weights = None
    if weight is not None:
        weights = as_numbers(weight)
        if not weights.all():
            kept = np.flatnonzero(weights)
            if not len(kept):
                raise ValueError(f"{weight.title} is 0 in every row, so there are no subjects.")
            duration, event, weights = duration[kept], event[kept], weights[kept]
            entries = None if entries is None else entries[kept]
            codes, groups = relabel(codes[kept], groups)
            if stratum is not None and strata is not None:
                stratum, strata = relabel(stratum[kept], strata)
    if two_arms:
        check_two_arms(group, groups)
    elif len(groups) > 1:
        warn_of_case(group, groups)
    codes = codes.astype(np.uint8 if len(groups) < 3 else np.intp, copy=False)
    first = control_code(group, groups, control)
    if first:
        codes = (
            codes ^ 1 if len(groups) == 2 else np.where(codes == first, 0, codes + (codes < first))
        )
        groups = (groups[first], *groups[:first], *groups[first + 1 :])
    known = first is not None
    return Subjects(duration, event, codes, groups, known, stratum, strata, entries, weights)


def _entries(column: Column, duration: Array, event: np.ndarray, negative: bool) -> Array:
    entry = as_numbers(column, negative=negative)
    # A subject is at risk after entry only, and times within 1e-9 of each other are one time.
    bad = (entry > duration) | ((duration - entry <= 1e-9 * np.abs(duration)) & (event == 1))
    if bad.any():
        advice = "Entry and duration count from the same origin, and entry must come first."
        raise column.error(bad, "an entry that is not before the subject's duration", advice)
    return entry


def group_codes(column: Column) -> tuple[np.ndarray, Labels]:
    """Codes into the sorted labels of a column of arms, with a short way for 0/1."""
    flags = binary(column.values)
    if flags is not None and 0 < np.count_nonzero(flags) < len(flags):
        return flags, (False, True) if column.values.dtype.kind == "b" else (0, 1)
    return as_labels(column)


def relabel(codes: np.ndarray, labels: Labels) -> tuple[np.ndarray, Labels]:
    """Drop the labels that no code points to."""
    codes, used = dense_codes(codes)
    return codes, tuple(labels[code] for code in used.tolist())


def check_two_arms(column: Column, groups: Labels) -> None:
    """Raise unless there are exactly two groups."""
    if len(groups) == 1:
        raise ValueError(
            f"{column.title} has one group, {groups[0]!r}, but two arms are needed. "
            "Check that this column holds the arms, and any filter or cut."
        )
    if len(groups) > 2:
        raise ValueError(
            f"{column.title} has {len(groups)} groups ({listed(groups)}), but two arms are needed. "
            "Keep the rows of two, as Columns(control=, experimental=) does, or compare all with "
            "KGroupLogRank."
        )


def control_code(column: Column, groups: Labels, control: Any) -> int | None:
    """The position of the control arm among the groups, if it is named or can be recognised."""
    if control is not None:
        return find_label(control, groups, "control", column)
    if groups == (0, 1):
        return 0
    named = [code for code, label in enumerate(groups) if folded(label) in ("control", "placebo")]
    if len(named) == 1:
        return named[0]
    flags = list(map(flag_of, groups[:3]))
    return flags.index(0) if flags in ([0, 1], [1, 0]) else None
