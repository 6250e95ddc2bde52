"""The result of a test on data."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from nphstat import plotting
from nphstat._base.statistic import Moments, Region
from nphstat._base.summary import Summarised
from nphstat._base.table import ARMS, lazy
from nphstat._base.value import Value
from nphstat.boundaries import _regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def interval_quantile(alpha: float, alternative: str) -> float:
    """The normal quantile of the two-sided interval that agrees with a test."""
    return float(-ndtri(alpha / 2 if alternative == "two-sided" else alpha))


class AnalysisResult(Summarised, Value):
    """What a two-arm test found. An attribute that does not apply to the test is None.

    Attributes
    ----------
    z : float
        Above 0 if survival is longer on experimental; the deciding component for `MaxCombo`.
    test_statistic : float
        Chi-square for `LogRank` and `Projection`, the maximum for `MaxCombo`, otherwise `z`.
    p_value : float
        By permutation if the test has `n_permutations`, with `p_value_se` its Monte Carlo error.
    estimate, standard_error : float
        The contrast of the arms. The error of a ratio is that of its logarithm.
    confidence_interval : (float, float)
        Two-sided, at level 1 - alpha, or 1 - 2 alpha for a one-sided test.
    null_value : float
        The estimate, or the hazard ratio, under the null hypothesis.
    control, experimental : label
        The arms. `control_assumed` is True if the data did not say which is control.
    n, events : float
        Subjects and events in both arms together; `arms` has them by arm.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> from nphstat import LogRank
    >>> result = LogRank().test(load_rossi(), "week", "arrest", "fin")
    >>> round(result.z, 3), round(result.p_value, 4), result.reject
    (1.959, 0.0501, False)
    """

    name: str
    alternative: str
    alpha: float
    control: Hashable
    experimental: Hashable
    control_assumed: bool
    n_strata: int
    arm_subjects: tuple[float, float]
    arm_events: tuple[float, float]
    region: Region
    labels: tuple[str, ...]
    scores: tuple[float, ...]
    covariance: tuple[tuple[float, ...], ...]
    z: float | None
    test_statistic: float
    p_value: float
    degrees_of_freedom: int | None = None
    null_value: float | None = None
    estimate: float | None = None
    standard_error: float | None = None
    confidence_interval: tuple[float, float] | None = None
    arm_estimates: tuple[float, float] | None = None
    arm_standard_errors: tuple[float, float] | None = None
    arm_limit: float = math.inf  # the largest value that an arm's estimate can have
    n_permutations: int | None = None
    permutation_critical_value: float | None = None

    @lazy
    def _moments(self) -> Moments:
        return Moments(np.array([self.scores]), np.array([self.covariance]))

    @property
    def n(self) -> float:
        """The number of subjects; NaN if the test was given a risk table."""
        return sum(self.arm_subjects)

    @property
    def events(self) -> float:
        """The number of events."""
        return sum(self.arm_events)

    @property
    def reject(self) -> bool:
        """Whether the p-value is at most alpha."""
        return self.p_value <= self.alpha

    @lazy
    def critical_value(self) -> float:
        """The bound of rejection: positive, on the z scale, or chi-square for `Projection`."""
        if self.permutation_critical_value is not None:
            return self.permutation_critical_value
        correlation = self._moments.correlation[0]
        return _regions.critical_value(self.region, self.alternative, correlation, self.alpha)

    @property
    def p_value_se(self) -> float | None:
        """The Monte Carlo standard error of a permutation p-value."""
        if self.n_permutations is None:
            return None
        return math.sqrt(self.p_value * (1 - self.p_value) / self.n_permutations)

    @property
    def p_bonferroni(self) -> float | None:
        """For `MaxCombo`: the smallest single p-value times the number of weights, at most 1."""
        if self.region != "maximum":
            return None
        return min(1.0, len(self.labels) * float(self.components["p_value"].min()))

    @property
    def information(self) -> float | None:
        """The variance of a single score, or 1 / `standard_error` ** 2."""
        return self.covariance[0][0] if len(self.scores) == 1 else None

    @property
    def components(self) -> pd.DataFrame:
        """A row a weight: `score`, `variance`, `z` and its own asymptotic `p_value`."""
        score, variance = self._moments.score[0], self._moments.information[0]
        each = Moments(score[:, None], variance[:, None, None])
        columns = {"score": score, "variance": variance, "z": each.z[:, 0]}
        columns["p_value"] = _regions.p_value("single", self.alternative, each)
        return pd.DataFrame(columns, index=pd.Index(self.labels, name="weight"))

    @property
    def correlation(self) -> pd.DataFrame:
        """The correlation of the components."""
        return pd.DataFrame(self._moments.correlation[0], list(self.labels), list(self.labels))

    @property
    def arms(self) -> pd.DataFrame:
        """A row an arm: subjects and events, and for `RMST` and `Milestone` its own estimate."""
        columns: dict[str, Any] = {"group": [self.control, self.experimental]}
        columns |= {"n": self.arm_subjects, "events": self.arm_events}
        if self.arm_estimates is not None:
            value, error = np.array(self.arm_estimates), np.array(self.arm_standard_errors)
            half = interval_quantile(self.alpha, self.alternative) * error
            lower, upper = np.maximum(value - half, 0), np.minimum(value + half, self.arm_limit)
            columns |= {"estimate": value, "standard_error": error, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(ARMS, name="arm"))

    @property
    def summary(self) -> pd.DataFrame:
        """The result as one row."""
        lower, upper = self.confidence_interval or (None, None)
        row = {"estimate": self.estimate, "standard_error": self.standard_error}
        row |= {"lower": lower, "upper": upper}
        names = ("z", "test_statistic", "degrees_of_freedom", "critical_value", "p_value")
        row |= {name: getattr(self, name) for name in (*names, "p_value_se", "reject")}
        known = {name: [value] for name, value in row.items() if value is not None}
        return pd.DataFrame(known, index=pd.Index([self.name], name="test"))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the z of each component against the critical value.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. `Projection` has no critical value on this scale.

        Returns
        -------
        matplotlib Axes
        """
        signs = {"greater": (1,), "less": (-1,)}.get(self.alternative, (1, -1))
        limits = [] if self.z is None else [sign * self.critical_value for sign in signs]
        series = {"": (self.components["z"], None, None)}
        return plotting.bars(self.labels, series, "Component", "z", ax, limits)

    def _title(self) -> str:
        return f"{self.name}: {self.experimental} against {self.control}"

    def _facts(self) -> dict[str, Any]:
        note = " (assumed: pass control= to choose)" if self.control_assumed else ""
        facts = {
            "control": f"{self.control}{note}",
            "alternative": f"{self.alternative}, alpha {self.alpha:g}",
            "null value": self.null_value,
            "strata": self.n_strata if self.n_strata > 1 else None,
            "permutations": self.n_permutations,
            "Bonferroni p": self.p_bonferroni,
        }
        return {name: value for name, value in facts.items() if value is not None}

    def _tables(self) -> list[pd.DataFrame]:
        several = [self.components] if len(self.labels) > 1 else []
        return [self.summary, *several, self.arms]
