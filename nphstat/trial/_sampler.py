"""Draw batches of trials: entries, strata, arms, then event and dropout times."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nphstat._base.checks import check_integer, check_random_state
from nphstat._base.table import Array
from nphstat._core import draws
from nphstat.trial._batch import DROPOUT, EVENT, Batch, Codes, whole
from nphstat.trial._switching import follow_switches

if TYPE_CHECKING:
    from nphstat.models._model import Model
    from nphstat.trial._enrollment import Enrollment
    from nphstat.trial._interim import Interim
    from nphstat.trial._trial import Trial

MAX_SUBJECTS = 10_000_000
_FEW_PIECES = 48  # past this, a search through the pieces beats trying each


class Use(IntEnum):
    """Each has its own stream, so that changing one part of a trial leaves the others' draws."""

    ENTRY, LAST_GAP, STRATUM, ARM, EVENT, DROPOUT, SWITCHING = range(7)


class Streams(NamedTuple):
    """The random numbers of `count` trials of a run, from trial number `first` on."""

    key: np.ndarray
    first: int
    trials: int

    @classmethod
    def of_one_trial(cls, random_state: Any) -> Streams:
        return cls(key_of(check_random_state(random_state)), 0, 1)

    def uniform(self, use: Use, width: int, exponential: bool = False) -> Array:
        out = np.empty((self.trials, width))
        draws.fill(self.key, self.first, use, exponential, out)
        return out

    def exponential(self, use: Use, width: int) -> Array:
        return self.uniform(use, width, exponential=True)

    def categories(self, use: Use, width: int, shares: Sequence[float]) -> Codes:
        out = np.empty((self.trials, width), np.int32)
        draws.classify(self.uniform(use, width), np.cumsum(shares, dtype=float), out)
        return out

    def deal(self, width: int, strata: Codes | None, urns: Codes, block: Sequence[int]) -> Codes:
        """Arms from urns of shape (trials or 1, strata, arms), refilled with `block`."""
        out = np.empty((self.trials, width), np.int32)
        own = np.empty((self.trials, *urns.shape[1:]), np.int32)
        own[:] = urns
        draws.deal(self.uniform(Use.ARM, width), strata, own, np.array(block, np.int32), out)
        return out


def key_of(seed: np.random.SeedSequence) -> np.ndarray:
    return seed.generate_state(4, np.uint64)


def check_size(n: float) -> None:
    if n > MAX_SUBJECTS:
        raise ValueError(
            f"A simulated trial can have at most {MAX_SUBJECTS:,} subjects, got n={n:g}. "
            "Check the enrollment's rates and their time unit."
        )


def entry_times(enrollment: Enrollment, shares: Array) -> Array:
    """The times by which `shares` of the subjects have entered. Overwrites `shares`."""
    times, levels = (np.asarray(knots, dtype=float) for knots in enrollment._knots)
    if len(times) > _FEW_PIECES:
        return enrollment._entry_times(shares)
    pieces = [
        (-1, levels[i], times[i], (times[i + 1] - times[i]) / (levels[i + 1] - levels[i]))
        for i in range(len(times) - 1)
        if levels[i + 1] > levels[i]
    ]
    draws.invert(shares.reshape(-1), None, np.array(pieces))
    return shares


def draw_entries(
    streams: Streams, enrollment: Enrollment, n: float, seen: int = 0, now: float | None = None
) -> Array:
    """The ordered entries of a trial of size `n`, other than the `seen` subjects in by `now`."""
    start = 0.0 if now is None else float(enrollment._share(np.array([now]))[0])
    width = max(whole(n) - seen, 0)
    if enrollment.arrivals == "poisson_window":
        # A Poisson count exceeds this width with a probability below 1e-18.
        mean = n * (1 - start)
        width = math.ceil(mean + 9 * math.sqrt(mean) + 25)
    elif enrollment.arrivals == "fixed_window" and start >= 1:
        width = 0
    shares = streams.exponential(Use.ENTRY, width)
    if enrollment.arrivals == "fixed_window":
        draws.arrive(shares, streams.exponential(Use.LAST_GAP, 1)[:, 0], start, 1 - start)
        return entry_times(enrollment, shares)
    if enrollment.arrivals == "poisson_window":
        draws.arrive(shares, None, start, 1 / n)
        late = shares > 1
        entry = entry_times(enrollment, np.minimum(shares, 1))
        entry[late] = np.inf
        return entry
    draws.arrive(shares, None, start, 1 / n)
    entry = entry_times(enrollment, shares)
    # Past the planned window the last rate continues, and a Poisson process has no memory.
    overrun = 0 if now is None else now - float(enrollment._knots[0][-1])
    return entry + overrun if overrun > 0 else entry


def sample_entries(enrollment: Enrollment, random_state: Any) -> Array:
    entry = draw_entries(Streams.of_one_trial(random_state), enrollment, size_of(enrollment))
    return entry[entry < np.inf]


def sample_blocks(block: tuple[int, int], n: Any, strata: Any, random_state: Any) -> np.ndarray:
    n = check_integer("n", n, at_least=0, at_most=MAX_SUBJECTS)
    codes, n_strata = None, 1
    if strata is not None:
        import pandas as pd

        if np.ndim(strata) != 1 or len(strata) != n or pd.isna(strata).any():
            raise ValueError(f"strata must hold one label for each of the {n} subjects.")
        found, labels = pd.factorize(pd.Series(strata))
        codes, n_strata = found.astype(np.int32)[None], max(len(labels), 1)
    urns = np.zeros((1, n_strata, 2), np.int32)
    return Streams.of_one_trial(random_state).deal(n, codes, urns, block)[0].astype(np.int64)


def size_of(enrollment: Enrollment) -> float:
    if enrollment.n is None:
        raise ValueError(f"{enrollment!r} does not say how many subjects to draw. Give it n.")
    check_size(enrollment.n)
    return enrollment.n


class _Times:
    """The models of one kind of time, by cell: ``stratum * arms + arm``. None means never."""

    def __init__(self, models: Sequence[Model | None]) -> None:
        self.models = list(models)
        self.shared = all(model == models[0] for model in models)
        rows: list[tuple[float, ...]] = []
        self.pieces: Array | None = None
        for cell, model in [(-1, models[0])] if self.shared else enumerate(models):
            pieces = ((0.0,), ()) if model is None else model._pieces
            if pieces is None or len(rows) + len(pieces[0]) > _FEW_PIECES:
                return
            rates, starts = np.array(pieces[0], float), np.array([0, *pieces[1]], float)
            levels = np.concatenate([[0], np.cumsum(rates[:-1] * np.diff(starts))])
            with np.errstate(divide="ignore", over="ignore"):
                rows += zip([cell] * len(rates), levels, starts, 1 / rates, strict=True)
        self.pieces = np.array(rows)

    def cumulative(self, time: Array, cell: Codes) -> Array:
        return self._by_cell("_cumulative", 0.0, time, cell)

    def inverse(self, hazard: Array, cell: Codes) -> Array:
        """The time at which each subject's cumulative hazard is `hazard`, which is overwritten."""
        if self.pieces is None:
            return self._by_cell("_inverse", np.inf, hazard, cell)
        draws.invert(hazard.reshape(-1), cell.reshape(-1), self.pieces)
        return hazard

    def _by_cell(self, method: str, otherwise: float, values: Array, cell: Codes) -> Array:
        out, flat = np.full(values.size, otherwise), values.reshape(-1)
        for code, model in enumerate(self.models[: 1 if self.shared else None]):
            if model is not None:
                chosen = slice(None) if self.shared else np.flatnonzero(cell == code)
                out[chosen] = getattr(model, method)(flat[chosen])
        return out.reshape(values.shape)


class Sampler:
    """Draws trials of any number of arms, from the start or from where `interim` leaves off.

    `events`, `dropouts` and `switches` hold a model for each stratum and, within it, each arm.
    `randomization` is "fixed_counts", "simple" or the counts of a block.
    """

    def __init__(
        self,
        n: float,
        enrollments: Sequence[Enrollment],
        shares: Sequence[float],
        randomization: str | Sequence[int],
        strata: dict[Hashable, float] | None,
        events: Sequence[Model | None],
        dropouts: Sequence[Model | None],
        switches: Sequence[Model | None] = (),
        max_follow_up: float | None = None,
        interim: Interim | None = None,
    ) -> None:
        check_size(n)
        self.n, self.enrollments, self.shares = n, enrollments, shares
        self.randomization, self.strata, self.interim = randomization, strata, interim
        self.labels = None if strata is None else tuple(strata)
        self.events, self.dropouts = _Times(events), _Times(dropouts)
        self.switches = _Times(switches) if any(s is not None for s in switches) else None
        self.max_follow_up = math.inf if max_follow_up is None else float(max_follow_up)
        self.seen = np.zeros((len(strata or (None,)), len(shares)), np.int32)
        if interim is not None:
            np.add.at(self.seen, (interim.stratum, interim.arm), 1)
            cell = interim.stratum * np.int32(len(shares)) + interim.arm
            self.survived = [
                times.cumulative(np.where(interim.status == 0, interim.duration, 0), cell)
                for times in (self.events, self.dropouts)
            ]
            if self.switches is None and not np.isfinite(self.survived).all():
                raise ValueError(
                    "Some subjects of `given` are still followed at a time that nobody reaches "
                    "under the trial's models. Check that both use one time unit."
                )

    @classmethod
    def of(cls, trial: Trial, interim: Interim | None = None) -> Sampler:
        cohorts, labels, blocks = trial._cohorts, trial._labels, trial.randomization
        return cls(
            trial._size,
            trial._enrollments,
            trial._shares,
            blocks if isinstance(blocks, str) else (blocks.control, blocks.experimental),
            None
            if labels is None
            else {x: c.fraction for x, c in zip(labels, cohorts, strict=True)},
            [model for cohort in cohorts for model in cohort.event],
            [model for cohort in cohorts for model in cohort.dropout],
            [model for cohort in cohorts for model in cohort.switching],
            trial.max_follow_up,
            interim,
        )

    def draw(self, streams: Streams) -> Batch:
        entry, arm, stratum = self._enroll(streams)
        interim = self.interim
        if interim is not None:
            entry, arm = _after(interim.entry, entry), _after(interim.arm, arm)
            stratum = None if stratum is None else _after(interim.stratum, stratum)
        cell = arm if stratum is None else stratum * np.int32(len(self.shares)) + arm
        if self.switches is None:
            times = [self._times(streams, use, cell) for use in (Use.EVENT, Use.DROPOUT)]
        else:
            times = self._switched_times(streams, self.switches, cell)
        if interim is not None:
            ended = np.flatnonzero(interim.status)
            for time, status in zip(times, (EVENT, DROPOUT), strict=True):
                known = interim.status[ended] == status
                time[:, ended] = np.where(known, interim.duration[ended], np.inf)
        return Batch(entry, arm, stratum, self.labels, times[0], times[1], self.max_follow_up)

    def _times(self, streams: Streams, use: Use, cell: Codes) -> Array:
        models = self.events if use == Use.EVENT else self.dropouts
        if models.shared and models.models[0] is None:
            return np.full(cell.shape, np.inf)
        hazard = streams.exponential(use, cell.shape[1])
        if self.interim is not None:
            survived = self.survived[use == Use.DROPOUT]
            hazard[:, : len(survived)] += survived
        return models.inverse(hazard, cell)

    def _switched_times(self, streams: Streams, switches: _Times, cell: Codes) -> list[Array]:
        seeds = streams.uniform(Use.SWITCHING, cell.shape[1]).view(np.uint64)
        survived = np.zeros(cell.shape)
        if (interim := self.interim) is not None:
            survived[:, : len(interim.arm)] = np.where(interim.status == 0, interim.duration, 0)
        models = self.events, self.dropouts, switches
        flat = seeds.ravel(), cell.ravel(), survived.ravel()
        return [t.reshape(cell.shape) for t in follow_switches(models, *flat, self.max_follow_up)]

    def _enroll(self, streams: Streams) -> tuple[Array, Codes, Codes | None]:
        """The entries, arms and strata of the subjects who are yet to enter."""
        if self.enrollments[0] is self.enrollments[-1]:
            now = None if self.interim is None else self.interim.now
            entry = draw_entries(streams, self.enrollments[0], self.n, int(self.seen.sum()), now)
            arm = None
        else:
            entry, arm = self._enroll_by_arm(streams)
        width, stratum = entry.shape[1], None
        if self.strata is not None:
            stratum = streams.categories(Use.STRATUM, width, list(self.strata.values()))
        if arm is not None:
            return entry, arm, stratum
        if self.randomization == "simple":
            return entry, streams.categories(Use.ARM, width, self.shares), stratum
        if isinstance(self.randomization, str):
            sizes = np.array([width])
            if self.enrollments[0].arrivals == "poisson_window":
                sizes = np.count_nonzero(entry < np.inf, axis=1)
            urns = self._still_to_allocate(sizes + self.seen.sum())[:, None]
            return entry, streams.deal(width, None, urns, [1] * len(self.shares)), stratum
        # An open block is completed, if the arms seen so far fit the blocks at all.
        block = np.array(self.randomization, np.int32)
        left = (self.seen.sum(axis=1, keepdims=True) // block.sum() + 1) * block - self.seen
        urns = np.where(((left >= 0) & (left <= block)).all(axis=1, keepdims=True), left, block)
        return entry, streams.deal(width, stratum, urns[None], self.randomization), stratum

    def _still_to_allocate(self, sizes: np.ndarray) -> Codes:
        """For each size, the fixed counts by arm less those seen. Later arms are rounded up."""
        tails = np.minimum(np.cumsum([0, *self.shares[::-1]])[::-1], 1)
        counts = -np.diff(np.ceil(sizes[:, None] * tails * (1 - 1e-12)))
        return np.maximum(counts - self.seen.sum(axis=0), 0).astype(np.int32)

    def _enroll_by_arm(self, streams: Streams) -> tuple[Array, Codes]:
        starts = np.zeros(len(self.enrollments))
        if self.interim is not None:
            starts[:] = [own._share(np.array([self.interim.now]))[0] for own in self.enrollments]
        sizes = self._still_to_allocate(np.array([whole(self.n)]))[0] * (starts < 1)
        arm = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        entry = streams.uniform(Use.ENTRY, len(arm))
        for code, (own, start) in enumerate(zip(self.enrollments, starts, strict=True)):
            shares = np.ascontiguousarray(start + (1 - start) * entry[:, arm == code])
            entry[:, arm == code] = entry_times(own, shares)
        order = np.argsort(entry, axis=1, kind="stable")
        return np.take_along_axis(entry, order, axis=1), arm[order]


def _after(seen: np.ndarray, new: np.ndarray) -> np.ndarray:
    out = np.empty((len(new), len(seen) + new.shape[1]), new.dtype)
    out[:, : len(seen)], out[:, len(seen) :] = seen, new
    return out
