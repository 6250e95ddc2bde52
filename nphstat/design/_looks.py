"""Turn data or published figures into a monitor's next look, and check it against the design."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nphstat._base.checks import check_flag, check_increasing, check_integer, warn
from nphstat._base.joint import joint_correlation
from nphstat._base.table import ARMS, RiskTable
from nphstat.boundaries._laws import MAX_LOOKS, MIN_GROWTH
from nphstat.data._columns import listed, match_label
from nphstat.data._counts import CountedTable, count
from nphstat.data._subjects import Subjects
from nphstat.design._course import Course, Look
from nphstat.design._plan import is_plain_logrank
from nphstat.trial import Trial
from nphstat.trial._interim import unit_doubt

_COUNTS = (f"{name}_{arm}" for name in ("at_risk", "events") for arm in ARMS)
_TABLE = ("subjects", "last_time", "time", *_COUNTS)
_WHOLE = 1 - 1e-9


def check_open(course: Course) -> None:
    """Raise if no further look can be held."""
    number = len(course.looks)
    if number and course.looks[-1].final:
        raise ValueError(f"Look {number} was the final one, so no other can follow it.")
    if number and course.plan.binding and course.decision(number - 1) == "futility":
        raise ValueError(f"Look {number} crossed a binding futility bound, which ends the trial.")
    if number >= MAX_LOOKS:
        raise ValueError(f"A trial may have at most {MAX_LOOKS} looks.")


def _stated(course: Course, final: Any, look: Any) -> tuple[bool | None, int | None]:
    """Whether the user says that the look is final, and which planned look they say it is."""
    final, looks = final if final is None else check_flag("final", final), len(course.plan.tests)
    if look is None:
        return final, None
    first = course.looks[-1].slot + 1 if course.looks else 1
    look = check_integer("look", look, at_least=first, at_most=looks)
    if final is not None and final != (look == looks):
        raise ValueError(f"look={look} of {looks} contradicts final={final}. Give one of them.")
    return look == looks, look - 1


def _slot(course: Course, events: float, final: bool, stated: int | None) -> int:
    """The planned look whose settings apply: the next one, unless the events say otherwise."""
    planned = np.array(course.updates.figures["events"])
    slot = len(planned) - 1 if final else course.next_interim() if stated is None else stated
    if not course.rule.solves_last and course.looks and slot == course.looks[-1].slot:
        raise ValueError(
            "FixedBounds has no bound for an added look, and repeating one would raise the type I "
            "error. Wait for the final look, or pass final=True."
        )
    if final or stated is not None or len(planned) < 3 or not course.plan.differs_by_look:
        return slot
    nearest = int(np.abs(planned[:-1] - events).argmin())
    if nearest != slot:
        raise ValueError(
            f"By its order this is look {slot + 1} of the plan, but its {events:g} events are "
            f"nearer to look {nearest + 1}'s {planned[nearest]:.0f}, and the plan treats the two "
            "differently. Say which it stands for, with look=."
        )
    return slot


def _is_final(course: Course, events: float, own: float, last: float) -> bool:
    """From the fractions of the planned information that the interim and the last test have."""
    enough_events = events >= course.updates.figures["events"][-1] * _WHOLE
    if last >= _WHOLE and own >= _WHOLE:
        return True
    if enough_events and (last >= _WHOLE or own >= _WHOLE):
        return True
    if own >= _WHOLE:
        raise ValueError(
            "The interim test has all its planned information, but the last test does not. Say "
            "with final= whether this look is the last; if it is not, it spends all the alpha."
        )
    if enough_events and course.plan.in_events:
        warn(
            f"This look has the planned events but {own:.1%} of the planned information, so it is "
            "taken as an interim. If it is the last, pass final=True."
        )
    return False


def _schoenfeld(course: Course, events: float) -> float:
    return events * course.updates.ratio / (1 + course.updates.ratio) ** 2


def from_counts(
    course: Course, events: Any, information: Any, final: Any, look: Any = None
) -> list[Look]:
    test, (final, stated) = course.plan.tests[0], _stated(course, final, look)
    if not course.plan.independent:
        raise ValueError(
            "The looks of this plan are correlated in a way that only their data show. "
            "Use partial_fit."
        )
    events = check_increasing("events", events, above=0)
    if is_plain_logrank(test):
        information = [_schoenfeld(course, number) for number in events]
    elif information is None:
        raise ValueError(
            f"{test._name()} does not measure information in events. Pass information=."
        )
    information = check_increasing("information", information, above=0)
    if not events or len(information) != len(events):
        raise ValueError(
            "events and information need one value for each look, and one look or more."
        )
    fractions = course.updates.fraction(0, np.array(information)[:, None], np.array(events))
    if final is None:
        final = _is_final(course, events[-1], fractions[-1], fractions[-1])
    has_error = is_plain_logrank(test) or not test._pools_hazards
    looks: list[Look] = []
    for k, (number, own) in enumerate(zip(events, information, strict=True)):
        so_far, last = (
            Course(course.updates, (*course.looks, *looks)),
            final and k == len(events) - 1,
        )
        place: dict[str, Any] = {"slot": _slot(so_far, number, last, stated), "final": last}
        error = own**-0.5 if has_error else math.nan
        looks.append(
            Look(
                **place, events=number, fraction=fractions[k], information=own, standard_error=error
            )
        )
        _check_progress(so_far, looks[-1])
    return looks


def from_data(course: Course, trial: Trial, subjects: Subjects, final: Any, look: Any) -> Look:
    tests: Any = course.plan.tests
    (final, stated), updates = _stated(course, final, look), course.updates
    if any(test._grid_needs().times for test in tests) and (doubt := unit_doubt(trial, subjects)):
        raise ValueError(f"{doubt} The plan's test has a time in it, so both need one unit.")
    tables = {kind: count(subjects, kind) for kind in {test.stratified for test in tests}}
    events = np.array([next(iter(tables.values())).events.sum()])

    def fraction(slot: int) -> float:
        information = tests[slot]._moments(tables[tests[slot].stratified]).information
        return float(updates.fraction(slot, information, events)[0])

    if final is None:
        final = _is_final(
            course, events[0], fraction(course.next_interim()), fraction(len(tests) - 1)
        )
    slot = _slot(course, events[0], final, stated)
    test, table = tests[slot], tables[tests[slot].stratified]
    result, moments = test._analyse(table, subjects), test._moments(table)
    own, error = moments.information[0], float(test._standard_error(table, moments)[0])
    information = own[(own / updates.figures["final_information"][slot]).argmin()]
    if is_plain_logrank(test):
        information = _schoenfeld(course, result.events)
        error = information**-0.5
    found = Look(
        slot=slot,
        final=final,
        events=result.events,
        fraction=fraction(slot),
        z=result.z,
        n=result.n,
        events_control=result.arm_events[0],
        strata=table.n_strata,
        p_value=result.p_value,
        information=information,
        standard_error=error,
        groups=subjects.groups,
    )
    _check_progress(course, found)
    _compare_with_plan(trial, table, test.stratified)
    if course.plan.independent:
        return found
    held = [*(tests[earlier.slot] for earlier in course.looks), test]
    matrix = joint_correlation(held, [*map(_table_of, course.looks), table])[0]
    columns = {name: getattr(table, name).tolist() for name in ("starts", *_TABLE)}
    return found.replace(
        correlation=matrix[-len(own) :].tolist(), table=columns | {"strata": table.strata}
    )


def _compare_with_plan(trial: Trial, table: RiskTable, stratified: bool) -> None:
    """Warn of data that look as if they had been read with the wrong arms or strata."""
    n0, n1 = table.subjects.sum(axis=0)
    if abs(n1 - (n0 + n1) * trial._shares[1]) > 5 * math.sqrt((n0 + n1) * math.prod(trial._shares)):
        warn(
            f"The data have {n1:g} subjects on experimental and {n0:g} on control, but the design "
            f"has ratio={trial.ratio:g}. Check which arm is control."
        )
    planned, seen = trial._labels or (), table.strata or ()
    unknown = not seen or any(match_label(label, planned) is None for label in seen)
    if stratified and len(planned) > 1 and unknown:
        warn(
            f"The design is stratified by {listed(planned)}, but the data have "
            f"{listed(seen) or 'no strata'}. Name the right columns with strata=."
        )


def _table_of(look: Look) -> RiskTable:
    assert look.table is not None
    columns = (np.array(look.table[name], dtype=float) for name in _TABLE)
    return CountedTable(np.array(look.table["starts"], np.intp), look.table["strata"], *columns)


def _check_progress(course: Course, look: Look) -> None:
    if not course.looks:
        return
    before, number = course.looks[-1], len(course.looks)
    if look.events <= before.events:
        raise ValueError(
            f"This look has {look.events:g} events, and look {number} had {before.events:g}. Give "
            "the looks in order, each with all the data up to its date."
        )
    if look.groups and before.groups and look.groups[::-1] == before.groups:
        raise ValueError(
            f"The control arm is {look.groups[0]!r} here, but was {before.groups[0]!r} at look "
            f"{number}. Pass the same control= at every look."
        )
    gained = look.events_control - before.events_control
    if gained < 0 or gained > look.events - before.events:
        warn(f"One arm has fewer events than at look {number}. Check that the arms are the same.")
    same_test = course.plan.tests[look.slot] is course.plan.tests[before.slot]
    if same_test and look.fraction < before.fraction * (1 + MIN_GROWTH):
        raise ValueError(
            f"The information does not grow: it is {look.fraction:.6g} of the planned total here, "
            f"and was {before.fraction:.6g} at look {number}. Wait for more data."
        )


def check_saved(course: Course, looks: Sequence[Look]) -> None:
    """Raise unless looks from a file fit the design and each other, and kernels can read them."""
    tests: Any = course.plan.tests
    for k, look in enumerate(looks):
        so_far, last = Course(course.updates, looks[:k]), len(tests) - 1
        check_open(so_far)
        first = looks[k - 1].slot if k else 0
        if not (look.slot == last if look.final else first <= look.slot <= max(last - 1, 0)):
            raise ValueError(f"Look {k + 1} of the monitor does not fit the design's looks.")
        _check_progress(so_far, look)
        sizes = [len(tests[own.slot]._labels()) for own in looks[: k + 1]]
        if not (course.plan.independent or _is_whole(look, (sizes[-1], sum(sizes)))):
            raise ValueError(f"The saved risk table of look {k + 1} is damaged. Restore the file.")


def _is_whole(look: Look, shape: tuple[int, int]) -> bool:
    try:
        table = _table_of(look)
        starts, columns = table.starts, [getattr(table, name) for name in _TABLE]
        return bool(
            np.array(look.correlation, dtype=float).shape == shape
            and starts.shape == (table.n_strata + 1,)
            and starts[0] == 0 <= np.diff(starts).min()
            and [x.shape for x in columns] == [(table.n_strata, 2)] * 2 + [(starts[-1],)] * 5
        )
    except (AssertionError, KeyError, TypeError, ValueError, OverflowError):
        return False
