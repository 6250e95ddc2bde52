"""The conditional power of a monitored trial, by formula or by simulation."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nphstat._base.checks import check_choice, check_number
from nphstat.boundaries._laws import Stacked
from nphstat.data._calendar import read_calendar
from nphstat.design._course import Course
from nphstat.design._law import law_of
from nphstat.design._search import Infeasible
from nphstat.simulation import simulate
from nphstat.trial import Trial

if TYPE_CHECKING:
    from nphstat.design._design import Design

_OPTIONS = ("n_trials", "random_state", "n_jobs", "progress")


def conditional_power(
    design: Design, course: Course, effect: Any, given: Any, kept: Any, options: dict[str, Any]
) -> float:
    """`kept` are the data of the latest look, if the monitor still has them."""
    now, decisions = course.looks[-1], course.decisions
    if now.final:
        raise ValueError("The final look has been held, so there is no conditional power.")
    if isinstance(effect, str):
        check_choice("effect, unless a number or a Trial,", effect, ("design", "trend"))
    elif not isinstance(effect, Trial):
        check_number("effect", effect)
    for name in options.keys() - _OPTIONS:
        raise TypeError(
            f"conditional_power has no option {name!r}. Choose from {', '.join(_OPTIONS)}."
        )
    by_formula = course.plan.independent and not isinstance(effect, Trial)
    if by_formula and (options or given is not None):
        raise ValueError(
            f"{', '.join(options) or 'given'} is for simulation, but this conditional power has a "
            "formula. To simulate, pass a Trial as the effect."
        )
    truth = None if by_formula else _truth(design, effect)
    if "efficacy" in decisions or (course.plan.binding and "futility" in decisions):
        return float("efficacy" in decisions)
    if truth is not None:
        return _simulated(design, course, truth, kept if given is None else given, options)
    if effect == "design":
        return course.conditional_power(Course.planned_mean)
    if effect == "trend":
        return course.conditional_power(
            lambda c: now.z * np.sqrt(c.column("fraction") / now.fraction)
        )
    theta = course.test._theta_at(effect)
    if math.isnan(course.mean_at(1, now)[-1]):
        raise ValueError(f"{course.test._name()} has no estimate. Pass a Trial as the effect.")
    return course.conditional_power(lambda whole: whole.mean_at(theta, now))


def _truth(design: Design, effect: Any) -> Trial:
    if isinstance(effect, Trial) or effect == "design":
        return effect if isinstance(effect, Trial) else design.trial
    if effect == "trend" or not design._has_hazard_ratios:
        raise ValueError(
            f"effect={effect!r} has no defined form for {design.estimator._name()}, which has no "
            'single estimate. Pass "design" or a Trial.'
        )
    return design.trial._with_ratios(lambda _: check_number("effect", effect, above=0))


def _simulated(
    design: Design, course: Course, truth: Trial, given: Any, options: dict[str, Any]
) -> float:
    if given is None:
        raise ValueError(
            "This conditional power is simulated from the subjects' data. Pass the latest look's "
            "as given=, in the standard layout with enrollment_time and dropout."
        )
    calendar, now = read_calendar(given, "given"), course.looks[-1]
    if calendar.event.sum() != now.events:
        raise ValueError(
            f"given has {calendar.event.sum()} events, but the latest look had {now.events:g}. "
            "Pass the data of that look."
        )
    *interims, last = course.slots_ahead()
    start = np.array([calendar.now])
    slots = [k for k in interims if design.looks[k]._dates(calendar, start).strict > start] + [last]
    efficacy, futility = _bounds_ahead(design, course, slots)
    tests = {"plan": [course.plan.tests[k] for k in slots]}
    bounds = {"efficacy": efficacy, "futility": course.plan.futility and futility[:-1]}
    rules = [design.looks[k] for k in slots]
    return float(
        simulate(truth, tests, rules, given=given, keep="summary", **bounds, **options).power.iloc[
            0
        ]
    )


def _bounds_ahead(design: Design, course: Course, slots: list[int]) -> tuple[Any, Any]:
    """The bounds that the monitor would find, if the looks ahead came as planned."""
    whole, held = course.with_planned(slots), len(course.looks)
    with contextlib.suppress(Infeasible):
        null = whole.null() if course.plan.independent else _planned_null(design, whole)
        _, efficacy, futility = whole.solved(null, held)
        return efficacy[held:].tolist(), futility[held:].tolist()
    # The trial has strayed too far from its plan for the correlations ahead to be known.
    return course.updates.efficacy[slots].tolist(), course.updates.futility[slots].tolist()


def _planned_null(design: Design, course: Course) -> Stacked:
    """The correlations that the planned trial would have at these looks' events."""
    dates = design.trial._calendar.event_dates(course.column("events"))
    if not (np.isfinite(dates).all() and (np.diff(dates) > 0).all()):
        raise Infeasible("The looks do not fit the planned trial.")
    plan = course.plan._replace(tests=tuple(course.plan.tests[x.slot] for x in course.looks))
    law = law_of(plan, design.trial, dates, "direct")
    if law.correlation is None:
        raise Infeasible("The looks have one test.")
    return Stacked(law.correlation, law.sizes)
