"""Joint laws of the statistics at a trial's looks, and walks through them, look by look.

A walk stands before one look. Its probabilities are those of reaching that look without a crossing
and then being beyond a bound; `advance` takes it past the look.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nphstat._base.table import Array
from nphstat._core import crossing, normal
from nphstat.boundaries._normal import dense, outside

MAX_LOOKS = 100
MIN_GROWTH = 1e-5  # of the information from look to look; the grid is as fine as its square root
MAX_BOXES = 256  # each futility look on a maximum doubles them


def check_information(information: Sequence[float], name: str = "information") -> None:
    """Raise unless the information is positive and grows from look to look."""
    if not 1 <= len(information) <= MAX_LOOKS:
        raise ValueError(f"{name} must cover 1 to {MAX_LOOKS} looks, got {len(information)}.")
    if not (information[0] > 0 and information[-1] < math.inf):
        raise ValueError(
            f"{name} must be positive and finite at every look, got {list(information)}. "
            "Hold the first look later."
        )
    for look, (before, now) in enumerate(itertools.pairwise(information), start=2):
        if not now >= before * (1 + MIN_GROWTH):
            raise ValueError(
                f"{name} must grow from look to look, by at least {MIN_GROWTH:.3%}, but it is "
                f"{before:.8g} at look {look - 1} and {now:.8g} at look {look}. Put the looks in "
                "order, move them apart, or drop one."
            )


class Increments:
    """One z a look, with the correlation sqrt(I_j / I_k) of independent increments."""

    def __init__(self, information: ArrayLike, mean: ArrayLike | None = None) -> None:
        self.information: list[float] = np.asarray(information, dtype=float).tolist()
        check_information(self.information)
        self.n_looks = len(self.information)
        self.mean = np.zeros(self.n_looks) if mean is None else dense(mean)

    @property
    def fractions(self) -> Array:
        return np.divide(self.information, self.information[-1])

    @property
    def final_mean(self) -> float:
        return float(self.mean[-1])

    def shifted(self, mean: ArrayLike | None) -> Increments:
        return Increments(self.information, mean)

    def walk(self, two_sided: bool, sign: float) -> _IncrementsWalk:
        """A walk with the means multiplied by `sign`."""
        return _IncrementsWalk(self.information, (sign * self.mean).tolist(), two_sided)


class _IncrementsWalk:
    def __init__(self, information: list[float], means: list[float], two_sided: bool) -> None:
        self.paths, self.two_sided = crossing.Walk(), two_sided
        self.looks = zip(information, means, strict=True)
        self.information, self.mean = next(self.looks)

    def above(self, bound: float) -> float:
        return self.paths.beyond(self.information, 1, bound - self.mean)

    def below(self, bound: float) -> float:
        return self.paths.beyond(self.information, -1, self.mean - bound)

    def spent(self, bound: float) -> float:
        """The null probability of a crossing, for each side."""
        return self.above(bound)

    def efficacy(self, share: float) -> float:
        """The inverse of `spent`."""
        return self.paths.limit(self.information, 1, share)

    def futility(self, share: float) -> float:
        """The inverse of `below`."""
        return self.mean - self.paths.limit(self.information, -1, share)

    def exits(self, futility: float, efficacy: float) -> tuple[float, float]:
        return self.above(efficacy), self.below(-efficacy if self.two_sided else futility)

    def advance(self, futility: float, efficacy: float) -> None:
        information, mean = self.information, self.mean
        self.information, self.mean = next(self.looks)
        lower = -efficacy if self.two_sided else futility
        self.paths.advance(information, self.information, lower - mean, efficacy - mean)


def _check_boxes(count: int) -> None:
    if count > MAX_BOXES:
        raise ValueError(
            f"Futility on a maximum of statistics is limited to {math.log2(MAX_BOXES):.0f} interim "
            "looks. Skip the others with the futility bound's looks=."
        )


class Stacked:
    """Any number of z a look, with any correlation. The largest z of a look decides."""

    def __init__(
        self, correlation: Array, sizes: Sequence[int], mean: ArrayLike | None = None
    ) -> None:
        self.correlation, self.sizes, self.n_looks = dense(correlation), tuple(sizes), len(sizes)
        self.mean = np.zeros(len(correlation)) if mean is None else dense(mean)
        if len(correlation) > normal.MAX_SIZE:
            raise ValueError(
                f"A sequential design may have at most {normal.MAX_SIZE} statistics (weights "
                f"times looks), got {len(correlation)}. Use fewer weights or fewer looks."
            )
        if not (np.isfinite(self.correlation).all() and np.isfinite(self.mean).all()):
            raise ValueError("A statistic has no information at some look. Hold that look later.")

    @property
    def final_mean(self) -> float:
        return float(max(self.mean[-self.sizes[-1] :], key=abs))

    def check_cost(self, futility: Sequence[bool], two_sided: bool, limit: float) -> None:
        """Refuse now what a walk would refuse only at its last looks, after a long wait."""
        _check_boxes(2 ** sum(x and k > 1 for x, k in zip(futility, self.sizes[:-1], strict=False)))
        if len(self.mean) > 24:
            upper = np.full((1, len(self.mean)), limit + 0.5)
            outside(self.correlation, -upper if two_sided else upper - math.inf, upper)

    def shifted(self, mean: ArrayLike | None) -> Stacked:
        return Stacked(self.correlation, self.sizes, mean)

    def walk(self, two_sided: bool, sign: float) -> _StackedWalk:
        """A walk with the means multiplied by `sign`."""
        return _StackedWalk(self.correlation, self.sizes, sign * self.mean, two_sided)


class _StackedWalk:
    """The paths so far are a signed sum of boxes: {a < max < b} is {max < b} less {max < a}."""

    def __init__(
        self, correlation: Array, sizes: tuple[int, ...], mean: Array, two_sided: bool
    ) -> None:
        self.correlation, self.two_sided = correlation[None], two_sided
        self.looks = (mean[i:j] for i, j in itertools.pairwise([0, *itertools.accumulate(sizes)]))
        self.mean = next(self.looks)
        self.lower = self.upper = np.empty((1, 0))
        self.signs, self.left = np.ones(1), np.zeros(1)  # `left`: each box's chance of an exit
        self.known: dict[tuple[float, float], tuple[Array, Array, Array, float]] = {}

    def _boxes(self, low: float, high: float) -> tuple[Array, Array, Array, float]:
        """The boxes extended to this look, their chances of an exit, and the sum's density."""
        if (low, high) not in self.known:
            boxes, first = self.upper.shape
            lower, upper, density = np.empty((3, boxes, first + len(self.mean)))
            lower[:, :first], lower[:, first:] = self.lower, low - self.mean
            upper[:, :first], upper[:, first:] = self.upper, high - self.mean
            left = np.empty(boxes)
            normal.outside(self.correlation, lower, upper, left, density)
            self.known[low, high] = lower, upper, left, (self.signs @ density)[first:].sum()
        return self.known[low, high]

    def _outside(self, low: float, high: float) -> float:
        if low == -math.inf and high == math.inf:
            return 0.0
        return max(float(self.signs @ (self._boxes(low, high)[2] - self.left)), 0.0)

    @property
    def _mass(self) -> float:
        return float(self.signs @ (1 - self.left))

    def _solve(self, share: float, symmetric: bool, guess: float) -> float:
        """The bound that is passed with probability `share`."""
        mass = self._mass
        if not 1e-300 < share < mass * (1 - 1e-12):
            return -math.inf if share > 1e-300 else math.inf
        # On the probit scale the probability is nearly a straight line in the bound.
        goal, bound = float(ndtri(share / mass)), guess
        low, high = (0.0 if symmetric else self.mean.min() - 40), self.mean.max() + 40
        while high - low > 1e-10:
            box = (-bound if symmetric else -math.inf), bound
            probit = float(ndtri(min(self._outside(*box) / mass, 1.0)))
            density = self._boxes(*box)[3]
            low, high = (bound, high) if probit > goal else (low, bound)
            step = math.inf
            if density > 1e-300 and math.isfinite(probit):
                step = (probit - goal) * mass * math.exp(-(probit**2) / 2) / density
                step /= math.sqrt(2 * math.pi)
            if abs(step) < 1e-5:
                return float(bound + step)
            bound = bound + step if low < bound + step < high else (low + high) / 2
        return float(bound)

    def above(self, bound: float) -> float:
        return self._outside(-math.inf, bound)

    def below(self, bound: float) -> float:
        return 0.0 if bound == -math.inf else max(self._mass - self.above(bound), 0.0)

    def spent(self, bound: float) -> float:
        return self._outside(-bound, bound) / 2 if self.two_sided else self.above(bound)

    def efficacy(self, share: float) -> float:
        guess = -float(ndtri(share))
        return self._solve(share * (2 if self.two_sided else 1), self.two_sided, guess)

    def futility(self, share: float) -> float:
        return self._solve(self._mass - share, False, self.mean.max() + float(ndtri(share)))

    def exits(self, futility: float, efficacy: float) -> tuple[float, float]:
        if self.two_sided and len(self.mean) > 1:  # components may differ in sign: no side is wrong
            return self._outside(-efficacy, efficacy), 0.0
        reject = self.above(efficacy)
        if self.two_sided:
            return reject, max(self._outside(-efficacy, efficacy) - reject, 0.0)
        return reject, self.below(futility)

    def advance(self, futility: float, efficacy: float) -> None:
        if self.two_sided or futility == -math.inf or len(self.mean) == 1:
            low = -efficacy if self.two_sided else futility
            self.lower, self.upper, self.left, _ = self._boxes(low, efficacy)
        else:
            _check_boxes(2 * len(self.signs))
            parts: Any = [self._boxes(-math.inf, bound)[:3] for bound in (efficacy, futility)]
            self.lower, self.upper, self.left = map(np.concatenate, zip(*parts, strict=True))
            self.signs = np.concatenate([self.signs, -self.signs])
        self.mean, self.known = next(self.looks), {}


Law: TypeAlias = Increments | Stacked
