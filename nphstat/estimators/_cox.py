"""The hazard ratio of the two-arm Cox model."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from nphstat._base.checks import check_choice
from nphstat._base.statistic import Moments
from nphstat._base.table import NEAR, Array, RiskTable
from nphstat._core import cox, curves
from nphstat.data._counts import count
from nphstat.data._subjects import Subjects
from nphstat.estimators._logrank import OneWeightTest, score_coefficients
from nphstat.estimators._result import interval_quantile
from nphstat.weights import _WeightLike


class HazardRatio(OneWeightTest):
    """The Cox hazard ratio, experimental : control, with its Wald test.

    With a weight it is Lin's weighted hazard ratio, the estimate that goes with the weighted
    log-rank test.

    Parameters
    ----------
    weight : weight, function or array, optional
        As in `LogRank`, and never negative.
    ties : {"efron", "breslow"}, optional
        By default Efron's method, or Breslow's with a weight.
    null_hazard_ratio : float, default 1
        The hazard ratio under the null hypothesis; above 1 for non-inferiority.
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> result = HazardRatio().test(load_rossi(), "week", "arrest", "fin")
    >>> [round(x, 3) for x in (result.estimate, *result.confidence_interval)]
    [0.691, 0.477, 1.003]
    """

    _pools_hazards = False

    def __init__(
        self,
        weight: _WeightLike | None = None,
        *,
        ties: str | None = None,
        null_hazard_ratio: float = 1,
        alternative: str = "two-sided",
        alpha: float | None = None,
        stratified: bool = True,
        n_permutations: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.weight, self.ties, self.null_hazard_ratio = weight, ties, null_hazard_ratio
        super().__init__(alternative, alpha, stratified, n_permutations, random_state)

    @property
    def log_likelihood_(self) -> float:
        """The log partial likelihood at the estimate, each row counted by its weight."""
        return float(self._fitted_rows()[2] @ self._weight_rows(self._table)[0])

    def proportional_hazards_test(self, transform: str = "km") -> pd.Series:
        """Grambsch and Therneau's score test of a hazard ratio that drifts with time.

        Parameters
        ----------
        transform : {"km", "identity"}, default "km"
            The drift is linear in ``1 - S(t-)``, pooled over arms and strata, or in time.

        Returns
        -------
        Series
            ``test_statistic`` (chi-square), ``degrees_of_freedom`` and ``p_value``.
        """
        check_choice("transform", transform, ("km", "identity"))
        score, information, _ = self._fitted_rows()
        if not self._is_plain():
            raise ValueError("The proportional-hazards test needs a fit with weight=None.")
        drift = self._table.time
        if transform == "km":
            if self._pooled is None:
                raise ValueError(
                    "A stratified risk table does not give the curve pooled over strata. "
                    'Pass transform="identity", or fit the subjects\' data.'
                )
            drift = 1 - self._pooled.survival[_rows_at(self._pooled, drift)]
        spread = drift - drift @ information / information.sum()
        variance = spread**2 @ information
        if not variance > 1e-20 * (drift**2 @ information):
            raise ValueError(
                "The proportional-hazards test needs events at two or more times with both arms "
                "at risk, and these data have one."
            )
        statistic = (spread @ score) ** 2 / variance
        row = {
            "test_statistic": statistic,
            "degrees_of_freedom": 1,
            "p_value": chdtrc(1, statistic),
        }
        return pd.Series(row)

    def _fitted_rows(self) -> Array:
        self._check_fitted()
        assert self._result.estimate is not None
        return cox.rows(self._table, math.log(self._result.estimate), self._efron())

    def _fit_table(self, table: RiskTable, subjects: Subjects | None) -> Self:
        super()._fit_table(table, subjects)
        self._pooled: RiskTable | None = table
        if table.n_strata > 1:
            self._pooled = None if subjects is None else count(subjects, stratified=False)
        return self

    def _check(self) -> None:
        super()._check()
        check_choice("ties", self.ties, (None, "efron", "breslow"))
        if self.ties == "efron" and not self._is_plain():
            raise ValueError('A weighted hazard ratio has Breslow ties: leave ties="efron" out.')

    def _efron(self) -> bool:
        return self.ties != "breslow" and self._is_plain()

    def _name(self) -> str:
        return "Hazard ratio" if self._is_plain() else f"Hazard ratio {self._labels()[0]}"

    def _estimates(self, table: RiskTable) -> tuple[Array, Array]:
        fitted = self._hazard_ratio(table)
        if fitted is None:
            raise ValueError(
                f"The weight {self._labels()[0]} is negative at some times, so it defines no "
                "hazard ratio. Use it in LogRank, or choose a weight that is at least 0."
            )
        return fitted[1:]

    def _moments(self, table: RiskTable) -> Moments:
        log_ratio, variance = self._estimates(table)
        score = (math.log(self.null_hazard_ratio) - log_ratio) / variance
        return Moments(score[:, None], 1 / variance[:, None, None], np.exp(log_ratio))

    def _coefficients(self, table: RiskTable) -> Array:
        ratio = table.by_row(np.repeat(np.exp(self._estimates(table)[0]), table.n_strata))
        return score_coefficients(table, self._weight_rows(table), ratio)

    def _has_independent_increments(self) -> bool:
        # A weighted estimate's information is not the variance of its score.
        return self._is_plain()

    def _why_undefined(self, table: RiskTable) -> str:
        counted = "" if self._is_plain() else f" that the weight {self._labels()[0]} counts"
        return (
            f"The hazard ratio is 0 or infinite: one arm has no event{counted} while the other is "
            "at risk. LogRank can still test these data."
        )

    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        assert moments.estimate is not None
        estimate, error = float(moments.estimate[0]), float(moments.information[0, 0] ** -0.5)
        half = min(interval_quantile(self._level, self.alternative) * error, 700)
        return {
            "test_statistic": float(moments.z[0, 0]),
            "null_value": self.null_hazard_ratio,
            "estimate": estimate,
            "standard_error": error,
            "confidence_interval": (estimate * math.exp(-half), estimate * math.exp(half)),
        }


def _rows_at(table: RiskTable, times: Array) -> np.ndarray:
    """The rows of an unstratified table that hold these event times."""
    block = np.zeros(len(times), dtype=np.intp)
    return curves.last_rows(table.starts, table.time, block, times * (1 + NEAR))
