"""Take a sequential design through the real interim data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from nphstat._base.checks import check_choice, check_flag, check_increasing, check_number
from nphstat._base.joint import joint_correlation
from nphstat._base.saving import Saveable
from nphstat._base.table import ARMS, RiskTable
from nphstat.boundaries._laws import MAX_LOOKS, MIN_GROWTH
from nphstat.boundaries._solve import by_look
from nphstat.data._counts import CountedTable, count
from nphstat.data._subjects import Subjects, read_subjects
from nphstat.design import Design, _plots
from nphstat.design._course import Course, Look
from nphstat.design._plan import is_plain_logrank
from nphstat.design._updates import Updates
from nphstat.estimators._estimator import Estimator
from nphstat.estimators._monitor_result import MonitorResult
from nphstat.estimators._two_arm import check_events
from nphstat.report import Table
from nphstat.simulation import simulate
from nphstat.trial import Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TABLE = (
    "subjects",
    "last_time",
    "time",
    *(f"{x}_{arm}" for x in ("at_risk", "events") for arm in ARMS),
)


class Monitor(Saveable, Estimator):
    """Updates a design's bounds to the information observed at each look, and decides.

    Looks may come early, late or unplanned. The bounds of earlier looks never change.

    Parameters
    ----------
    design : Design
        The design of a `GroupSequential` plan.

    Examples
    --------
    >>> from nphstat import Enrollment, Events, Exponential, GroupSequential, LogRank, Trial
    >>> trial = Trial(control=Exponential(median=12), hazard_ratio=0.7, end=Events(350),
    ...               enrollment=Enrollment(n=500, duration=20))
    >>> design = GroupSequential(LogRank(alternative="greater"), 2).design(trial, power=None)
    >>> monitor = Monitor(design).record(z=1.9, events=190)
    >>> monitor.test().decision, round(monitor.test().efficacy, 3)
    ('continue', 2.827)
    """

    def __init__(self, design: Design) -> None:
        self.design = design

    def _course(self, fitted: bool = True) -> Course:
        if not (isinstance(self.design, Design) and self.design._plan.sequential):
            raise TypeError(
                "design must be the design of a sequential plan, as from "
                f"GroupSequential(...).design(trial); got a {type(self.design).__name__} with no "
                "such plan."
            )
        looks = getattr(self, "_looks", ())
        if looks:
            self._check_fitted()
        elif fitted:
            raise NotFittedError("This Monitor has seen no look yet. Call partial_fit first.")
        return Course(
            Updates(self.design._plan, self.design._figures, self.design.trial.ratio), looks
        )

    def fit(self, X: Any, *args: Any, **kwargs: Any) -> Self:
        """Forget all looks, and take `X` as the first.

        Parameters
        ----------
        X, *args, **kwargs
            As for `partial_fit`.

        Returns
        -------
        self
        """
        self.__dict__.update(vars(type(self)(self.design).partial_fit(X, *args, **kwargs)))
        return self

    def partial_fit(self, X: Any, *args: Any, final: bool | None = None, **kwargs: Any) -> Self:
        """Add a look. If it is refused, the monitor stays as it was.

        Parameters
        ----------
        X : DataFrame
            All the data up to this look, not only the new part.
        *args, **kwargs
            The columns, as for `LogRank.fit`.
        final : bool, optional
            Whether this is the last look. By default it is once the planned information is reached.

        Returns
        -------
        self
        """
        course, subjects = self._open_course(), read_subjects(X, *args, **kwargs)
        check_events(subjects)
        if final is None:
            last: Any = course.plan.tests[-1]
            table = count(subjects, last.stratified)
            final = _reached(course, last._moments(table).information, table.events.sum())
        look = _look_at(course, subjects, check_flag("final", final))
        self._add(course, look)
        self._data = None if args or kwargs else X.copy() if isinstance(X, pd.DataFrame) else X
        return self

    def record(
        self,
        z: float,
        events: float,
        information: float | None = None,
        *,
        final: bool | None = None,
    ) -> Self:
        """Add a look from its published figures, without the data.

        Parameters
        ----------
        z : float
            Above 0 if survival is longer on experimental.
        events : float
            The events so far.
        information : float, optional
            As the test reports it; needed for all but the plain log-rank test.
        final : bool, optional
            As for `partial_fit`.

        Returns
        -------
        self
        """
        course = self._open_course()
        (look,) = self._from_counts(
            course, [events], None if information is None else [information], final
        )
        self._add(course, look.replace(z=check_number("z", z)))
        self._data = None
        return self

    def bounds(
        self,
        events: Sequence[float],
        information: Sequence[float] | None = None,
        *,
        final: bool | None = None,
    ) -> pd.DataFrame:
        """Return the bounds that further looks would have, from their event counts alone.

        Parameters
        ----------
        events, information : list of float
            As for `record`, at each look after those held.
        final : bool, optional
            Whether the last of them is final, as for `partial_fit`.

        Returns
        -------
        DataFrame
            A row a look, with ``reject``, the probability of a first crossing under the design.
        """
        course = self._open_course()
        course = course.extended(self._from_counts(course, events, information, final))
        law = course.null().shifted(course.planned_mean())
        reject, _ = course.rule.exits(law, course.column("efficacy"), course.column("futility"))
        return _frame(course).drop(columns=["n", "z", "decision"]).assign(reject=reject)

    def _open_course(self) -> Course:
        course = self._course(fitted=False)
        if not course.looks:
            return course
        number = len(course.looks)
        if course.looks[-1].final:
            raise ValueError(f"Look {number} was the final one, so no other can follow it.")
        if course.plan.binding and course.decision(number - 1) == "futility":
            raise ValueError(
                f"Look {number} crossed a binding futility bound, which ends the trial."
            )
        if number >= MAX_LOOKS:
            raise ValueError(f"A trial may have at most {MAX_LOOKS} looks.")
        return course

    def _from_counts(self, course: Course, events: Any, information: Any, final: Any) -> list[Look]:
        test = course.plan.tests[0]
        if not course.plan.independent:
            raise ValueError(
                f"The looks of {self.design.estimator._name()} are correlated in a way that only "
                "their data show. Use partial_fit."
            )
        events = check_increasing("events", events, above=0)
        if is_plain_logrank(test):
            information = [_schoenfeld(course, count) for count in events]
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
        final = (
            _reached(course, np.array([information[-1:]]), events[-1]) if final is None else final
        )
        has_error = is_plain_logrank(test) or not test._pools_hazards
        looks: list[Look] = []
        for k, (number, own) in enumerate(zip(events, information, strict=True), 1):
            so_far = Course(course.updates, (*course.looks, *looks))
            last = check_flag("final", final) and k == len(events)
            looks.append(
                Look(
                    slot=so_far.next_slot(last),
                    final=last,
                    events=number,
                    fraction=fractions[k - 1],
                    information=own,
                    standard_error=own**-0.5 if has_error else math.nan,
                )
            )
            _check_progress(so_far, looks[-1])
        return looks

    def _add(self, course: Course, look: Look) -> None:
        self._looks = course.extended([look]).looks
        self._mark_fitted()

    def _restore(self, looks: Sequence[Look]) -> None:
        """Take up saved looks with their bounds as they were, if they fit together."""
        updates = self._course(fitted=False).updates
        for k, look in enumerate(looks):
            so_far = Course(updates, looks[:k])
            if look.slot != so_far.next_slot(look.final) or (k and looks[k - 1].final):
                raise ValueError(f"Look {k + 1} of the monitor does not fit the design's looks.")
            _check_progress(so_far, look)
            if not updates.plan.independent:
                _check_table(so_far, look)
        if looks:
            self._looks = tuple(looks)
            self._mark_fitted()

    def test(self) -> MonitorResult:
        """Return the decision at the latest look, with the bounds of all looks so far.

        Returns
        -------
        MonitorResult
        """
        course = self._course()
        look, number = course.looks[-1], len(course.looks)
        return MonitorResult(
            *(course.test._name(), number, look.final, course.decision(number - 1)),
            *(look.z, look.efficacy, look.futility, _frame(course)),
        )

    def conditional_power(
        self, effect: str | float | Trial = "design", *, given: Any = None, **options: Any
    ) -> float:
        """Return the probability of crossing an efficacy bound at one of the looks to come.

        Futility bounds are obeyed. For `MaxCombo`, for tests that change between looks, for
        weights that change with the date, and for a `Trial` as the effect, the rest of the trial
        is simulated with its planned bounds.

        Parameters
        ----------
        effect : {"design", "trend"}, float or Trial, default "design"
            What holds from now on: the design's assumptions, the current estimate, a value of the
            estimate such as a hazard ratio, or another trial.
        given : DataFrame, optional
            For simulation: the latest look's data in the standard layout, if `partial_fit` did not
            have them in that layout or the monitor was loaded from a file.
        **options
            For simulation: ``n_trials``, ``random_state``, ``n_jobs`` and ``progress``.

        Returns
        -------
        float
        """
        course = self._course()
        now = course.looks[-1]
        if now.final:
            raise ValueError("The final look has been held, so there is no conditional power.")
        if isinstance(effect, str):
            check_choice("effect, unless a number or a Trial,", effect, ("design", "trend"))
        if isinstance(effect, Trial) or not course.plan.independent:
            return self._simulated_power(course, effect, given, options)
        if options or given is not None:
            raise ValueError(
                f"{', '.join(options) or 'given'} is for simulation, but this conditional power "
                "has a formula. To simulate, pass a Trial as the effect."
            )
        if effect == "design":
            return course.conditional_power(Course.planned_mean)
        if effect == "trend":
            return course.conditional_power(
                lambda c: now.z * np.sqrt(c.column("fraction") / now.fraction)
            )
        theta = course.test._theta_at(effect)  # type: ignore[arg-type]
        if math.isnan(course.mean_at(1, now)[-1]):
            raise ValueError(f"{course.test._name()} has no estimate. Pass a Trial as the effect.")
        return course.conditional_power(lambda whole: whole.mean_at(theta, now))

    def _simulated_power(
        self, course: Course, effect: Any, given: Any, options: dict[str, Any]
    ) -> float:
        design, slots = self.design, course.slots_ahead()
        if effect == "trend" or not (isinstance(effect, str | Trial) or design._has_hazard_ratios):
            raise ValueError(
                f"effect={effect!r} has no defined form for {design.estimator._name()}, which has "
                'no single estimate. Pass "design" or a Trial.'
            )
        if not isinstance(effect, Trial):
            ratio = None if effect == "design" else check_number("effect", effect, above=0)
            effect = design.trial if ratio is None else design.trial._with_ratios(lambda _: ratio)
        given = getattr(self, "_data", None) if given is None else given
        if given is None:
            raise ValueError(
                "This conditional power is simulated from the subjects' data. Pass the latest "
                "look's as given=, in the standard layout with enrollment_time and dropout."
            )
        updates = course.updates
        found = simulate(
            *(
                effect,
                {"plan": [course.plan.tests[k] for k in slots]},
                [design.looks[k] for k in slots],
            ),
            efficacy=updates.efficacy[slots].tolist(),
            futility=course.plan.futility and updates.futility[slots[:-1]].tolist(),
            given=given,
            keep="summary",
            **options,
        )
        return float(found.power.iloc[0])

    def _estimating(self, what: str) -> Course:
        course = self._course()
        one_test = all(test is course.test for test in course.plan.tests)
        if not one_test or np.isnan(course.column("standard_error")).any():
            raise ValueError(
                f"{what} needs one estimate at all looks, which {self.design.estimator._name()} "
                "does not give here. Use the bounds and decisions of test()."
            )
        return course

    def repeated_inference(self) -> pd.DataFrame:
        """Return intervals and p-values that hold at all looks together, whenever the trial stops.

        Returns
        -------
        DataFrame
            A row a look: the ``estimate`` with its ``lower`` and ``upper`` limits; the repeated
            ``p_value``, which is NaN for bounds that are stated and not spent; and
            ``sequential_p_value``, the smallest so far.
        """
        course = self._estimating("Repeated inference")
        z, bound, error = (course.column(name) for name in ("z", "efficacy", "standard_error"))
        estimate, *limits = (course.test._estimate_at(x * error) for x in (z, z - bound, z + bound))
        p = [Course(course.updates, course.looks[:k]).repeated_p() for k in range(1, len(z) + 1)]
        columns = {"estimate": estimate, "lower": np.minimum(*limits), "upper": np.maximum(*limits)}  # type: ignore[arg-type]
        return by_look(columns | {"p_value": p, "sequential_p_value": np.fmin.accumulate(p)})

    def stagewise_inference(self) -> pd.Series:
        """Return the inference after stopping, adjusted for the earlier looks.

        It is for the first look that crossed an efficacy bound, or else for the latest.

        Returns
        -------
        Series
            The median-unbiased ``estimate``, its ``lower`` and ``upper`` limits, and the
            ``p_value``, by the stage-wise ordering.
        """
        course = self._estimating("Stage-wise inference")
        decisions = [course.decision(k) for k in range(len(course.looks))]
        if "efficacy" in decisions:
            course = Course(course.updates, course.looks[: decisions.index("efficacy") + 1])
        elif decisions[-1] == "continue":
            raise ValueError(
                "The trial has not stopped yet. Until it does, use repeated_inference."
            )
        p, thetas = course.stagewise()
        estimate, *limits = np.asarray(course.test._estimate_at(np.array(thetas)))
        return pd.Series(
            {"estimate": estimate, "lower": min(limits), "upper": max(limits), "p_value": p}
        )

    def plot(self, kind: str = "z", *, ax: Axes | None = None) -> Axes:
        """Draw the observed path among the planned and the updated bounds.

        Parameters
        ----------
        kind : {"z", "p", "hazard_ratio", "estimate"}, default "z"
            The scale.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return _plots.plot_bounds(self.design, kind, ax, self._course())

    def table(self) -> Table:
        """Return the looks so far as a table for a report.

        Returns
        -------
        Table
        """
        result = self.test()
        frame = result._tables()[0].rename(index=lambda name: name.replace("_", " ").capitalize())
        return Table(
            frame.rename(columns=str.capitalize).reset_index(names="Value"), result._title()
        )

    def _sections(self) -> dict[str, Any]:
        looks = self._course(fitted=False).looks
        return self.design._sections() | {"monitor": {"looks": looks}}

    def __eq__(self, other: object) -> bool:
        equal = super().__eq__(other)
        if equal is not True:
            return equal
        return getattr(self, "_looks", ()) == getattr(other, "_looks", ())

    __hash__ = Estimator.__hash__


def _reached(course: Course, information: np.ndarray, events: float) -> bool:
    last = len(course.plan.tests) - 1
    return bool(course.updates.fraction(last, information, np.array([events]))[0] >= 1 - 1e-9)


def _schoenfeld(course: Course, events: float) -> float:
    return events * course.updates.ratio / (1 + course.updates.ratio) ** 2


def _look_at(course: Course, subjects: Subjects, final: bool) -> Look:
    slot = course.next_slot(final)
    test: Any = course.plan.tests[slot]
    table = count(subjects, test.stratified)
    result, moments = test._analyse(table, subjects), test._moments(table)
    information, error = moments.information, float(test._standard_error(table, moments)[0])
    if is_plain_logrank(test):
        information = np.array([[_schoenfeld(course, result.events)]])
        error = float(information[0, 0] ** -0.5)
    look = Look(
        slot=slot,
        final=final,
        events=result.events,
        fraction=course.updates.fraction(slot, information, np.array([result.events]))[0],
        z=result.z,
        n=result.n,
        information=information[
            0, (information[0] / course.updates.figures["final_information"][slot]).argmin()
        ],
        standard_error=error,
        groups=subjects.groups,
    )
    _check_progress(course, look)
    if course.plan.independent:
        return look
    tests = [*(course.plan.tests[earlier.slot] for earlier in course.looks), test]
    matrix = joint_correlation(tests, [*map(_table_of, course.looks), table])[0]
    columns = {name: getattr(table, name).tolist() for name in ("starts", *_TABLE)}
    rows = matrix[-information.shape[1] :].tolist()
    return look.replace(correlation=rows, table=columns | {"strata": table.strata})


def _table_of(look: Look) -> RiskTable:
    assert look.table is not None
    columns = (np.array(look.table[name], dtype=float) for name in _TABLE)
    return CountedTable(
        np.array(look.table["starts"], dtype=np.intp), look.table["strata"], *columns
    )


def _check_table(course: Course, look: Look) -> None:
    """Raise unless a saved look's risk table and correlations have shapes that kernels can read."""
    tests: Any = course.plan.tests
    sizes = [len(tests[own.slot]._labels()) for own in (*course.looks, look)]
    try:
        table = _table_of(look)
        starts, columns = table.starts, [getattr(table, name) for name in _TABLE]
        whole = (
            np.array(look.correlation, dtype=float).shape == (sizes[-1], sum(sizes))
            and starts.shape == (table.n_strata + 1,)
            and starts[0] == 0 <= np.diff(starts).min()
            and [x.shape for x in columns] == [(table.n_strata, 2)] * 2 + [(starts[-1],)] * 5
        )
    except (AssertionError, KeyError, TypeError, ValueError, OverflowError):
        whole = False
    if not whole:
        raise ValueError(f"The saved risk table of look {len(sizes)} is damaged. Restore the file.")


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
    same_test = course.plan.tests[look.slot] is course.plan.tests[before.slot]
    if same_test and look.fraction < before.fraction * (1 + MIN_GROWTH):
        raise ValueError(
            f"The information does not grow: it is {look.fraction:.6g} of the planned total here, "
            f"and was {before.fraction:.6g} at look {number}. Wait for more data."
        )


def _frame(course: Course) -> pd.DataFrame:
    slots, figures = [look.slot for look in course.looks], course.updates.figures
    names = ("n", "events", "information", "fraction", "spending_time", "z", "efficacy", "futility")
    columns: dict[str, Any] = {name: course.column(name) for name in names}
    for name in ("events", "efficacy", "futility"):
        columns[f"planned_{name}"] = np.array(figures[name], dtype=float)[slots]
    columns["final"] = [look.final for look in course.looks]
    return by_look(columns | {"decision": [course.decision(k) for k in range(len(slots))]})
