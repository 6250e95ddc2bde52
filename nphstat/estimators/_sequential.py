"""A test with interim analyses."""

from __future__ import annotations

from typing import Any

import numpy as np

from nphstat._base.checks import check_choice, check_increasing, check_integer
from nphstat._base.value import literal
from nphstat.boundaries import OBrienFlemingSpending
from nphstat.boundaries._laws import MAX_LOOKS
from nphstat.boundaries._stopping import check_spending_time
from nphstat.cuts import Events, _CutRule
from nphstat.design._plan import Plan
from nphstat.estimators._planning import Planning
from nphstat.estimators._two_arm import TwoArmTest


class GroupSequential(Planning):
    """A plan that tests at several looks, and may stop early for efficacy or futility.

    Parameters
    ----------
    estimator : test or list of tests
        One for all looks, or one for each. They share their `alternative` and `alpha`.
    looks : int, list of float or list of cut rules
        A number of equally spaced looks, fractions that end at 1, or rules such as
        ``[Events(175), Events(350)]``. The last rule replaces the trial's end.
    efficacy : bound or function, optional
        By default ``OBrienFlemingSpending()``.
    futility : bound or function, optional
        A spending function or `FixedBounds`, for a one-sided test.
    binding : bool, default False
        Whether the efficacy bounds take credit for stops for futility, which must then be obeyed.
    look_scale : {"events", "information"}, default "events"
        What the fractions in `looks` are of.
    spending_time : {"information", "minimum"} or list of float, default "information"
        Where the spending functions are read: at the information fraction, at the smaller of the
        planned and the observed fraction, or at the times given.
    final_spending : {"full", "information"}, default "full"
        Whether a final look that falls short of its information spends all the remaining alpha.

    Examples
    --------
    >>> from nphstat import Enrollment, Exponential, LogRank, Trial
    >>> trial = Trial(control=Exponential(median=12), hazard_ratio=0.7, follow_up=16,
    ...               enrollment=Enrollment(n=500, duration=20))
    >>> plan = GroupSequential(LogRank(alternative="greater"), looks=[0.5, 0.75, 1])
    >>> plan.design(trial, power=0.9).summary["efficacy"].round(3).tolist()
    [2.963, 2.359, 2.014]
    """

    def __init__(
        self,
        estimator: Any,
        looks: Any,
        *,
        efficacy: Any = None,
        futility: Any = None,
        binding: bool = False,
        look_scale: str = "events",
        spending_time: Any = "information",
        final_spending: str = "full",
    ) -> None:
        self.estimator, self.looks = estimator, looks
        self.efficacy, self.futility, self.binding = efficacy, futility, binding
        self.look_scale, self.spending_time = look_scale, spending_time
        self.final_spending = final_spending

    def _name(self) -> str:
        tests = self._plan().tests
        names = " then ".join(dict.fromkeys(test._name() for test in tests))
        return f"{names}, {len(tests)} look{'s' * (len(tests) > 1)}"

    def _plan(self) -> Plan:
        check_choice("look_scale", self.look_scale, ("events", "information"))
        check_choice("final_spending", self.final_spending, ("full", "information"))
        fractions, rules = self._looks()
        count = len(fractions or rules or ())
        times = self.spending_time
        if isinstance(times, str):
            check_choice("spending_time, unless a list,", times, ("information", "minimum"))
        else:
            times = tuple(check_spending_time(times, count).tolist())
        counted = (any(isinstance(p, Events) for p in r._parts()) for r in (rules or ())[:-1])
        plan = Plan(
            self._tests(count),
            fractions,
            rules,
            OBrienFlemingSpending() if self.efficacy is None else self.efficacy,
            self.futility,
            self.binding,
            self.look_scale,
            times,
            self.final_spending,
            in_events=self.look_scale == "events" and all(counted),
        )
        if not plan.rule().uses_spending_time and times != "information":
            raise ValueError(
                f"spending_time has no effect on efficacy={plan.efficacy!r}. Leave it out, or use "
                "a spending function."
            )
        return plan

    def _looks(self) -> tuple[tuple[float, ...] | None, tuple[_CutRule, ...] | None]:
        looks = self.looks
        hint = "Pass a number of looks, fractions such as [0.5, 1], or a list of cut rules."
        if isinstance(looks, list | tuple) and any(isinstance(x, _CutRule) for x in looks):
            if not all(isinstance(x, _CutRule) for x in looks):
                raise TypeError(f"looks mixes cut rules with other values: {list(looks)}. {hint}")
            return None, tuple(rule._timed(None) for rule in looks)
        if np.ndim(looks) == 0:
            count = check_integer("looks", looks, at_least=1, at_most=MAX_LOOKS, hint=hint)
            return tuple((k + 1) / count for k in range(count)), None
        hint = "For event counts, pass [Events(175), Events(350)]."
        fractions = check_increasing("looks", looks, above=0, at_most=1, hint=hint)
        if not fractions or fractions[-1] != 1:
            raise ValueError(f"looks must end at 1, the final analysis; got {list(fractions)}.")
        return fractions, None

    def _tests(self, count: int) -> tuple[TwoArmTest, ...]:
        several = isinstance(self.estimator, list | tuple)
        given = list(self.estimator) if several else [self.estimator]
        if several and len(given) != count:
            raise ValueError(
                f"estimator has {len(given)} tests for {count} looks. Give one test, or one a look."
            )
        for test in given:
            if not isinstance(test, TwoArmTest):
                raise TypeError(f"estimator must be a test such as LogRank(), got {literal(test)}.")
            test._plan()
            if test._region == "quadratic":
                raise ValueError(
                    f"{test._name()} has no sequential form, as its statistic is not normal. "
                    "Use MaxCombo with the same weights."
                )
        if len({(test.alternative, test._level) for test in given}) > 1:
            raise ValueError(
                "The tests of all looks must have one alternative and one alpha, which the bounds "
                f"share out; got {given}."
            )
        if not several:
            return (given[0],) * count
        return tuple(given[given.index(test)] for test in given)
