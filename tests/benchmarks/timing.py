"""Clocks and tables."""

import subprocess
import sys
import time


def best(job, seconds=1.5, clock=time.process_time):
    """The shortest time of a call, over groups of calls that each last about 20 ms or more."""
    start = time.perf_counter()
    job()
    first = time.perf_counter() - start
    calls, times = max(int(0.02 / first), 1), []
    while len(times) < 3 or time.perf_counter() - start < seconds:
        begun = clock()
        for _ in range(calls):
            job()
        times.append((clock() - begun) / calls)
    return min(times)


def python(*arguments):
    """What a fresh interpreter prints."""
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True
    ).stdout


def shown(seconds):
    unit, scale = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if seconds >= s
    )
    return f"{seconds / (scale or 1e-9):.3g} {unit}"


def times(ratio):
    return f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2f}×" if ratio < 2 else f"{ratio:.1f}×"


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
