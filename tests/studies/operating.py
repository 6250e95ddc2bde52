"""Simulation studies. The validation page runs them at full size, and the tests at a small one."""

import math

import numpy as np

import nphstat
from nphstat import Enrollment, Events, Exponential, GroupSequential, Steps, Time, simulate
from tests.examples import DELAYED, STRATIFIED, every_test

# For each size, the late hazard ratio at which the tests' power is of interest.
EFFECTS = {50: 0.25, 200: 0.5, 1000: 0.72}


def fixed_rates(n, ratio, n_trials, **options):
    """By test: the type I error on each side, the simulated power, and both approximations."""
    trial = DELAYED.replace(
        enrollment=Enrollment(n=n, duration=12),
        follow_up=24,
        ratio=ratio,
        hazard_ratio=Steps([1, EFFECTS[n]], [3]),
    )
    tests = every_test(24, alternative="greater") | {"projection": nphstat.Projection()}
    options |= {"n_trials": n_trials, "random_state": n + ratio, "keep": "summary"}
    null = simulate(trial.replace(hazard_ratio=1), tests, **options).power
    run = simulate(trial, tests, **options)
    for name, test in tests.items():
        errors = (test.power(trial, method=x) - run.power[name] for x in ("direct", "delta"))
        yield (
            name,
            null[name],
            run.power[name],
            *errors,
            run.summary["undefined"][name].item() / n_trials,
        )


def sequential_plans():
    tests = every_test(15, alternative="greater")
    tests["log-rank, then MaxCombo"] = [tests["log-rank"], tests["log-rank"], tests["MaxCombo"]]
    for name, test in tests.items():
        # A restricted mean or a milestone needs follow-up past its horizon at the first look.
        yield name, GroupSequential(test, [0.55, 0.75, 1])


def sequential_rates(plan, n_trials, bounds="planned", **options):
    """The subjects of a stratified design, its simulated type I error, and both powers."""
    design = plan.design(STRATIFIED.replace(hazard_ratio=Steps([1, 0.62], [3]))).rounded()
    options |= {"bounds": bounds, "random_state": 1, "keep": "summary"}
    null, planned = (
        design.simulate(n_trials, trial=x, **options).power.item() for x in ("null", None)
    )
    return design.n, null, planned, design.power


def forecast_coverage(n_trials, now, events):
    """How often the 90% interval holds the true date, when the model is right."""
    enrollment = Enrollment(rates=[25], n=500, arrivals="poisson")
    trial = nphstat.Trial(
        control=nphstat.PiecewiseExponential([0.06, 0.045], [4]),
        dropout=Exponential(rate=0.005),
        enrollment=enrollment,
    )
    hits = []
    for seed in range(n_trials):
        truth = trial.sample(seed, cut=Events(events))["cut_time"][0]
        blinded = trial.sample(seed, cut=Time(now)).drop(columns="group")
        found = nphstat.forecast(blinded, events, n=500, breaks=[4], n_draws=500, random_state=seed)
        hits.append(found.interval[0] <= truth <= found.interval[1])
    return np.mean(hits), math.sqrt(0.09 / n_trials)
