"""When subjects enter."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from nphstat._base.checks import check_choice, check_number, check_numbers
from nphstat._base.table import Array, lazy
from nphstat._base.value import Value, literal
from nphstat._core import lakatos
from nphstat.models._function import UserFunction
from nphstat.models._model import check_times, elementwise
from nphstat.trial._grid import ROUGHEST, Grid, N, unseen_errors
from nphstat.trial._sampler import sample_entries

ARRIVALS = ("fixed_window", "poisson", "poisson_window")
MAX_PIECES = 10_000
MAX_SUBJECTS = 1e30
_FORMS = "Pass Enrollment(rates=[25], durations=[20]) or Enrollment(n=500, duration=20)."


class Density:
    """The integral of a user's entry density, as a polynomial on each of a set of panels."""

    def __init__(self, function: Callable[..., Any], duration: float) -> None:
        grid = Grid(np.linspace(0, duration, 17), np.array([0, 16]), np.array([duration]))
        while True:
            left, right = grid.bounds
            width = (right - left)[:, None]
            times = left[:, None] + width * lakatos.NODES
            values = UserFunction("density", function)(times.ravel()).reshape(-1, N)
            masses = (values * width) @ lakatos.WEIGHTS
            self.total = float(masses.sum())
            if not 0 < self.total < math.inf:
                raise ValueError(
                    f"density {literal(function)} must have a positive, finite integral from 0 to "
                    f"duration={duration:g}, got {self.total:g}. It is a function of calendar time."
                )
            errors = unseen_errors(values, width * lakatos.WEIGHTS, np.array(True))
            roughness = errors / (1e-10 * self.total)
            span, cuts = grid.splits(roughness)
            if not len(cuts) or len(left) > MAX_PIECES:
                break
            grid = grid.with_edges(span, cuts)
        if roughness.sum() > ROUGHEST:
            raise ValueError(
                f"density {literal(function)} cannot be integrated near time "
                f"{left[roughness.argmax()]:g}. Smooth it there, or use rates and durations."
            )
        first = np.flatnonzero(masses)[0]
        self.edges = grid.edges[first:]  # from the first entry
        self.before = np.append(0.0, np.cumsum(masses[first:-1])) / self.total
        series = lakatos.TO_SERIES @ (values * width)[first:].T
        self.series = legendre.legint(series, lbnd=-1) / (2 * self.total)

    def share(self, dates: Array) -> Array:
        edges = self.edges
        shares = (dates >= edges[-1]).astype(float)
        inside = (dates > edges[0]) & (dates < edges[-1])
        panel = np.searchsorted(edges, dates[inside]) - 1
        x = 2 * (dates[inside] - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1
        gained = legendre.legval(x, self.series[:, panel], tensor=False)
        shares[inside] = np.clip(self.before[panel] + gained, 0, 1)
        return shares


class Enrollment(Value):
    """When subjects enter: at rates that change in steps, or over a window.

    Parameters
    ----------
    rates : list of float, optional
        Subjects per time unit in each piece, for all arms and strata together.
    durations : list of float, optional
        The length of each piece. If `n` is given, the last may be left out.
    n : float, optional
        The number of subjects. With `rates`, the last rate continues, or enrollment stops early,
        when `n` have entered. With `duration` it may be left out, for a design to find.
    duration : float, optional
        The length of the window, in place of `rates` and `durations`; 0 enters everyone at once.
    density : function, optional
        The entry rate over that window, in any scale, as a function of calendar time. By default
        entry is uniform.
    arrivals : {"fixed_window", "poisson", "poisson_window"}, default "fixed_window"
        What is random in a simulated trial. ``"fixed_window"`` draws `n` independent entry dates.
        ``"poisson"`` runs a Poisson process until `n` have entered, so the duration varies.
        ``"poisson_window"`` runs it for the duration, so the number varies.

    Attributes
    ----------
    n, duration : float
        Worked out from the rates where they were not given.

    Examples
    --------
    >>> Enrollment(rates=[10, 25], durations=[4, 12]).n
    340.0
    >>> Enrollment(rates=[10, 25], durations=[4], n=500).duration  # a ramp-up, then 25 until full
    22.4
    """

    _: KW_ONLY
    rates: Sequence[float] | None = None
    durations: Sequence[float] | None = None
    n: float = None  # type: ignore[assignment]
    duration: float = None  # type: ignore[assignment]
    density: Callable[..., Any] | None = None
    arrivals: str = "fixed_window"

    # Dates and the shares entered by then, from the first entry; and the curve of a density.
    _corners: ClassVar[tuple[Array, Array]]
    _density: ClassVar[Density | None] = None

    def _check(self) -> None:
        check_choice("arrivals", self.arrivals, ARRIVALS)
        if self.n is not None:
            check_number("n", self.n, above=0, at_most=MAX_SUBJECTS)
        if self.rates is not None:
            self._check_rates()
        elif self.durations is not None:
            raise ValueError(f"durations={literal(self.durations)} needs rates. {_FORMS}")
        elif self.duration is None:
            raise ValueError(f"Enrollment needs rates and durations, or a duration. {_FORMS}")
        else:
            self._check_window()

    def _check_window(self) -> None:
        duration = check_number("duration", self.duration, at_least=0)
        self._set(_corners=(np.array([0.0, duration]), np.array([0.0, 1.0])))
        if duration == 0 and (self.density is not None or self.arrivals == "poisson"):
            other = "arrivals='poisson'" if self.density is None else "a density"
            raise ValueError(
                f"duration=0 enters everyone at once, which rules out {other}. Leave one out."
            )
        if self.density is None:
            return
        if not callable(self.density):
            raise TypeError(
                f"density must be a function of time, got {literal(self.density)}. For a rate "
                "that changes in steps, pass rates and durations."
            )
        if self.arrivals == "poisson":
            raise ValueError(
                "arrivals='poisson' needs a last rate to continue, which a density does not have. "
                "Use 'poisson_window', or pass rates and durations."
            )
        self._set(_density=Density(self.density, duration))

    def _check_rates(self) -> None:
        for name in ("duration", "density"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} cannot be given with rates. {_FORMS}")
        rates = check_numbers("rates", self.rates, at_least=0)
        durations: tuple[float, ...] = ()
        if self.durations is not None:
            self._set(durations=(durations := check_numbers("durations", self.durations, above=0)))
        self._set(rates=rates)
        if not any(rates) or len(rates) > MAX_PIECES:
            raise ValueError(
                f"rates must be at most {MAX_PIECES:,} numbers, one of them above 0; got "
                f"{literal(rates[:10])}{'...' if len(rates) > 10 else ''}."
            )
        if len(durations) != len(rates) and (self.n is None or len(durations) != len(rates) - 1):
            raise ValueError(
                f"durations needs one length for each of the {len(rates)} rates, got "
                f"{list(durations)}. The last may be left out if n is given."
            )
        times = [0.0, *itertools.accumulate(map(float, durations))]
        counts = [0.0, *itertools.accumulate(map(math.prod, zip(rates, durations, strict=False)))]
        if self.n is not None:
            # Rounding must not carry a piece that ends on n into the next one.
            last = next((i for i, c in enumerate(counts) if c >= self.n * (1 - 1e-12)), len(counts))
            rate = rates[min(last, len(rates)) - 1]
            if rate == 0:
                raise ValueError(
                    f"n={self.n!r} is never reached: the last rate is 0, and only {counts[-1]:g} "
                    "have entered by then. Lower n, or end with a positive rate."
                )
            end = times[last - 1] + (self.n - counts[last - 1]) / rate
            if last < len(times) and math.isclose(end, times[last], rel_tol=1e-12):
                end = times[last]
            times, counts = [*times[:last], end], [*counts[:last], self.n]
        n = check_number(
            "The sum of rates times durations", counts[-1], above=0, at_most=MAX_SUBJECTS
        )
        check_number("The duration of enrollment", times[-1], above=0)
        if self.arrivals == "poisson" and counts[-1] == counts[-2]:
            raise ValueError(
                f"arrivals='poisson' continues the last rate until n have entered, so it cannot be "
                f"0; got rates={list(rates)}. Drop that piece, or use 'poisson_window'."
            )
        self._derive(n=n, duration=times[-1])
        first = counts.count(0) - 1
        self._set(_corners=(np.array(times[first:]), np.array(counts[first:]) / n))

    def expected(self, times: ArrayLike) -> Any:
        """Return the number of subjects expected to have entered by each calendar time.

        Parameters
        ----------
        times : float or array_like
            Times since the start of enrollment.

        Returns
        -------
        float or ndarray
        """
        if self.n is None:
            raise ValueError(f"{self!r} does not say how many subjects enter. Give it n.")
        return self.n * elementwise(self._share, check_times("times", times))

    def sample(self, random_state: Any = None) -> Array:
        """Draw one trial's entry times, in order.

        Parameters
        ----------
        random_state : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ndarray
        """
        return sample_entries(self, random_state)

    @property
    def _breaks(self) -> Array:
        """The dates between which the entry curve is smooth, starting with the first entry."""
        return self._corners[0] if self._density is None else self._density.edges

    def _share(self, dates: Array) -> Array:
        """The fraction of subjects who have entered by each date."""
        if self._density is not None:
            return self._density.share(dates)
        if self.duration == 0:
            return (dates >= 0).astype(float)
        return np.interp(dates, *self._corners)

    @lazy
    def _knots(self) -> tuple[Array, Array]:
        """The entry curve as a table to interpolate linearly: dates, and shares entered."""
        if self._density is None:
            return self._corners
        edges = self._density.edges
        steps = max(8192 // len(edges), 16)
        dates = np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, range(len(edges)), edges)
        return dates, np.maximum.accumulate(self._share(dates))

    def _entry_times(self, shares: Array) -> Array:
        """The inverse of `_share`, for drawing; beyond 1 the last rate continues."""
        dates, entered = self._knots
        times = np.interp(shares, entered, dates)
        if self.arrivals == "poisson":
            times += np.maximum(shares - 1, 0) * (dates[-1] - dates[-2]) / (1 - entered[-2])
        return times

    def _with_n(self, n: float) -> Enrollment:
        """The same dates, with `n` subjects."""
        changes: dict[str, Any] = {"n": n}
        if self.rates is not None:
            changes["rates"] = tuple(rate * (n / self.n) for rate in self.rates)
        # The total is stated from here on, so that it is exactly n, unless that would cut off a
        # final pause.
        if self._corners[1][-2] < 1:
            changes["_derived"] = tuple(name for name in self._derived if name != "n")
        enrollment = object.__new__(type(self))
        enrollment._set(**self.__dict__ | changes)
        return enrollment

    def _with_duration(self, duration: float) -> Enrollment:
        """The same rates, run for `duration`."""
        if self.rates is not None:
            starts = [0.0, *itertools.accumulate(self.durations or ())][: len(self.rates)]
            pieces = sum(start < duration for start in starts)
            durations = (*(self.durations or ())[: pieces - 1], duration - starts[pieces - 1])
            return Enrollment(
                rates=self.rates[:pieces], durations=durations, arrivals=self.arrivals
            )
        if self.duration == 0 or self.n is None:
            raise ValueError(
                f"{self!r} has no enrollment rate to keep while its duration changes. {_FORMS}"
            )
        if self._density is None:
            return self.replace(n=self.n * duration / self.duration, duration=duration)
        longer = self.replace(duration=duration)
        assert longer._density is not None
        return longer._with_n(self.n * longer._density.total / self._density.total)
