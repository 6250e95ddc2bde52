"""A batch of simulated trials: its dates, its risk tables and the data of any one trial."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from nphstat._base.checks import near_matches
from nphstat._base.table import Array
from nphstat._core import draws, looks
from nphstat.data._counts import CountedTable

if TYPE_CHECKING:
    import pandas as pd

Codes: TypeAlias = NDArray[np.int32]
EVENT, DROPOUT = 1, 2


def whole(count: float) -> int:
    """Round up, except where a scaled count is above a whole number by rounding alone."""
    return math.ceil(count * (1 - 1e-12))


def stratum_code(label: Hashable, labels: tuple[Hashable, ...] | None) -> int:
    """The position of the stratum in which a cut rule counts."""
    if labels is None or label not in labels:
        advice = "It has no strata." if labels is None else near_matches(label, labels)
        raise ValueError(f"A cut rule counts in stratum={label!r}, which the trial lacks. {advice}")
    return labels.index(label)


class Batch:
    """Uncut trials as arrays of shape (trials, subjects), each row in order of entry.

    A trial with fewer subjects than the others is padded with entries at inf.
    """

    def __init__(
        self,
        entry: Array,
        arm: Codes,
        stratum: Codes | None,
        labels: tuple[Hashable, ...] | None,
        event_time: Array,
        dropout_time: Array,
        max_follow_up: float,
    ) -> None:
        self.entry, self.arm, self.stratum, self.labels = entry, arm, stratum, labels
        self.event_time, self.dropout_time = event_time, dropout_time
        self.duration, self.event_date = np.empty_like(entry), np.empty_like(entry)
        self.status = np.empty(entry.shape, np.uint8)
        out = self.duration, self.event_date, self.status
        draws.observe(entry, event_time, dropout_time, max_follow_up, *out)

    def nth_event(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        return self._nth(self.event_date, n, stratum)

    def nth_entry(self, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        return self._nth(self.entry, n, stratum)

    def _nth(self, dates: Array, n: float, stratum: Hashable | None) -> tuple[Array, Array]:
        if stratum is not None:
            dates = np.where(self.stratum == stratum_code(stratum, self.labels), dates, np.inf)
        strict, lenient = np.empty(len(dates)), np.empty(len(dates))
        looks.nth_smallest(dates, min(whole(n), dates.shape[1] + 1), strict, lenient)
        return strict, lenient

    def count(self, dates: Array, stratified: bool) -> tuple[list[CountedTable], Codes]:
        """The table at each row of `dates`, and the subjects, events and dropouts by arm.

        Those totals have the shape (looks, trials, 3, 2).
        """
        stratum, labels = (self.stratum, self.labels) if stratified else (None, None)
        (n_looks, n_trials), n_strata = dates.shape, len(labels or (None,))
        blocks = n_trials * n_strata
        starts = np.empty((n_looks, blocks + 1), np.intp)
        columns = np.empty((n_looks, 5, self.entry.size + 1))
        totals = np.empty((n_looks, blocks, 3, 2), np.int32)
        last = np.empty((n_looks, blocks, 2))
        subjects = self.entry, self.duration, self.status, self.arm, stratum
        looks.count_looks(*subjects, n_strata, dates, starts, columns, totals, last)
        sizes = totals[:, :, 0].astype(float)
        tables = [
            CountedTable(starts[k], labels, sizes[k], last[k], *columns[k, :, : starts[k, -1]])
            for k in range(n_looks)
        ]
        if n_strata > 1:
            totals = totals.reshape(n_looks, n_trials, n_strata, 3, 2).sum(axis=2, dtype=np.int32)
        return tables, totals

    def frame(
        self, row: int, date: float | None, arms: Sequence[Hashable] | None = None
    ) -> pd.DataFrame:
        """One trial in the standard layout: cut at `date`, or with its latent times."""
        import pandas as pd

        entry = self.entry[row]
        n = np.count_nonzero(entry < np.inf if date is None else entry <= date)
        entry, duration, status = entry[:n], self.duration[row, :n], self.status[row, :n]
        if date is not None:
            # On the calendar, since duration <= date - entry can lose the event that set the date.
            ended = entry + duration <= date
            duration, status = np.where(ended, duration, date - entry), status * ended
        arm = self.arm[row, :n].astype(np.int64)
        columns: dict[str, Any] = {
            "duration": duration,
            "event": (status == EVENT).astype(np.int64),
            "group": arm if arms is None else _labelled(arms, arm),
        }
        if self.stratum is not None and self.labels is not None:
            columns["stratum"] = _labelled(self.labels, self.stratum[row, :n])
        columns |= {"enrollment_time": entry, "dropout": (status == DROPOUT).astype(np.int64)}
        if date is None:
            columns["event_time"] = self.event_time[row, :n]
            columns["dropout_time"] = self.dropout_time[row, :n]
        else:
            columns["cut_time"] = np.full(n, date)
        return pd.DataFrame(columns)


def _labelled(labels: Sequence[Hashable], codes: np.ndarray) -> pd.Index:
    import pandas as pd

    return pd.Index(list(labels), tupleize_cols=False)[codes]
