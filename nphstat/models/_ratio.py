"""The model whose hazard is another's times a hazard ratio."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nphstat._base.checks import check_number
from nphstat._base.table import Array, lazy
from nphstat.models._function import Integrated, UserFunction
from nphstat.models._integral import Integral
from nphstat.models._model import Model
from nphstat.models._piecewise import PiecewiseExponential, Steps, piece_table


def with_hazard_ratio(model: Model, ratio: Any, power: float = 1.0) -> Model:
    """Multiply a model's hazard by ``ratio**power``: a number, `Steps` or a function of time."""
    if not callable(ratio):
        hint = "Pass a number, Steps(...) or a function of time."
        ratio = Steps((check_number("hazard_ratio", ratio, above=0, hint=hint),))
    if not isinstance(ratio, Steps):
        return _Varying(model, ratio, power)
    if power != 1:
        ratio = Steps([value**power for value in ratio.values], ratio.breaks)
    if all(value == 1 for value in ratio.values):
        return model
    if model._pieces is None:
        return _Stepped(model, ratio)
    breaks = sorted({*model._breaks, *ratio.breaks})
    starts = np.array([0.0, *breaks])
    return PiecewiseExponential((model._hazard(starts) * ratio._at(starts)).tolist(), breaks)


def _product(ratio: Array, hazard: Array) -> Array:
    """A product in which a zero outweighs infinity."""
    return np.multiply(
        ratio, hazard, out=np.zeros(np.shape(hazard)), where=(ratio != 0) & (hazard != 0)
    )


class _Stepped(Model):
    """A hazard ratio in steps: a piecewise constant hazard on the clock of the model's own."""

    model: Model
    ratio: Steps

    @lazy
    def _clock(self) -> Array:
        """By step: the model's cumulative hazard at its start, the ratio, and this model's."""
        levels = self.model._cumulative(np.array(self.ratio.breaks, dtype=float))
        levels = np.minimum(levels, 1e300)  # keeps differences finite after an overflow
        return piece_table(np.array(self.ratio.values, dtype=float), levels)

    def _both(self, t: Array) -> tuple[Array, Array]:
        hazard, cumulative = self.model._both(t)
        start, ratio, height = self._clock[:, np.searchsorted(self.ratio.breaks, t, side="right")]
        return _product(ratio, hazard), height + _product(ratio, np.maximum(cumulative - start, 0))

    def _own_level(self, level: Array) -> Array:
        start, ratio, height = self._clock[:, np.searchsorted(self._clock[2, 1:], level)]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(level > 0, start + (level - height) / ratio, 0.0)

    def _inverse(self, level: Array) -> Array:
        return self.model._inverse(self._own_level(level))

    def _exact_inverse(self, level: Array) -> Array:
        return self.model._exact_inverse(self._own_level(level))

    @property
    def _parts(self) -> tuple[Model, ...]:
        return (self.model,)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(sorted({*self.model._breaks, *map(float, self.ratio.breaks)}))


class _Varying(Integrated):
    """A hazard ratio that is any function of time."""

    model: Model
    ratio: Callable[..., Any]
    power: float = 1.0

    @lazy
    def _user(self) -> UserFunction:
        return UserFunction("hazard_ratio", self.ratio)

    def _times(self, ratio: Array, hazard: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(np.isnan(ratio), math.nan, _product(ratio**self.power, hazard))

    def _hazard(self, t: Array) -> Array:
        return self._times(self._user(t), self.model._hazard(t))

    def _integrate(self) -> Integral:
        def lenient(t: Array) -> Array:
            return self._times(self._user.lenient(t), self.model._lenient_hazard(t))

        return Integral(self._user.name, lenient, self._hazard, self.model._breaks)

    @property
    def _parts(self) -> tuple[Model, ...]:
        return (self.model,)
