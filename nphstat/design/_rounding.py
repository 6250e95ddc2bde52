"""Whole subjects and events, with at least the target power."""

from __future__ import annotations

import math

import numpy as np

from nphstat._base.table import Array
from nphstat.cuts import Enrolled, Events, _CutRule
from nphstat.design._law import PROPORTIONAL
from nphstat.design._search import Infeasible
from nphstat.design._solve import Evaluation, evaluate
from nphstat.trial import Trial

_SLACK = 1e-7  # a solved count this near a whole number, relative to its size, is that number
_LONGEST_WAIT = 0.1  # for one more event, as a share of the trial's duration


def ceiling(count: float) -> int:
    """Round up, but not for an error of the solver."""
    return math.ceil(count - min(_SLACK * count, 1e-3))


def nearest(count: float) -> int:
    """Round a half up, whatever the error of the solver."""
    return math.floor(count + 0.5 + min(_SLACK * count, 1e-3))


def cuts_for_fractions(trial: Trial, events: list[float], end: float) -> tuple[_CutRule, ...]:
    """Event counts for looks that were stated as fractions."""
    complete = end >= trial._duration + (trial.max_follow_up or math.inf)
    last = trial._end_rule if complete or trial.end is not None else Events(events[-1])
    return (*map(Events, events[:-1]), last)


def rounded(start: Evaluation, solved_n: bool) -> Evaluation:
    """Round subjects up, then events; add subjects for as long as the power is short."""
    target, ratio = start.setting.target, start.setting.trial.ratio
    block = int(ratio) + 1 if float(ratio).is_integer() else 1
    enrolled = float(start.enrolled[-1])
    given = not solved_n and ceiling(enrolled) <= enrolled * (1 + _SLACK)
    n = ceiling(enrolled) if given else block * -(-ceiling(enrolled) // block)
    # The formulas give events first. Otherwise the counts that were solved for follow the subjects.
    keep_events = start.setting.method in PROPORTIONAL or not (solved_n or _ends_by_date(start))
    power = 0.0
    for attempt in range(60):
        try:
            found = _whole(start, n / enrolled, n, keep_events and attempt == 0)
            power = max(power, found.outcome.power)
            if target is None or found.outcome.power >= target - 1e-9:
                return found
        except Infeasible:
            if target is None:
                raise
        if not (keep_events and attempt == 0):
            n = block * (n // block + math.ceil(1.3 ** max(attempt - 10, 0)))
    raise ValueError(
        f"No design in whole numbers near n={enrolled:g} has power={target:g}; the best has "
        f"{power:.4f}. Use the unrounded design, or ask for a little less power."
    )


def _ends_by_date(start: Evaluation) -> bool:
    plan, trial = start.setting.plan, start.setting.trial
    rules = plan.rules or (trial._end_rule,)
    return not any(isinstance(part, Events) for rule in rules for part in rule._parts())


def _whole(start: Evaluation, factor: float, n: int, keep_events: bool) -> Evaluation:
    """The evaluation with `n` subjects, which is `factor` times as many, and whole counts."""
    plan, before = start.setting.plan, start.setting.trial
    everyone = start.law.dates[-1] >= before._duration
    trial = before._with_n(n if everyone else before.n * factor)
    event_factor = 1.0 if keep_events else factor

    def whole(rule: _CutRule, last: bool) -> _CutRule:
        def change(part: _CutRule) -> _CutRule:
            if isinstance(part, Events):
                return part.replace(n=max((ceiling if last else nearest)(part.n * event_factor), 1))
            if isinstance(part, Enrolled):
                return part.replace(n=max(nearest(part.n * factor), 1))
            return part

        return rule._map(change)

    def result(rules: tuple[_CutRule, ...] | None, dates: Array | None = None) -> Evaluation:
        setting = start.setting._replace(plan=plan._replace(rules=rules), trial=trial)
        return evaluate(setting, start, dates)

    if plan.rules is not None:
        return result(tuple(whole(rule, rule is plan.rules[-1]) for rule in plan.rules))
    events = start.law.events * event_factor
    counts = [*map(nearest, events[:-1]), ceiling(events[-1])]
    for look in reversed(range(len(counts) - 1)):
        counts[look] = min(counts[look], counts[look + 1] - 1)
    if counts[0] < 1:
        raise Infeasible(f"{len(counts)} looks need more than {counts[-1]} events.")
    end, moved = float(start.law.dates[-1]), False
    if before.end is not None:
        trial = trial._with_end(end=whole(before.end, True))
    else:
        dates = trial._calendar.event_dates(np.array(counts, dtype=float), guess=start.law.dates)
        moved = trial._duration <= dates[-1] <= end * (1 + _LONGEST_WAIT)
        if moved:
            trial = trial._with_end(follow_up=float(dates[-1]) - trial._duration)
    if plan.fractions is None:
        return result(None)
    last = Events(counts[-1]) if moved else trial._end_rule
    return result((*map(Events, counts[:-1]), last), dates if moved else None)
