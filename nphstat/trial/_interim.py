"""Interim data, checked against the trial that conditional simulation continues."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nphstat._base.checks import near_matches, warn
from nphstat._base.table import NEAR, Array
from nphstat.data._calendar import Calendar, read_calendar
from nphstat.data._columns import match_label
from nphstat.data._subjects import Subjects, read_subjects
from nphstat.trial._batch import DROPOUT, EVENT, Codes, whole

if TYPE_CHECKING:
    from nphstat.trial._trial import Trial


class Interim(NamedTuple):
    """The subjects seen by the time `now`, in order of entry. A status of 0 is still followed."""

    now: float
    entry: Array
    duration: Array
    status: np.ndarray
    arm: Codes
    stratum: Codes


def read_interim(given: Any, trial: Trial) -> tuple[Interim, Calendar]:
    """Check `given`. Its calendar turns the dates in cut rules into times."""
    calendar = read_calendar(given, "given")
    subjects = read_subjects(given)
    if not subjects.control_known:
        raise ValueError(
            f"The control arm of `given` is not clear from its labels {list(subjects.groups)}. "
            "Pass the data through Columns(control=) first."
        )
    if doubt := unit_doubt(trial, subjects):
        warn(doubt)
    limit = trial.max_follow_up or np.inf
    if (longest := calendar.duration.max()) > limit * (1 + NEAR):
        raise ValueError(
            f"`given` has a duration of {longest:g}, beyond the trial's max_follow_up={limit:g}. "
            "Censor the data there, or change the trial."
        )
    dropout = calendar.dropout
    if dropout is None:
        dropout = ~calendar.event & (calendar.end < calendar.now * (1 - NEAR))
        if early := np.count_nonzero(dropout & (calendar.duration < limit * (1 - NEAR))):
            raise ValueError(
                f"The data have {early} subjects censored before the cut, and no column 'dropout' "
                "to say whether they left. Name one with dropout_col=: 1 if they left, 0 if they "
                "are still followed."
            )
        dropout = np.zeros_like(dropout)
    enrollment, seen = trial._enrollments[0], len(calendar.entry)
    closed = enrollment.arrivals == "fixed_window" and calendar.now >= trial._duration
    if closed and seen < whole(trial.n):
        warn(
            f"`given` has {seen} of the trial's {whole(trial.n)} subjects, but enrollment ended at "
            f"{trial._duration:g}, so nobody else enters. To go on enrolling, lengthen it or use "
            'arrivals="poisson".'
        )
    order = np.argsort(calendar.entry, kind="stable")
    interim = Interim(
        calendar.now,
        calendar.entry[order] + 0.0,
        np.minimum(calendar.duration[order], limit),
        (calendar.event * EVENT + dropout * DROPOUT)[order],
        subjects.group[order].astype(np.int32),
        _strata(calendar, trial)[order],
    )
    return interim, calendar


def unit_doubt(trial: Trial, subjects: Subjects) -> str | None:
    """Why the data seem to be in another time unit than the trial, if they do."""
    counts = np.ones(len(subjects.event)) if subjects.weight is None else subjects.weight
    hazards = (
        c.fraction * m._cumulative(subjects.duration) for c in trial._cohorts for m in c.event
    )
    expected, events = sum(float(counts @ h) for h in hazards) / 2, float(counts @ subjects.event)
    longest = float(subjects.duration.max())
    too_long = trial.follow_up is not None and longest > 8 * trial._end_date
    if not (too_long or expected > 7 * events + 20 or events > 7 * expected + 20):
        return None
    return (
        f"The data seem to be in another time unit than the trial: they have {events:g} events in "
        f"follow-up of up to {longest:g}, where the trial's models expect {expected:.0f}. Convert "
        'the durations, as ADTTE(unit="months") does.'
    )


def _strata(calendar: Calendar, trial: Trial) -> Codes:
    """Each subject's position among the trial's strata."""
    labels = trial._labels
    if labels is None and len(calendar.strata or ()) <= 1:
        return np.zeros(len(calendar.entry), np.int32)
    if labels is None:
        raise ValueError(
            f"`given` has the strata {list(calendar.strata or ())}, but the trial has none. "
            "Add them to the trial, or drop the column 'stratum'."
        )
    if calendar.strata is None:
        raise ValueError(
            f"The trial has the strata {list(labels)}, but `given` has no column 'stratum'. "
            "Make one with Columns(strata=)."
        )
    codes = [match_label(label, labels) for label in calendar.strata]
    if None in codes:
        label = calendar.strata[codes.index(None)]
        raise ValueError(
            f"`given` has the stratum {label!r}, which the trial lacks. "
            f"{near_matches(label, labels)}"
        )
    return np.array(codes, np.int32)[calendar.stratum]
