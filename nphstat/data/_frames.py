"""Columns out of any frame or sequence, with what an error needs to point at their rows."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nphstat._base.checks import near_matches

ROWS_SHOWN = 5


class Column(NamedTuple):
    """Unchecked values: a one-dimensional NumPy or pandas array."""

    title: str  # as an error names it
    values: Any
    rows: Any = None  # the caller's row labels, if they are not the positions

    def error(self, bad: np.ndarray, problem: str, advice: str, show: bool = True) -> ValueError:
        """An error that counts the rows in the mask `bad` and lists the first of them."""
        where = np.flatnonzero(bad)
        first = where[:ROWS_SHOWN]
        rows = first if self.rows is None else self.rows[first]
        listed = [repr(row) for row in rows.tolist()]
        if show:
            shown = (repr(plain(self.values[i]))[:40] for i in first)
            listed = [f"{row} ({value})" for row, value in zip(listed, shown, strict=True)]
        count, more = len(where), ", ..." if len(where) > ROWS_SHOWN else ""
        return ValueError(
            f"{self.title} has {problem} in {count} of {len(bad)} rows: "
            f"{'row' if count == 1 else 'rows'} {', '.join(listed)}{more}. {advice}"
        )


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own."""
    if isinstance(value, np.generic) and value.dtype.kind not in "mM":
        return value.item()
    return value


def folded(name: Any) -> Any:
    """A name without padding, byte-order mark or letter case."""
    return name.lstrip("\ufeff").strip().casefold() if isinstance(name, str) else name


def as_column(title: str, values: Any) -> Column:
    """A list, array, Series or one-column table as a column."""
    rows = None
    if type(values) is not np.ndarray:
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if isinstance(values, pd.Series):
            values, rows = values.values, values.index
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(values), None, values.data.astype(object))  # type: ignore[call-overload]
        elif isinstance(values, pd.api.extensions.ExtensionArray):
            return Column(title, values, rows)
        elif isinstance(values, list | tuple):
            values = _from_list(title, values)
        elif type(values).__module__.startswith(("polars.series", "pyarrow")):
            values = _from_foreign(values)
        else:
            values = np.asarray(values)
    if values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != 1:
        got = f"shape {values.shape}" if values.ndim else repr(values.item())
        raise ValueError(f"{title} must hold one value a subject, got {got}.")
    return Column(title, values, rows)


def _from_list(title: str, values: list | tuple) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{title} must hold one value a subject, got nested lists.") from error
    # NumPy would turn a NaN among strings into the label "nan".
    return np.array(values, dtype=object) if array.dtype.kind in "US" else array


def _from_foreign(native: Any) -> Any:
    """A Polars or Arrow column as a NumPy or pandas array."""
    import narwhals as nw

    if type(native).__module__.startswith("pyarrow") and not hasattr(native, "chunks"):
        import pyarrow as pa

        native = pa.chunked_array([native])
    series = nw.from_native(native, series_only=True)
    if series.dtype in (nw.String, nw.Categorical, nw.Enum):
        series = series.cast(nw.String)
        # Comparing with a few labels is much quicker than making a Python string for each row.
        labels = series.head(200).drop_nulls().unique().to_list()
        if len(labels) <= 8 and not series.null_count():
            codes = np.full(len(series), -1, np.int8)
            for code, label in enumerate(labels, 1):
                codes += (series == label).to_numpy().view(np.int8) * np.int8(code)
            if codes.min(initial=0) == 0:
                return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))
    elif isinstance(series.dtype, nw.Datetime) and series.dtype.time_zone:
        series = series.dt.replace_time_zone(None)
    return series.to_numpy()


class Frame:
    """A pandas, Polars or Arrow table, a mapping of columns or a structured array, unchanged."""

    def __init__(self, data: Any, argument: str = "X") -> None:
        self.rows = None
        self.names: list[Hashable]
        if isinstance(data, pd.DataFrame):
            self.names, self.rows = data.columns.tolist(), data.index
        elif isinstance(data, Mapping):
            self.names = list(data)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.names = list(data.dtype.names)
        else:
            data = _foreign_frame(data, argument)
            self.names = data.columns
        self.data = data

    def find(self, name: Hashable) -> int | None:
        """The position of a column: by its exact name, or else in any letter case and padding."""
        names = self.names
        if names.count(name) == 1:
            return names.index(name)
        key = folded(name)
        found = [i for i, other in enumerate(names) if folded(other) == key]
        if len(found) > 1:
            raise ValueError(
                f"The data have {len(found)} columns that {name!r} could mean: "
                f"{[names[i] for i in found]}. Rename or drop all but one."
            )
        return found[0] if found else None

    def has(self, name: Hashable) -> bool:
        return self.find(name) is not None

    def column(self, name: Any, argument: str, default: str | None = None) -> Column:
        """The column that an argument names, or the one called `default` if it names none."""
        if type(name) is not str and not isinstance(name, Hashable):
            raise TypeError(
                f"{argument} must be the name of a column, got a {type(name).__name__}. "
                "Put the values in the data, and pass the name."
            )
        wanted = default if name is None else name
        position = self.find(wanted)
        if position is None:
            problem = (
                f"The data have no column {default!r}: name the one to use with {argument}."
                if name is None
                else f"{argument}={name!r} is not a column of the data."
            )
            if name is None and default == "duration" and self.has("AVAL") and self.has("CNSR"):
                raise ValueError("These are ADTTE data. Pass them through ADTTE() first.")
            raise ValueError(f"{problem} {near_matches(wanted, self.names)}".strip())
        return self.at(position)

    def at(self, position: int) -> Column:
        data, name = self.data, self.names[position]
        title = f"Column {name!r}"
        if self.rows is None:
            values = data[name]
            return as_column(title, values.to_native() if hasattr(values, "to_native") else values)
        # Building a Series would cost more than a whole test of 500 rows.
        if hasattr(data, "_get_column_array"):
            return Column(title, data._get_column_array(position), self.rows)
        return Column(title, data.iloc[:, position].values, self.rows)

    def to_pandas(self) -> pd.DataFrame:
        """The table as a pandas frame, which may be the caller's own."""
        if self.rows is not None:
            return self.data
        columns = [self.at(i) for i in range(len(self.names))]
        check_lengths(*columns)
        return pd.DataFrame({n: c.values for n, c in zip(self.names, columns, strict=True)})


def _foreign_frame(data: Any, argument: str) -> Any:
    import narwhals as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame
    advice = "Pass a pandas, Polars or Arrow table with a row a subject."
    if isinstance(frame, nw.LazyFrame):
        advice = "Collect the lazy frame first."
    elif isinstance(data, str | os.PathLike):
        advice = f"To read a file, pass read_table({os.fspath(data)[:200]!r})."
    raise TypeError(f"{argument} must be a data frame, got a {type(data).__name__}. {advice}")


def check_lengths(*columns: Column | None) -> None:
    """Raise unless all columns are as long as the first."""
    given = [column for column in columns if column is not None]
    for column in given[1:]:
        if len(column.values) != len(given[0].values):
            raise ValueError(
                f"{column.title} has {len(column.values)} values, but {given[0].title} has "
                f"{len(given[0].values)}. Give each subject one value of each."
            )
