"""Draw, cut and test batches of trials. Each trial's numbers depend on its own index alone."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtr

from nphstat._base.statistic import Moments, Statistic
from nphstat._base.table import NEAR, Array, Indices, RiskTable
from nphstat._base.value import literal
from nphstat.boundaries import _regions
from nphstat.cuts import _CutRule
from nphstat.simulation._stops import Stops, decide
from nphstat.trial._batch import Batch
from nphstat.trial._sampler import Sampler, Streams

# Arrays by trial, then look, then (for the statistics and decisions) test.
Rows: TypeAlias = dict[str, np.ndarray]
STATISTICS = ("z", "p_value", "information", "estimate")

_BATCH_SUBJECTS = 120_000  # with fewer, threads wait for the GIL; with more, for memory
_BATCHES_A_TASK = 4
_SLOW_BATCH = 8


def in_batches(test: Any) -> bool:
    """Whether a test works on a batch of tables, and not on one trial's data."""
    return isinstance(test, Statistic) and test.n_permutations is None


class Job(NamedTuple):
    """All that a worker needs to simulate any of a run's trials."""

    sampler: Sampler
    key: np.ndarray
    tests: dict[Hashable, tuple[Any, ...]]  # for each name, the test of each look
    look_names: tuple[Hashable, ...]
    rules: tuple[_CutRule, ...]
    alternatives: bool  # whether the looks stand side by side, and do not follow one another
    stops: Stops | None

    @property
    def sizes(self) -> tuple[int, int]:
        """The trials in a batch and in a task. They do not depend on the workers."""
        tests = [test for own in self.tests.values() for test in own]
        batch = max(int(_BATCH_SUBJECTS / (self.sampler.n + 30) * min(6 / len(self.rules), 1)), 1)
        heavy = any(not in_batches(t) or len(getattr(t, "weights", None) or ()) > 8 for t in tests)
        if heavy or (self.stops is not None and self.stops.slow):
            return (min(batch, _SLOW_BATCH),) * 2
        return batch, batch * _BATCHES_A_TASK

    def run(self, first: int, count: int) -> Rows:
        step, end = self.sizes[0], first + count
        parts = [self._batch(i, min(step, end - i)) for i in range(first, end, step)]
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return rows if self.stops is None else self.decided(rows)

    def decided(self, rows: Rows) -> Rows:
        evidence = np.empty_like(rows["z"])
        for t, tests in enumerate(self.tests.values()):
            for k, test in enumerate(tests):
                alternative = getattr(test, "alternative", "greater")
                evidence[:, k, t] = _regions.oriented(alternative, rows["z"][:, k, t])
        return rows | {
            "decision": decide(evidence, rows["efficacy"], rows["futility"], rows["last"])
        }

    def cut(self, batch: Batch) -> tuple[Array, np.ndarray, Indices]:
        """By look and trial the dates and whether their targets are met; and each last look."""
        trials, looks = len(batch.entry), len(self.rules)
        now = 0.0 if self.sampler.interim is None else self.sampler.interim.now
        dates, reached = np.empty((looks, trials)), np.empty((looks, trials), bool)
        previous, last = np.full(trials, now), np.full(trials, looks - 1)
        for k, rule in enumerate(self.rules):
            strict, lenient, targets = rule._dates(batch, previous)
            if strict.min() < now * (1 - NEAR):
                raise ValueError(
                    f"The look {rule!r} is at time {strict.min():g}, before the cut of `given` at "
                    f"{now:g}. Give only the looks that are still to come."
                )
            exhausted = strict == np.inf
            np.maximum(np.where(exhausted, lenient, strict), previous, out=dates[k])
            reached[k], last[exhausted & (last > k)] = targets <= dates[k], k
            previous = previous if self.alternatives else dates[k]
        return dates, reached, last

    def _batch(self, first: int, count: int) -> Rows:
        batch = self.sampler.draw(Streams(self.key, first, count))
        dates, reached, last = self.cut(batch)
        tests = [(t, k, x) for t, own in enumerate(self.tests.values()) for k, x in enumerate(own)]
        has_strata = batch.labels is not None
        kinds = {has_strata and x.stratified for _, _, x in tests if in_batches(x)} or {False}
        counted = {kind: batch.count(dates, kind) for kind in kinds}
        counts = counted[min(kinds)][1].swapaxes(0, 1)
        values = np.full((len(STATISTICS) + 1, count, len(dates), len(self.tests)), np.nan)
        seen: list[tuple[RiskTable, Moments]] = []
        for t, k, test in tests:
            if in_batches(test):
                table = counted[has_strata and test.stratified][0][k]
                seen.append((table, test._moments(table)))
                _write(test, seen[-1][1], values[:, :, k, t])
                continue
            for row in range(count):
                seed = [*self.key.tolist(), first + row, k]
                values[:, row, k, t] = _on_frame(test, batch.frame(row, dates[k, row]), seed)
        rows: Rows = {"time": dates.T, "counts": counts, "reached": reached.T}
        rows |= dict(zip(STATISTICS, values, strict=False), significant=values[-1] == 1)
        if self.stops is not None:
            events = counts[:, :, 1].sum(axis=2, dtype=float)
            bounds = self.stops.bounds([x for x, _ in seen], [x for _, x in seen], events, last)
            rows |= zip(("efficacy", "futility", "last"), bounds, strict=True)
        return rows


def _write(test: Statistic, moments: Moments, out: Array) -> None:
    """Fill in the statistics of a batch, then whether each is significant."""
    region = test._region, test.alternative, moments
    out[0], out[1] = _regions.signed_z(*region), _regions.p_value(*region)
    if moments.score.shape[1] == 1:
        out[2] = moments.covariance[:, 0, 0]
    if moments.estimate is not None:
        out[3] = moments.estimate
    out[4] = out[1] <= test._level


def _on_frame(test: Any, data: Any, seed: list[int]) -> list[float]:
    """The same for one trial, from a permutation test or a user's function."""
    if hasattr(test, "n_permutations"):
        if not isinstance(test.random_state, int):
            test = test._copy(random_state=np.random.SeedSequence(seed))
        try:
            result = test.test(data)
        except ValueError:  # the test's parameters were checked, so these data are degenerate
            return [math.nan] * (len(STATISTICS) + 1)
    else:
        result = test(data)
    if isinstance(result, numbers.Real) and not isinstance(result, bool):
        result = {"z": result}
    fields = isinstance(result, Mapping) or hasattr(result, "keys")
    found = [result.get(x) if fields else getattr(result, x, None) for x in (*STATISTICS, "reject")]
    if found[0] is None and found[1] is None:
        raise TypeError(
            f"The test {literal(test)} returned {result!r:.60}. It must return z, or a dict or "
            "a result with z or p_value."
        )
    z, p, information, estimate, reject = (math.nan if x is None else float(x) for x in found)
    p = 2 * float(ndtr(-abs(z))) if found[1] is None else p
    return [z, p, information, estimate, p <= 0.05 if found[4] is None else reject and p == p]
