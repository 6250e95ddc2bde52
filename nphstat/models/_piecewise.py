"""Constant and piecewise constant hazards, and step functions."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nphstat._base.checks import check_increasing, check_number, check_numbers
from nphstat._base.table import Array, lazy
from nphstat._base.value import Value
from nphstat._core import hazards
from nphstat.models._model import Model, check_times, elementwise, run
from nphstat.models._parametric import STATEMENTS, stated_point

MAX_BREAKS = 10_000


def check_breaks(breaks: Any) -> tuple[float, ...]:
    """Return the times at which one piece ends and the next starts."""
    if (
        isinstance(breaks, Sized)
        and getattr(breaks, "shape", None) != ()
        and len(breaks) > MAX_BREAKS
    ):
        raise ValueError(
            f"breaks has {len(breaks)} times; the limit is {MAX_BREAKS}. Merge pieces."
        )
    hint = "The first piece starts at 0 and the last lasts for ever: list only the times between."
    return check_increasing("breaks", breaks, above=0, hint=hint)


def _check_lengths(name: str, values: Sequence[float], breaks: Sequence[float]) -> None:
    if len(values) != len(breaks) + 1:
        raise ValueError(
            f"{name} needs one value more than breaks, got {len(values)} and {len(breaks)}. "
            "Breaks are the times of change, not lengths; the last piece lasts for ever."
        )


def piece_table(rates: Array, breaks: Array) -> Array:
    """The rows that the kernels read: each piece's start, rate and cumulative hazard."""
    table = np.zeros((3, len(rates)))
    table[0, 1:], table[1] = breaks, rates
    np.cumsum((table[0, 1:] - table[0, :-1]) * rates[:-1], out=table[2, 1:])
    return table


class Steps(Value):
    """A step function of time, such as a hazard ratio that changes.

    Parameters
    ----------
    values : sequence of float
        The value on each piece, at least 0. The last lasts for ever.
    breaks : sequence of float
        The times at which the second and later values start.

    Examples
    --------
    >>> delayed = Steps([1, 0.65], breaks=[4])
    >>> delayed([0, 4, 30])
    array([1.  , 0.65, 0.65])
    """

    values: Sequence[float]
    breaks: Sequence[float] = ()

    def _check(self) -> None:
        self._set(
            values=check_numbers("values", self.values, at_least=0),
            breaks=check_breaks(self.breaks),
        )
        _check_lengths("values", self.values, self.breaks)

    def __call__(self, t: ArrayLike) -> Any:
        """Return the value at a time, or at each of an array of times."""
        return elementwise(self._at, check_times("t", t))

    def _at(self, t: Array) -> Array:
        return np.array(self.values, dtype=float)[np.searchsorted(self.breaks, t, side="right")]


class _Piecewise(Model):
    @property
    @abstractmethod
    def _pieces(self) -> tuple[Array, Array]: ...

    @lazy
    def _table(self) -> Array:
        return piece_table(*self._pieces)

    def _both(self, t: Array) -> tuple[Array, Array]:
        return run(hazards.piecewise, self._table, t=t)

    def _inverse(self, level: Array) -> Array:
        level = np.asarray(level, dtype=float)
        time = np.empty(level.shape)
        hazards.piecewise_inverse(self._table, level.ravel(), time.reshape(-1))
        return time


class Exponential(_Piecewise):
    """A constant hazard, stated in one of three ways.

    Parameters
    ----------
    rate : float, optional
        Events per subject and unit of time; it may be 0.
    median : float, optional
        The median time, ``log(2) / rate``.
    probability, by : float, optional
        The probability of the event by the time `by`, were nothing else to end follow-up.

    Examples
    --------
    >>> Exponential(median=12).survival(24)
    0.25
    >>> round(Exponential(probability=0.05, by=12).rate, 6)  # 5% drop out by month 12
    0.004274
    """

    _: KW_ONLY
    rate: float | None = None
    median: float | None = None
    probability: float | None = None
    by: float | None = None

    _alternatives = tuple(("rate", *group) for group in STATEMENTS)

    def _check(self) -> None:
        point = stated_point(self, "rate", never=True)
        rate = check_number("rate", point[1] / point[0] if point else self.rate, at_least=0)
        self._derive(rate=rate, median=math.log(2) / rate if rate else math.inf)

    @property
    def _pieces(self) -> tuple[Array, Array]:
        return np.array([self.rate], dtype=float), np.empty(0)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return ()


class PiecewiseExponential(_Piecewise):
    """A hazard that is constant between breaks.

    Parameters
    ----------
    rates : sequence of float
        The hazard on each piece; 0 is allowed. The last lasts for ever.
    breaks : sequence of float
        The times at which the second and later rates start.
    medians : sequence of float, optional
        In place of `rates`: for each piece, the median that its rate would give by itself.

    Examples
    --------
    >>> PiecewiseExponential([0.1, 0.05], breaks=[6]).cumulative_hazard([6, 12])
    array([0.6, 0.9])
    >>> round(PiecewiseExponential(medians=[12, 18], breaks=[4]).quantile(0.5), 6)
    16.0
    """

    rates: Sequence[float] | None = None
    breaks: Sequence[float] = ()
    _: KW_ONLY
    medians: Sequence[float] | None = None

    _alternatives = (("rates", "medians"),)

    def _check(self) -> None:
        if (self.rates is None) == (self.medians is None):
            raise ValueError("PiecewiseExponential needs either rates or medians, and not both.")
        breaks = check_breaks(self.breaks)
        if self.medians is not None:
            medians = check_numbers("medians", self.medians, above=0, finite=False)
            _check_lengths("medians", medians, breaks)
            self._set(medians=medians)
            self._derive(rates=tuple(math.log(2) / median for median in medians))
        rates = check_numbers("rates", self.rates, at_least=0)
        _check_lengths("rates", rates, breaks)
        self._set(rates=rates, breaks=breaks)

    @property
    def _pieces(self) -> tuple[Array, Array]:
        return np.array(self.rates, dtype=float), np.array(self.breaks, dtype=float)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(map(float, self.breaks))
