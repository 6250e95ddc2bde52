"""The solver: the power of a setting, and the setting that has a given power."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from nphstat._base.checks import check_choice, check_increasing, check_number, check_power
from nphstat._base.table import Array
from nphstat.boundaries._stopping import probit
from nphstat.cuts import Events
from nphstat.design._dates import look_dates
from nphstat.design._law import Law, check_method, law_of
from nphstat.design._plan import Plan
from nphstat.design._search import Search
from nphstat.design._stopping import Outcome, Stopping
from nphstat.trial import Trial
from nphstat.trial._description import check_rule, scale_counts

UNKNOWNS = ("n", "enrollment_duration", "follow_up", "max_follow_up", "hazard_ratio")
_NO_EFFECT = 1e-9  # the mean of z per square root of an event, below which it is rounding error


class Setting(NamedTuple):
    """All that the power depends on."""

    plan: Plan
    trial: Trial
    method: str
    target: float | None = None  # 1 - target is what a futility bound spends by default
    theta: float | None = None

    def with_n(self, n: float) -> Setting:
        """The same dates with `n` subjects: the rates and every count are scaled."""
        plan, trial = self.plan, self.trial
        if plan.rules is not None and trial._has_n:
            plan = plan._replace(rules=tuple(scale_counts(r, n / trial.n) for r in plan.rules))
        return self._replace(plan=plan, trial=trial._with_n(n))


class Evaluation(NamedTuple):
    """A setting and all that follows from it."""

    setting: Setting
    law: Law
    stopping: Stopping
    outcome: Outcome

    @property
    def enrolled(self) -> Array:
        return self.setting.trial._enrolled(self.law.dates)


def checked(plan: Plan, trial: Any, method: str, power: Any = None) -> Setting:
    """A setting from a user's arguments."""
    if not isinstance(trial, Trial):
        raise TypeError(
            f"trial must be a Trial, got a {type(trial).__name__}. Describe the planned trial "
            "with Trial(control=..., hazard_ratio=..., enrollment=..., follow_up=...)."
        )
    check_method(method, plan, trial)
    for rule in plan.rules or ():
        check_rule("looks", rule, trial._labels)
    if power is not None:
        power = check_power(power)
        if power <= plan.alpha:
            raise ValueError(
                f"power must be above alpha={plan.alpha:g}, which the test reaches with no effect "
                f"at all; got {power!r}."
            )
    return Setting(plan, trial, method, power)


def evaluate(
    setting: Setting, like: Evaluation | None = None, dates: Array | None = None
) -> Evaluation:
    """Find the dates, the law, the bounds and the power. A similar evaluation saves work."""
    plan, trial, method, target, theta = setting
    if dates is None:
        guess = None if like is None else like.law.dates / like.law.dates[-1]
        dates = look_dates(plan, trial, guess)
    law = law_of(plan, trial, dates, method, theta)
    suits = like is not None and like.stopping.suits(law)
    stopping = like.stopping if like is not None and suits else Stopping(plan, law, method)
    return Evaluation(setting, law, stopping, stopping.outcome(law, target))


def resized(setting: Setting, n: Any, events: Any) -> Setting:
    """The setting with `n` subjects, with `events` expected, or with both."""
    if n is not None:
        setting = setting.with_n(n := check_number("n", n, above=0))
    if n is not None and events is None:  # n counts those who enter by the last look
        enrolled = float(setting.trial._enrolled(look_dates(setting.plan, setting.trial))[-1])
        return setting.with_n(n * n / enrolled) if 0 < enrolled < n * (1 - 1e-12) else setting
    if events is None:
        return setting
    events = check_number("events", events, above=0)
    if n is not None:
        if setting.plan.rules is not None:
            raise ValueError(
                f"n={n!r} and events={events!r} together set the last look, which `looks` "
                "already does. Give only one of them."
            )
        return setting._replace(trial=setting.trial._with_end(end=Events(events)))
    setting = _with_some_n(setting)
    last = look_dates(setting.plan, setting.trial)[-1:]
    expected = float(setting.trial._table(last).total_events[0])
    if not expected > 0:
        raise ValueError(f"events={events!r} cannot be reached: this trial expects no event.")
    return setting.with_n(setting.trial.n * events / expected)


def _with_some_n(setting: Setting) -> Setting:
    """Where the user left n open, any will do to start from, unless a cut counts something."""
    trial = setting.trial
    if trial._has_n:
        return setting
    for rule in setting.plan.rules or ([] if trial.end is None else [trial.end]):
        if scale_counts(rule, 2) != rule:
            raise ValueError(
                f"The date of {rule!r} depends on the number of subjects, which the enrollment "
                "leaves open. Give it a starting n, which is scaled together with the counts."
            )
    return setting.with_n(1000)


def solve(setting: Setting, unknown: str, bracket: Any = None) -> Evaluation:
    """The smallest value of the unknown, or the one in `bracket`, that has the target power."""
    check_choice("solve_for", unknown, UNKNOWNS)
    if bracket is not None:
        limit = {"at_least": 0} if unknown in ("follow_up", "hazard_ratio") else {"above": 0}
        bracket = check_increasing("bracket", bracket, **limit)
        if len(bracket) != 2:
            raise ValueError(f"bracket must be (lowest, highest), got {list(bracket)}.")
    setting = _with_some_n(setting) if unknown == "n" else setting
    sequential = setting.method == "lachin-foulkes" and len(setting.plan.tests) > 1
    if sequential and unknown != "hazard_ratio":
        # The method takes its drift from the design with one look and the same unknown. The drift
        # must follow a hazard ratio that is itself the unknown.
        theta = _Problem(setting, unknown, last_look_only=True).solve(None).law.theta
        setting = setting._replace(theta=theta)
    return _Problem(setting, unknown).solve(bracket)


class _Problem:
    """The power of a setting as a function of one unknown."""

    def __init__(self, setting: Setting, unknown: str, last_look_only: bool = False) -> None:
        assert setting.target is not None
        self.setting, self.unknown, self.last_look_only = setting, unknown, last_look_only
        self.target = setting.target
        self.tried: dict[float, Evaluation] = {}
        self.last: Evaluation | None = None
        self.sign = 1.0  # -1 to scale the log hazard ratio by negative factors
        self.search = Search(self._power, self.target)

    def solve(self, bracket: tuple[float, ...] | None) -> Evaluation:
        start = self._start()
        if bracket is not None:
            root = self.search.along(np.linspace(bracket[0], bracket[1], 9).tolist())
        elif self.unknown == "n":
            root = self._size(start)
        else:
            from_zero = self.unknown in ("follow_up", "hazard_ratio")
            root = self.search.first(start / 8, from_zero, self._settled)
        if root is None and self.unknown == "hazard_ratio" and bracket is None:
            root = self._reversed_effect()
        if root is None:
            raise self._out_of_reach(bracket)
        return self.tried[root]

    def _start(self) -> float:
        """A typical value of the unknown, once it is known to be free."""
        plan, trial = self.setting.plan, self.setting.trial
        if self.unknown == "n":
            return trial._size
        if self.unknown == "enrollment_duration":
            return trial._with_duration(trial._duration)._duration  # raises if it cannot change
        if self.unknown == "hazard_ratio":
            if trial._constant_hazard_ratio == 1:
                raise ValueError(
                    'solve_for="hazard_ratio" scales the log hazard ratio, which is 0 in this '
                    "trial. Give it a hazard ratio with the shape you expect, such as 0.7."
                )
            return 2.0
        if self.unknown == "follow_up" and (plan.rules is not None or trial.end is not None):
            fixed = f"end={trial.end!r}" if plan.rules is None else f"look {plan.rules[-1]!r}"
            raise ValueError(
                f'solve_for="follow_up" has nothing to solve: the {fixed} already fixes the date '
                "of the last analysis. State the trial with follow_up= and the looks as "
                "fractions, or solve for something else."
            )
        if plan.rules is not None:
            return float(look_dates(plan, trial)[-1])
        stated = trial._has_end and trial.end is None
        return (trial._end_date if stated else trial._duration) or trial._event_scale

    def _at(self, x: float) -> Setting:
        setting, trial = self.setting, self.setting.trial
        match self.unknown:
            case "n":
                return setting if x == trial.n else setting.with_n(x)
            case "enrollment_duration":
                trial = trial._with_duration(x)
            case "follow_up":
                trial = trial._with_end(follow_up=x)
            case "max_follow_up":
                trial = trial._variant(max_follow_up=x)
            case _:
                trial = trial._with_effect(self.sign * x)
        return setting._replace(trial=trial)

    def _power(self, x: float) -> float:
        if x not in self.tried:
            same_dates = self.last.law.dates if self.last and self.unknown == "n" else None
            self.last = self.tried[x] = evaluate(self._at(x), self.last, same_dates)
        found = self.tried[x]
        return found.stopping.last_alone(found.law) if self.last_look_only else found.outcome.power

    def _size(self, n: float) -> float | None:
        """Solve on one law, whose means grow as sqrt(n); then confirm on the trial itself."""
        plan, trial, method, target, theta = self.setting
        law = law_of(plan, trial, look_dates(plan, trial), method, theta)
        stopping = Stopping(plan, law, method)
        slope = self._effect(law) / math.sqrt(n)

        def power(x: float) -> float:
            return stopping.outcome(law._replace(mean=law.mean * math.sqrt(x / n)), target).power

        scaled = Search(power, self.target)
        guess = ((stopping.rough_limit + probit(self.target)) / slope) ** 2
        root = scaled.near(guess, slope) or scaled.first(guess / 8, False, lambda: True)
        if root is None:
            self.search.seen.update(scaled.seen)
            return None
        self.last = Evaluation(self.setting, law, stopping, stopping.latest)
        # A user's weight may depend on the numbers at risk in a way that does not scale.
        return self.search.near(root, slope) or self.search.first(root / 8, False, lambda: True)

    def _effect(self, law: Law) -> float:
        """The largest mean of z in a direction that the test looks in."""
        alternative, noise = self.setting.plan.alternative, _NO_EFFECT * math.sqrt(law.events[-1])
        benefit, harm = float(law.mean.max()), float(-law.mean.min())
        effect = {"greater": benefit, "less": harm}.get(alternative, max(benefit, harm))
        if effect > noise:
            return effect
        if max(benefit, harm) <= noise:
            cause = "the test sees no effect in this trial"
            remedy = "Give the trial a hazard ratio or an experimental arm that differs."
        else:
            arm, other = ("control", "less") if harm > noise else ("experimental", "greater")
            cause = f"this trial favours {arm}, against alternative={alternative!r}"
            remedy = f"Use alternative={other!r} or a two-sided test, or check the hazard ratio."
        raise ValueError(
            f"power={self.target:g} cannot be reached: {cause}, so that at any size the power is "
            f"at most alpha={self.setting.plan.alpha:g}. {remedy}"
        )

    def _reversed_effect(self) -> float | None:
        """Against a margin, the target may be met even with an effect of the other sign."""
        if not self.search.seen.get(0.0, 0) > self.target:
            return None
        self.sign, self.tried = -1.0, {}
        return Search(self._power, self.target).first(0.25, True, self._settled)

    def _settled(self) -> bool:
        """Whether the two largest values tried expect the same events."""
        a, b = ([math.nan] + [self.tried[x].law.events[-1] for x in sorted(self.tried)])[-2:]
        return bool(abs(b - a) <= 1e-9 * b)

    def _out_of_reach(self, bracket: tuple[float, ...] | None) -> ValueError:
        seen, refusal, unknown = self.search.seen, self.search.refusal, self.unknown
        if not seen and refusal is not None:
            return refusal
        name = "the factor on the log hazard ratio" if unknown == "hazard_ratio" else unknown
        where = "" if bracket is None else f" between {bracket[0]:g} and {bracket[1]:g}"
        short = max(seen.values()) < self.target
        nearest = min(abs(power - self.target) for power in seen.values())
        x = min(x for x, power in seen.items() if abs(power - self.target) < nearest + 1e-5)
        if bracket is not None:
            remedy = "Widen the bracket, or leave it out."
        elif unknown == "n":
            remedy = "Ask for less, or change the test or the bounds."
        else:
            remedy = f'Ask for {"less" if short else "more"}, or use solve_for="n".'
        return ValueError(
            f"power={self.target:g} cannot be reached by changing {name}{where}: the "
            f"{'highest' if short else 'lowest'} power is {seen[x]:.4f}, at {x:.4g}. {remedy}"
            + ("" if refusal is None else f" Some values were not possible: {refusal}")
        )
