"""A finished design."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from nphstat._base.saving import Saveable
from nphstat._base.summary import Summarised
from nphstat._base.table import lazy
from nphstat._base.value import Value
from nphstat.boundaries._solve import by_look
from nphstat.boundaries._spending import FixedBounds
from nphstat.boundaries._stopping import expected_at_stop
from nphstat.cuts import _CutRule
from nphstat.design import _figures, _plots, _rounding, _simulate, _tables
from nphstat.design._law import METHODS
from nphstat.design._plan import Plan
from nphstat.design._solve import Evaluation, Setting, checked, evaluate
from nphstat.report import Table
from nphstat.trial import Trial

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from nphstat.simulation import Simulation


class Design(Saveable, Summarised, Value):
    """A trial with its analyses: sizes, dates, bounds and power. Get one from a test's `design`.

    Attributes
    ----------
    estimator : test or GroupSequential
        The analysis plan.
    trial : Trial
        The trial, with the unknown filled in.
    method : str
        The approximation that the figures come from.
    target_power : float or None
        The power that was asked for.
    solve_for : str or None
        The unknown that was solved for.
    is_rounded : bool
        Whether subjects and events are whole numbers.

    Examples
    --------
    >>> from nphstat import Enrollment, Exponential, LogRank, Trial
    >>> trial = Trial(control=Exponential(median=8), hazard_ratio=0.7, follow_up=16,
    ...               enrollment=Enrollment(duration=12), dropout=Exponential(rate=0.001))
    >>> design = LogRank().design(trial, power=0.9, method="lachin-foulkes").rounded()
    >>> design.n, design.events
    (422, 330)
    """

    estimator: Any
    trial: Trial
    _: KW_ONLY
    method: str = "direct"
    target_power: float | None = None
    solve_for: str | None = None
    is_rounded: bool = False
    cuts: Sequence[_CutRule] | None = None  # what rounding put in place of fractions
    drift: float | None = None  # what a sequential Lachin-Foulkes design keeps
    figures: Mapping[str, Any] | None = None  # as saved; otherwise they are computed on first use

    _cautions: ClassVar[tuple[str, ...]] = ()  # shown wherever the figures are

    @classmethod
    def _of(cls, estimator: Any, evaluation: Evaluation, **fields: Any) -> Self:
        plan, trial, method, target, theta = evaluation.setting
        if plan.rules is not None and plan.fractions is None:
            estimator = estimator._copy(looks=list(plan.rules))
        elif plan.rules is not None:
            fields["cuts"] = plan.rules
        design = cls(
            estimator._copy(), trial, method=method, target_power=target, drift=theta, **fields
        )
        design._set(_evaluation=evaluation, _plan=plan)
        return design

    @lazy
    def _plan(self) -> Plan:
        plan = self.estimator._copy()._plan()
        return plan if self.cuts is None else plan._replace(rules=tuple(self.cuts))

    @property
    def _setting(self) -> Setting:
        setting = checked(self._plan, self.trial, self.method, self.target_power)
        return setting._replace(theta=self.drift)

    @lazy
    def _evaluation(self) -> Evaluation:
        return evaluate(self._setting)

    @lazy
    def _figures(self) -> Mapping[str, Any]:
        return self.figures or _figures.figures_of(self._evaluation, self.is_rounded)

    @lazy
    def _headline(self) -> Mapping[str, Any]:
        return self.figures or _figures.headline(self._evaluation, self.is_rounded)

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        return super().get_params(deep) | {"figures": self._figures}

    def replace(self, **changes: Any) -> Self:
        """Return the design with some arguments changed, evaluated as it then stands.

        Returns
        -------
        Design
        """
        fresh = {"figures": None, "drift": None, "solve_for": None, "is_rounded": False}
        if any(name.startswith(("estimator", "trial")) for name in changes):
            fresh["cuts"] = None
        return super().replace(**fresh | changes) if changes else self

    @property
    def n(self) -> float:
        """The subjects enrolled by the last look."""
        return self._headline["n"][-1]

    @property
    def events(self) -> float:
        """The events at the last look."""
        return self._headline["events"][-1]

    @property
    def duration(self) -> float:
        """The expected calendar time of the last look."""
        return self._headline["time"][-1]

    @property
    def enrollment_duration(self) -> float:
        """The time that enrollment takes."""
        return min(self.trial._duration, self.duration)

    @property
    def follow_up(self) -> float:
        """The expected time from the end of enrollment to the last look."""
        return self.duration - self.enrollment_duration

    @property
    def power(self) -> float:
        """The probability of rejecting under `trial`."""
        return math.fsum(
            self.figures["reject"] if self.figures else self._evaluation.outcome.reject
        )

    @property
    def alpha(self) -> float:
        """The type I error of the bounds, with no credit for non-binding futility."""
        return self._figures["alpha_spent"][-1]

    @property
    def looks(self) -> tuple[_CutRule, ...]:
        """The cut rule of each look; fractions are turned into event counts."""
        if self._plan.rules is not None:
            return self._plan.rules
        if not self._plan.sequential:
            return (self.trial._end_rule,)
        return _rounding.cuts_for_fractions(self.trial, self._headline["events"], self.duration)

    @property
    def summary(self) -> pd.DataFrame:
        """A row a look.

        ``time``, ``n``, ``events``, ``dropouts`` and ``information`` are expected values.
        ``efficacy`` and ``futility`` are bounds on z (on -z for "less", on its size if two-sided),
        with their nominal p-values (``_p``) and the hazard ratio (``_hr``) or, for `RMST` and
        `Milestone`, the ``_estimate`` that lies at them. ``reject`` and ``futile`` are the
        probabilities of stopping first at each look, under the trial and the null hypothesis
        (``_null``); for a two-sided sequential test with one z, ``futile`` is the side opposite to
        the effect. ``alpha_spent`` is cumulative.
        """
        table = by_look({name: self._figures[name] for name in _figures.COLUMNS})
        if self._has_hazard_ratios:
            table.columns = [name.replace("_estimate", "_hr") for name in table.columns]
        return table

    @property
    def _has_hazard_ratios(self) -> bool:
        return all(hasattr(test, "null_hazard_ratio") for test in self._plan.tests)

    @property
    def expected(self) -> pd.DataFrame:
        """The mean subjects, events and duration at the stop, under the trial and under the null.

        Both rows take each look's counts and date from the trial.
        """
        import pandas as pd

        figures, rows = self._figures, {}
        for row, suffix in (("trial", ""), ("null", "_null")):
            stops = (np.array(figures[name + suffix]) for name in ("reject", "futile"))
            reject, futile = stops
            rows[row] = [
                expected_at_stop(figures[k], reject, futile) for k in ("n", "events", "time")
            ]
        return pd.DataFrame.from_dict(rows, "index", columns=["n", "events", "duration"])

    def rounded(self) -> Design:
        """Return the design in whole subjects and events, with at least the target power.

        Subjects go up to a multiple of ``ratio + 1``, if that is whole. The final events go up,
        the interim events to the nearest, and the dates and bounds are found again.

        Returns
        -------
        Design
        """
        if self.is_rounded:
            return self
        whole = _rounding.rounded(self._evaluation, self.solve_for == "n")
        return self._of(self.estimator, whole, solve_for=self.solve_for, is_rounded=True)

    def under(self, trial: Trial) -> Design:
        """Return what this design's looks and bounds give if the truth is another trial.

        Parameters
        ----------
        trial : Trial
            Such as ``design.trial.replace(hazard_ratio=0.8)``. A design with one analysis ends
            when this trial does.

        Returns
        -------
        Design
            By the direct method, unless this design's method suits that trial too.
        """
        estimator = self._with_bounds_kept() if self._plan.sequential else self.estimator
        try:
            setting = checked(estimator._plan(), trial, self.method)
        except ValueError:
            setting = checked(estimator._plan(), trial, "direct")
        return self._of(estimator, evaluate(setting))

    def _with_bounds_kept(self, **changes: Any) -> Any:
        figures, plan = self._figures, self._plan
        kept = {
            "looks": list(self.looks),
            "efficacy": FixedBounds(figures["efficacy"]),
            "futility": plan.futility and FixedBounds(figures["futility"][:-1]),
            "spending_time": "information",
        }
        return self.estimator._copy(**kept | changes)

    def simulate(
        self,
        n_trials: int = 10_000,
        *,
        trial: Trial | str | None = None,
        looks: Any = None,
        estimator: Any = None,
        bounds: str = "planned",
        **options: Any,
    ) -> Simulation:
        """Simulate the design, with its stopping rules applied.

        Parameters
        ----------
        n_trials : int, default 10000
            The number of trials.
        trial : Trial or "null", optional
            The truth, by default the planned trial. ``"null"`` gives it the constant hazard ratio
            at which the null hypothesis holds.
        looks : list of cut rules, optional
            In place of the planned looks.
        estimator : test or list of tests, optional
            In place of the planned test. If the number of looks and the kind of statistic stay, so
            do the planned bounds, whose type I error may then change; ``bounds="observed"`` keeps
            that instead. Otherwise the bounds are found again, for the planned trial.
        bounds : {"planned", "observed"}, default "planned"
            ``"observed"`` finds each trial's efficacy bounds from its own information, as
            `Monitor` would. Futility bounds stay as planned. Either way, a trial that runs out of
            events spends its remaining alpha at its last look.
        **options
            ``random_state``, ``n_jobs``, ``progress`` and ``keep``, as for `simulate`.

        Returns
        -------
        Simulation
            Its summary has the analytic values too, as ``reject_design`` and so on.
        """
        return _simulate.simulate_design(self, n_trials, trial, looks, estimator, bounds, options)

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the design.

        Parameters
        ----------
        kind : str, optional
            ``"z"``, ``"p"``, ``"hazard_ratio"`` or ``"estimate"``: the bounds on that scale;
            ``"spending"``; ``"power"``, against the number of subjects; or ``"size"``, against
            follow-up. By default ``"z"`` for a sequential design and otherwise ``"power"``.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return _plots.plot_design(self, kind, ax)

    def table(self, time_unit: str = "Time") -> Table:
        """Return the bounds as a table for a protocol, in HTML, LaTeX or RTF.

        Parameters
        ----------
        time_unit : str, default "Time"
            The label of calendar times, such as ``"Month"``.

        Returns
        -------
        Table
        """
        return _tables.bounds_table(self, time_unit)

    def report(self, path: str | os.PathLike[str], *extras: Any) -> None:
        """Write one self-contained HTML file: assumptions, method, tables, figures and versions.

        Parameters
        ----------
        path : str or path
            The file.
        *extras : Simulation, Monitor, Forecast or Comparison
            Further results, each of which gets a section.
        """
        _tables.report_of(self, extras).save(path)

    def _sections(self) -> dict[str, Any]:
        request = {"power": self.target_power, "solve_for": self.solve_for, "method": self.method}
        found = {"cuts": self.cuts, "drift": self.drift, **self._figures}
        return {
            "trial": self.trial,
            "test": self.estimator,
            "design": {k: v for k, v in request.items() if v} | {"rounded": self.is_rounded},
            "figures": {name: value for name, value in found.items() if value is not None},
        }

    def _title(self) -> str:
        return f"Design for {self.estimator._name()}"

    def _facts(self) -> dict[str, Any]:
        plan = self._plan
        facts = {
            "method": METHODS[self.method],
            "alternative": f"{plan.alternative}, alpha {self.alpha:.4g}",
            "subjects": self.n,
            "events": self.events,
            "duration": self.duration,
            "enrollment": self.enrollment_duration,
            "power": self.power,
        }
        if self.solve_for == "hazard_ratio" and self.trial.hazard_ratio is not None:
            facts["hazard ratio"] = self.trial.hazard_ratio
        if self.trial.max_follow_up is not None:
            facts["max follow-up"] = self.trial.max_follow_up
        if plan.futility is not None:
            facts["futility"] = "binding" if plan.binding else "non-binding"
        return facts | ({"caution": " ".join(self._cautions)} if self._cautions else {})

    def _tables(self) -> list[pd.DataFrame]:
        table = self.summary.dropna(axis=1, how="all")
        if self._plan.futility is None:
            table = table.drop(columns=[name for name in table if name.startswith("futil")])
        by_column = table.astype(float).T.rename(columns="look {}".format).rename_axis(columns=None)
        return [by_column, self.expected.add_prefix("expected ")] if len(table) > 1 else [by_column]
