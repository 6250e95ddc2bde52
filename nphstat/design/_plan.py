"""An analysis plan as the solver sees it. A plain test is a plan with one look."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

from nphstat._base.statistic import Statistic
from nphstat.boundaries._stopping import Stopping
from nphstat.cuts import _CutRule


class Plan(NamedTuple):
    """Checked parameters. Looks that use equal tests hold the same object."""

    tests: tuple[Statistic, ...]
    fractions: tuple[float, ...] | None = None
    rules: tuple[_CutRule, ...] | None = None
    efficacy: Any = None
    futility: Any = None
    binding: bool = False
    look_scale: str = "events"
    spending_time: str | tuple[float, ...] = "information"
    final_spending: str = "full"
    in_events: bool = False  # whether the user stated the looks in events

    def rule(self) -> Stopping:
        bounds = self.efficacy, self.futility, self.binding
        return Stopping(len(self.tests), self.alternative, self.alpha, *bounds)

    @property
    def sequential(self) -> bool:
        return self.efficacy is not None

    @property
    def alternative(self) -> str:
        return self.tests[0].alternative

    @property
    def alpha(self) -> float:
        return self.tests[0]._level

    @property
    def independent(self) -> bool:
        """Whether the looks share one score with independent increments."""
        first = self.tests[0]
        return all(test is first for test in self.tests) and first._has_independent_increments()

    @property
    def differs_by_look(self) -> bool:
        """Whether it matters which of the planned interims a look stands for."""
        mixed = any(test is not self.tests[0] for test in self.tests[:-1])
        return mixed or not isinstance(self.spending_time, str) or self.rule().differs_by_look

    @property
    def plain(self) -> bool:
        """Whether every look uses one unweighted log-rank test."""
        return self.independent and is_plain_logrank(self.tests[0])


def is_plain_logrank(test: Statistic) -> bool:
    """Whether the test's information is, by convention, measured in events."""
    return test._pools_hazards and test._plain_null_hazard_ratio() is not None


@runtime_checkable
class Planner(Protocol):
    """A test, or a GroupSequential."""

    def _plan(self) -> Plan:
        """Check the parameters and return them."""

    def _copy(self, **changes: Any) -> Self:
        """An unfitted copy that shares nothing mutable."""

    def _name(self) -> str:
        """A short label for tables."""
