"""Survival models: the distribution of the time to an event, a dropout or a switch."""

from nphstat.models._convert import as_model as as_model
from nphstat.models._function import Hazard
from nphstat.models._mixture import Cure, Mixture
from nphstat.models._model import Model as Model
from nphstat.models._parametric import LogLogistic, LogNormal, Weibull
from nphstat.models._piecewise import Exponential, PiecewiseExponential, Steps
from nphstat.models._progression import Progression
from nphstat.models._ratio import with_hazard_ratio as with_hazard_ratio

__all__ = [
    "Cure",
    "Exponential",
    "Hazard",
    "LogLogistic",
    "LogNormal",
    "Mixture",
    "PiecewiseExponential",
    "Progression",
    "Steps",
    "Weibull",
]
