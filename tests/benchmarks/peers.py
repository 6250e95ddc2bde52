"""The nine workloads beside their peers, once both sides are seen to do the same job."""

import math
import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import scipy.stats
from lifelines.statistics import logrank_test

from tests.benchmarks.timing import best, shown, table, times
from tests.benchmarks.workloads import two_arms, workloads


def samples(data):
    a, b = (data[data["group"] == arm] for arm in (0, 1))
    return [own[column].to_numpy() for column in ("duration", "event") for own in (a, b)]


def python_peers(large):
    a, b, seen_a, seen_b = samples(large)
    censored = scipy.stats.CensoredData.right_censored
    jobs = {
        "lifelines": lambda: logrank_test(a, b, seen_a, seen_b).test_statistic,
        "scipy": lambda: (
            scipy.stats.logrank(censored(a, seen_a == 0), censored(b, seen_b == 0)).statistic ** 2
        ),
    }
    return [("logrank_1e6", peer, version(peer), best(job), job(), 0) for peer, job in jobs.items()]


def r_peers(names, large, small):
    if shutil.which("Rscript") is None:
        print("Rscript is not on the PATH, so no R package is timed.\n")
        return []
    with tempfile.TemporaryDirectory() as folder:
        large.to_csv(Path(folder, "large.csv"), index=False)
        small.to_csv(Path(folder, "small.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("peers.R"), folder, *names]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    rows = [line.split(",") for line in output.splitlines() if line.split(",")[0] in names]
    return [(*row[:3], *map(float, row[3:])) for row in rows]


def same_job(name, ours, own_trials, theirs, their_trials):
    if their_trials:
        return abs(ours - theirs) <= 4 * math.sqrt(
            ours * (1 - ours) * (1 / own_trials + 1 / their_trials)
        )
    # Peers merge near ties by other rules, or not at all, which shows in a million rows.
    tolerance = (
        0.03 if name.startswith("size") else 1e-5 if "1e6" in name or name == "bounds" else 1e-9
    )
    return math.isclose(ours, theirs, rel_tol=tolerance)


def main(names):
    """Print the table, and return whether every required ratio holds."""
    large, small = two_arms(10**6), two_arms(500)
    chosen = {
        name: job for name, job in workloads(large, small).items() if not names or name in names
    }
    peers = r_peers(list(chosen), large, small) + (
        python_peers(large) if "logrank_1e6" in chosen else []
    )
    rows, passed = [], True
    for name, job in chosen.items():
        figure, seconds = job.run(), best(job.run, 4) / job.per
        own = sorted((row[1:] for row in peers if row[0] == name), key=lambda row: row[2])
        rows += [] if own else [[name, shown(seconds), "none installed", *[""] * 5]]
        for i, (peer, release, theirs, their_figure, trials) in enumerate(own):
            same = same_job(name, figure, job.per, their_figure, trials)
            ratio = times(theirs / seconds) if same else "not the same job"
            met = same and (i > 0 or theirs / seconds >= job.required)
            passed &= met
            first = ["", ""] if i else [f"`{name}`", shown(seconds)]
            targets = (
                ["", ""]
                if i
                else [f"{job.required:,}×" + ("" if met else " missed"), f"{job.goal:,}×"]
            )
            rows.append(
                [
                    *first,
                    f"{peer} {release}",
                    shown(theirs),
                    ratio,
                    *targets,
                    f"{figure:.5g}, {their_figure:.5g}",
                ]
            )
    table(
        ["Workload", "nphstat", "Peer", "Its time", "Ratio", "Required", "Goal", "Both answers"],
        rows,
    )
    return passed
