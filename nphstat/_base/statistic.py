"""The statistic protocol: all that analysis, design and simulation know of a test."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from nphstat._base.checks import check_alpha
from nphstat._base.table import Array, RiskTable

Region = Literal["single", "maximum", "quadratic"]


class Moments(NamedTuple):
    """The k scores of each of B trials. A score above 0 favours experimental.

    A Wald test gives its distance from the null value times its information, so that the diagonal
    of `covariance` is always the information. Where a statistic is undefined, its z is NaN.
    """

    score: Array  # (B, k)
    covariance: Array  # (B, k, k)
    estimate: Array | None = None  # (B,), on the scale that users see

    @property
    def information(self) -> Array:
        """Shape (B, k)."""
        return self.covariance.diagonal(axis1=1, axis2=2)

    @property
    def _scale(self) -> Array:
        information = self.information
        return np.sqrt(np.where(information > 0, information, np.nan))

    @property
    def z(self) -> Array:
        """Shape (B, k)."""
        return self.score / self._scale

    @property
    def correlation(self) -> Array:
        """Shape (B, k, k)."""
        scale = self._scale
        return self.covariance / scale[:, :, None] / scale[:, None, :]


class GridNeeds(NamedTuple):
    """What the quadrature grid of an expected table must resolve for a statistic to be exact."""

    times: tuple[float, ...] = ()  # jumps and kinks at known times
    levels: tuple[tuple[str, float], ...] = ()  # kinks where a falling column passes a value
    graded: bool = False  # a fractional power of S, 1 - S or the number at risk
    probes: tuple[Callable[[RiskTable], Array], ...] = ()  # columns of unknown smoothness

    def __or__(self, other: GridNeeds) -> GridNeeds:
        return GridNeeds(
            self.times + other.times,
            self.levels + other.levels,
            self.graded or other.graded,
            self.probes + other.probes,
        )


class Statistic(ABC):
    """A two-arm test, as a function of a batch of risk tables.

    An engine calls `_check` once, builds tables (with the strata pooled unless `stratified`) and
    calls `_moments`. No method changes the object, so threads may share it.
    """

    alternative: str
    alpha: float | None
    stratified: bool
    n_permutations: int | None

    _region: ClassVar[Region] = "single"
    # Whether the variance takes both arms to have the pooled hazard, as the log-rank family does.
    _pools_hazards: ClassVar[bool] = False

    @abstractmethod
    def _check(self) -> None:
        """Raise if the parameters are invalid."""

    @abstractmethod
    def _moments(self, table: RiskTable) -> Moments:
        """Scores and covariances of every trial in the batch. Degenerate data do not raise."""

    @abstractmethod
    def _why_undefined(self, table: RiskTable) -> str:
        """The error message for a single trial in which some z is NaN."""

    @abstractmethod
    def _coefficients(self, table: RiskTable) -> Array:
        """Shape (k, 2, rows): what one more event in each arm and row adds to each score.

        These are the martingale coefficients, up to a positive factor for each score and trial.
        """

    @abstractmethod
    def _name(self) -> str:
        """A short label for tables."""

    @property
    def _level(self) -> float:
        """The total alpha."""
        return check_alpha(self.alpha, self.alternative)

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds()

    def _horizon(self) -> float:
        """The time on study that follow-up must reach for the statistic to exist."""
        return 0.0

    def _has_independent_increments(self) -> bool:
        """Whether this is one score whose correlation across looks is sqrt(I_j / I_k)."""
        return self._region == "single"

    def _plain_null_hazard_ratio(self) -> float | None:
        """The null hazard ratio of an unweighted log-rank or Cox test; None for other tests."""
        return None

    def _hazard_ratio(self, table: RiskTable) -> tuple[float, Array, Array] | None:
        """The null hazard ratio, then each trial's (weighted) Cox log hazard ratio and variance.

        None for a test that has no single hazard ratio.
        """
        return None

    def _estimate_at(self, theta: Array) -> Array | None:
        """The estimate that is `theta` from the null value, on the test's scale; None if none."""
        return None

    def _theta_at(self, estimate: float) -> float:
        """The inverse of `_estimate_at`."""
        raise ValueError(f"{self._name()} has no estimate, so an effect cannot be one number.")

    def _standard_error(self, table: RiskTable, moments: Moments) -> Array:
        """Each trial's theta per unit of z; NaN for a test that has no estimate."""
        if not self._pools_hazards:
            return 1 / moments._scale[:, 0]
        fitted = self._hazard_ratio(table)
        return np.full(table.n_trials, np.nan) if fitted is None else np.sqrt(fitted[2])
