"""Checks that turn a column into numbers, flags or coded labels."""

from __future__ import annotations

import datetime
import numbers
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nphstat._base.checks import near_matches, warn
from nphstat._base.table import Array
from nphstat.data._frames import Column, folded, plain

Labels = tuple[Any, ...]

FILL = "No row is dropped for you: fill these values in, or remove the rows."
DAY = np.timedelta64(1, "D")
_INFINITY_BITS = 0x7FF0000000000000
_FLAGS: dict[Any, int] = {
    **dict.fromkeys([0, "0", "0.0", "false", "f", "no", "n", "censored"], 0),
    **dict.fromkeys([1, "1", "1.0", "true", "t", "yes", "y", "event"], 1),
    # A spreadsheet writes its booleans in the language of the computer.
    **dict.fromkeys(["falsch", "faux", "falso", "onwaar", "nein", "non", "nee"], 0),
    **dict.fromkeys(["wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "ja", "oui"], 1),
}


def as_numbers(column: Column, *, negative: bool = False, infinite: bool = False) -> Array:
    """Contiguous floats, none missing. Time spans become days."""
    values = column.values
    if type(values) is not np.ndarray or values.dtype.kind not in "fiu":
        values = _to_floats(column)
    values = np.ascontiguousarray(values, dtype=np.float64)
    # As bit patterns, all negative, infinite and missing values are above all others.
    if np.maximum.reduce(values.view(np.uint64), initial=0) < _INFINITY_BITS:
        return values
    if np.isnan(values).any():
        raise column.error(np.isnan(values), "a missing value", FILL, show=False)
    if not negative and (values < 0).any():
        raise column.error(values < 0, "a negative value", "Correct these, or remove the rows.")
    if not infinite and np.isinf(values).any():
        advice = "Give a finite number: for a subject without an event, the time last seen."
        raise column.error(np.isinf(values), "an infinite value", advice)
    return values + 0.0  # turns -0.0 into 0.0


def _to_floats(column: Column) -> Array:
    values = column.values
    kind = values.dtype.kind
    if kind in "fiu":
        return pd.array(values, copy=False).to_numpy(dtype=np.float64, na_value=np.nan)
    if kind == "m":
        return np.asarray(pd.to_timedelta(values)) / DAY
    if kind in "Mbc":
        held = {"M": "dates", "b": "True and False", "c": "complex numbers"}[kind]
        advice = "Subtract the start date from them." if kind == "M" else "Check its name."
        raise ValueError(f"{column.title} must hold numbers, but holds {held}. {advice}")
    items = np.asarray(values, dtype=object)
    if pd.api.types.infer_dtype(items) == "timedelta":
        return np.asarray(pd.to_timedelta(items)) / DAY
    parsed = list(map(_to_float, items))
    bad = np.array([number is None for number in parsed], dtype=bool)
    if bad.any():
        advice = "Correct these. For a file with decimal commas, use read_table(decimal=',')."
        raise column.error(bad, "a value that is not a number", advice)
    return np.array(parsed, dtype=np.float64)


def _to_float(item: Any) -> float | None:
    if item is None or item is pd.NA or item is pd.NaT or (type(item) is str and not item.strip()):
        return np.nan
    if isinstance(item, bool | np.bool_ | datetime.timedelta | np.timedelta64 | np.datetime64):
        return None
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return None


def binary(values: Any) -> np.ndarray | None:
    """The values as bytes if they are NumPy booleans, or numbers that are all 0 or 1."""
    if type(values) is np.ndarray:
        kind = values.dtype.kind
        if kind == "b":
            return np.ascontiguousarray(values).view(np.uint8)
        if kind in "iuf":
            ones = values == 1
            if np.count_nonzero(ones) == np.count_nonzero(values != 0 if kind == "f" else values):
                return ones.view(np.uint8)
    return None


def flag_of(label: Any) -> int | None:
    """0 or 1 for a label that spells one of them, such as ``"No"``."""
    return _FLAGS.get(folded(label))


def as_flags(column: Column, event_value: Any = None, argument: str | None = None) -> np.ndarray:
    """Bytes that are 1 for an event. `argument` names the option that gives `event_value`."""
    if event_value is None and (flags := binary(column.values)) is not None:
        return flags
    codes, labels = as_labels(column)
    if event_value is not None:
        if flag_of(event_value) is not None and all(flag_of(x) is not None for x in labels):
            meaning = [flag_of(label) == flag_of(event_value) for label in labels]
            return np.array(meaning, dtype=np.uint8)[codes]
        return (codes == find_label(event_value, labels, "event_value", column)).view(np.uint8)
    meanings = [flag_of(label) for label in labels]
    if None not in meanings:
        return np.array(meanings, dtype=np.uint8)[codes]
    if set(map(str, labels)) <= {"1", "2"}:
        way = f"pass {argument}=2" if argument else "subtract 1"
        advice = f"It seems to be coded 1/2: if 2 is an event and 1 is censored, {way}."
    elif argument:
        advice = f"Its values are {listed(labels)}: name the one for an event with {argument}=."
    else:
        advice = "Use 1 or True for an event, and 0 or False for a censored time."
    bad = np.array([meaning is None for meaning in meanings])[codes]
    raise column.error(bad, "a value other than 0 and 1", advice)


def as_labels(column: Column) -> tuple[np.ndarray, Labels]:
    """Codes into the sorted distinct labels, none missing. Text loses its padding."""
    values = column.values
    if type(values) is np.ndarray and values.dtype.kind in "iu":
        codes, distinct = dense_codes(values)
        return codes, tuple(distinct.tolist())
    if isinstance(values, pd.Categorical):
        codes, used = dense_codes(values.codes)
        categories = [*values.categories.tolist(), None]
        found = [categories[code] for code in used.tolist()]
    elif hasattr(values, "__arrow_array__") and isinstance(values, pd.arrays.ArrowStringArray):
        encoded = values.__arrow_array__().dictionary_encode("encode").combine_chunks()
        codes, found = encoded.indices.to_numpy(), encoded.dictionary.to_pylist()
    else:
        try:
            codes, distinct = pd.factorize(values)
        except (TypeError, NotImplementedError) as error:
            raise ValueError(f"{column.title} must hold one label a row: {error}.") from error
        found = distinct.tolist()
        if codes.min(initial=0) < 0:
            found.append(None)  # where the code -1 points
    found = list(map(_tidy, found))
    kept = set(found)
    if None in kept:
        missing = np.array([label is None for label in found])[codes]
        raise column.error(missing, "a missing value", FILL, show=False)
    try:
        labels = sorted(kept)
    except TypeError:
        # A spreadsheet may hold 1 in one cell and "1" in the next.
        found = list(map(str, found))
        labels = sorted(set(found))
    position = {label: code for code, label in enumerate(labels)}
    return np.array([position[label] for label in found], dtype=np.intp).take(codes), tuple(labels)


def _tidy(label: Any) -> Any:
    label = label if type(label) is str else plain(label)
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, str):
        return (label if label.isascii() else unicodedata.normalize("NFC", label)).strip() or None
    if isinstance(label, float):
        return int(label) if label.is_integer() else None if label != label else label
    return label


def dense_codes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes into the sorted distinct values of an array of integers, and those values."""
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, -1)
    if high - low > 4 * len(values) or high >= 2**62:
        codes, distinct = pd.factorize(values, sort=True)
        return codes, distinct
    offsets = np.subtract(values, low, dtype=np.intp, casting="unsafe")
    present = np.zeros(high - low + 1, dtype=bool)
    present[offsets] = True
    codes = offsets if present.all() else (np.cumsum(present, dtype=np.intp) - 1).take(offsets)
    return codes, np.flatnonzero(present) + low


def as_strata(columns: Sequence[Column]) -> tuple[np.ndarray, Labels]:
    """Codes into the combinations that occur; with several columns the labels are tuples."""
    coded = [as_labels(column) for column in columns]
    for column, (_, labels) in zip(columns, coded, strict=True):
        warn_of_case(column, labels)
    codes, labels = coded[0]
    if len(coded) == 1:
        return codes, labels
    combined = [(label,) for label in labels]
    for inner, labels in coded[1:]:
        size = len(labels)
        codes, used = dense_codes(codes * size + inner)
        combined = [(*combined[code // size], labels[code % size]) for code in used.tolist()]
    return codes, tuple(combined)


def warn_of_case(column: Column, labels: Labels) -> None:
    """Warn of labels such as "Male" and "male", which count as two."""
    if labels and type(labels[0]) is str:
        seen: dict[str, str] = {}
        for label in labels:
            if (other := seen.setdefault(label.casefold(), label)) is not label:
                warn(
                    f"{column.title} has the labels {other!r} and {label!r}, which are taken as "
                    "different. If they mean the same, spell them alike."
                )
                return


def match_label(wanted: Any, labels: Labels) -> int | None:
    """The position of a label, which may be given as text, padded or in another letter case."""
    if isinstance(wanted, Hashable) and wanted in labels:
        return labels.index(wanted)
    key = _spelling(wanted)
    found = [code for code, label in enumerate(labels) if _spelling(label) == key]
    if not found and (flag := flag_of(key)) is not None and len(labels) == 2:
        flags = list(map(flag_of, labels))
        return flags.index(flag) if set(flags) == {0, 1} else None
    return found[0] if len(found) == 1 else None


def _spelling(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    return folded(str(_tidy(label) if isinstance(label, numbers.Real | bytes) else label))


def find_label(wanted: Any, labels: Labels, argument: str, column: Column) -> int:
    """As `match_label`, but a label that is not there is an error."""
    code = match_label(wanted, labels)
    if code is None:
        title = column.title.replace("Column", "column", 1)
        raise ValueError(
            f"{argument}={wanted!r} does not occur in {title}. {near_matches(wanted, labels)}"
        )
    return code


def listed(labels: Sequence[Any]) -> str:
    """The first labels, for a message."""
    return ", ".join(repr(label)[:60] for label in labels[:8]) + (", ..." * (len(labels) > 8))
