"""Accept a model, or a fitted lifelines model in its place."""

from __future__ import annotations

import copy
import math
import numbers
from typing import Any

import numpy as np

from nphstat._base.table import Array
from nphstat.models._function import Hazard
from nphstat.models._model import Model
from nphstat.models._parametric import LogLogistic, LogNormal, Weibull
from nphstat.models._piecewise import Exponential, PiecewiseExponential, Steps


def as_model(item: Any, name: str) -> Model:
    """Return the argument called `name` as a model."""
    if isinstance(item, Model):
        return item
    if any(base.__module__.partition(".")[0] == "lifelines" for base in type(item).__mro__):
        return _from_lifelines(item, name)
    if isinstance(item, numbers.Real):
        hint = f"Say what the number is: Exponential(rate={item}) or Exponential(median={item})."
    elif isinstance(item, Steps):
        hint = "For a hazard in steps use PiecewiseExponential(rates, breaks)."
    elif isinstance(item, type):
        hint = f"Call {item.__name__} with its parameters."
    elif hasattr(item, "model_"):
        hint = "Pass the fitter's model_."
    elif callable(item):
        hint = "For a hazard function use Hazard(function)."
    else:
        hint = "Use one such as Exponential(median=12), or a fitted lifelines model."
    raise TypeError(f"{name} must be a survival model, got {item!r:.80}. {hint}")


def _from_lifelines(fitter: Any, name: str) -> Model:
    """The equal model of this package, or else one from a copy of the fitter's hazard."""
    import lifelines
    from lifelines.fitters import ParametricUnivariateFitter

    from nphstat.models._mixture import Cure  # which itself accepts lifelines models

    kind = type(fitter)
    if not isinstance(fitter, ParametricUnivariateFitter):
        raise TypeError(
            f"{name} is a lifelines {kind.__name__}, which has no single hazard function that "
            "goes on beyond the data. Fit PiecewiseFitter(breaks) and pass its model_, or fit a "
            "parametric univariate model such as lifelines.WeibullFitter."
        )
    if not hasattr(fitter, "_fitted_parameters_"):
        raise ValueError(f"{name} is a lifelines {kind.__name__} that is not fitted. Fit it first.")

    def convert(fitter: Any, values: list[float]) -> Model | None:
        match type(fitter):
            case lifelines.ExponentialFitter:
                return Exponential(rate=1 / values[0])
            case lifelines.WeibullFitter:
                return Weibull(scale=values[0], shape=values[1])
            case lifelines.LogLogisticFitter:
                return LogLogistic(scale=values[0], shape=values[1])
            case lifelines.LogNormalFitter:
                return LogNormal(median=math.exp(values[0]), sigma=values[1])
            case lifelines.PiecewiseExponentialFitter:
                return PiecewiseExponential([1 / x for x in values], _finite(fitter.breakpoints))
            case lifelines.MixtureCureFitter if uncured := convert(fitter._base_fitter, values[1:]):
                return Cure(values[0], uncured)
        return None

    values = np.asarray(fitter._fitted_parameters_, dtype=float).tolist()
    return convert(fitter, values) or Hazard(_FittedHazard(fitter))


def _finite(times: Any) -> list[float]:
    return [float(time) for time in times if time < math.inf]


class _FittedHazard:
    """The hazard of a lifelines model as it was fitted; a later fit does not change it."""

    def __init__(self, fitter: Any) -> None:
        self._fitter = copy.copy(fitter)
        self._key = (
            type(fitter),
            *(
                tuple(np.ravel(getattr(fitter, name, ())).tolist())
                for name in ("_fitted_parameters_", "knot_locations")
            ),
        )
        self.__name__ = f"{type(fitter).__name__}.hazard_at_times"

    def __call__(self, t: Array) -> Array:
        return self._fitter.hazard_at_times(t).to_numpy().reshape(np.shape(t))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _FittedHazard) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)
