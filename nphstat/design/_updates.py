"""A design's bounds, found again for the information that is really observed."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from nphstat._base.joint import joint_correlation
from nphstat._base.statistic import Moments
from nphstat._base.table import Array, Indices, RiskTable
from nphstat.boundaries._batch import spend_increments, spend_stacked
from nphstat.boundaries._stopping import planned_slots, spending_times
from nphstat.design._plan import Plan, is_plain_logrank


class Updates:
    """What a monitor and a simulated trial take from a sequential design's figures."""

    def __init__(
        self, plan: Plan, figures: Mapping[str, Any], ratio: float, observed: bool = True
    ) -> None:
        self.plan, self.figures, self.ratio, self.observed = plan, figures, ratio, observed
        self.efficacy, self.futility = np.array(figures["efficacy"]), np.array(figures["futility"])
        self.rule = plan.rule().for_updates(figures["spending_time"], figures["alpha_spent"])
        self.slow = observed and not plan.independent

    def fraction(self, slot: int, information: Array, events: Array) -> Array:
        """Each trial's share of the planned final information, for the test of a planned look."""
        if is_plain_logrank(self.plan.tests[slot]):
            return events / self.figures["events"][-1]
        return (information / self.figures["final_information"][slot]).min(axis=1)

    @property
    def planned_fractions(self) -> Array:
        """The fractions at the planned looks, measured as `fraction` measures them."""
        events = np.divide(self.figures["events"], self.figures["events"][-1])
        plain = [is_plain_logrank(test) for test in self.plan.tests]
        return np.where(plain, events, self.figures["fraction"])

    def times(self, fractions: Array, last: Any, slots: Indices | None = None) -> Array:
        """The spending times of the looks held; `last` is the final one, or -1."""
        plan = self.plan
        planned = (
            self.planned_fractions
            if isinstance(plan.spending_time, str)
            else np.array(plan.spending_time)
        )
        slots = planned_slots(fractions.shape[-1], len(planned), last) if slots is None else slots
        times = spending_times(
            plan.spending_time, fractions, planned[slots], last, plan.final_spending
        )
        return np.fmax.accumulate(times, axis=-1)

    def bounds(
        self, tables: Sequence[RiskTable], moments: Sequence[Moments], events: Array, last: Indices
    ) -> tuple[Array, Array, Indices]:
        looks, plan = np.arange(events.shape[1]), self.plan
        efficacy = np.tile(self.efficacy, (len(events), 1))
        chosen = np.flatnonzero(self.observed | (last < looks[-1]))
        if len(chosen):
            by_look = [
                self.fraction(k, own.information, events[:, k]) for k, own in enumerate(moments)
            ]
            fractions, final = np.transpose(by_look)[chosen], last[chosen]
            law: dict[str, Any] = {"information": fractions}
            if not plan.independent:
                sizes = [own.score.shape[1] for own in moments]
                law = {"correlation": joint_correlation(plan.tests, tables)[chosen], "sizes": sizes}
            if self.observed:
                times = self.times(fractions, final)
                efficacy = self.rule.batch_efficacy(
                    times, final, **law, futility=self.futility, guess=self.efficacy
                )
            early = final < looks[-1]
            if not self.observed or (early.any() and not self.rule.solves_last):
                law = {k: x if k == "sizes" else x[early] for k, x in law.items()}
                efficacy[chosen[early]] = self._spend_the_rest(final[early], **law)
        return efficacy, np.where(looks < last[:, None], self.futility, -np.inf), last

    def _spend_the_rest(
        self, last: Indices, information: Any = None, correlation: Any = None, sizes: Any = None
    ) -> Array:
        """The planned bounds, until a last look that comes early and spends all that is left."""
        looks, two_sided = np.arange(len(self.efficacy)), self.rule.two_sided
        bound = np.where(looks < last[:, None], self.efficacy, np.inf)
        bound[looks == last[:, None]] = np.nan
        target = np.full(bound.shape, self.figures["alpha_spent"][-1] / (1 + two_sided))
        if information is not None:
            lower = self.futility if self.plan.binding else np.full(len(looks), -np.inf)
            return spend_increments(information, target, lower, two_sided, bound)
        undefined = np.isnan(correlation.diagonal(axis1=1, axis2=2))
        firsts = [0, *itertools.accumulate(sizes[:-1])]
        bound[np.logical_or.reduceat(undefined, firsts, axis=1)] = np.inf
        return spend_stacked(correlation, sizes, target, two_sided, bound, None)
