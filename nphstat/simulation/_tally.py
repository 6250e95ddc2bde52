"""Means and their Monte Carlo errors, gathered task by task."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from nphstat._base.table import Array
from nphstat.simulation._engine import Rows
from nphstat.simulation._stops import EFFICACY, FUTILITY, STOPPED

BY_LOOK = ("time", "n", "events", "dropouts", "z", "information", "estimate", "reject", "futile")
FLAGS = ("missed", "undefined")
AT_STOP = ("power", "n_at_stop", "events_at_stop", "duration")
NAMES = (*BY_LOOK, *FLAGS, *AT_STOP)


class Tally(NamedTuple):
    """By name, look and test: the trials with a value, their mean, and their squared deviations."""

    trials: Array
    mean: Array
    squares: Array

    def merged(self, other: Tally) -> Tally:
        trials, step = self.trials + other.trials, other.mean - self.mean
        share = other.trials / np.maximum(trials, 1)
        squares = self.squares + other.squares + step**2 * self.trials * share
        return Tally(trials, self.mean + step * share, squares)

    def of(self, name: str) -> tuple[Array, Array]:
        """The mean and its standard error."""
        trials, mean, squares = (column[NAMES.index(name)] for column in self)
        with np.errstate(all="ignore"):
            return np.where(trials > 0, mean, np.nan), np.sqrt(squares / (trials - 1) / trials)

    def count_of(self, flag: str) -> np.ndarray:
        return np.rint((self.trials * self.mean)[NAMES.index(flag)]).astype(np.int64)


def tally(rows: Rows) -> Tally:
    trials, looks, tests = rows["z"].shape
    values = np.empty((len(NAMES), looks, tests, trials))
    own = dict(zip(NAMES, np.moveaxis(values, -1, 1), strict=True))  # views by trial, look and test
    for i, name in enumerate(("n", "events", "dropouts")):
        own[name][:] = (rows["counts"][:, :, i, 0] + rows["counts"][:, :, i, 1])[..., None]
    for name in ("z", "information", "estimate"):
        own[name][:] = rows[name]
    own["time"][:], own["missed"][:] = rows["time"][..., None], ~rows["reached"][..., None]
    own["undefined"][:] = np.isnan(rows["p_value"])
    at_stop = {"power": "reject", "n_at_stop": "n", "events_at_stop": "events", "duration": "time"}
    if (decision := rows.get("decision")) is None:
        own["reject"][:], own["futile"][:] = rows["significant"], 0
        for name, source in at_stop.items():
            own[name][:] = own[source]
    else:
        own["reject"][:], own["futile"][:] = decision == EFFICACY, decision == FUTILITY
        stop = (decision != STOPPED).sum(axis=1, keepdims=True) - 1
        for name, source in at_stop.items():
            own[name][:] = np.take_along_axis(own[source], stop, axis=1)
    unknown = ~np.isfinite(values)
    values[unknown] = 0
    count = trials - unknown.sum(axis=-1, dtype=float)
    mean = values.sum(axis=-1) / np.maximum(count, 1)
    values -= mean[..., None]
    values[unknown] = 0
    return Tally(count, mean, np.square(values, out=values).sum(axis=-1))
