"""Tests that compare a summary of each arm's survival curve: its area, or its height."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nphstat._base.checks import check_choice, check_number
from nphstat._base.statistic import GridNeeds, Moments
from nphstat._base.table import ARMS, NEAR, Array, RiskTable
from nphstat._core import curves
from nphstat.estimators._result import interval_quantile
from nphstat.estimators._two_arm import TwoArmTest


class _Scale(NamedTuple):
    link: Callable[[Array], Array]  # rising; the arms are compared by its difference
    slope: Callable[[Array], Array]


_SCALES = {
    "difference": _Scale(np.asarray, np.ones_like),
    "ratio": _Scale(np.log, np.reciprocal),
    "log-log": _Scale(lambda s: -np.log(-np.log(s)), lambda s: -1 / (s * np.log(s))),
}


class _Arms(NamedTuple):
    value: Array  # (B, 2); NaN where follow-up is too short
    variance: Array  # (B, 2)
    shares: Array  # (blocks,): each stratum's share of its trial's subjects
    reach: Array  # (2, rows): how much of a stratum's value a row's hazard acts on


class _CurveTest(TwoArmTest):
    scale: str
    margin: float | None

    _argument: ClassVar[str]  # the parameter that holds the horizon
    _scales: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _by_block(self, table: RiskTable) -> tuple[Array, Array]:
        """Each block's values (blocks, 2), and minus their slopes in each row's hazard."""

    @abstractmethod
    def _limit(self) -> float:
        """The largest value that an arm can have."""

    def _inflation(self, table: RiskTable) -> Array | float:
        """A factor on each block's variances."""
        return 1.0

    def _horizon(self) -> float:
        return float(getattr(self, self._argument))

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(times=(self._horizon(),))

    def _check(self) -> None:
        check_number(self._argument, getattr(self, self._argument), above=0)
        check_choice("scale", self.scale, self._scales)
        if self.margin is not None:
            hint = f"It is the null value of the estimate, on the {self.scale} scale."
            limits: dict[str, Any] = {"above": 0} if self.scale == "ratio" else {}
            if self.scale == "difference":
                limits = {"above": -self._limit(), "below": self._limit()}
            check_number("margin", self.margin, hint=hint, **limits)
        super()._check()

    def _null(self) -> float:
        """The null value on the scale of the test."""
        if self.margin is None:
            return 0.0
        return math.log(self.margin) if self.scale == "ratio" else float(self.margin)

    def _has_margin(self) -> bool:
        return self._null() != 0

    def _estimate_at(self, theta: Array) -> Array:
        return np.exp(self._null() + theta) if self.scale == "ratio" else self._null() + theta

    def _theta_at(self, estimate: float) -> float:
        if self.scale == "ratio":
            return math.log(check_number("effect", estimate, above=0)) - self._null()
        return check_number("effect", estimate) - self._null()

    def _too_short(self, table: RiskTable) -> np.ndarray:
        """Shape (blocks, 2): the arms of non-empty strata whose curve ends before the horizon."""
        short = (table.follow_up < self._horizon() * (1 - NEAR)) | (table.subjects == 0)
        return short & table.subjects.any(axis=1, keepdims=True)

    def _arms(self, table: RiskTable) -> _Arms:
        value, reach = self._by_block(table)
        sums = [curves.block_sums(table.starts, table.greenwood[j], reach[j]) for j in (0, 1)]
        variance = np.transpose(sums) * self._inflation(table)
        value = np.where(self._too_short(table), np.nan, value)
        shape = (table.n_trials, table.n_strata, -1)
        sizes = table.subjects.reshape(shape).sum(axis=2, keepdims=True)
        shares = sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        if table.n_strata > 1:
            # Rounding in the shares must not move a curve that is still at 1.
            value = self._limit() - (shares * (self._limit() - value.reshape(shape))).sum(axis=1)
            value[value < 1e-14 * self._limit()] = 0
            variance = (shares**2 * variance.reshape(shape)).sum(axis=1)
        return _Arms(value, variance, shares.ravel(), reach)

    def _moments(self, table: RiskTable) -> Moments:
        return self._contrast(*self._arms(table)[:2])

    def _contrast(self, value: Array, variance: Array) -> Moments:
        link, slope = _SCALES[self.scale]
        with np.errstate(all="ignore"):
            theta = np.diff(link(value)).ravel() - self._null()
            information = 1 / (slope(value) ** 2 * variance).sum(axis=1)
            theta[~np.isfinite(theta)] = np.nan
            information[~np.isfinite(information + theta)] = np.nan
            score = theta * information
        return Moments(score[:, None], information[:, None, None], self._estimate_at(theta))

    def _coefficients(self, table: RiskTable) -> Array:
        value, _, shares, reach = self._arms(table)
        with np.errstate(all="ignore"):
            slope = np.repeat(_SCALES[self.scale].slope(value), table.n_strata, axis=0)
            out = np.zeros((1, *reach.shape))
            for arm, sign in enumerate((1, -1)):
                effect = table.by_row(sign * shares * slope[:, arm]) * reach[arm]
                at_risk = table.of_arm(arm)[0]
                np.divide(effect, at_risk, out=out[0, arm], where=at_risk > 1e-300)
        return out

    def _why_undefined(self, table: RiskTable) -> str:
        horizon = f"{self._argument}={self._horizon():g}"
        for block, arm in np.argwhere(self._too_short(table))[:1]:
            where = f"the {ARMS[arm]} arm" + _in_stratum(table, block)
            if not table.subjects[block, arm]:
                return f"There are no subjects in {where}. Merge strata, or pass stratified=False."
            return (
                f"{horizon} is past the follow-up of {where}, which ends at "
                f"{table.follow_up[block, arm]:g} with its curve above 0. Choose a {self._argument}"
                f" of at most {table.follow_up[table.subjects > 0].min():g}."
            )
        value, variance, _, _ = self._arms(table)
        if not table.events[table.time <= self._horizon() * (1 + NEAR)].any():
            return (
                f"{horizon} comes before any event, so the arms cannot differ. Choose a later one."
            )
        if variance.any() or self.scale != "difference":
            for arm in np.flatnonzero(~np.isfinite(_linked(self.scale, value[0])))[:1]:
                return (
                    f"scale={self.scale!r} is undefined: the {ARMS[arm]} arm's value at {horizon}"
                    f' is {value[0, arm]:g}. Use scale="difference", or another {self._argument}.'
                )
        return (
            f"Both arms' values have zero variance at {horizon}. Choose another {self._argument}."
        )

    def _details(self, table: RiskTable, moments: Moments) -> dict[str, Any]:
        value, variance, _, _ = self._arms(table)
        z, error = float(moments.z[0, 0]), float(moments.information[0, 0] ** -0.5)
        quantile = interval_quantile(self._level, self.alternative)
        null, lower, upper = self._estimate_at(np.array([0, z - quantile, z + quantile]) * error)
        assert moments.estimate is not None
        return {
            "test_statistic": z,
            "null_value": null if self.margin is None else self.margin,
            "estimate": moments.estimate[0],
            "standard_error": error,
            "confidence_interval": (lower, upper),
            "arm_estimates": value[0].tolist(),
            "arm_standard_errors": np.sqrt(variance[0]).tolist(),
            "arm_limit": self._limit(),
        }


def _linked(scale: str, value: Array) -> Array:
    with np.errstate(all="ignore"):
        return _SCALES[scale].link(value)


def _in_stratum(table: RiskTable, block: int) -> str:
    return "" if table.strata is None else f" of stratum {table.strata[block]!r}"


class RMST(_CurveTest):
    """Restricted mean survival time: the area under each arm's curve up to `tau`.

    It has a meaning whatever the shape of the hazards: the time gained within `tau`. With strata,
    each arm's area is averaged by the strata's shares of all subjects.

    Parameters
    ----------
    tau : float
        The horizon. Both arms must be followed that long, unless a curve has reached 0.
    scale : {"difference", "ratio"}, default "difference"
        Experimental minus control, or experimental over control, tested on the log scale.
    margin : float, optional
        The null value of the estimate, for non-inferiority: such as -1.5, or 0.9 for a ratio.
    variance : {"greenwood", "corrected"}, default "greenwood"
        "corrected" multiplies each arm's variance by D / (D - 1), with D its events up to `tau`.
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> result = RMST(52).test(load_rossi(), "week", "arrest", "fin")
    >>> [round(x, 2) for x in (result.estimate, *result.confidence_interval)]
    [2.04, -0.34, 4.42]
    """

    _argument, _scales = "tau", ("difference", "ratio")

    def __init__(
        self,
        tau: float,
        *,
        scale: str = "difference",
        margin: float | None = None,
        variance: str = "greenwood",
        alternative: str = "two-sided",
        alpha: float | None = None,
        stratified: bool = True,
        n_permutations: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.tau, self.scale, self.margin, self.variance = tau, scale, margin, variance
        super().__init__(alternative, alpha, stratified, n_permutations, random_state)

    def _check(self) -> None:
        super()._check()
        check_choice("variance", self.variance, ("greenwood", "corrected"))

    def _name(self) -> str:
        return f"RMST {self.scale} to {self.tau:g}"

    def _limit(self) -> float:
        return self._horizon()

    def _by_block(self, table: RiskTable) -> tuple[Array, Array]:
        return table.areas(self._horizon())

    def _inflation(self, table: RiskTable) -> Array | float:
        # The factor tends to 1, which is its value for expectations.
        if self.variance == "greenwood" or not table.tied:
            return 1.0
        counted = table.time <= self.tau * (1 + NEAR)
        sums = [curves.block_sums(table.starts, table.of_arm(j)[1] * counted) for j in (0, 1)]
        events = np.transpose(sums)
        return np.divide(events, events - 1, out=np.where(events, np.nan, 1.0), where=events > 1)

    def _why_undefined(self, table: RiskTable) -> str:
        if not self._too_short(table).any():
            for block, arm in np.argwhere(np.isnan(np.atleast_2d(self._inflation(table))))[:1]:
                return (
                    f'variance="corrected" is infinite, as the {ARMS[arm]} arm'
                    f"{_in_stratum(table, block)} has one event up to tau={self.tau:g}. "
                    'Use variance="greenwood".'
                )
        return super()._why_undefined(table)


class Milestone(_CurveTest):
    """Survival at one time, from each arm's Kaplan-Meier curve.

    With strata, each arm's survival is averaged by the strata's shares of all subjects.

    Parameters
    ----------
    time : float
        The milestone. Both arms must be followed that long, unless a curve has reached 0.
    scale : {"log-log", "difference"}, default "log-log"
        The estimate is ``log(-log S0) - log(-log S1)``, which holds its level better in small
        trials, or ``S1 - S0``, with S0 control and S1 experimental.
    margin : float, optional
        The null value of the estimate, for non-inferiority: such as -0.1 for a difference.
    %(keywords)s

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> result = Milestone(26, scale="difference").test(load_rossi(), "week", "arrest", "fin")
    >>> round(result.estimate, 3), result.arms["estimate"].round(3).tolist()
    (0.046, [0.852, 0.898])
    """

    _argument, _scales = "time", ("log-log", "difference")

    def __init__(
        self,
        time: float,
        *,
        scale: str = "log-log",
        margin: float | None = None,
        alternative: str = "two-sided",
        alpha: float | None = None,
        stratified: bool = True,
        n_permutations: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.time, self.scale, self.margin = time, scale, margin
        super().__init__(alternative, alpha, stratified, n_permutations, random_state)

    def _name(self) -> str:
        return f"Milestone {self.scale} at {self.time:g}"

    def _limit(self) -> float:
        return 1.0

    def _by_block(self, table: RiskTable) -> tuple[Array, Array]:
        survival = table.arm_survival_at(self._horizon())
        reach = np.repeat(survival.T, np.diff(table.starts), axis=1)
        reach *= table.time <= self.time * (1 + NEAR)
        return survival, np.ascontiguousarray(reach)
