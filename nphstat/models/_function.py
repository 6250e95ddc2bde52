"""Models from a user's function."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nphstat._base.table import Array, lazy
from nphstat._base.value import literal
from nphstat.models._integral import Integral
from nphstat.models._model import Model
from nphstat.models._piecewise import check_breaks


class UserFunction:
    """A user's non-negative function of time, written for arrays or for one time at a time."""

    def __init__(self, role: str, function: Callable[..., Any]) -> None:
        self.name = f"The {role} function {literal(function)}"
        self._function = function

    def _numbers(self, result: Any, t: Array) -> Array:
        values = np.asarray(result)
        if values.dtype.kind not in "biuf":
            raise TypeError(
                f"{self.name} returned {result!r:.60} at time {t.flat[0]:g}. "
                "It must return real numbers."
            )
        if values.shape != t.shape:
            raise ValueError(
                f"{self.name} returned shape {values.shape} for times of shape {t.shape}, "
                f"starting at time {t.flat[0]:g}. It must return one value for each time."
            )
        return values.astype(float)

    def _values(self, t: Array, strict: bool) -> Array:
        flat = np.array(t, dtype=float).ravel()
        with np.errstate(all="ignore"):
            try:
                result = self._function(flat.copy()) if flat.size else flat
            except Exception:  # such as `if t < 6`; a real fault shows again below
                result = None
            if result is not None and np.ndim(result):
                return self._numbers(result, flat).reshape(np.shape(t))
            return np.array([self._one(time, strict) for time in flat]).reshape(np.shape(t))

    def _one(self, time: Any, strict: bool) -> float:
        try:
            result = self._function(time)
        except OverflowError:
            return math.inf
        except Exception as error:
            if strict:
                raise ValueError(f"{self.name} raised {error!r} at time {time:g}.") from error
            return math.nan
        return result if isinstance(result, float) else float(self._numbers(result, time))

    def lenient(self, t: Array) -> Array:
        """The values, with NaN for those that are invalid."""
        values = self._values(t, strict=False)
        return np.where(values >= 0, values, np.nan)

    def __call__(self, t: Array) -> Array:
        values = self._values(t, strict=True)
        if not (values >= 0).all():
            # A formula may be 0 * inf at either end of time; its value close by is the limit.
            ends = np.isnan(values) & ((t == 0) | (t == math.inf))
            values[ends] = self.lenient(np.clip(np.asarray(t)[ends], 2.0**-64, 2.0**64))
        invalid = ~(values >= 0)
        if invalid.any():
            times = np.asarray(t)[invalid]
            raise ValueError(
                f"{self.name} returned {values[invalid][times.argmin()]:g} at time "
                f"{times.min():g}. It must return a number of at least 0 at every time."
            )
        return values


class Integrated(Model):
    """A model that gives `_hazard`, and takes its cumulative hazard from a table."""

    @abstractmethod
    def _integrate(self) -> Integral: ...

    @lazy
    def _integral(self) -> Integral:
        return self._integrate()

    def _cumulative(self, t: Array) -> Array:
        return self._integral(t)

    def _both(self, t: Array) -> tuple[Array, Array]:
        return self._hazard(t), self._integral(t)

    @lazy
    def _found_breaks(self) -> tuple[float, ...]:
        return self._integral.breaks()

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self._found_breaks

    @property
    def _graded(self) -> bool:
        return True


class Hazard(Integrated):
    """The model with any hazard function, which is integrated numerically.

    Parameters
    ----------
    function : callable
        The hazard at a time since entry, or at an array of them, which is faster. It may be
        infinite at 0 if its integral is finite.
    breaks : sequence of float, optional
        Times at which the hazard jumps or has a kink. These are otherwise found, but a spike
        that lasts less than about 3% of the time at which it starts can be missed.

    Examples
    --------
    >>> gompertz = Hazard(lambda t: 0.02 * np.exp(0.1 * t))
    >>> round(gompertz.survival(12), 4)
    0.6287
    """

    function: Callable[..., Any]
    breaks: Sequence[float] = ()

    def _check(self) -> None:
        if not callable(self.function):
            raise TypeError(
                f"function must be a function of time, got {self.function!r}. "
                "For a constant hazard use Exponential(rate=...)."
            )
        self._set(breaks=check_breaks(self.breaks))

    @lazy
    def _user(self) -> UserFunction:
        return UserFunction("hazard", self.function)

    def _integrate(self) -> Integral:
        return Integral(self._user.name, self._user.lenient, self._user, self.breaks)

    def _hazard(self, t: Array) -> Array:
        return self._user(t)

    def _lenient_hazard(self, t: Array) -> Array:
        return self._user.lenient(t)
