"""Simulate a trial, or several scenarios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from nphstat._base.checks import check_random_state
from nphstat.simulation._arguments import job_of, stated_stops
from nphstat.simulation._results import Simulation
from nphstat.simulation._run import run
from nphstat.trial import Trial
from nphstat.trial._sampler import key_of


def simulate(
    trial: Trial,
    tests: Any,
    looks: Any = None,
    *,
    n_trials: int = 10_000,
    efficacy: Sequence[float] | None = None,
    futility: Sequence[float] | None = None,
    given: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: Any = None,
    keep: str = "rows",
) -> Simulation:
    """Simulate a trial many times, and run tests at each look.

    Parameters
    ----------
    trial : Trial
        The truth.
    tests : test, function, or a list or mapping of them
        All run on the same trials. In a mapping, a name may have a list with a test for each look.
        A function takes one trial's cut data and returns z, or a dict or result with ``z`` or
        ``p_value``; unless that has ``reject``, it rejects at a (two-sided) p of 0.05.
    looks : cut rule, or a list or mapping of them, optional
        By default the trial's end. Looks in a list follow one another; those in a mapping are
        named alternatives.
    n_trials : int, default 10000
        The number of trials.
    efficacy, futility : list of float, optional
        Bounds on z (on -z for "less", on its size if two-sided) for each look, and for each
        interim look. Without them every look is tested at the test's own alpha, and none stops.
    given : DataFrame, optional
        Interim data in the standard layout, with ``enrollment_time`` and ``dropout``. What they
        have seen is kept, and the rest of each trial is simulated.
    random_state : int or numpy.random.Generator, optional
        The seed. Trial i is the same for any `n_jobs` and `n_trials`.
    n_jobs : int, optional
        The number of threads, or -1 for all cores. Under ``joblib.parallel_config`` the work goes
        to that backend, such as a Dask cluster.
    progress : bool or function, optional
        By default a long run shows a bar in a terminal or notebook. A function is called with the
        number of trials done, and their total.
    keep : {"rows", "summary"}, default "rows"
        ``"summary"`` keeps no rows, so that a run of any length fits in memory.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> from nphstat import Enrollment, Events, Exponential, LogRank, MaxCombo, Steps, Trial
    >>> trial = Trial(control=Exponential(median=12), hazard_ratio=Steps([1, 0.65], breaks=[4]),
    ...               enrollment=Enrollment(rates=[25], durations=[20]), end=Events(350))
    >>> simulate(trial, [LogRank(), MaxCombo()], random_state=1).power.round(1)
    test
    Log-rank    0.8
    MaxCombo    0.9
    Name: power, dtype: float64
    """
    job = job_of(trial, tests, looks, given, key_of(check_random_state(random_state)))
    job = job._replace(stops=stated_stops(job, efficacy, futility))
    return run([job], n_trials, n_jobs=n_jobs, progress=progress, keep=keep)[0]


def compare_simulations(
    trials: Mapping[Any, Trial],
    tests: Any,
    looks: Any = None,
    *,
    n_trials: int = 10_000,
    efficacy: Sequence[float] | None = None,
    futility: Sequence[float] | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: Any = None,
) -> pd.DataFrame:
    """Simulate a grid of scenarios on the same random numbers, and keep only their summaries.

    Parameters
    ----------
    trials : mapping of name to Trial
        The scenarios.
    tests, looks, n_trials, efficacy, futility, random_state, n_jobs, progress
        As for `simulate`.

    Returns
    -------
    DataFrame
        The rows of `Simulation.overall` for each scenario, with the most trials that any look has
        flagged as ``missed`` and as ``undefined``.

    Examples
    --------
    >>> from nphstat import Enrollment, Exponential, LogRank, Trial
    >>> trial = Trial(control=Exponential(median=12), enrollment=Enrollment(n=500, duration=20),
    ...               follow_up=16)
    >>> grid = {ratio: trial.replace(hazard_ratio=ratio) for ratio in (0.7, 0.5)}
    >>> compare_simulations(grid, LogRank(), random_state=1)["power"].round(1).tolist()
    [0.9, 1.0]
    """
    if not isinstance(trials, Mapping) or not trials:
        raise TypeError(f"trials must map each scenario's name to its Trial, got {trials!r:.80}.")
    key = key_of(check_random_state(random_state))
    jobs = [job_of(trial, tests, looks, None, key) for trial in trials.values()]
    jobs = [job._replace(stops=stated_stops(job, efficacy, futility)) for job in jobs]
    tables = []
    for own in run(jobs, n_trials, n_jobs=n_jobs, progress=progress, keep="summary"):
        flags, overall = own.summary[["missed", "undefined"]], own.overall
        tables.append(overall.join(flags.groupby(overall.index.names, sort=False).max()))
    return pd.concat(tables, keys=pd.Index(list(trials), tupleize_cols=False), names=["scenario"])
