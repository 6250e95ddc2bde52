"""Stopping rules in simulated trials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from nphstat._base.statistic import Moments
from nphstat._base.table import Array, Indices, RiskTable

DECISIONS = ("continue", "efficacy", "futility", "not rejected", "stopped")
CONTINUE, EFFICACY, FUTILITY, NOT_REJECTED, STOPPED = range(len(DECISIONS))


class Stops(Protocol):
    """Gives each trial of a batch its bounds."""

    @property
    def slow(self) -> bool:
        """Whether a trial takes so long that batches must be small, for Ctrl-C to act."""

    def bounds(
        self, tables: Sequence[RiskTable], moments: Sequence[Moments], events: Array, last: Indices
    ) -> tuple[Array, Array, Indices]:
        """Both bounds, of shape (trials, looks), and the final look of each trial.

        `last` is the look at which a trial runs out of events, or else the last one planned.
        """


class StatedStops(NamedTuple):
    """The same bounds for every trial."""

    efficacy: Array
    futility: Array
    slow: bool = False

    def bounds(
        self, tables: Sequence[RiskTable], moments: Sequence[Moments], events: Array, last: Indices
    ) -> tuple[Array, Array, Indices]:
        upper, lower = (np.broadcast_to(bound, events.shape) for bound in self[:2])
        return upper, lower, np.full(len(events), events.shape[1] - 1)


def decide(evidence: Array, efficacy: Array, futility: Array, last: Indices) -> np.ndarray:
    """The decision in each trial, look and test. An undefined statistic crosses no bound."""
    looks = np.arange(evidence.shape[1])[:, None]
    decision = np.zeros(evidence.shape, np.int8)
    decision[evidence < futility[..., None]] = FUTILITY
    np.copyto(decision, NOT_REJECTED, where=looks == last[:, None, None])
    decision[evidence >= efficacy[..., None]] = EFFICACY
    decision[:, 1:][np.logical_or.accumulate(decision[:, :-1], axis=1)] = STOPPED
    return decision
