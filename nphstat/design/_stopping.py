"""From the law of a plan's statistics to its bounds and its power."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from nphstat._base.table import Array
from nphstat.boundaries import _regions
from nphstat.boundaries._laws import Increments, Stacked
from nphstat.design._law import FROM_MOMENTS, Law
from nphstat.design._plan import Plan
from nphstat.design._search import Infeasible

_ONE = np.ones((1, 1))


class Outcome(NamedTuple):
    """Bounds, and the probabilities of stopping at them first, by look."""

    efficacy: Array
    futility: Array
    reject: Array
    futile: Array  # for a two-sided sequential test: stops on the side opposite to the effect
    beta: float

    @property
    def power(self) -> float:
        return float(self.reject.sum())


def _near(a: Array | None, b: Array | None) -> bool:
    return a is b or (a is not None and b is not None and np.abs(a - b).max() < 1e-11)


class Stopping:
    """A plan's efficacy bounds, which serve every law with the same correlations."""

    def __init__(self, plan: Plan, law: Law, method: str) -> None:
        self.plan, self.law, self.method = plan, law, method
        self.tail = plan.alpha / (2 if plan.alternative == "two-sided" else 1)
        self.efficacy: Array | None = None
        self.rough_limit = float(-ndtri(self.tail))
        if not plan.sequential:
            region = plan.tests[0]._region, plan.alternative
            self.critical = _regions.critical_value(*region, self._correlation, plan.alpha)
            self.rough_limit = math.sqrt(self.critical) if "quadratic" in region else self.critical
            return
        self.rule, self.null = plan.rule(), self._joint(law, law.fraction).shifted(None)
        if isinstance(self.null, Stacked):
            self.null.check_cost(self.rule.futility_looks, self.rule.two_sided, self.rough_limit)
        listed = not isinstance(plan.spending_time, str)
        self.times = np.array(plan.spending_time, dtype=float) if listed else law.fraction
        if self.rule.efficacy_is_free:
            self.efficacy = self.rule.efficacy_bounds(self.null, self.times)

    @property
    def _correlation(self) -> Array:
        return _ONE if self.law.correlation is None else self.law.correlation

    @staticmethod
    def _joint(law: Law, information: Array) -> Increments | Stacked:
        if law.correlation is not None:
            return Stacked(law.correlation, law.sizes, law.mean)
        try:
            return Increments(information, law.mean)
        except ValueError as error:  # another size or duration may move the looks apart
            raise Infeasible(str(error)) from None

    def suits(self, law: Law) -> bool:
        return _near(law.fraction, self.law.fraction) and _near(
            law.correlation, self.law.correlation
        )

    def outcome(self, law: Law, target: float | None) -> Outcome:
        if self.plan.sequential:
            joint, beta = self._joint(law, law.information), target and 1 - target
            self.latest = Outcome(
                *self.rule.bounds(self.null, joint, self.times, beta, self.efficacy)
            )
            return self.latest
        alternative = self.plan.alternative
        if alternative == "two-sided" and self.method not in FROM_MOMENTS:
            alternative = "greater" if law.mean[0] >= 0 else "less"  # the formulas count one tail
        region = self.plan.tests[0]._region, alternative, self.critical
        power = _regions.power(*region, law.mean, self._correlation, law.covariance)
        columns = np.array([[self.critical], [-math.inf], [power], [0.0]])
        self.latest = Outcome(columns[0], columns[1], columns[2], columns[3], 1 - power)
        return self.latest

    def last_alone(self, law: Law) -> float:
        """The power that the last look would have as the only one."""
        mean = _regions.oriented(self.plan.alternative, law.mean[-1:])[0]
        return float(ndtr(mean + ndtri(self.tail)))

    def under_null(self, outcome: Outcome) -> tuple[Array, Array, Array]:
        """By look: rejections on either side, stops for futility, and the alpha spent so far."""
        if not self.plan.sequential:
            alpha = np.array([self.plan.alpha])
            return alpha, np.zeros(1), alpha
        reject, futile = self.rule.exits(self.null, outcome.efficacy, outcome.futility)
        if self.rule.two_sided:
            reject, futile = reject + futile, np.zeros_like(futile)
        return reject, futile, self.rule.alpha_spent(self.null, outcome.efficacy, outcome.futility)
