"""Take a sequential design through the real interim data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from nphstat._base.checks import check_number
from nphstat._base.saving import Saveable
from nphstat.boundaries._solve import by_look
from nphstat.data._subjects import read_subjects
from nphstat.design import Design, _looks, _plots
from nphstat.design._conditional import conditional_power
from nphstat.design._course import Course, Look
from nphstat.design._updates import Updates
from nphstat.estimators._estimator import Estimator
from nphstat.estimators._monitor_result import MonitorResult
from nphstat.estimators._two_arm import check_events
from nphstat.report import Table
from nphstat.trial import Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OBSERVED = ("n", "strata", "events_control", "events_experimental", "z", "p_value", "estimate")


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

    def partial_fit(
        self, X: Any, *args: Any, final: bool | None = None, look: int | None = None, **kwargs: Any
    ) -> Self:
        """Add a look. If it is refused, the monitor stays as it was.

        Parameters
        ----------
        X : DataFrame
            All the data up to this look, not only the new part.
        *args, **kwargs
            The columns, as for `LogRank.fit`.
        final : bool, optional
            Whether this is the last look. By default it is once the planned information is reached.
        look : int, optional
            The planned look, from 1, whose test and settings apply. By default it is the next; an
            added interim repeats the last one. It is needed if the events point to another.

        Returns
        -------
        self
        """
        course, subjects = self._open_course(), read_subjects(X, *args, **kwargs)
        check_events(subjects)
        self._keep(
            course.extended(
                [_looks.from_data(course, self.design.trial, subjects, final, look)]
            ).looks
        )
        self._data = None if args or kwargs else X.copy() if isinstance(X, pd.DataFrame) else X
        return self

    def record(
        self,
        z: float,
        events: float,
        information: float | None = None,
        *,
        final: bool | None = None,
        look: int | None = None,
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
        final, look
            As for `partial_fit`.

        Returns
        -------
        self
        """
        course = self._open_course()
        counts = [events], None if information is None else [information]
        (new,) = _looks.from_counts(course, *counts, final, look)
        self._keep(course.extended([new.replace(z=check_number("z", z))]).looks)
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
        course = course.extended(_looks.from_counts(course, events, information, final))
        law = course.null().shifted(course.planned_mean())
        reject, _ = course.rule.exits(law, course.column("efficacy"), course.column("futility"))
        return _frame(course).drop(columns=[*_OBSERVED, "decision"]).assign(reject=reject)

    def _open_course(self) -> Course:
        course = self._course(fitted=False)
        _looks.check_open(course)
        return course

    def _keep(self, looks: Sequence[Look]) -> None:
        self._looks = tuple(looks)
        self._mark_fitted()

    def test(self) -> MonitorResult:
        """Return the decision at the latest look, with the bounds of all looks so far.

        Returns
        -------
        MonitorResult
        """
        course = self._course()
        look, decisions = course.looks[-1], course.decisions
        decision = "efficacy" if "efficacy" in decisions else decisions[-1]
        return MonitorResult(
            course.test._name(),
            len(decisions),
            look.final,
            decision,
            look.z,
            look.efficacy,
            look.futility,
            look.groups,
            _frame(course),
        )

    def conditional_power(
        self, effect: str | float | Trial = "design", *, given: Any = None, **options: Any
    ) -> float:
        """Return the probability of crossing an efficacy bound at one of the looks to come.

        Futility bounds are obeyed, and a two-sided test counts both sides. It is 1 once a bound for
        efficacy has been crossed, and 0 after a binding one for futility. For `MaxCombo`, tests
        that change between looks, weights that change with the date, and a `Trial` as the effect,
        the rest of the trial is simulated.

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
        kept = getattr(self, "_data", None)
        return conditional_power(self.design, self._course(), effect, given, kept, options)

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
        decisions = course.decisions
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
        notes = [f"{name.capitalize()}: {fact}." for name, fact in result._facts().items()]
        frame = frame.rename(columns=str.capitalize).reset_index(names="Value")
        return Table(frame, result._title(), notes=[*notes, *self.design._cautions])

    def _sections(self) -> dict[str, Any]:
        looks = self._course(fitted=False).looks
        return self.design._sections() | {"monitor": {"looks": looks}}

    def __eq__(self, other: object) -> bool:
        equal = super().__eq__(other)
        if equal is not True:
            return equal
        return getattr(self, "_looks", ()) == getattr(other, "_looks", ())

    __hash__ = Estimator.__hash__


def _frame(course: Course) -> pd.DataFrame:
    slots, figures = [look.slot for look in course.looks], course.updates.figures
    columns: dict[str, Any] = {
        x: course.column(x) for x in ("n", "strata", "events", "events_control")
    }
    columns["events_experimental"] = columns["events"] - columns["events_control"]
    columns |= {
        x: course.column(x) for x in ("information", "fraction", "spending_time", "z", "p_value")
    }
    columns["estimate"] = course.estimates
    columns |= {x: course.column(x) for x in ("efficacy", "futility")}
    for name in ("events", "efficacy", "futility"):
        columns[f"planned_{name}"] = np.array(figures[name], dtype=float)[slots]
    columns["final"] = [look.final for look in course.looks]
    return by_look(columns | {"decision": course.decisions})
