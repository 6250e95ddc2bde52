"""The efficacy table of a two-arm trial."""

from __future__ import annotations

import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nphstat._base.checks import check_alpha, warn
from nphstat._base.summary import Summarised
from nphstat._base.value import same
from nphstat.data._counts import count
from nphstat.data._subjects import read_subjects
from nphstat.estimators._cox import HazardRatio
from nphstat.estimators._curve_tests import RMST, Milestone
from nphstat.estimators._logrank import LogRank, MaxCombo
from nphstat.estimators._one_curve import KaplanMeier
from nphstat.estimators._result import AnalysisResult
from nphstat.estimators._two_arm import TwoArmTest, check_events
from nphstat.report import Report, Table
from nphstat.simulation._arguments import named
from nphstat.weights import FlemingHarrington

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(Summarised):
    """The result of `compare`.

    Attributes
    ----------
    results : dict of AnalysisResult
        By test, for those that are defined on these data.
    """

    def __init__(
        self,
        curves: KaplanMeier,
        results: dict[Any, AnalysisResult],
        failures: dict[Any, str],
    ) -> None:
        self._curves, self.results, self._failures = curves, results, failures

    @property
    def arms(self) -> pd.DataFrame:
        """By arm, control first: ``n``, ``events``, and the ``median`` with its limits."""
        return self._curves.medians_.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """One table: a row for each arm's median, then one for each test."""
        arms = self.arms.rename(columns={"median": "estimate"}, index="Median, {}".format)
        rows = {}
        for name, result in self.results.items():
            lower, upper = result.confidence_interval or (None, None)
            rows[name] = [
                result.n,
                result.events,
                result.estimate,
                lower,
                upper,
                result.z,
                result.p_value,
            ]
        rows |= dict.fromkeys(self._failures, [None] * 7)
        tests = pd.DataFrame(list(rows.values()), list(rows), [*arms, "z", "p_value"], dtype=float)
        return pd.concat([arms, tests]).rename_axis(None)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the Kaplan-Meier curves with their bands and the numbers at risk.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return self._curves.plot(ax=ax)

    def table(self) -> Table:
        """Return the comparison as a table for a report.

        Returns
        -------
        Table
        """

        def number(x: float) -> str:
            return (
                "NR"
                if x == math.inf
                else np.format_float_positional(x, 4, fractional=False, trim="-")
            )

        lines = []
        for name, row in self.summary.iterrows():
            counts = [f"{x:.10g}" if x == x else "" for x in row[["n", "events"]]]
            estimate = "{} ({}, {})".format(*map(number, row[["estimate", "lower", "upper"]]))
            p = "<0.0001" if row.p_value < 1e-4 else f"{row.p_value:.4f}"
            cells = zip(
                (estimate, f"{row.z:.3f}", p), row[["estimate", "z", "p_value"]], strict=True
            )
            lines.append([str(name), *counts, *(text if x == x else "" for text, x in cells)])
        header = ["Analysis", "Subjects", "Events", "Estimate (interval)", "z", "p"]
        notes = [f"{name.capitalize()}: {fact}." for name, fact in self._facts().items()]
        notes.append("z is above 0 where survival is longer on experimental. NR: not reached.")
        return Table(pd.DataFrame(lines, columns=header), self._title(), notes=notes)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML file with the table, the curves and the versions.

        Parameters
        ----------
        path : str or path
            The file.
        """
        Report(self._title()).add("Results", self.table(), self.plot).save(path)

    def _title(self) -> str:
        return "{1} against {0}".format(*self.arms.index)

    def _facts(self) -> dict[str, Any]:
        results = list(self.results.values())
        note = " (assumed: pass control= to choose)" if results[0].control_assumed else ""
        levels = dict.fromkeys(f"{x.alternative}, alpha {x.alpha:g}" for x in results)
        facts = {"control": f"{results[0].control}{note}", "tests": "; ".join(levels)}
        facts["medians"] = f"{1 - self._curves.alpha:.4g} intervals"
        if (strata := max(result.n_strata for result in results)) > 1:
            facts["strata"] = str(strata)
        return facts | {f"no {name}": why.rstrip(".") for name, why in self._failures.items()}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Comparison):
            return NotImplemented
        return same(self.results, other.results) and self.arms.equals(other.arms)

    def __hash__(self) -> int:
        return hash(tuple(self.results))


def compare(
    X: Any,
    y: Any = None,
    event_col: Any = None,
    group_col: Any = None,
    *,
    tests: Any = None,
    tau: float | None = None,
    milestone: float | None = None,
    alternative: str = "two-sided",
    alpha: float | None = None,
    **columns: Any,
) -> Comparison:
    """Compare two arms: subjects, events, medians, the hazard ratio and several tests.

    The p-values are not adjusted for each other. A confirmatory trial names one test beforehand.

    Parameters
    ----------
    X, y, event_col, group_col
        As for `LogRank.fit`.
    tests : list or mapping of tests, optional
        By default the hazard ratio, the log-rank test, its (0, 1) Fleming-Harrington form,
        MaxCombo, and the RMST difference as far as both arms are followed.
    tau : float, optional
        Another horizon for that restricted mean.
    milestone : float, optional
        Add the difference in survival at this time to the default tests.
    alternative : {"two-sided", "greater", "less"}, default "two-sided"
        For the default tests.
    alpha : float, optional
        For the default tests and the medians' intervals.
    **columns
        `strata`, `control` and the other keywords of `LogRank.fit`.

    Returns
    -------
    Comparison
        A test that is undefined on these data has an empty row, and a warning says why.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> table = compare(load_rossi(), "week", "arrest", "fin").summary
    >>> table.loc["Hazard ratio", ["estimate", "p_value"]].round(3).tolist()
    [0.691, 0.052]
    """
    level = check_alpha(alpha, alternative) * (1 if alternative == "two-sided" else 2)
    subjects = read_subjects(X, y, event_col, group_col, **columns)
    check_events(subjects)
    tables = {True: count(subjects)}
    if tests is None:
        if tau is None:
            followed = tables[True].follow_up[tables[True].subjects > 0].min()
            tau = float(min(followed, subjects.duration.max())) or None
        tests = [HazardRatio(), LogRank(), LogRank(FlemingHarrington(0, 1)), MaxCombo()]
        tests += [] if tau is None else [RMST(tau)]
        tests += [] if milestone is None else [Milestone(milestone, scale="difference")]
        tests = [test.set_params(alternative=alternative, alpha=alpha) for test in tests]
    elif (alternative, tau, milestone) != ("two-sided", None, None):
        raise ValueError(
            "alternative, tau and milestone are for the default tests, not with tests=."
        )
    results, failures = {}, {}
    for name, test in named(tests).items():
        if not isinstance(test, TwoArmTest):
            raise TypeError(f"tests must be tests such as LogRank(), got {test!r}.")
        test._check()
        test._check_control(subjects)
        if test.stratified not in tables:
            tables[False] = count(subjects, stratified=False)
        try:
            results[name] = test._analyse(tables[test.stratified], subjects)
        except ValueError as error:
            failures[name] = str(error)
    if not results:
        raise ValueError(next(iter(failures.values())))
    for name, reason in failures.items():
        warn(f"{name} is left out. {reason}")
    curves = KaplanMeier(alpha=level)
    curves._fit(subjects)
    curves._mark_fitted()
    return Comparison(curves, results, failures)
