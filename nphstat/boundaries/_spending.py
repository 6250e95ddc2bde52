"""Stopping bounds as a protocol states them: spending functions and bounds of a given shape."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from nphstat._base.checks import check_flag, check_number, check_numbers
from nphstat._base.table import Array, Indices
from nphstat._base.value import Value, literal


class Bound(Value, ABC):
    """A way to set the efficacy or the futility bounds.

    Methods take `slots`: for each look held, the planned look whose settings it has.
    """

    _: KW_ONLY
    looks: Sequence[bool] | None = None

    def _check(self) -> None:
        if self.looks is not None:
            if np.ndim(self.looks) != 1:
                raise TypeError(f"looks must be a list of True and False, got {self.looks!r}.")
            self._set(looks=tuple(check_flag(f"looks[{i}]", x) for i, x in enumerate(self.looks)))

    def _check_use(self, role: str, n_looks: int) -> None:
        """Raise unless this can be the "efficacy" or "futility" bound of so many looks."""
        if self.looks is None:
            return
        lengths = (n_looks,) if role == "efficacy" else (n_looks, n_looks - 1)
        self._check_length(role, "looks", self.looks, lengths, "one for each look")
        if role == "efficacy" and not self.looks[-1]:
            raise ValueError(
                f"efficacy={self!r} skips the last look, where the trial must be able to reject. "
                "End its looks with True."
            )

    def _check_length(
        self, role: str, name: str, values: Sequence[Any], lengths: tuple[int, ...], rule: str
    ) -> None:
        if len(values) not in lengths:
            raise ValueError(
                f"{role}={self!r} has {len(values)} values in {name}, but needs {lengths[0]}: "
                f"{rule}."
            )

    @abstractmethod
    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        """Each look's z, or NaN where it must be solved, and the cumulative error to solve for."""


class Spending(Bound):
    """Bounds that spend an error probability as a function of spending time."""

    _: KW_ONLY
    total: float | None = None

    def _check(self) -> None:
        super()._check()
        if self.total is not None:
            check_number("total", self.total, above=0, below=1, hint="For 10%, pass 0.1.")

    def _check_use(self, role: str, n_looks: int) -> None:
        super()._check_use(role, n_looks)
        if role == "efficacy" and self.total is not None:
            raise ValueError(
                f"efficacy={self!r} has a total, which is for futility. Efficacy bounds spend "
                "the test's alpha: set that instead."
            )

    @abstractmethod
    def _spent(self, times: Array, total: float) -> Array:
        """The cumulative error at spending times in [0, 1]."""

    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        return np.full(times.shape, np.nan), self._spent(times, total)


class OBrienFlemingSpending(Spending):
    """Lan and DeMets's spending function that resembles O'Brien and Fleming's bounds.

    By spending time t it has spent ``2 * Phi(Phi^-1(e / 2) / sqrt(t))`` of a one-sided error e:
    very little at first, so that the last bound is close to that of a single analysis.

    Parameters
    ----------
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.
    total : float, optional
        For futility only: the probability to spend under the alternative. By default 1 - power.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=OBrienFlemingSpending()).efficacy.round(3)
    array([2.963, 1.969])
    """

    def _spent(self, times: Array, total: float) -> Array:
        return 2 * ndtr(ndtri(total / 2) / np.sqrt(np.maximum(times, 1e-300)))


class PocockSpending(Spending):
    """Lan and DeMets's spending function that resembles Pocock's constant bound.

    By spending time t it has spent the share ``log(1 + (exp(1) - 1) * t)``.

    Parameters
    ----------
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.
    total : float, optional
        For futility only: the probability to spend under the alternative. By default 1 - power.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=PocockSpending()).efficacy.round(3)
    array([2.157, 2.201])
    """

    def _spent(self, times: Array, total: float) -> Array:
        return total * np.log1p((math.e - 1) * times)


class KimDeMetsSpending(Spending):
    """Spend the share ``t**rho`` by spending time t.

    Parameters
    ----------
    rho : float
        Above 0. Larger values spend later: 1 is near Pocock, and 3 near O'Brien and Fleming.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.
    total : float, optional
        For futility only: the probability to spend under the alternative. By default 1 - power.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=KimDeMetsSpending(2)).alpha_spent.round(5)
    array([0.00625, 0.025  ])
    """

    rho: float

    def _check(self) -> None:
        super()._check()
        check_number("rho", self.rho, above=0)

    def _spent(self, times: Array, total: float) -> Array:
        return total * times**self.rho


class HwangShihDeCaniSpending(Spending):
    """Spend the share ``(1 - exp(-gamma * t)) / (1 - exp(-gamma))`` by spending time t.

    Parameters
    ----------
    gamma : float
        Between -100 and 100. Smaller values spend later: 1 is near Pocock, -4 near O'Brien and
        Fleming, and 0 spends evenly. -2 is a common choice for futility.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.
    total : float, optional
        For futility only: the probability to spend under the alternative. By default 1 - power.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> bounds = solve([0.5, 1], efficacy=HwangShihDeCaniSpending(-4),
    ...                futility=HwangShihDeCaniSpending(-2))
    >>> bounds.efficacy.round(3), bounds.futility.round(3)
    (array([2.75 , 1.981]), array([0.412, 1.981]))
    """

    gamma: float

    def _check(self) -> None:
        super()._check()
        check_number("gamma", self.gamma, at_least=-100, at_most=100)

    def _spent(self, times: Array, total: float) -> Array:
        if abs(self.gamma) < 1e-17:
            return total * times
        return total * np.expm1(-self.gamma * times) / math.expm1(-self.gamma)


class UserSpending(Spending):
    """Spend stated shares of the error, or follow a spending function of your own.

    Parameters
    ----------
    fractions : list of float, or function
        The cumulative share spent by each look, ending at 1. These belong to the looks, whenever
        they are held. Or a function that takes one spending time in (0, 1] and returns the
        cumulative share; it must not fall, and must be 1 at 1.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.
    total : float, optional
        For futility only: the probability to spend under the alternative. By default 1 - power.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=UserSpending([0.2, 1])).alpha_spent.round(4)
    array([0.005, 0.025])
    >>> solve([0.5, 1], efficacy=UserSpending(lambda t: t**2)).alpha_spent.round(5)
    array([0.00625, 0.025  ])
    """

    fractions: Sequence[float] | Callable[[float], float]

    def _check(self) -> None:
        super()._check()
        if callable(self.fractions) and not isinstance(self.fractions, Value):
            self._spent(np.ones(1), 1.0)
            return
        shares = check_numbers("fractions", self.fractions, at_least=0, at_most=1 + 1e-12)
        if not shares or shares[-1] < 1 - 1e-12 or sorted(shares) != list(shares):
            raise ValueError(
                f"fractions must be cumulative shares that never fall and end at 1, got "
                f"{list(shares)}. To spend 0.005 and then 0.025 in all, pass [0.2, 1]."
            )
        self._set(fractions=shares)

    def _check_use(self, role: str, n_looks: int) -> None:
        super()._check_use(role, n_looks)
        if not callable(self.fractions):
            self._check_length(role, "fractions", self.fractions, (n_looks,), "one for each look")

    def _spent(self, times: Array, total: float) -> Array:
        function: Any = self.fractions
        name, hint = literal(function), "A spending function returns the share spent by time t."
        points, where = np.unique(times, return_inverse=True)
        shares = [
            check_number(f"{name}({t:g})", function(t), at_least=0, at_most=1 + 1e-12, hint=hint)
            if t
            else 0.0
            for t in points.tolist()
        ]
        for (s, before), (t, now) in itertools.pairwise(zip(points, shares, strict=True)):
            if now < before - 1e-12:
                raise ValueError(
                    f"{name} falls from {before:g} at {s:g} to {now:g} at {t:g}. {hint}"
                )
        if points[-1] == 1 and shares[-1] < 1 - 1e-12:
            raise ValueError(f"{name}(1) must be 1, got {shares[-1]:g}. {hint}")
        return total * np.array(shares)[where].reshape(times.shape)

    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        if callable(self.fractions):
            return super()._schedule(times, slots, n_looks, total)
        return np.full(times.shape, np.nan), total * np.array(self.fractions)[slots]


class Interpolated(Spending):
    """Spending that joins given points by straight lines."""

    times: Sequence[float]
    shares: Sequence[float]

    def _spent(self, times: Array, total: float) -> Array:
        return total * np.interp(times, (0, *self.times), (0, *self.shares))


def _refuse_futility(bound: Bound, role: str) -> None:
    if role == "futility":
        raise ValueError(
            f"futility={bound!r} is an efficacy bound. For futility use a spending function, "
            "such as HwangShihDeCaniSpending(-2), or FixedBounds."
        )


class WangTsiatisBounds(Bound):
    """Efficacy bounds ``C * t**(delta - 0.5)`` at information fraction t, with C set by alpha.

    If the looks move once the trial runs, the bounds follow the spending that they implied at
    the planned looks, joined by straight lines.

    Parameters
    ----------
    delta : float
        Between -1 and 1. 0 gives O'Brien and Fleming's bounds, and 0.5 gives Pocock's.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=WangTsiatisBounds(0.5)).efficacy.round(3)
    array([2.178, 2.178])
    """

    delta: float

    def _check(self) -> None:
        super()._check()
        check_number("delta", self.delta, at_least=-1, at_most=1)

    def _check_use(self, role: str, n_looks: int) -> None:
        _refuse_futility(self, role)
        super()._check_use(role, n_looks)

    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        """The shape, which the caller scales."""
        return times ** (self.delta - 0.5), np.full(times.shape, total)


class _Stated(Bound):
    """Bounds given on the z scale."""

    z: float | Sequence[float]

    def _check(self) -> None:
        super()._check()
        if np.ndim(self.z):
            self._set(z=check_numbers("z", self.z, finite=False))
        else:
            check_number("z", self.z, finite=False)

    def _check_z(self, role: str, count: int, rule: str) -> None:
        if isinstance(self.z, tuple):
            self._check_length(role, "z", self.z, (count,), rule)
        if role == "efficacy" and np.any(np.less_equal(self.z, 0)):
            raise ValueError(
                f"efficacy={self!r} must be above 0. Bounds measure evidence against the null "
                "hypothesis, so they are positive for every alternative."
            )

    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        z = np.full(n_looks, np.nan)
        z[: len(self.z) if isinstance(self.z, tuple) else n_looks] = self.z
        return z[slots], np.full(times.shape, total)


class HaybittlePetoBounds(_Stated):
    """Stated efficacy bounds at the interim looks; the last bound spends what is left of alpha.

    Parameters
    ----------
    z : float or list of float, default 3
        One bound for all interim looks, or one each.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], efficacy=HaybittlePetoBounds(3)).efficacy.round(3)
    array([3.   , 1.967])
    """

    z: float | Sequence[float] = 3

    def _check_use(self, role: str, n_looks: int) -> None:
        _refuse_futility(self, role)
        super()._check_use(role, n_looks)
        self._check_z(role, n_looks - 1, "one for each interim look")

    def _schedule(
        self, times: Array, slots: Indices, n_looks: int, total: float
    ) -> tuple[Array, Array]:
        z, target = super()._schedule(times, slots, n_looks, total)
        return np.where(slots == n_looks - 1, np.nan, z), target


class FixedBounds(_Stated):
    """Bounds as stated, on the z scale, where larger is more evidence against the null.

    As efficacy bounds they set the type I error, whatever `alpha` is; the result reports it.

    Parameters
    ----------
    z : float or list of float
        One bound for all looks, or one each: for efficacy every look, for futility every interim
        look. An infinite bound is never crossed.
    looks : list of bool, optional
        Whether the trial may stop for this reason at each look. By default it may at all.

    Examples
    --------
    >>> from nphstat.boundaries import solve
    >>> solve([0.5, 1], futility=FixedBounds([0])).futility.round(3)
    array([0.   , 1.969])
    """

    def _check_use(self, role: str, n_looks: int) -> None:
        super()._check_use(role, n_looks)
        if role == "efficacy":
            self._check_z(role, n_looks, "one for each look (HaybittlePetoBounds solves the last)")
        else:
            self._check_z(role, n_looks - 1, "one for each interim look")


def as_bound(role: str, bound: Any, n_looks: int) -> Bound:
    """Return the user's `efficacy` or `futility`, checked for this use."""
    if callable(bound) and not isinstance(bound, type | Value):
        bound = UserSpending(bound)
    if not isinstance(bound, Bound):
        raise TypeError(
            f"{role} must be a bound, such as OBrienFlemingSpending() or FixedBounds([...]), or a "
            f"function of the spending time; got {bound!r}."
        )
    bound._check_use(role, n_looks)
    return bound
