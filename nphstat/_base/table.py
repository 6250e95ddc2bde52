"""The risk table: the one input of every statistic."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
ARMS = ("control", "experimental")
NEAR = 1e-9  # times this close, relative to their size, are one time

_T = TypeVar("_T")


class lazy(Generic[_T]):
    """An attribute computed on first use.

    Before Python 3.12, `functools.cached_property` holds one lock for all instances of a class,
    which would make threads wait for each other's kernels.
    """

    def __init__(self, compute: Callable[[Any], _T]) -> None:
        self.compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> _T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value


class RiskTable(ABC):
    """Numbers at risk and events by arm, for a batch of trials, as flat contiguous arrays.

    Block ``trial * n_strata + stratum`` is the rows ``starts[block]:starts[block + 1]``, in order
    of time; it may be empty. Every row has someone at risk. A row is an event time in a table of
    counts, and a quadrature node in a table of expectations, whose events are the density times
    the node's weight, so that a sum over rows is the integral.

    The abstract members are those that differ between counts and expectations. A statistic takes
    them from the table and never derives them from the counts.
    """

    starts: Indices
    strata: tuple[Hashable, ...] | None  # the labels; None if the table is not stratified
    subjects: Array  # (blocks, 2): the size of each arm

    time: Array
    at_risk_control: Array
    at_risk_experimental: Array
    events_control: Array
    events_experimental: Array

    # Whether a row's events are tied, which shrinks the variance by (n - d) / (n - 1) and makes
    # Efron's correction apply. Expected events never tie.
    tied: bool

    survival: lazy[Array]  # the pooled curve just before each row, S(t-)
    peto_survival: lazy[Array]  # Peto's curve, through each row
    arm_survival: lazy[Array]  # (2, rows): each arm's own curve just before each row
    greenwood: lazy[Array]  # (2, rows): each arm's terms of the variance of log S
    follow_up: lazy[Array]  # (blocks, 2): how far each arm's curve is known; inf once it is 0

    @abstractmethod
    def survival_before(self, time: Array) -> Array:
        """The pooled S(t-) of each block, at that block's entry of `time`: shape (blocks,)."""

    @abstractmethod
    def arm_survival_at(self, time: float) -> Array:
        """Each arm's S(time), events at `time` included: shape (blocks, 2)."""

    @abstractmethod
    def areas(self, tau: float) -> tuple[Array, Array]:
        """Areas under each arm's curve up to `tau`.

        From 0, shape (blocks, 2), and from each row's time, shape (2, rows), which is 0 past `tau`.
        """

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(self.strata)

    @property
    def n_trials(self) -> int:
        return (len(self.starts) - 1) // self.n_strata

    @lazy
    def trial_starts(self) -> Indices:
        """The first row of each trial, then the number of rows."""
        return np.ascontiguousarray(self.starts[:: self.n_strata])

    @lazy
    def at_risk(self) -> Array:
        return self.at_risk_control + self.at_risk_experimental

    @lazy
    def events(self) -> Array:
        return self.events_control + self.events_experimental

    @lazy
    def fraction_at_risk(self) -> Array:
        return np.minimum(self.at_risk / self.by_row(self.subjects.sum(axis=1)), 1.0)

    @lazy
    def combined_survival(self) -> Array:
        """The arms' own curves, averaged by their sizes."""
        n0, n1 = self.by_row(self.subjects[:, 0]), self.by_row(self.subjects[:, 1])
        return np.minimum((n0 * self.arm_survival[0] + n1 * self.arm_survival[1]) / (n0 + n1), 1.0)

    def of_arm(self, arm: int) -> tuple[Array, Array]:
        """One arm's numbers at risk and events."""
        if arm:
            return self.at_risk_experimental, self.events_experimental
        return self.at_risk_control, self.events_control

    def by_row(self, by_block: Array) -> Array:
        """Repeat one value a block for each of its rows."""
        return np.repeat(by_block, self.starts[1:] - self.starts[:-1])
