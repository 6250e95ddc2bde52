"""The expected date of each look."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nphstat._base.statistic import Statistic
from nphstat._base.table import Array
from nphstat.cuts import _CutRule
from nphstat.design._plan import Plan
from nphstat.design._search import Infeasible
from nphstat.trial import Trial
from nphstat.trial._calendar import Jump, reach


def look_dates(plan: Plan, trial: Trial, guess: Array | None = None) -> Array:
    """The dates, in order. `guess` holds them roughly, as shares of the last."""
    if plan.rules is not None:
        return rule_dates(plan.rules, trial)
    end = trial._end_date if trial.end is None else rule_dates([trial.end], trial)[0]
    if plan.fractions is None or len(plan.fractions) == 1:
        return _in_order(np.array([end]))
    fractions = np.array(plan.fractions[:-1])
    start = None if guess is None else guess[:-1] * end
    if plan.look_scale == "information":
        dates = _information_dates(plan.tests, trial, fractions, end, start)
    else:
        events = trial._table(np.array([end])).total_events[0]
        if not events > 0:
            raise Infeasible(f"No event is expected by the end of the trial, at time {end:g}.")
        dates = trial._calendar.event_dates(fractions * events, guess=start)
    return _in_order(np.append(dates, end))


def rule_dates(rules: Sequence[_CutRule], trial: Trial) -> Array:
    """The dates of cuts that follow one another."""
    dates = [np.zeros(1)]
    for rule in rules:
        date = rule._cut(trial._calendar, dates[-1])[0]
        if not math.isfinite(date[0]):
            try:
                date = np.array([trial._date(rule, dates[-1][0])])
            except ValueError as error:  # it says what the trial can reach
                raise Infeasible(str(error)) from None
        dates.append(date)
    return _in_order(np.concatenate(dates[1:]))


def _in_order(dates: Array) -> Array:
    if not dates[0] > 0:
        raise Infeasible("The first analysis falls at time 0, before any follow-up. Cut later.")
    for look in range(1, len(dates)):
        if dates[look] <= dates[look - 1]:
            raise Infeasible(
                f"looks are out of order: look {look + 1} is expected at time {dates[look]:g}, "
                f"and look {look} at {dates[look - 1]:g}. Give them in order of time."
            )
    return dates


def _information_dates(
    tests: Sequence[Statistic], trial: Trial, fractions: Array, end: float, start: Array | None
) -> Array:
    """When each interim test has its fraction of the information that it has at the end."""
    dates = end * (1 + fractions) / 2 if start is None else start.copy()
    for test in {id(test): test for test in tests[:-1]}.values():
        own = [look for look, other in enumerate(tests[:-1]) if other is test]
        dates[own] = _reach(test, trial, fractions[own].tolist(), end, dates[own].tolist())
    return dates


def _reach(
    test: Statistic, trial: Trial, fractions: list[float], end: float, dates: list[float]
) -> list[float]:
    needs = test._grid_needs()

    def shares(at: Array) -> Array:
        table = trial._table(np.append(at, end), needs, test.stratified)
        information = test._moments(table).information
        if not information[-1].min() > 0:
            raise no_information(test, trial, end)
        return np.fmax((information[:-1] / information[-1]).min(axis=1), 0)

    try:
        return reach(shares, fractions, dates, [[test._horizon(), end] for _ in dates])
    except Jump as jump:
        raise Infeasible(
            f"No look can have {jump.target:g} of the information of {test._name()}: it has more "
            f"than that at time {jump.date:g}, as soon as it is defined. Choose later looks."
        ) from None


def no_information(test: Statistic, trial: Trial, date: float) -> Infeasible:
    """The error for a test that is undefined at a date."""
    horizon, longest = test._horizon(), min(date, trial.max_follow_up or math.inf)
    if horizon >= longest:
        return Infeasible(
            f"{test._name()} needs follow-up beyond time {horizon:g}, but at the analysis at time "
            f"{date:g} nobody has been followed for more than {longest:g}. Choose a horizon below "
            f"{longest:g}, or follow the subjects for longer."
        )
    return Infeasible(
        f"{test._name()} has no information at the analysis at time {date:g}: no event that it "
        "gives weight to is expected by then with both arms at risk. Analyse later, or choose "
        "another test."
    )
