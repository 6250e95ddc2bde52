"""Simulated trials, and forecasts of a running one."""

from nphstat.simulation._forecast import Forecast, forecast
from nphstat.simulation._results import Simulation
from nphstat.simulation._simulate import compare_simulations, simulate

__all__ = ["Forecast", "Simulation", "compare_simulations", "forecast", "simulate"]
