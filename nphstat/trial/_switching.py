"""Event and dropout times of subjects who may change treatment, any number of times."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nphstat._base.table import Array
from nphstat._core import draws
from nphstat.trial._batch import Codes

if TYPE_CHECKING:
    from nphstat.trial._sampler import _Times

MAX_SPELLS = 10_000  # on one treatment, a subject


def follow_switches(
    models: tuple[_Times, _Times, _Times],
    seeds: np.ndarray,
    assigned: Codes,
    survived: Array,
    max_follow_up: float,
) -> Array:
    """Shape (2, subjects), from the event, dropout and switching models; `seeds` are used up.

    Each subject spends one exponential on the event hazard and one on the dropout hazard of
    whichever treatment they are on, and stops switching once follow-up ends. The treatment of one
    known to have `survived` some time is not observed, so a path that ends sooner starts again.
    """
    *exits, switches = models
    out = np.empty((2, len(seeds)))
    who, cell, now = np.arange(len(seeds)), assigned, np.zeros(len(seeds))
    left = np.array([_next(seeds), _next(seeds)])
    for _ in range(MAX_SPELLS):
        levels = left + [model.cumulative(now, cell) for model in exits]
        ends = np.array([m.inverse(h.copy(), cell) for m, h in zip(exits, levels, strict=True)])
        switch = switches.inverse(switches.cumulative(now, cell) + _next(seeds), cell)
        end = np.minimum(*ends)
        moves = switch < np.minimum(end, max_follow_up)
        # One whom neither treatment can ever bring to an end would switch for ever.
        if (cured := np.flatnonzero(moves & (end == np.inf))).size:
            moves[cured] = _can_end(exits, left[:, cured], now[cured], cell[cured])
        out[:, who] = ends
        again = ~moves & (end <= survived[who]) & (survived[who] > 0)
        going = np.flatnonzero(moves | again)
        if not going.size:
            return out
        who, cell, seeds, again = who[going], cell[going], seeds[going], again[going]
        now = np.where(again, 0, switch[going])
        spent = [model.cumulative(now, cell) for model in exits]
        left = np.maximum(levels[:, going] - spent, 0)
        left = np.where(again, [_next(seeds), _next(seeds)], left)
        cell = np.where(again, assigned[who], cell ^ 1)
    raise ValueError(
        f"A simulated subject changed treatment, or failed to last as long as in `given`, "
        f"{MAX_SPELLS:,} times. Check the time unit of `switching`; if survival has a very long "
        "tail, set max_follow_up or add dropout."
    )


def _next(seeds: np.ndarray) -> Array:
    out = np.empty(len(seeds))
    draws.next_exponentials(seeds, out)
    return out


def _can_end(exits: list[_Times], left: Array, now: Array, cell: Codes) -> np.ndarray:
    """Whether the hazards of both treatments together, from `now` on, could use up `left`."""
    never = np.full(len(now), np.inf)
    remaining = [
        sum(model.cumulative(never, on) - model.cumulative(now, on) for on in (cell, cell ^ 1))
        for model in exits
    ]
    return np.asarray((left < np.array(remaining)).any(axis=0))
