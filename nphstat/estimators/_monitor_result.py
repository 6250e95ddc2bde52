"""What a monitor reports after a look."""

from __future__ import annotations

from collections.abc import Sequence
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
        The last is a final look that crosses no efficacy bound. A crossing at any look stands.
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
    groups: Sequence[Any] | None
    looks: pd.DataFrame

    @property
    def reject(self) -> bool:
        """Whether the efficacy bound has been crossed."""
        return self.decision == "efficacy"

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each look held, with its updated bounds beside the planned ones.

        ``p_value`` and ``estimate`` are nominal: they do not allow for the other looks.
        """
        return self.looks.copy()

    def _title(self) -> str:
        return f"{self.name}: {'final' if self.final else 'interim'} look {self.look}"

    def _facts(self) -> dict[str, Any]:
        facts = {"decision": _MEANINGS[self.decision]}
        if self.reject and (first := (self.looks["decision"] == "efficacy").idxmax()) < self.look:
            facts["decision"] += f", as already at look {first}"
        if self.groups is not None:
            facts |= {"control": str(self.groups[0]), "experimental": str(self.groups[1])}
        return facts

    def _tables(self) -> list[pd.DataFrame]:
        table = self.looks.drop(columns="final").dropna(axis=1, how="all")
        if (table["planned_futility"] == -float("inf")).all():
            table = table.drop(columns=["futility", "planned_futility"])
        return [table.T.rename(columns="look {}".format).rename_axis(columns=None)]
