"""Spread jobs over workers, and gather their results in order."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nphstat._base.checks import check_choice, check_flag, check_integer, warn
from nphstat.simulation._engine import Job, Rows
from nphstat.simulation._results import Simulation
from nphstat.simulation._tally import Tally, tally

MAX_TRIALS = 10**10
_BYTES_A_ROW = 200  # as arrays, and again in the frame of results


def _memory() -> float:
    """The bytes that this process may use, as far as the system tells."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if limit > 0), default=16 * 2**30)


def _task(job: Job, first: int, count: int, keep_rows: bool) -> tuple[Tally, Rows | None]:
    rows = job.run(first, count)
    return tally(rows), rows if keep_rows else None


@contextlib.contextmanager
def _reporting(progress: Any, total: int) -> Iterator[Callable[[int], Any]]:
    """A function to call with the number of trials done so far."""
    if callable(progress):
        yield lambda done: progress(done, total)
        return
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if progress is None else check_flag("progress", progress)):
        yield lambda done: None
        return
    from tqdm import tqdm  # the text bar also works in notebooks, and needs no widgets

    delay = 1 if progress is None else 0
    with tqdm(total=total, unit=" trials", unit_scale=True, delay=delay, leave=False) as bar:
        yield lambda done: bar.update(done - bar.n)


def run(
    jobs: Sequence[Job],
    n_trials: Any,
    *,
    n_jobs: int | None = None,
    progress: Any = None,
    keep: str = "rows",
) -> list[Simulation]:
    from joblib import Parallel, delayed

    n_trials = check_integer("n_trials", n_trials, at_least=1, at_most=MAX_TRIALS)
    check_choice("keep", keep, ("rows", "summary"))
    if n_jobs is not None and not check_integer("n_jobs", n_jobs, at_least=-1024, at_most=1024):
        raise ValueError("n_jobs must not be 0. Pass a number of threads, or -1 for all cores.")
    needed = n_trials * sum(len(job.rules) * len(job.tests) for job in jobs) * _BYTES_A_ROW
    if keep == "rows" and needed > 0.8 * _memory():
        raise ValueError(
            f"The rows of n_trials={n_trials:,} would take {needed / 2**30:.1f} GiB, and there are "
            f'{_memory() / 2**30:.1f}. Pass keep="summary", which needs no room for them.'
        )

    def tasks() -> Iterator[tuple[int, int, int]]:
        for index, job in enumerate(jobs):
            step = job.sizes[1]
            yield from ((index, i, min(step, n_trials - i)) for i in range(0, n_trials, step))

    totals: dict[int, Tally] = {}
    kept: list[Rows] = [{} for _ in jobs]
    calls = (delayed(_task)(jobs[j], first, count, keep == "rows") for j, first, count in tasks())
    with _reporting(progress, n_trials * len(jobs)) as report:
        parallel = Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
        for (part, rows), (j, first, count) in zip(parallel(calls), tasks(), strict=True):
            totals[j] = totals[j].merged(part) if first else part
            for name, values in (rows or {}).items():
                if not first:
                    kept[j][name] = np.empty((n_trials, *values.shape[1:]), values.dtype)
                kept[j][name][first : first + count] = values
            report(j * n_trials + first + count)
    runs = [Simulation(job, n_trials, totals[j], kept[j] or None) for j, job in enumerate(jobs)]
    if notes := next(filter(None, (own._flagged() for own in runs)), None):
        warn(f"{' '.join(notes)} See the columns `missed` and `undefined` of the summary.")
    return runs
