"""The base of the six tests: from data to a result, through the statistic protocol."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar, Self

import pandas as pd
from numpy.typing import ArrayLike

from nphstat._base.checks import check_alpha, check_flag, check_integer, check_random_state, warn
from nphstat._base.statistic import Moments, Statistic
from nphstat._base.table import RiskTable
from nphstat.boundaries import _regions
from nphstat.data import _risk_frame
from nphstat.data._counts import count
from nphstat.data._subjects import Subjects, read_subjects
from nphstat.design import _curves
from nphstat.design._plan import Plan
from nphstat.design._solve import checked
from nphstat.estimators._permutation import MOST_PERMUTATIONS, permute
from nphstat.estimators._planning import Planning
from nphstat.estimators._result import AnalysisResult
from nphstat.trial import Trial
from nphstat.trial._views import check_dates

_KEYWORDS = """alternative : {"two-sided", "greater", "less"}, default "two-sided"
        "greater" asks whether survival is longer on experimental.
    alpha : float, optional
        The level: by default 0.05 two-sided and 0.025 one-sided.
    stratified : bool, default True
        False pools the strata of the data or the trial.
    n_permutations : int, optional
        Take the p-value from this many shuffles of the arms within strata, for small trials.
    random_state : int or numpy.random.Generator, optional
        Seeds the shuffles."""


def check_events(subjects: Subjects) -> None:
    """Raise if nobody has an event, and warn of case weights that are not counts."""
    if not subjects.event.any():
        raise ValueError(
            "The data have no events, so there is nothing to compare. Check the event column, "
            "and pass event_value if events are not coded 1."
        )
    if subjects.weight is not None and (subjects.weight % 1).any():
        warn(
            "Some case weights are not whole numbers. They are taken as numbers of subjects, so "
            "p-values and intervals do not hold for sampling or propensity weights."
        )


class TwoArmTest(Statistic, Planning):
    """A test of two arms. A subclass gives the statistic; this class fits and reports it."""

    random_state: Any
    _reads_risk_tables: ClassVar[bool] = False

    def __init__(
        self,
        alternative: str,
        alpha: float | None,
        stratified: bool,
        n_permutations: int | None,
        random_state: Any,
    ) -> None:
        self.alternative, self.alpha, self.stratified = alternative, alpha, stratified
        self.n_permutations, self.random_state = n_permutations, random_state

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.__doc__ = cls.__doc__ and cls.__doc__.replace("%(keywords)s", _KEYWORDS)

    def _check(self) -> None:
        check_alpha(self.alpha, self.alternative)
        check_flag("stratified", self.stratified)
        if self.n_permutations is None:
            return
        check_integer("n_permutations", self.n_permutations, at_least=1, at_most=MOST_PERMUTATIONS)
        if isinstance(self.random_state, float | int | str):
            check_random_state(self.random_state)
        if self._has_margin():
            raise ValueError(
                "Shuffling the arms tests that they are equal, so n_permutations cannot go with "
                "a margin or a null_hazard_ratio other than 1. Leave one of them out."
            )

    def _plan(self) -> Plan:
        self._check()
        if self.n_permutations is not None:
            raise ValueError(
                "The power of a permutation test has no formula. Leave n_permutations out for its "
                "large-sample power, or pass the test to simulate."
            )
        return Plan((self,))

    def _has_margin(self) -> bool:
        """Whether the null hypothesis is other than equal arms."""
        return False

    def _labels(self) -> tuple[str, ...]:
        """A label for each score."""
        return (self._name(),)

    @abstractmethod
    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        """The fields of the result that this test adds or replaces."""

    def fit(
        self,
        X: Any,
        y: Any = None,
        event_col: Any = None,
        group_col: Any = None,
        *,
        duration_col: Any = None,
        strata: Any = None,
        control: Any = None,
        event_value: Any = None,
        entry_col: Any = None,
        weights_col: Any = None,
    ) -> Self:
        """Run the test on a trial's data, and keep what it found.

        With no column named, the columns are ``duration``, ``event``, ``group`` and, if there is
        one, ``stratum``.

        Parameters
        ----------
        X : DataFrame
            A row a subject, in pandas, Polars or Arrow. The log-rank family also takes a
            `risk_table_`.
        y : column name or structured array, optional
            The duration column, as lifelines passes it, or scikit-survival's outcome array.
        event_col, group_col, duration_col : column name, optional
            Whether each duration ended in an event; the arm; and `y` by another name.
        strata : column name or list of them, optional
            Arms are compared within each combination of these columns.
        control : label, optional
            The control arm. It is recognised among 0/1, booleans, "control" and "placebo".
        event_value : optional
            The value of `event_col` that marks an event, where that is not 1 or True.
        entry_col : column name, optional
            Delayed entry: a subject is at risk when ``entry < t <= duration``.
        weights_col : column name, optional
            How many subjects each row stands for.

        Returns
        -------
        self
            With `z_`, `p_value_` and `risk_table_`.
        """
        self._check()
        named = (y, event_col, group_col, duration_col, strata, control, event_value)
        if all(x is None for x in (*named, entry_col, weights_col)) and _risk_frame.is_risk_frame(
            X
        ):
            return self._fit_table(self._given_table(X), None)
        subjects = read_subjects(
            *(X, y, event_col, group_col),
            duration_col=duration_col,
            strata=strata,
            control=control,
            event_value=event_value,
            entry_col=entry_col,
            weights_col=weights_col,
        )
        check_events(subjects)
        return self._fit_table(count(subjects, self.stratified), subjects)

    def test(self, X: Any = None, *args: Any, **kwargs: Any) -> AnalysisResult:
        """Return the result of the fitted test, or of the test on `X`.

        Parameters
        ----------
        X, *args, **kwargs
            As for `fit`. The estimator then stays as it was.

        Returns
        -------
        AnalysisResult
        """
        return self._result_of(X, args, kwargs)

    @property
    def risk_table_(self) -> pd.DataFrame:
        """A row for each stratum and event time: counts by arm, curves and log-rank terms."""
        self._check_fitted()
        return _risk_frame.to_frame(self._table, getattr(self, "null_hazard_ratio", 1.0))

    def expected(self, trial: Trial, times: ArrayLike | None = None) -> pd.DataFrame:
        """Return what the statistic tends to in a large trial, at each calendar time.

        Parameters
        ----------
        trial : Trial
            The assumptions.
        times : float or array_like, optional
            By default the trial's end.

        Returns
        -------
        DataFrame
            The ``events``, the ``score``'s mean and ``variance``, and the mean ``z``, by time and,
            if there are several, by weight. One weight adds its Cox ``hazard_ratio`` and
            ``log_hazard_ratio_variance``; `RMST` and `Milestone` add their ``estimate`` and its
            ``standard_error``.
        """
        checked(self._plan(), trial, "direct")
        dates = check_dates(trial._end_date if times is None else times)
        return _curves.expected_statistic(self, self._labels(), trial, dates)

    def _given_table(self, X: Any) -> RiskTable:
        table = _risk_frame.from_frame(X)
        if not self._reads_risk_tables:
            obstacle = type(self).__name__
        elif self.n_permutations is not None:
            obstacle = "n_permutations"
        elif table.n_strata > 1 and not self.stratified:
            obstacle = "stratified=False"
        else:
            return table
        raise ValueError(f"{obstacle} needs the subjects' data, but X is a risk table.")

    def _fit_table(self, table: RiskTable, subjects: Subjects | None) -> Self:
        self._result, self._table = self._analyse(table, subjects), table
        self.z_, self.p_value_ = self._result.z, self._result.p_value
        self._mark_fitted()
        return self

    def _check_control(self, subjects: Subjects) -> None:
        if not subjects.control_known and (self.alternative != "two-sided" or self._has_margin()):
            first, second = subjects.groups
            raise ValueError(
                f"A one-sided test or a margin needs to know which of {first!r} and "
                f"{second!r} is the control arm. Pass control={first!r} or the other."
            )

    def _analyse(self, table: RiskTable, subjects: Subjects | None) -> AnalysisResult:
        """The result on one table, which was counted from `subjects` if they are known."""
        groups = ("control", "experimental") if subjects is None else subjects.groups
        assumed = subjects is not None and not subjects.control_known
        if subjects is not None:
            self._check_control(subjects)
        moments = self._moments(table)
        region = (self._region, self.alternative, moments)
        statistic = float(_regions.statistic(*region)[0])
        if statistic - statistic != 0:
            raise ValueError(self._why_undefined(table))
        z = None if self._region == "quadratic" else float(_regions.signed_z(*region)[0])
        fields: dict[str, Any] = {"test_statistic": statistic, **self._details(table, moments)}
        if self.n_permutations is None or subjects is None:
            fields["p_value"] = float(_regions.p_value(*region)[0])
        else:
            fields["n_permutations"] = int(self.n_permutations)
            fields["p_value"], fields["permutation_critical_value"] = permute(
                self, subjects, statistic, self.random_state
            )
        return AnalysisResult(
            name=self._name(),
            alternative=self.alternative,
            alpha=self._level,
            control=groups[0],
            experimental=groups[1],
            control_assumed=assumed,
            n_strata=table.n_strata,
            arm_subjects=table.subjects.sum(axis=0).tolist(),
            arm_events=(float(table.events_control.sum()), float(table.events_experimental.sum())),
            region=self._region,
            labels=self._labels(),
            scores=moments.score[0].tolist(),
            covariance=moments.covariance[0].tolist(),
            z=z,
            **fields,
        )
