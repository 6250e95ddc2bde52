"""The log-rank family: one weighted score, the largest of several, or all of them together."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nphstat import plotting
from nphstat._base.checks import check_number
from nphstat._base.statistic import GridNeeds, Moments
from nphstat._base.table import Array, RiskTable
from nphstat._base.value import literal
from nphstat._core import cox, scores
from nphstat.boundaries import _regions
from nphstat.estimators._two_arm import TwoArmTest
from nphstat.weights import FlemingHarrington, _as_weight, _Weight, _WeightLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL = tuple(FlemingHarrington(*powers) for powers in ((0, 0), (0, 1), (1, 0), (1, 1)))
_MOST_WEIGHTS = 20


def values_of(weight: _Weight, table: RiskTable) -> Array | None:
    """A weight's column as the kernels take it: None if it is 1 everywhere."""
    return None if weight._is_one() else weight(table)


def score_coefficients(table: RiskTable, weights: Array, ratio: float | Array) -> Array:
    """What one event in each arm adds to weighted scores at a hazard ratio: (k, 2, rows)."""
    control, experimental = table.at_risk_control, ratio * table.at_risk_experimental
    shares = np.array([experimental, -control]) / np.maximum(control + experimental, 1e-300)
    return weights[:, None, :] * shares


class WeightedTest(TwoArmTest):
    """A test made of weighted log-rank scores."""

    null_hazard_ratio: float = 1
    _pools_hazards = _reads_risk_tables = True

    @abstractmethod
    def _weights(self) -> Sequence[_Weight]: ...

    @property
    def weights_(self) -> pd.DataFrame:
        """Each weight's value in each row of `risk_table_`."""
        self._check_fitted()
        return pd.DataFrame(self._weight_rows(self._table).T, columns=list(self._labels()))

    def plot_weights(self, *, ax: Axes | None = None) -> Axes:
        """Draw each fitted weight over time, with a line for each stratum.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        weights, table = self.weights_, self._table

        def apart(values: Any) -> Array:
            return np.insert(np.asarray(values), table.starts[1:-1], np.nan)

        series = [
            plotting.Line(k, apart(table.time), apart(x), steps=True) for k, x in weights.items()
        ]
        return plotting.lines(series, "Time since entry", "Weight", ax)

    def _weight_rows(self, table: RiskTable) -> Array:
        return np.array([weight(table) for weight in self._weights()])

    def _check(self) -> None:
        self._weights()
        check_number("null_hazard_ratio", self.null_hazard_ratio, above=0)
        super()._check()

    def _has_margin(self) -> bool:
        return self.null_hazard_ratio != 1

    def _labels(self) -> tuple[str, ...]:
        labels = [weight._label() for weight in self._weights()]
        if len(set(labels)) == len(labels):
            return tuple(labels)
        return tuple(f"{i}: {label}" for i, label in enumerate(labels, 1))

    def _moments(self, table: RiskTable) -> Moments:
        columns = [values_of(weight, table) for weight in self._weights()]
        return Moments(*scores.weighted_scores(table, columns, self.null_hazard_ratio))

    def _coefficients(self, table: RiskTable) -> Array:
        return score_coefficients(table, self._weight_rows(table), self.null_hazard_ratio)

    def _why_undefined(self, table: RiskTable) -> str:
        if not scores.row_terms(table, 1.0)[1].any():
            return (
                "The score has zero variance: no event happens while both arms of a stratum are at "
                "risk and someone survives it. Check the data, or use fewer strata."
            )
        variance = WeightedTest._moments(self, table).information[0]
        at_fault = int(np.argmin((variance > 0) & (variance < np.inf)))
        label = self._labels()[at_fault]
        if variance[at_fault] != 0:
            return f"The weight {label} is too large to square. Scale it down, or cap it."
        return (
            f"The weight {label} gives a score of zero variance, as it is 0 at every event that "
            "compares the arms. Use another weight, or wait for more events."
        )

    def _grid_needs(self) -> GridNeeds:
        return reduce(or_, (weight._grid_needs() for weight in self._weights()))


class OneWeightTest(WeightedTest):
    """A test with one weight, whose score vanishes at the weighted Cox hazard ratio."""

    weight: _WeightLike | None

    def _weights(self) -> Sequence[_Weight]:
        return (_as_weight(self.weight),)

    def _is_plain(self) -> bool:
        return self._weights()[0]._is_one()

    def _has_independent_increments(self) -> bool:
        return not self._weights()[0]._changes_with_date()

    def _plain_null_hazard_ratio(self) -> float | None:
        return float(self.null_hazard_ratio) if self._is_plain() else None

    def _efron(self) -> bool:
        return False

    def _hazard_ratio(self, table: RiskTable) -> tuple[float, Array, Array] | None:
        weight = values_of(self._weights()[0], table)
        if weight is not None and (weight < 0).any():
            return None
        log_ratio, variance = cox.fit(table, weight, self._efron())
        return float(self.null_hazard_ratio), log_ratio, variance

    def _estimate_at(self, theta: Array) -> Array:
        return self.null_hazard_ratio * np.exp(-theta)

    def _theta_at(self, estimate: float) -> float:
        return math.log(self.null_hazard_ratio / check_number("effect", estimate, above=0))


class LogRank(OneWeightTest):
    """The log-rank test, plain or weighted.

    The plain test is best under proportional hazards. A weight moves its attention to the times at
    which the arms are expected to differ.

    Parameters
    ----------
    weight : weight, function or array, optional
        A weight such as `FlemingHarrington`, a function of one stratum's risk table, or one value
        for each row of `risk_table_`.
    null_hazard_ratio : float, default 1
        The hazard ratio under the null hypothesis; above 1 for non-inferiority.
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> late = LogRank(FlemingHarrington(0, 1)).fit(load_rossi(), "week", "arrest", "fin")
    >>> round(late.z_, 3), round(late.p_value_, 3)
    (1.777, 0.076)
    """

    def __init__(
        self,
        weight: _WeightLike | None = None,
        *,
        null_hazard_ratio: float = 1,
        alternative: str = "two-sided",
        alpha: float | None = None,
        stratified: bool = True,
        n_permutations: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.weight, self.null_hazard_ratio = weight, null_hazard_ratio
        super().__init__(alternative, alpha, stratified, n_permutations, random_state)

    def event_information(self, ratio: float | None = None) -> pd.Series:
        """The information that the fitted events carry, at a given allocation.

        Parameters
        ----------
        ratio : float, optional
            Experimental : control; by default the ratio of subjects in the data.

        Returns
        -------
        Series
            ``info``, from each arm's weighted events, and ``info0``, from their sum shared out by
            `ratio` as under the null hypothesis.
        """
        self._check_fitted()
        table = self._table
        if ratio is None:
            ratio = self._result.arm_subjects[1] / self._result.arm_subjects[0]
        ratio = check_number("ratio", ratio, above=0, hint="A fit on a risk table must state it.")
        squares = self._weight_rows(table)[0] ** 2
        squares *= (table.at_risk_control > 0) & (table.at_risk_experimental > 0)
        a0, a1 = squares @ table.events_control, squares @ table.events_experimental
        return pd.Series(
            {"info": a0 * a1 / (a0 + a1), "info0": (a0 + a1) * ratio / (1 + ratio) ** 2}
        )

    def _name(self) -> str:
        return "Log-rank" if self._is_plain() else f"Log-rank {self._labels()[0]}"

    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        return {
            "test_statistic": float(moments.score[0, 0] ** 2 / moments.covariance[0, 0, 0]),
            "degrees_of_freedom": 1,
            "null_value": self.null_hazard_ratio if self._has_margin() else None,
        }


class _Combination(WeightedTest):
    def __init__(
        self,
        weights: Sequence[_WeightLike | None] | None = None,
        *,
        alternative: str = "two-sided",
        alpha: float | None = None,
        stratified: bool = True,
        n_permutations: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.weights = weights
        super().__init__(alternative, alpha, stratified, n_permutations, random_state)

    def _weights(self) -> Sequence[_Weight]:
        if self.weights is None:
            return _USUAL
        if not isinstance(self.weights, list | tuple):
            raise TypeError(
                "weights must be a list, such as [FlemingHarrington(0, 0), FlemingHarrington(0, 1)]"
                f"; got {literal(self.weights)}."
            )
        if not 1 <= len(self.weights) <= _MOST_WEIGHTS:
            raise ValueError(
                f"weights must hold 1 to {_MOST_WEIGHTS} weights, got {len(self.weights)}."
            )
        return [_as_weight(weight, f"weights[{i}]") for i, weight in enumerate(self.weights)]


class MaxCombo(_Combination):
    """The most extreme of several weighted log-rank tests, with its exact multiplicity correction.

    Use it where the shape of the effect is unknown: it costs a little power against the best
    weight, and loses far less than a wrong one.

    Parameters
    ----------
    weights : list, optional
        By default `FlemingHarrington` (0, 0), (0, 1), (1, 0) and (1, 1).
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> result = MaxCombo().test(load_rossi(), "week", "arrest", "fin")
    >>> round(result.z, 3), round(result.p_value, 3)
    (1.959, 0.079)
    """

    _region = "maximum"

    def _name(self) -> str:
        return "MaxCombo"

    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        return {}


class Projection(_Combination):
    """Brendel's projection test: a chi-square test of several weighted log-rank scores at once.

    It finds differences of either sign, crossing curves included, and is always two-sided.

    Parameters
    ----------
    weights : list, optional
        By default `FlemingHarrington` (0, 0), (0, 1), (1, 0) and (1, 1).
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> Projection().test(load_rossi(), "week", "arrest", "fin").degrees_of_freedom
    3
    """

    _region = "quadratic"

    def _check(self) -> None:
        super()._check()
        if self.alternative != "two-sided":
            raise ValueError(
                f"Projection has no direction, so alternative={self.alternative!r} cannot be "
                'honoured. Leave it "two-sided", or use MaxCombo.'
            )

    def _name(self) -> str:
        return "Projection"

    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        return {"degrees_of_freedom": int(_regions.rank(moments.correlation[0]))}
