"""What a monitor reports after a look."""

from __future__ import annotations

from typing import Any

import pandas as pd

from nphstat._base.summary import Summarised
from nphstat._base.value import Value

_MEANINGS = {
    "efficacy": "stop for efficacy",
    "futility": "stop for futility",
    "continue": "continue",
    "not rejected": "the null hypothesis is not rejected",
}


class MonitorResult(Summarised, Value):
    """The latest look of a monitored trial. Get one from `Monitor.test`.

    Attributes
    ----------
    decision : {"continue", "efficacy", "futility", "not rejected"}
        The last is a final look that crosses no efficacy bound.
    look : int
        Its number, from 1.
    final : bool
        Whether it was taken as the final look.
    z, efficacy, futility : float
        The statistic and its bounds, which are on -z for "less" and on its size if two-sided.
    """

    name: str
    look: int
    final: bool
    decision: str
    z: float
    efficacy: float
    futility: float
    looks: pd.DataFrame

    @property
    def reject(self) -> bool:
        """Whether the efficacy bound is crossed at this look."""
        return self.decision == "efficacy"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each look held, with its updated bounds beside the planned ones."""
        return self.looks.copy()

    def _title(self) -> str:
        return f"{self.name}: {'final' if self.final else 'interim'} look {self.look}"

    def _facts(self) -> dict[str, Any]:
        return {"decision": _MEANINGS[self.decision]}

    def _tables(self) -> list[pd.DataFrame]:
        table = self.looks.dropna(axis=1, how="all")
        if (table["planned_futility"] == -float("inf")).all():
            table = table.drop(columns=["futility", "planned_futility"])
        return [table.T.rename(columns="look {}".format).rename_axis(columns=None)]
