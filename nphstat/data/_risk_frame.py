"""A risk table as a DataFrame, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nphstat._base.table import ARMS, Array, RiskTable, lazy
from nphstat._core import scores
from nphstat.data._columns import as_labels, as_numbers
from nphstat.data._counts import CountedTable
from nphstat.data._frames import Frame

_COUNTS = ("time", *(f"{what}_{arm}" for what in ("at_risk", "events") for arm in ARMS))
_CURVES = ("survival", "combined_survival", "fraction_at_risk")


def to_frame(table: RiskTable, null_hazard_ratio: float = 1.0) -> pd.DataFrame:
    """One trial's table, with each row's unweighted score term and its variance."""
    columns: dict[str, Any] = {}
    if table.strata is not None:
        labels = pd.Index(table.strata, tupleize_cols=False)
        columns["stratum"] = labels.repeat(np.diff(table.starts))
    columns |= {name: getattr(table, name) for name in (*_COUNTS, "survival")}
    columns["score"], columns["variance"] = scores.row_terms(table, null_hazard_ratio)
    known = vars(table).keys() if isinstance(table, _GivenTable) else _CURVES
    rest = ("at_risk", "events", *(name for name in _CURVES[1:] if name in known))
    return pd.DataFrame(columns | {name: getattr(table, name) for name in rest})


def is_risk_frame(X: Any) -> bool:
    """Whether `X` has the columns of a risk table."""
    names = getattr(X, "column_names", None) or getattr(X, "columns", ())
    return "at_risk_control" in names and "at_risk_experimental" in names


class _GivenTable(CountedTable):
    """Counts without their subjects. The curves that came with them replace those computed."""

    @lazy
    def fraction_at_risk(self) -> Array:
        raise _needs_column("fraction_at_risk")

    @lazy
    def combined_survival(self) -> Array:
        raise _needs_column("combined_survival")


def _needs_column(name: str) -> ValueError:
    return ValueError(
        f"The weight needs the column {name!r}, which this risk table lacks. Keep all columns of "
        "`risk_table_`, or fit the subjects' data."
    )


def from_frame(X: Any) -> CountedTable:
    """Check a frame like `risk_table_`, and return its table."""
    frame = Frame(X)
    names = [*_COUNTS, *filter(frame.has, _CURVES)]
    columns = {name: frame.column(name, "X") for name in names}
    values = {name: as_numbers(column) for name, column in columns.items()}
    for arm in ARMS:
        excess = values[f"events_{arm}"] > values[f"at_risk_{arm}"]
        if excess.any():
            raise columns[f"events_{arm}"].error(excess, "more events than are at risk", "")
    for name in names[len(_COUNTS) :]:
        if (values[name] > 1).any():
            raise columns[name].error(values[name] > 1, "a value above 1", "It is a fraction.")
    block, strata = np.zeros(len(values["time"]), dtype=np.intp), None
    if frame.has("stratum"):
        block, strata = as_labels(frame.column("stratum", "X"))
    order = np.lexsort((values["time"], block))
    values = {name: column[order] for name, column in values.items()}
    repeated = np.zeros(len(order), dtype=bool)
    repeated[order[1:]] = (np.diff(values["time"]) == 0) & (np.diff(block[order]) == 0)
    if repeated.any():
        advice = "A risk table has one row for each stratum and time."
        raise columns["time"].error(repeated, "a repeated time", advice)
    starts = np.concatenate([[0], np.cumsum(np.bincount(block, minlength=1))], dtype=np.intp)
    unknown = np.full((len(starts) - 1, 2), np.nan)
    table = _GivenTable(starts, strata, unknown, unknown, *(values[name] for name in _COUNTS))
    vars(table).update(values)
    return table
