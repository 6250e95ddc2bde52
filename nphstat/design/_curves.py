"""Power and size over a range of sizes, follow-up times or scenarios."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nphstat._base.checks import check_numbers, warn
from nphstat._base.statistic import Statistic
from nphstat._base.table import Array
from nphstat.design._law import expected_moments
from nphstat.design._plan import Planner
from nphstat.design._solve import Evaluation, Setting, checked, evaluate, resized, solve
from nphstat.simulation._arguments import named
from nphstat.trial import Trial

_COLUMNS = ["n", "events", "duration", "power"]


def _row(found: Evaluation) -> list[float]:
    return [found.enrolled[-1], found.law.events[-1], found.law.dates[-1], found.outcome.power]


def power_curve(setting: Setting, n: Any, events: Any) -> pd.DataFrame:
    if n is not None and events is not None:
        raise ValueError("Give n or events as the sizes of a power curve, not both.")
    if events is not None:
        sizes = [(None, x) for x in check_numbers("events", events, above=0)]
    else:
        n = evaluate(setting).enrolled[-1] * np.arange(2, 16) / 10 if n is None else n
        sizes = [(x, None) for x in check_numbers("n", n, above=0)]  # type: ignore[misc]
    return pd.DataFrame([_row(evaluate(resized(setting, *x))) for x in sizes], columns=_COLUMNS)


def size_curve(setting: Setting, follow_up: Any) -> pd.DataFrame:
    if setting.plan.rules is not None:
        raise ValueError(
            "The looks are cut rules, which leave no follow-up to vary. Give them as fractions."
        )
    times = check_numbers("follow_up", follow_up, at_least=0)
    trials = (setting.trial._with_end(follow_up=time) for time in times)
    rows = [_row(solve(setting._replace(trial=trial), "n")) for trial in trials]
    return pd.DataFrame(rows, pd.Index(times, name="follow_up"), _COLUMNS)


def expected_statistic(
    test: Statistic, labels: tuple[str, ...], trial: Trial, dates: Array
) -> pd.DataFrame:
    table, moments = expected_moments(test, trial, dates)
    size = len(labels)
    columns = {
        "events": table.total_events.repeat(size),
        "score": moments.score.ravel(),
        "variance": moments.information.ravel(),
        "z": moments.z.ravel(),
    }
    index = pd.Index(dates, name="time")
    if size > 1:
        index = pd.MultiIndex.from_product([dates, labels], names=["time", "weight"])
    elif (fitted := test._hazard_ratio(table)) is not None:
        columns |= {"hazard_ratio": np.exp(fitted[1]), "log_hazard_ratio_variance": fitted[2]}
    elif moments.estimate is not None:
        columns |= {
            "estimate": moments.estimate,
            "standard_error": moments.information[:, 0] ** -0.5,
        }
    return pd.DataFrame(columns, index)


def compare_designs(
    trials: Trial | Mapping[Any, Trial],
    tests: Any,
    *,
    power: float | None = None,
    method: str = "direct",
) -> pd.DataFrame:
    """Evaluate several tests under several scenarios, which is how a test gets chosen.

    Parameters
    ----------
    trials : Trial or mapping of name to Trial
        The scenarios.
    tests : list or mapping of tests
        Tests or `GroupSequential` plans; a mapping names them.
    power : float, optional
        Find the size that has this power. By default each trial's own size is kept.
    method : str, default "direct"
        As for `LogRank.design`.

    Returns
    -------
    DataFrame
        ``n``, ``events``, ``duration`` and ``power``, unrounded, for each scenario and test. Where
        a test cannot reach the power, its row is NaN and a warning says why.

    Examples
    --------
    >>> from nphstat import Enrollment, Exponential, LogRank, MaxCombo, Steps, Trial
    >>> steady = Trial(control=Exponential(median=12), hazard_ratio=0.7, follow_up=16,
    ...                enrollment=Enrollment(n=500, duration=20))
    >>> trials = {"steady": steady, "late": steady.replace(hazard_ratio=Steps([1, 0.6], [6]))}
    >>> compare_designs(trials, [LogRank(), MaxCombo()])["power"].unstack().round(2)
    test      Log-rank  MaxCombo
    scenario
    late          0.79       0.9
    steady        0.92       0.9
    """
    scenarios = trials if isinstance(trials, Mapping) else {"trial": trials}
    rows = {}
    for name, test in named(tests).items():
        if not isinstance(test, Planner):
            raise TypeError(f"tests must be tests such as LogRank(), got {test!r}.")
        for label, trial in scenarios.items():
            setting = checked(test._plan(), trial, method, power)
            try:
                rows[label, name] = _row(
                    evaluate(setting) if power is None else solve(setting, "n")
                )
            except ValueError as error:
                rows[label, name], last = [math.nan] * len(_COLUMNS), error
                warn(f"No design for {name} in the scenario {label!r}: {error}")
    if not rows:
        raise ValueError("trials is empty. Give one scenario or more.")
    if all(math.isnan(row[0]) for row in rows.values()):
        raise last
    keys = [(label, name) for label in scenarios for name in named(tests)]
    index = pd.MultiIndex.from_tuples(keys, names=["scenario", "test"])
    return pd.DataFrame([rows[key] for key in keys], index, _COLUMNS)
