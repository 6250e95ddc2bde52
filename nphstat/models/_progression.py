"""Survival whose hazard changes at a random time."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY
from typing import Any

import numpy as np

from nphstat._base.checks import check_choice
from nphstat._base.table import Array, lazy
from nphstat._core import hazards
from nphstat.models._convert import as_model
from nphstat.models._function import Integrated
from nphstat.models._integral import Integral
from nphstat.models._model import Model, run
from nphstat.models._piecewise import piece_table

_FAR = 2.0**100  # stands for infinity where survival has a limit above 0
_MAX_KINKS = 2000
_CHUNK = 200_000  # quadrature nodes held at once


class Progression(Model):
    """Survival with one hazard before progression and another after it.

    The same model serves any unobserved change at a random time, such as the end of treatment.

    Parameters
    ----------
    before, after : model
        The hazard of the event before and after progression.
    progression : model
        The time to progression. ``math.inf`` is an infinite rate: all progress at entry.
    clock : {"forward", "reset"}, default "forward"
        Whether `after` counts time from entry or from progression.

    Examples
    --------
    >>> from nphstat import Exponential
    >>> model = Progression(
    ...     before=Exponential(median=24),
    ...     after=Exponential(median=6),
    ...     progression=Exponential(median=9),
    ... )
    >>> model.hazard([0, 12]).round(4)
    array([0.0289, 0.0693])
    """

    _: KW_ONLY
    before: Any
    after: Any
    progression: Any
    clock: str = "forward"

    def _check(self) -> None:
        check_choice("clock", self.clock, ("forward", "reset"))
        self._set(before=as_model(self.before, "before"), after=as_model(self.after, "after"))
        if not self._immediate:
            self._set(progression=as_model(self.progression, "progression"))
        self._check_nesting()

    @property
    def _immediate(self) -> bool:
        return isinstance(self.progression, float) and self.progression == math.inf

    @property
    def _parts(self) -> tuple[Model, ...]:
        return (self.after,) if self._immediate else (self.before, self.progression, self.after)

    @property
    def _costly(self) -> bool:
        return self.after._costly if self._immediate else self._tables is None

    @property
    def _breaks(self) -> tuple[float, ...]:
        breaks = super()._breaks
        if self.clock == "forward" or self._immediate:
            return breaks
        # Those who progress at one break meet each break of `after` that much later.
        early, late = {*self.before._breaks, *self.progression._breaks}, self.after._breaks
        if len(early) * len(late) > _MAX_KINKS:  # so many kinks are each slight
            return breaks
        return tuple(sorted({*breaks, *(a + b for a in early for b in late)}))

    @lazy
    def _tables(self) -> tuple[Array, ...] | None:
        """The kernel's arguments, if all three rates are piecewise constant."""
        before, onset, after = (part._pieces for part in self._parts)
        if before is None or onset is None or after is None:
            return None
        starts = np.array(sorted({0.0, *self.before._breaks, *self.progression._breaks}))
        death, change = (r[b.searchsorted(starts, side="right")] for r, b in (before, onset))
        return piece_table(death + change, starts[1:]), death, change, piece_table(*after)

    @lazy
    def _integrands(self) -> list[Model]:
        """The parts; one that is a quadrature itself is tabulated, or costs would multiply."""
        return [_Tabulated(part) if part._costly else part for part in self._parts]

    def _both(self, t: Array) -> tuple[Array, Array]:
        if self._immediate:
            return self.after._both(t)
        endless = np.isinf(t)
        if endless.any():
            hazard, cumulative = self._both(np.where(endless, 0, t))
            limits = self._limits
            return np.where(endless, limits[0], hazard), np.where(endless, limits[1], cumulative)
        if self._tables is None:
            return run(self._integrate, t=t)
        return run(hazards.progression, *self._tables, self.clock == "reset", t=t)

    @lazy
    def _limits(self) -> tuple[float, float]:
        """The hazard and the cumulative hazard at infinity."""
        before, onset, after = (np.ravel(p._both(np.array([math.inf]))) for p in self._parts)
        if onset[1] == 0:
            return before[0], before[1]
        hazard = min(before[0] + onset[0], after[0])  # the slower state is the last to empty
        if after[1] == math.inf:
            return hazard, before[1] + onset[1]
        return hazard, self._cumulative(np.array([_FAR]))[0]

    def _integrate(self, t: Array, out: Array) -> None:
        """Integrate over the time of progression, halving the tanh-sinh rule's step as needed."""
        before, onset, _ = self._integrands
        rate, cumulative = before._both(t)
        progressed = onset._cumulative(t)
        stay = cumulative + progressed
        out[0], out[1] = rate, cumulative
        open_ = np.flatnonzero(t > 0)
        # Logarithms: the share alive after progression, its density of events, and the chance of
        # progression alone. That one is known, and shows whether the nodes miss a narrow peak.
        sums = np.full((3, open_.size), -math.inf)
        with np.errstate(all="ignore"):
            for level in range(2, 13):
                step, now, well = 2.0**-level, t[open_], -stay[open_]
                x = np.arange(-6, 6, step) if level == 2 else np.arange(step - 6, 6, 2 * step)
                added = self._sum_nodes(now, x) + math.log(step)
                previous, sums = sums, np.logaddexp(sums - math.log(2), added)
                alive = np.logaddexp(well, sums[0])
                hazard = np.exp(np.logaddexp(well + np.log(rate[open_]), sums[1]) - alive)
                small = -np.log1p(np.expm1(well) + np.exp(sums[0]))
                out[0, open_] = np.where(alive > -math.inf, hazard, math.inf)
                out[1, open_] = np.maximum(np.where(well > -math.log(2), small, -alive), 0)
                # Each halving doubles the digits, so this change leaves an error near rounding.
                change = np.abs(np.exp(sums[:2] - alive) - np.exp(previous[:2] - alive))
                sizes = np.array([np.clip(-well, 1e-6, 1), np.maximum(hazard, 1e-6 / now)])
                rough = (change > sizes * (1e-9 - 1e-14 * alive)).any(axis=0)
                rough |= np.abs(np.exp(sums[2]) + np.expm1(-progressed[open_])) > 1e-9
                open_, sums = open_[rough], sums[:, rough]
                if not open_.size:
                    return
        raise ValueError(
            f"The progression model cannot be integrated accurately at time {t[open_[0]]:g}. "
            "Ask for earlier times, or state its parts as PiecewiseExponential."
        )

    def _sum_nodes(self, t: Array, x: Array) -> Array:
        """The logarithms of the three integrands' sums over the tanh-sinh abscissas `x`."""
        before, onset, after = self._integrands
        reset = self.clock == "reset"
        latest = t.max(initial=0)
        early = [b for b in {*before._breaks, *onset._breaks} if b < latest]
        late = np.array([b for b in after._breaks if b < latest])
        from_left, from_right = (1 / (1 + np.exp(sign * math.pi * np.sinh(x))) for sign in (-1, 1))
        log_weight = np.log(math.pi * np.cosh(x) * from_left * from_right)
        sums = np.empty((3, len(t)))
        chunk = max(1, _CHUNK // (len(x) * (len(early) + len(late) + 1)))
        for first in range(0, len(t), chunk):
            now = t[first : first + chunk, None]
            zero = np.zeros_like(now)
            cuts = np.hstack([zero, zero + early, now - late if reset else zero + late, now])
            cuts = np.sort(np.clip(cuts, 0, now))[:, :, None]
            now, width = now[:, :, None], np.diff(cuts, axis=1)
            # Each distance is taken from its own end, where the integrand may be singular.
            s = np.minimum(cuts[:, :-1] + width * from_left, np.nextafter(cuts[:, 1:], 0))
            onset_rate, exponent = onset._both(s)
            chance = np.log(width * onset_rate) + log_weight - exponent
            if reset:
                rate, since = after._both(now - cuts[:, 1:] + width * from_right)
            else:
                rate, since = after._both(now)
                since = since - after._cumulative(s)
            ill = chance - before._cumulative(s) - since
            terms = np.array([ill, ill + np.log(rate), chance]).reshape(3, len(now), -1)
            terms[~(terms < math.inf)] = -math.inf  # empty stretches, and nodes that underflow to 0
            largest = np.maximum(terms.max(axis=2), -np.finfo(float).max)
            total = np.exp(terms - largest[:, :, None]).sum(axis=2)
            sums[:, first : first + chunk] = largest + np.log(total)
        return sums


class _Tabulated(Integrated):
    """A model read from a table of its hazard."""

    model: Model

    def _integrate(self) -> Integral:
        hazard = self.model._hazard
        return Integral("A nested progression model", hazard, hazard, self.model._breaks)

    def _hazard(self, t: Array) -> Array:
        return self._integral.interpolate(t)

    @property
    def _breaks(self) -> tuple[float, ...]:
        return self.model._breaks
