"""Costs against floors, against each other, and as sizes grow. These need no R."""

import subprocess
import sys
import time
import tracemalloc
from functools import partial

import lifelines.statistics
import numpy as np

import nphstat
from nphstat import Exponential, LogRank, MaxCombo, Mixture, Progression
from tests.benchmarks.peers import samples
from tests.benchmarks.timing import best, python, shown, table, times
from tests.benchmarks.workloads import delayed_trial, simulated, two_arms, workloads

_PRELUDE = "import time; from tests.benchmarks.workloads import *; simulated(LogRank, 10); "


def _progression_size():
    def subgroup(median):
        rates = {"before": 2 * median, "after": median / 2, "progression": median}
        return Progression(**{name: Exponential(median=x) for name, x in rates.items()})

    arm = Mixture([subgroup(12), subgroup(30)], [0.6, 0.4])
    return MaxCombo().sample_size(delayed_trial().replace(control=subgroup(12), experimental=arm))


def ratios():
    """A job, what it is held against, both times, and the largest ratio aimed for."""
    large, small, rng = two_arms(10**6), two_arms(500), np.random.default_rng(1)
    own = {name: best(job.run) / job.per for name, job in workloads(large, small).items()}
    logrank = own["logrank_1e6"]
    yield (
        "Log-rank, 10⁶ rows",
        "`np.sort` of the times",
        logrank,
        best(partial(np.sort, large["duration"].to_numpy())),
        None,
    )
    tests = (
        MaxCombo(),
        nphstat.Projection(),
        nphstat.RMST(24),
        nphstat.Milestone(24),
        nphstat.HazardRatio(),
    )
    for test in tests:
        yield (
            f"`{type(test).__name__}`, 10⁶ rows",
            "log-rank",
            best(partial(test.test, large)),
            logrank,
            4,
        )
    for label, data in (("10⁶", large), ("500", small)):
        theirs = best(partial(lifelines.statistics.logrank_test, *samples(data)))
        ours = best(partial(nphstat.statistics.logrank_test, *samples(data)))
        yield f"Drop-in `logrank_test`, {label} rows", "lifelines'", ours, theirs, 0.05
    for name, most in (
        ("size_maxcombo", 1),
        ("bounds", 3),
        ("size_sequential", 3),
        ("size_sequential_maxcombo", 3),
    ):
        yield f"`{name}`", "lifelines' test on 500 rows", own[name], theirs, most
    yield (
        "MaxCombo size, two progression subgroups",
        "`size_maxcombo`",
        best(_progression_size),
        own["size_maxcombo"],
        20,
    )
    draws = best(partial(rng.standard_exponential, 1500))
    yield "`simulate_logrank`", "NumPy's 1,500 exponentials", own["simulate_logrank"], draws, 8
    yield "`simulate_maxcombo`", "NumPy's 1,500 exponentials", own["simulate_maxcombo"], draws, 30
    for n in (100, 20_000):
        each = best(partial(simulated, LogRank, 5_000_000 // n, n)) / 5_000_000
        yield (
            f"A simulated subject, in trials of {n:,}",
            "in trials of 500",
            each,
            own["simulate_logrank"] / 500,
            None,
        )
    yield (
        "Log-rank, 10⁷ rows",
        "10⁶ rows",
        best(partial(LogRank().test, two_arms(10**7))),
        logrank,
        15,
    )
    pairs = [two_arms(2 * n).assign(stratum=np.arange(2 * n) // 2) for n in (10**5, 10**4)]
    yield "10⁵ matched pairs", "10⁴", *(best(partial(LogRank().test, data)) for data in pairs), None
    groups = [two_arms(100 * k).assign(group=np.arange(100 * k) % k) for k in (1000, 100)]
    yield (
        "1,000 groups of 100",
        "100 groups of 100",
        *(best(partial(nphstat.KGroupLogRank().test, x)) for x in groups),
        None,
    )
    numpy = best(partial(python, "-c", "import numpy"), clock=time.perf_counter)
    for label, arguments in (
        ("`import nphstat`", ("-c", "import nphstat")),
        ("`nphstat --help`", ("-m", "nphstat", "--help")),
    ):
        yield (
            label,
            "`import numpy`",
            best(partial(python, *arguments), clock=time.perf_counter),
            numpy,
            1,
        )


def memory():
    for n in (10**6, 10**7):
        data = two_arms(n)
        tracemalloc.start()
        LogRank().test(data)
        extra = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield (
            f"Log-rank, {n:,} rows: extra memory",
            f"{extra / 2**20:.0f} MiB, {times(extra / data.memory_usage().sum())} the input",
        )
    # Linux's own figure: getrusage would report the peak of the parent process.
    peak = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) // 1024)"
    for label, call in (
        (
            "1,000,000 three-look trials, with their frame of results",
            "simulated(LogRank, 10**6).results",
        ),
        ('100,000 with `keep="summary"`', "simulated(LogRank, 10**5, keep='summary')"),
        ('1,000,000 with `keep="summary"`', "simulated(LogRank, 10**6, keep='summary')"),
    ):
        yield (
            f"{label}: peak of the process",
            f"{python('-c', f'{_PRELUDE}{call}; {peak}').strip()} MiB",
        )


def threads():
    """The rate of two threads, as a share of that of two separate processes."""
    timed = "input(); t = time.time(); simulated(LogRank, {}, n_jobs={}); print(time.time() - t)"

    def slowest(count, *settings):
        command = [sys.executable, "-c", f"{_PRELUDE}print(flush=True); {timed.format(*settings)}"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [subprocess.Popen(command, **pipes) for _ in range(count)]
        for worker in workers:
            worker.stdout.readline()
        for worker in workers:
            print(file=worker.stdin, flush=True)
        return max(float(worker.communicate()[0]) for worker in workers)

    # In turns, so that a slow spell of the machine falls on both.
    turns = [(slowest(2, 100_000, 1), slowest(1, 200_000, 2)) for _ in range(7)]
    apart, together = np.min(turns, axis=0)
    return apart / together


def main():
    """Print the tables, and return whether every aim is met."""
    rows, passed = [], True
    for what, against, ours, theirs, most in ratios():
        met = most is None or ours / theirs <= most
        passed &= met
        ratio = times(ours / theirs) if ours / theirs > 0.1 else f"1/{theirs / ours:.0f}"
        aim = (
            ""
            if most is None
            else (f"{most}×" if most >= 1 else f"1/{1 / most:.0f}") + ("" if met else " missed")
        )
        rows.append([what, shown(ours), against, shown(theirs), ratio, aim])
    table(["Job", "Time", "Against", "Its time", "Ratio", "At most"], rows)
    share = threads()
    scaling = f"{share:.0%} of their rate" + ("" if share >= 0.85 else ", 85% missed")
    table(["Measure", "Value"], [*memory(), ("Two threads, against two processes", scaling)])
    return passed and share >= 0.85
