"""Weibull, log-logistic and log-normal models."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from nphstat._base.checks import check_number
from nphstat._base.table import Array, lazy
from nphstat.models._model import Model

# `probability` and `by` go together, so replacing one must keep the other.
STATEMENTS = (("median", "probability"), ("median", "by"))


def stated_point(
    model: Any, parameter: str | None, never: bool = False
) -> tuple[float, float] | None:
    """The time and cumulative hazard that a median or a probability states; None for `parameter`.

    `never` allows a probability of 0.
    """
    ways = [name for name in (parameter, "median", "probability", "by") if name]
    given = [name for name in ways if getattr(model, name) is not None]
    if given == [parameter]:
        return None
    if given == ["median"]:
        return check_number("median", model.median, above=0), math.log(2)
    if given == ["probability", "by"]:
        limits: dict[str, Any] = {"at_least" if never else "above": 0, "below": 1}
        chance = check_number("probability", model.probability, **limits, hint="For 5%, pass 0.05.")
        return check_number("by", model.by, above=0), -math.log1p(-chance)
    raise ValueError(
        f"{type(model).__name__} needs exactly one of {'=, '.join(ways[:-2])}=, or probability= "
        f"with by=; got {' and '.join(given) or 'none'}."
    )


class _Scaled(Model):
    """A family in which ``time / scale`` has a standard distribution."""

    @abstractmethod
    def _standard(self, x: Array) -> tuple[Array, Array]:
        """The hazard and cumulative hazard at scale 1."""

    @abstractmethod
    def _standard_inverse(self, level: Array) -> Array: ...

    @lazy
    def _scale(self) -> float:
        parameter = "scale" if "scale" in self._defaults else None
        point = stated_point(self, parameter)
        if point is None:
            return check_number("scale", self.get_params()["scale"], above=0)
        with np.errstate(all="ignore"):
            scale = float(point[0] / self._standard_inverse(np.array(point[1])))
        return check_number("The scale", scale, above=0, hint="Choose a less extreme shape.")

    def _derive_scales(self) -> None:
        scales = {"scale": self._scale, "median": float(self._inverse(np.array(math.log(2))))}
        self._derive(**{name: x for name, x in scales.items() if name in self._defaults})

    def _both(self, t: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):  # 0 and inf are limits, which the formulas are written for
            hazard, cumulative = self._standard(t / self._scale)
            return hazard / self._scale, cumulative

    def _inverse(self, level: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._scale * self._standard_inverse(level)

    @property
    def _graded(self) -> bool:
        return True


class Weibull(_Scaled):
    """The model with survival ``exp(-(t / scale)**shape)``.

    Parameters
    ----------
    shape : float
        Above 1 the hazard rises; below 1 it falls from infinity.
    scale, median : float, optional
        The scale, which is a time and not a rate, or the median time.
    probability, by : float, optional
        In place of those: the probability of the event by the time `by`.

    Examples
    --------
    >>> round(Weibull(shape=2, median=12).survival(24), 6)
    0.0625
    """

    _: KW_ONLY
    shape: float
    scale: float | None = None
    median: float | None = None
    probability: float | None = None
    by: float | None = None

    _alternatives = tuple(("scale", *group) for group in STATEMENTS)

    def _check(self) -> None:
        check_number("shape", self.shape, above=0)
        self._derive_scales()

    def _standard(self, x: Array) -> tuple[Array, Array]:
        return self.shape * x ** (self.shape - 1.0), x**self.shape

    def _standard_inverse(self, level: Array) -> Array:
        return level ** (1 / self.shape)

    @property
    def _graded(self) -> bool:
        return self.shape % 1 != 0


class LogLogistic(_Scaled):
    """The model with survival ``1 / (1 + (t / scale)**shape)``.

    Parameters
    ----------
    shape : float
        Above 1 the hazard rises and then falls; otherwise it only falls.
    scale, median : float, optional
        The median time, under either name.
    probability, by : float, optional
        In place of that: the probability of the event by the time `by`.

    Examples
    --------
    >>> round(LogLogistic(shape=2, median=12).survival(24), 6)
    0.2
    """

    _: KW_ONLY
    shape: float
    scale: float | None = None
    median: float | None = None
    probability: float | None = None
    by: float | None = None

    _alternatives = tuple(("scale", *group) for group in STATEMENTS)

    def _check(self) -> None:
        check_number("shape", self.shape, above=0)
        self._derive_scales()

    def _standard(self, x: Array) -> tuple[Array, Array]:
        hazard = self.shape / (x + x ** (1.0 - self.shape))
        return hazard, np.logaddexp(0, self.shape * np.log(x))

    def _standard_inverse(self, level: Array) -> Array:
        return np.exp(level / self.shape) * (-np.expm1(-level)) ** (1 / self.shape)


class LogNormal(_Scaled):
    """The model in which the logarithm of the time is normal.

    Parameters
    ----------
    sigma : float
        The standard deviation of the logarithm.
    median : float, optional
        The median time: ``exp(mu)``, where mu is the mean of the logarithm.
    probability, by : float, optional
        In place of that: the probability of the event by the time `by`.

    Examples
    --------
    >>> round(LogNormal(sigma=1, median=12).survival(12 * np.e), 4)
    0.1587
    """

    _: KW_ONLY
    sigma: float
    median: float | None = None
    probability: float | None = None
    by: float | None = None

    _alternatives = STATEMENTS

    def _check(self) -> None:
        check_number("sigma", self.sigma, above=0)
        self._derive_scales()

    def _standard(self, x: Array) -> tuple[Array, Array]:
        from scipy.special import erfcx, log_ndtr

        z = np.log(x) / self.sigma
        hazard = math.sqrt(2 / math.pi) / (erfcx(z / math.sqrt(2)) * self.sigma * x)
        return np.where(np.isinf(z), 0.0, hazard), 0.0 - log_ndtr(-z)

    def _standard_inverse(self, level: Array) -> Array:
        from scipy.special import ndtri_exp

        return np.exp(-self.sigma * ndtri_exp(-level))
