"""The arithmetic of a piecewise exponential fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nphstat._base.table import NEAR, Array


def events_and_exposure(
    breaks: Sequence[float],
    duration: Array,
    event: np.ndarray,
    entry: Array | None = None,
    weight: Array | None = None,
) -> tuple[Array, Array]:
    """By interval. An event on a break belongs to the interval that ends there."""
    starts = np.array([0.0, *breaks])

    def time_spent(until: Array) -> Array:
        piece = np.searchsorted(starts[1:], until)
        part = until - starts[piece]
        spent = np.bincount(piece, part if weight is None else part * weight, len(starts))
        beyond = np.bincount(piece, weight, len(starts))[::-1].cumsum()[::-1]
        return spent + np.append(beyond[1:] * np.diff(starts), 0)

    piece = np.searchsorted(starts[1:] * (1 + NEAR), duration)
    events = np.bincount(piece, event if weight is None else event * weight, len(starts))
    exposure = time_spent(duration)
    if entry is not None:
        left = exposure - time_spent(entry)
        exposure = np.where(left > 1e-13 * exposure, left, 0.0)
    return events.astype(float), exposure
