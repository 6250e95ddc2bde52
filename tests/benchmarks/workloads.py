"""The nine workloads, each through the public API."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from nphstat import (
    Enrollment,
    Events,
    Exponential,
    FlemingHarrington,
    GroupSequential,
    HwangShihDeCaniSpending,
    LogRank,
    MaxCombo,
    Steps,
    Time,
    Trial,
    boundaries,
    simulate,
)


def two_arms(n, seed=1):
    rng, group = np.random.default_rng(seed), np.arange(n) % 2
    death = rng.exponential(12 / math.log(2) / np.where(group, 1 - 4 / math.sqrt(n), 1))
    censoring = rng.uniform(12, 36, n)
    duration, event = np.minimum(death, censoring), (death <= censoring).astype(int)
    return pd.DataFrame({"duration": duration, "event": event, "group": group})


def delayed_trial(n=500):
    """Built anew for each call, so that nothing kept on a trial can answer a repeated one."""
    return Trial(
        control=Exponential(median=12),
        hazard_ratio=Steps([1, 0.65], breaks=[4]),
        enrollment=Enrollment(rates=[n / 20], durations=[20]),
        follow_up=16,
        dropout=Exponential(rate=0.001),
    )


def simulated(test, n_trials, n=500, **options):
    looks = [Events(count * n / 500) for count in (175, 263, 350)]
    estimator = test(alternative="greater")
    return simulate(
        delayed_trial(n), estimator, looks, n_trials=n_trials, progress=False, **options
    )


def size_sequential():
    test = LogRank(FlemingHarrington(0, 1), alternative="greater")
    futility = HwangShihDeCaniSpending(-2)
    plan = GroupSequential(test, [0.5, 0.75, 1], futility=futility, look_scale="information")
    return plan.design(delayed_trial(), 0.9, solve_for="enrollment_duration").n


def size_sequential_maxcombo():
    test = MaxCombo([FlemingHarrington(0, 0), FlemingHarrington(0, 0.5)], alternative="greater")
    return GroupSequential(test, [Time(20), Time(28), Time(36)]).design(delayed_trial(), 0.9).n


class Workload(NamedTuple):
    run: Callable[[], float]  # returns the figure that shows which job was done
    required: float
    goal: float
    per: int = 1


def workloads(large, small):
    futility = HwangShihDeCaniSpending(-2)
    return {
        "logrank_1e6": Workload(lambda: LogRank().test(large).test_statistic, 3, 5),
        "maxcombo_1e6": Workload(lambda: MaxCombo().test(large).test_statistic, 4, 7),
        "maxcombo_500": Workload(lambda: MaxCombo().test(small).test_statistic, 25, 60),
        "simulate_logrank": Workload(
            lambda: simulated(LogRank, 20_000).power.item(), 8, 20, 20_000
        ),
        "simulate_maxcombo": Workload(
            lambda: simulated(MaxCombo, 5000).power.item(), 100, 300, 5000
        ),
        "size_maxcombo": Workload(
            lambda: MaxCombo().sample_size(delayed_trial(), 0.9), 2000, 20_000
        ),
        "size_sequential": Workload(size_sequential, 4, 20),
        "size_sequential_maxcombo": Workload(size_sequential_maxcombo, 200, 2000),
        "bounds": Workload(lambda: boundaries.solve(5, futility=futility).inflation, 5, 20),
    }
