"""The log-rank test of any number of groups."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from nphstat._base.checks import check_alpha, check_flag
from nphstat._base.summary import Summarised
from nphstat._base.table import Array, RiskTable
from nphstat._base.value import Value
from nphstat._core import curves, scores
from nphstat.boundaries._regions import RANK_TOLERANCE
from nphstat.data._counts import count, rows_spanned
from nphstat.data._subjects import Subjects
from nphstat.estimators._one_curve import GroupEstimator
from nphstat.estimators._two_arm import check_events
from nphstat.weights import _as_weight, _Weight, _WeightLike


class KGroupResult(Summarised, Value):
    """What `KGroupLogRank` found.

    Attributes
    ----------
    test_statistic, p_value : float
        The chi-square and its upper tail.
    degrees_of_freedom : int
        The rank of the scores' covariance.
    groups : DataFrame
        By group: ``n``, and the unweighted ``observed`` and ``expected`` events.
    """

    name: str
    alpha: float
    test_statistic: float
    degrees_of_freedom: int
    p_value: float
    groups: pd.DataFrame

    @property
    def reject(self) -> bool:
        """Whether the p-value is at most alpha."""
        return self.p_value <= self.alpha

    @property
    def summary(self) -> pd.DataFrame:
        """The result as one row."""
        names = ("test_statistic", "degrees_of_freedom", "p_value", "reject")
        return pd.DataFrame(
            {x: [getattr(self, x)] for x in names}, pd.Index([self.name], name="test")
        )

    def _title(self) -> str:
        return f"{self.name} of {len(self.groups)} groups"

    def _tables(self) -> list[pd.DataFrame]:
        return [self.summary, self.groups]


def k_group_test(
    subjects: Subjects, weight: _Weight, stratified: bool, exact_ties: bool = False
) -> tuple[float, int, Array]:
    """The chi-square, its degrees of freedom, and each group's subjects, events and expectation."""
    if len(subjects.groups) < 2:
        raise ValueError("The data have one group, and the test needs two. Name group_col.")
    if getattr(weight, "base", None) == "combined":
        raise ValueError('base="combined" is defined for two arms. Use "km" or "at_risk".')
    pooled = subjects._replace(group=np.zeros(len(subjects.event), np.uint8))
    table = count(pooled, stratified, exact_ties=exact_ties)
    last, before = rows_spanned(table, pooled, exact_ties)
    case = np.ones(len(last)) if subjects.weight is None else subjects.weight
    w, hazard = weight(table), table.events / table.at_risk
    spread = w**2 * scores.tie_factors(table) / table.at_risk**2

    def by_group(values: Any) -> Any:
        return np.bincount(subjects.group, case * values, len(subjects.groups))

    def while_at_risk(values: Array) -> Array:
        so_far = _sums(table, values)
        return so_far[last] if before is None else so_far[last] - so_far[before]

    score = by_group(subjects.event * np.append(w, 0)[last] - while_at_risk(w * hazard))
    # A delayed entry is a subject of negative weight who leaves at that time.
    rows, group, signed = last, subjects.group.astype(np.intp, copy=False), case
    if before is not None:
        rows, group, signed = np.append(last, before), np.tile(group, 2), np.append(case, -case)
    order = np.argsort(-rows)[: np.count_nonzero(rows >= 0)]
    block = np.searchsorted(table.starts, rows[order], side="right")
    reached = _sums(table, spread)[rows[order]]
    covariance = -scores.group_products(block, group[order], signed[order], reached, len(score))
    np.fill_diagonal(covariance, 0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))
    chi_square, rank = _quadratic_form(score, covariance, float(spread @ table.at_risk**2))
    counts = [by_group(x) for x in (1.0, subjects.event, while_at_risk(hazard))]
    return chi_square, rank, np.transpose(counts)


def _sums(table: RiskTable, values: Array) -> Array:
    """Sums so far within each stratum, then a 0 for the row -1."""
    return np.append(curves.running_sums(table.starts, values), 0)


def _quadratic_form(score: Array, covariance: Array, scale: float) -> tuple[float, int]:
    compared = covariance.diagonal() > 1e-13 * scale
    if not compared.any():
        raise ValueError(
            "The scores have zero variance: no event that the weight counts happens while two "
            "groups of a stratum are at risk. Check the data, or use fewer strata."
        )
    spread = np.sqrt(covariance.diagonal()[compared])
    values, vectors = np.linalg.eigh(
        covariance[np.ix_(compared, compared)] / np.outer(spread, spread)
    )
    kept = values > RANK_TOLERANCE * values[-1]
    return float(np.square(score[compared] / spread @ vectors[:, kept]) @ (1 / values[kept])), int(
        kept.sum()
    )


class KGroupLogRank(GroupEstimator):
    """The log-rank test that any number of groups have the same survival.

    Parameters
    ----------
    weight : weight, function or array, optional
        As in `LogRank`. A function sees all groups pooled, as the control arm.
    alpha : float, optional
        The level, by default 0.05.
    stratified : bool, default True
        False pools the strata of the data.

    Examples
    --------
    >>> from lifelines.datasets import load_gbsg2
    >>> KGroupLogRank().test(load_gbsg2(), "time", "cens", "tgrade").degrees_of_freedom
    2
    """

    def __init__(
        self,
        weight: _WeightLike | None = None,
        *,
        alpha: float | None = None,
        stratified: bool = True,
    ) -> None:
        self.weight, self.alpha, self.stratified = weight, alpha, stratified

    def _fit(self, subjects: Subjects) -> None:
        weight, alpha = _as_weight(self.weight), check_alpha(self.alpha, "two-sided")
        check_events(subjects)
        chi_square, rank, counts = k_group_test(
            subjects, weight, check_flag("stratified", self.stratified)
        )
        labels = pd.Index(subjects.groups, name="group", tupleize_cols=False)
        groups = pd.DataFrame(counts, labels, ["n", "observed", "expected"])
        name = "Log-rank" if weight._is_one() else f"Log-rank {weight._label()}"
        self.p_value_ = float(chdtrc(rank, chi_square))
        self._result = KGroupResult(name, alpha, chi_square, rank, self.p_value_, groups)

    def test(self, X: Any = None, *args: Any, **kwargs: Any) -> KGroupResult:
        """Return the result of the fitted test, or of the test on `X`.

        Parameters
        ----------
        X, *args, **kwargs
            As for `fit`. The estimator then stays as it was.

        Returns
        -------
        KGroupResult
        """
        return self._result_of(X, args, kwargs)
