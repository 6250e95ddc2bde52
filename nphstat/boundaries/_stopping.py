"""A stopping rule: from spending functions and a joint law to bounds and crossing probabilities.

Bounds are on the scale where larger is more evidence against the null hypothesis.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nphstat._base.checks import check_alpha, check_flag, check_increasing
from nphstat._base.table import Array, Indices
from nphstat.boundaries._batch import spend_increments, spend_stacked
from nphstat.boundaries._laws import MAX_LOOKS, Increments, Law, Stacked
from nphstat.boundaries._normal import SPENT, dense
from nphstat.boundaries._spending import (
    Bound,
    FixedBounds,
    Interpolated,
    OBrienFlemingSpending,
    Spending,
    UserSpending,
    WangTsiatisBounds,
    as_bound,
)

# For each look, a bound (NaN where it must be solved) and the cumulative error to solve it for.
_Schedule = tuple[list[float], list[float]]


class Bounds(NamedTuple):
    efficacy: Array
    futility: Array
    reject: Array  # first crossings of the efficacy bound, on the side of the effect
    futile: Array  # stops for futility, or on the other side of a two-sided test
    beta: float  # what a futility spending function spends in all

    @property
    def power(self) -> float:
        return float(self.reject.sum())


def expected_at_stop(values: ArrayLike, reject: Array, futile: Array) -> float:
    """The mean of a quantity that has these values at the looks, at the look where trials stop."""
    values = dense(values)
    return float(values[-1] + (reject + futile) @ (values - values[-1]))


def check_spending_time(values: Any, n_looks: int) -> Array:
    """Return a user's list of spending times."""
    times = check_increasing("spending_time", values, above=0, at_most=1)
    if len(times) != n_looks or times[-1] != 1:
        raise ValueError(
            f"spending_time must have one value for each of the {n_looks} looks and end at 1, "
            f"got {list(times)}."
        )
    return dense(times)


def planned_slots(n_held: int, n_looks: int, last: ArrayLike) -> Indices:
    """The planned look whose settings each look has: an added interim repeats the last interim."""
    held = np.arange(n_held)
    interim = np.minimum(held, max(n_looks - 2, 0))
    return np.where(held == np.asarray(last)[..., None], n_looks - 1, interim)


def spending_times(
    spending_time: Any, observed: Array, planned: Array, last: ArrayLike, final_spending: str
) -> Array:
    """The spending times of looks held at the `observed` fractions of the planned information."""
    held, times = observed.shape[-1], planned
    if isinstance(spending_time, str):
        times = np.minimum(observed, times if spending_time == "minimum" else 1.0)
    final = np.arange(held) == np.asarray(last)[..., None]
    return np.where(final, 1.0 if final_spending == "full" else np.minimum(observed, 1.0), times)


def probit(p: float) -> float:
    """The scale on which power is nearly linear in the mean of z."""
    return float(ndtri(min(max(p, 1e-300), 1 - 1e-16)))


def increasing_root(
    function: Callable[[float], float], start: float, what: str, slope: float = 1.0
) -> float:
    """The root of an increasing, nearly straight function, by secants kept within a bracket.

    It returns the last point at which it called `function`.
    """
    low, high, x, value, stride = -math.inf, math.inf, start, function(start), 1.0
    for attempt in range(200):
        low, high = (low, x) if value > 0 else (x, high)
        if abs(value) < 1e-10 or (high - low < 1e-10 and abs(value) < 1e-5):
            return x
        new = x - value / slope if slope > 0 else math.nan
        if math.isinf(high - low):
            stride *= 2
            if not abs(new - x) < stride:
                new = x - math.copysign(stride, value)
        elif not low < new < high or (attempt > 8 and attempt % 2):
            new = (low + high) / 2
        if new == x or stride > 1e9:
            break
        new_value = function(new)
        x, value, slope = new, new_value, (new_value - value) / (new - x)
    raise ValueError(f"No {what} meets the target with these bounds. Relax the bounds or target.")


class Stopping:
    """The checked stopping rule of a plan with `n_looks` looks."""

    def __init__(
        self, n_looks: int, alternative: str, alpha: Any, efficacy: Any, futility: Any, binding: Any
    ) -> None:
        self.alpha = check_alpha(alpha, alternative)
        if not 1 <= n_looks <= MAX_LOOKS:
            raise ValueError(f"A design may have 1 to {MAX_LOOKS} looks, got {n_looks}.")
        self.n_looks, self.alternative = n_looks, alternative
        self.two_sided, self.binding = alternative == "two-sided", check_flag("binding", binding)
        efficacy = OBrienFlemingSpending() if efficacy is None else efficacy
        self.efficacy = as_bound("efficacy", efficacy, n_looks)
        self.futility = None if futility is None else as_bound("futility", futility, n_looks)
        if futility is not None and self.two_sided:
            raise ValueError(
                f"futility={self.futility!r} needs a one-sided test, but alternative is "
                '"two-sided". Pass alternative="greater", whose default alpha is 0.025.'
            )
        if binding and futility is None:
            raise ValueError(
                "binding=True needs a futility bound. Pass futility=, or leave it out."
            )

    @property
    def tail(self) -> float:
        """The alpha of one side."""
        return self.alpha / 2 if self.two_sided else self.alpha

    @property
    def efficacy_is_free(self) -> bool:
        """Whether the efficacy bounds are the same under every alternative."""
        return not (self.binding and isinstance(self.futility, Spending))

    @property
    def futility_looks(self) -> Sequence[bool]:
        """Whether the trial may stop for futility at each look."""
        return () if self.futility is None else self.futility.looks or (True,) * self.n_looks

    @property
    def uses_spending_time(self) -> bool:
        return any(
            callable(bound.fractions)
            if isinstance(bound, UserSpending)
            else isinstance(bound, Spending)
            for bound in (self.efficacy, self.futility)
        )

    def fixed_drift(self, power: float) -> float:
        """The mean z at which a single analysis has this power."""
        return probit(power) - probit(self.tail)

    def _schedule(
        self, bound: Bound, times: Array, slots: Indices, total: float, never: float
    ) -> tuple[Array, Array]:
        z, target = bound._schedule(times, slots, self.n_looks, total)
        if bound.looks is not None:
            z = np.where(np.array([*bound.looks, True])[slots], z, never)
        return z, target

    def _upper(self, null: Law, times: Array, slots: Indices, kept: Sequence[float]) -> _Schedule:
        if isinstance(self.efficacy, WangTsiatisBounds) and isinstance(null, Increments):
            times = null.fractions
        z, target = self._schedule(self.efficacy, times, slots, self.tail, math.inf)
        return [*kept, *z[len(kept) :].tolist()], target.tolist()

    def _lower(self, times: Array, slots: Indices, beta: float, kept: Sequence[float]) -> _Schedule:
        if self.futility is None:
            return [-math.inf] * len(times), []
        z, target = self._schedule(self.futility, times, slots, beta, -math.inf)
        return [*kept, *z[len(kept) :].tolist()], target.tolist()

    @property
    def differs_by_look(self) -> bool:
        """Whether a bound has a value of its own for each planned look."""
        lists = (
            getattr(x, name, None)
            for x in (self.efficacy, self.futility)
            for name in ("looks", "fractions", "z")
        )
        return any(isinstance(values, tuple) for values in lists)

    def _sign(self, law: Law) -> float:
        return -1 if self.alternative == "less" or (self.two_sided and law.final_mean < 0) else 1

    def _walk(
        self, null: Law | None, law: Law | None, upper: _Schedule, lower: _Schedule, last: int
    ) -> tuple[Array, float]:
        """Solve look by look: efficacy under `null` and futility under `law`, where given.

        Returns the first four fields of `Bounds` as rows, and the alpha spent on one side.
        """
        h0 = null and null.walk(self.two_sided, 0)
        h1 = law and law.walk(self.two_sided, self._sign(law))
        rows, alpha, beta = [], 0.0, 0.0
        for k, (b, a) in enumerate(zip(upper[0], lower[0], strict=True)):
            if h0 and not math.isnan(b):
                alpha += h0.spent(b)
            elif h0 and alpha < SPENT * upper[1][k]:
                b, alpha = h0.efficacy(upper[1][k] - alpha), upper[1][k]
            elif h0:
                b = math.inf
            if k == last and self.futility is not None:
                a = b
            elif math.isnan(a):
                a = (
                    h1.futility(lower[1][k] - beta)
                    if h1 and beta < SPENT * lower[1][k]
                    else -np.inf
                )
            a = min(a, b)
            reject, futile = h1.exits(a, b) if h1 else (0.0, 0.0)
            rows.append((b, a, reject, futile))
            beta += futile
            if k + 1 < len(upper[0]):
                if h0:
                    h0.advance(a if self.binding else -math.inf, b)
                if h1:
                    h1.advance(a, b)
        return np.array(list(zip(*rows, strict=True))), alpha

    def _solve(
        self, null: Law, law: Law | None, upper: _Schedule, lower: _Schedule, last: int
    ) -> Array:
        """As `_walk`, but first scale bounds that are given by their shape."""
        if isinstance(self.efficacy, WangTsiatisBounds):
            shape = upper[0]
            lowest = min(shape)

            def scaled(log_bound: float) -> _Schedule:
                return [math.exp(min(log_bound, 5)) * z / lowest for z in shape], []

            def unspent(log_bound: float) -> float:
                alpha = self._walk(null, law, scaled(log_bound), lower, last)[1]
                return probit(self.tail) - probit(alpha)

            start = 0.1 - probit(self.tail)
            upper = scaled(increasing_root(unspent, math.log(start), "constant", start))
        return self._walk(null, law, upper, lower, last)[0]

    def _check_solved(self, efficacy: Array, lower: _Schedule, last: int) -> None:
        for look, (b, a) in enumerate(zip(efficacy[:last], lower[0], strict=False), start=1):
            if a > b:
                raise ValueError(
                    f"The futility bound at look {look}, {a:.4g}, is above the efficacy bound, "
                    f"{b:.4g}. Lower it in futility={self.futility!r}."
                )
        if efficacy[last] == math.inf and not isinstance(self.efficacy, Spending):
            raise ValueError(
                f"efficacy={self.efficacy!r} leaves no alpha for the last look. Raise the interim "
                "bounds, or give the last look a finite bound."
            )

    def efficacy_bounds(self, null: Law, times: Array) -> Array:
        """The planned efficacy bounds, if `efficacy_is_free`."""
        last, slots = self.n_looks - 1, np.arange(self.n_looks)
        lower = self._lower(times, slots, 0.5, ())
        efficacy = self._solve(null, None, self._upper(null, times, slots, ()), lower, last)[0]
        self._check_solved(efficacy, lower, last)
        return efficacy

    def bounds(
        self,
        null: Law,
        law: Law,
        times: Array,
        beta: float | None = None,
        efficacy: Array | None = None,
    ) -> Bounds:
        """Both planned bounds, and their crossings under `law`.

        Futility spends its own `total`, or else `beta`, or else the type II error that results.
        """
        last, slots = self.n_looks - 1, np.arange(self.n_looks)
        if efficacy is None and self.efficacy_is_free:
            efficacy = self.efficacy_bounds(null, times)

        def at(beta: float) -> Bounds:
            lower = self._lower(times, slots, beta, ())
            if efficacy is None:
                rows = self._solve(null, law, self._upper(null, times, slots, ()), lower, last)
            else:
                rows = self._walk(None, law, (efficacy.tolist(), []), lower, last)[0]
            return Bounds(rows[0], rows[1], rows[2], rows[3], beta)

        if not isinstance(self.futility, Spending):
            found = at(0.0)
            return found._replace(beta=max(1 - found.power, 0.0))
        if (beta := self.futility.total or beta) is not None:
            return at(beta)

        def overspent(z: float) -> float:
            nonlocal found
            found = at(math.erfc(-max(min(z, 8), -37) / math.sqrt(2)) / 2)
            # The type II error is a sum of futility stops, which keeps its digits when small.
            return z - probit(max(found.futile.sum(), 1e-7))

        found = at(0.0)
        if found.power > 1e-7:
            increasing_root(overspent, probit(max(found.futile.sum(), 1e-7)), "type II error")
        return found

    def exits(
        self, law: Law, efficacy: ArrayLike, futility: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """`reject` and `futile` under `law`, with the bounds kept."""
        upper = dense(efficacy).tolist()
        lower = [-math.inf] * len(upper) if futility is None else dense(futility).tolist()
        rows = self._walk(None, law, (upper, []), (lower, []), -1)[0]
        return rows[2], rows[3]

    def alpha_spent(self, null: Law, efficacy: ArrayLike, futility: ArrayLike | None) -> Array:
        """The cumulative type I error, of both sides; only binding futility bounds are obeyed."""
        reject, other = self.exits(null.shifted(None), efficacy, futility if self.binding else None)
        return np.cumsum(reject + other if self.two_sided else reject)

    def size(self, null: Increments, times: Array, power: float) -> tuple[float, Bounds]:
        """The final mean z that has this power, when the mean grows as the root of information."""
        if power <= self.tail:
            raise ValueError(
                f"power must exceed the one-sided alpha, {self.tail:g}; got {power!r}. "
                "For 90%, pass 0.9."
            )
        efficacy = self.efficacy_bounds(null, times) if self.efficacy_is_free else None
        shape = np.sqrt(null.fractions) * self._sign(null.shifted(None))
        tried = []

        def excess(drift: float) -> float:
            tried.append(self.bounds(null, null.shifted(drift * shape), times, 1 - power, efficacy))
            return probit(tried[-1].power) - probit(power)

        drift = increasing_root(excess, 1.02 * self.fixed_drift(power), "effect")
        if drift <= 0:
            raise ValueError(
                f"These bounds reject with probability {power!r} or more when there is no effect. "
                "Raise the efficacy bounds or the power."
            )
        return drift, tried[-1]

    @property
    def solves_last(self) -> bool:
        """Whether the last bound is the one that spends what is left of alpha."""
        return not isinstance(self.efficacy, FixedBounds)

    def for_updates(self, times: ArrayLike, alpha_spent: ArrayLike) -> Stopping:
        """This rule for looks that may move: a shape becomes the spending that it implied."""
        if not isinstance(self.efficacy, WangTsiatisBounds):
            return self
        spent, rule = dense(alpha_spent), copy.copy(self)
        shares = (spent / spent[-1]).tolist()
        rule.efficacy = Interpolated(dense(times).tolist(), shares, looks=self.efficacy.looks)
        return rule

    def update(
        self,
        null: Law,
        law: Law | None,
        times: Array,
        slots: Indices,
        last: int,
        beta: float,
        efficacy: Sequence[float] = (),
        futility: Sequence[float] = (),
    ) -> tuple[Array, Array]:
        """Both bounds at the looks held, after the earlier ones given. `last` is -1 until final."""
        upper = self._upper(null, times, slots, efficacy)
        lower = self._lower(times, slots, beta, futility)
        rows = self._walk(null, law, upper, lower, last)[0]
        return rows[0], rows[1]

    def batch_efficacy(
        self,
        times: Array,
        last: Indices,
        information: Array | None = None,
        correlation: Array | None = None,
        sizes: Sequence[int] | None = None,
        futility: ArrayLike | None = None,
        guess: Array | None = None,
    ) -> Array:
        """The efficacy bounds of B trials, each from its own information or correlation."""
        times = np.clip(np.nan_to_num(times), 0, 1)
        slots = planned_slots(self.n_looks, self.n_looks, last)
        bound, target = self._schedule(self.efficacy, times, slots, self.tail, math.inf)
        bound[np.arange(self.n_looks) > last[:, None]] = math.inf
        if isinstance(self.efficacy, FixedBounds):
            return bound
        binding = self.binding and futility is not None
        lower = np.full(self.n_looks, -math.inf)
        if binding:
            lower[:] = futility
        if information is not None:
            return spend_increments(information, target, lower, self.two_sided, bound)
        assert correlation is not None and sizes is not None
        undefined = np.isnan(correlation.diagonal(axis1=1, axis2=2))
        skipped = np.logical_or.reduceat(undefined, np.cumsum([0, *sizes[:-1]]), axis=1)
        bound[skipped] = math.inf
        if not binding:
            return spend_stacked(correlation, sizes, target, self.two_sided, bound, guess)
        for b, matrix in enumerate(np.nan_to_num(correlation)):
            schedule = bound[b].tolist(), target[b].tolist()
            stops = np.where(skipped[b], -math.inf, lower).tolist()
            bound[b] = self._walk(Stacked(matrix, sizes), None, schedule, (stops, []), -1)[0][0]
        return bound
