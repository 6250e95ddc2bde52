"""A running sequential trial: the looks held so far, their bounds, and what follows from them."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from nphstat._base.checks import check_flag, check_integer, check_number
from nphstat._base.statistic import Statistic
from nphstat._base.table import Array, Indices
from nphstat._base.value import Value
from nphstat.boundaries import _regions
from nphstat.boundaries._laws import Increments, Law, Stacked
from nphstat.boundaries._spending import Spending
from nphstat.boundaries._stopping import increasing_root, probit
from nphstat.design._figures import estimate_at
from nphstat.design._updates import Updates


class Look(Value):
    """What a monitor keeps of one look."""

    _: KW_ONLY
    slot: int  # the planned look whose test it used
    final: bool
    events: float
    fraction: float
    z: float = math.nan
    n: float = math.nan
    strata: float = math.nan
    events_control: float = math.nan
    p_value: float = math.nan
    information: float = math.nan
    standard_error: float = math.nan  # of the estimate, on the scale of the test
    spending_time: float = math.nan
    efficacy: float = math.nan
    futility: float = math.nan
    # Where increments are not independent: the rows of the correlation matrix that this look adds,
    # and its risk table, from which those of later looks are found.
    correlation: Sequence[Sequence[float]] | None = None
    table: Mapping[str, Any] | None = None
    groups: Sequence[Any] | None = None

    def _check(self) -> None:
        self._set(slot=check_integer("slot", self.slot, at_least=0))
        check_flag("final", self.final)
        check_number("fraction", self.fraction, above=0)
        if not (self.groups is None or (isinstance(self.groups, tuple) and len(self.groups) == 2)):
            raise TypeError(f"groups must be a list of the arms' labels, got {self.groups!r}.")
        check_number("events", self.events, above=0)
        for name, default in self._defaults.items():
            if default is math.nan and (value := getattr(self, name)) == value:
                self._set(**{name: check_number(name, value, finite=False)})


class Course:
    """The looks of one trial under a design. Methods return new looks, and change nothing."""

    def __init__(self, updates: Updates, looks: Sequence[Look]) -> None:
        self.updates, self.plan, self.rule = updates, updates.plan, updates.rule
        self.looks = tuple(looks)

    def column(self, name: str) -> Array:
        return np.array([getattr(look, name) for look in self.looks], dtype=float)

    @property
    def last(self) -> int:
        return len(self.looks) - 1 if self.looks[-1].final else -1

    @property
    def test(self) -> Statistic:
        return self.plan.tests[self.looks[-1].slot]

    @property
    def evidence(self) -> Array:
        return _regions.oriented(self.plan.alternative, self.column("z"))

    @property
    def slots(self) -> Indices:
        return np.array([look.slot for look in self.looks], dtype=np.intp)

    def next_interim(self) -> int:
        """The planned interim after the latest look's; past the last one, that again."""
        return min(self.looks[-1].slot + 1 if self.looks else 0, max(len(self.plan.tests) - 2, 0))

    def decision(self, k: int) -> str:
        look = self.looks[k]
        if self.evidence[k] >= look.efficacy:
            return "efficacy"
        if look.final:
            return "not rejected"
        return "futility" if self.evidence[k] < look.futility else "continue"

    @property
    def decisions(self) -> list[str]:
        return [self.decision(k) for k in range(len(self.looks))]

    @property
    def estimates(self) -> list[float]:
        sign = -1 if self.plan.alternative == "less" else 1
        return [
            estimate_at(self.plan.tests[x.slot], sign * x.z, x.standard_error) for x in self.looks
        ]

    def null(self) -> Law:
        if self.plan.independent:
            return Increments(self.column("fraction"))
        rows = [row for look in self.looks for row in look.correlation or ()]
        matrix = np.zeros((len(rows), len(rows)))
        for i, row in enumerate(rows):
            matrix[i, : i + 1] = matrix[: i + 1, i] = row[: i + 1]
        return Stacked(matrix, [len(look.correlation or ()) for look in self.looks])

    def _drift(self, planned: Any) -> Array:
        """The mean z of these looks, from its values at the planned ones.

        The effect per unit of information is interpolated between them, and constant beyond.
        """
        fractions, observed = self.updates.planned_fractions, self.column("fraction")
        return np.interp(observed, fractions, planned / np.sqrt(fractions)) * np.sqrt(observed)

    def planned_mean(self) -> Array:
        means, fractions = self.updates.figures["mean"], self.updates.planned_fractions
        if self.plan.independent:
            return self._drift(np.ravel(means))
        scales = (math.sqrt(look.fraction / fractions[look.slot]) for look in self.looks)
        return np.concatenate(
            [np.multiply(means[x.slot], s) for x, s in zip(self.looks, scales, strict=True)]
        )

    def solved(self, null: Law, held: int) -> tuple[Array, Array, Array]:
        """The spending times and both bounds, of which those of the first `held` looks stay."""
        times = self.updates.times(self.column("fraction"), self.last, self.slots)
        kept = [self.column(side)[:held].tolist() for side in ("efficacy", "futility")]
        law, beta = null.shifted(self.planned_mean()), self.updates.figures["beta"]
        return times, *self.rule.update(null, law, times, self.slots, self.last, beta, *kept)

    def extended(self, new: Sequence[Look]) -> Course:
        """The course with more looks, whose bounds are solved."""
        course, held = Course(self.updates, (*self.looks, *new)), len(self.looks)
        times, efficacy, futility = course.solved(course.null(), held)
        solved = [
            look.replace(spending_time=times[k], efficacy=efficacy[k], futility=futility[k])
            for k, look in enumerate(new, held)
        ]
        return Course(self.updates, (*self.looks, *solved))

    def slots_ahead(self) -> list[int]:
        """The planned looks that are still to come."""
        planned, now = self.updates.planned_fractions, self.looks[-1]
        interim = range(now.slot + 1, len(planned) - 1)
        return [*(k for k in interim if planned[k] > now.fraction * 1.001), len(planned) - 1]

    def with_planned(self, slots: Sequence[int]) -> Course:
        """The course with these looks as they were planned, and without their bounds."""
        if self.looks[-1].fraction > 0.999:
            raise ValueError(
                f"This look has {self.looks[-1].fraction:.4g} of the planned information, so none "
                "is left to condition on. Take it as final."
            )
        events, planned = self.updates.figures["events"], self.updates.planned_fractions
        ahead = (
            Look(slot=k, final=k == slots[-1], events=events[k], fraction=planned[k]) for k in slots
        )
        return Course(self.updates, (*self.looks, *ahead))

    def conditional_power(self, mean_of: Callable[[Course], Array]) -> float:
        """The probability of a later efficacy crossing, if the z of all looks have these means."""
        whole, now, k = self.with_planned(self.slots_ahead()), self.looks[-1], len(self.looks)
        upper, lower = (bound[k:] for bound in whole.solved(whole.null(), k)[1:])
        root, gained = (
            np.sqrt(whole.column("fraction")),
            whole.column("fraction")[k:] - now.fraction,
        )
        sign, two_sided = -1 if self.plan.alternative == "less" else 1, self.rule.two_sided
        drift, start = sign * mean_of(whole) * root, sign * now.z * root[k - 1]
        law = Increments(gained, (drift[k:] - drift[k - 1]) / np.sqrt(gained))
        bounds = upper, -upper if two_sided else lower
        above, below = self._one_sided().exits(
            law, *((x * root[k:] - start) / np.sqrt(gained) for x in bounds)
        )
        return float(above.sum() + two_sided * below.sum())

    def mean_at(self, theta: float, like: Look) -> Array:
        """The mean z of these looks under a constant effect, scaled as at the look `like`."""
        if self.test._pools_hazards and self.test._plain_null_hazard_ratio() is None:
            # A weighted score gains drift at another pace than variance; the design knows which.
            return theta * self._drift(1 / np.array(self.updates.figures["standard_error"]))
        return theta / like.standard_error * np.sqrt(self.column("fraction") / like.fraction)

    def _one_sided(self) -> Any:
        rule = copy.copy(self.rule)
        rule.alternative, rule.two_sided = "greater", False
        return rule

    def repeated_p(self) -> float:
        """The alpha at which the latest z would lie on its efficacy bound, or 1."""
        if not isinstance(self.rule.efficacy, Spending):
            return math.nan
        rule, null, z = copy.copy(self.rule), self.null(), float(self.evidence[-1])
        times, lower = self.column("spending_time"), self.column("futility").tolist()

        def excess(score: float) -> float:
            rule.alpha = math.erfc(-min(score, 4) / math.sqrt(2)) / 2
            bound = rule.update(null, None, times, self.slots, self.last, 0.5, (), lower)[0][-1]
            return z - min(max(bound, -40), 40)

        if excess(4) <= 0:
            return 1.0
        if excess(-30) < 0:
            excess(increasing_root(excess, -z, "alpha"))
        return rule.alpha

    def stagewise(self) -> tuple[float, list[float]]:
        """The p-value, then theta's median-unbiased estimate and limits, by stage-wise ordering."""
        z = self.looks[-1].z
        sign = -1 if self.plan.alternative == "less" or (self.rule.two_sided and z < 0) else 1
        upper = np.append(self.column("efficacy")[:-1], sign * z)
        lower = np.append(-upper[:-1], -np.inf) if self.rule.two_sided else None
        null, rule, errors = self.null(), self._one_sided(), self.column("standard_error")

        def crossing(mean: float) -> float:
            means = mean * errors[-1] / errors if mean else None
            return float(rule.exits(null.shifted(means), upper, lower)[0].sum())

        def theta(probability: float) -> float:
            goal = probit(probability)
            root = increasing_root(lambda x: probit(crossing(x)) - goal, sign * z + goal, "effect")
            return sign * root * errors[-1]

        tail = self.rule.tail
        p = min(crossing(0) * (1 + self.rule.two_sided), 1.0)
        return p, [theta(0.5), theta(tail), theta(1 - tail)]
