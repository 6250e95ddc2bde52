"""What to expect of a trial, as tables: counts by date, and the Lakatos chain step by step."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nphstat._base.checks import check_choice, check_increasing, check_number, check_numbers
from nphstat._base.table import ARMS, Array
from nphstat.trial._batch import stratum_code
from nphstat.trial._grid import Grid

if TYPE_CHECKING:
    from nphstat.trial._trial import Trial

STATES = ("lost", "event", "on_experimental", "on_control", "censored")
_ON = (3, 2)  # the state of being on each treatment


def check_dates(times: Any) -> Array:
    dates = check_numbers("times", [times] if np.ndim(times) == 0 else times, at_least=0)
    if not dates:
        raise ValueError("times is empty. Give one calendar time or more.")
    return np.array(dates, dtype=float)


def expected(trial: Trial, times: Any, by_stratum: bool) -> pd.DataFrame:
    dates = check_dates(times)
    counts = np.array([*trial._counts(dates)])
    logs, information = trial._chain.average_hazard_ratio(dates)
    index = pd.Index(dates, name="time")
    if not by_stratum:
        counts, logs, information = counts.sum(axis=2), logs.sum(axis=1), information.sum(axis=1)
    elif trial._labels is None:
        raise ValueError("by_stratum=True needs a trial with strata, and this one has none.")
    else:
        strata = pd.Index(trial._labels, name="stratum", tupleize_cols=False)
        index = pd.MultiIndex.from_product([index, strata])
    by_arm = dict(zip(("n", "events", "dropouts"), counts.reshape(3, -1, 2), strict=True))
    columns = {name: count.sum(axis=1) for name, count in by_arm.items()}
    columns["censored"] = np.maximum(columns["n"] - columns["events"] - columns["dropouts"], 0)
    for name, count in by_arm.items():
        columns |= {f"{name}_{arm}": own for arm, own in zip(ARMS, count.T, strict=True)}
    with np.errstate(invalid="ignore"):
        columns["average_hazard_ratio"] = np.exp(logs.ravel() / columns["events"])
    columns["information_null"] = columns["events"] * trial._shares[0] * trial._shares[1]
    columns["information_alternative"] = information.ravel()
    return pd.DataFrame(columns, index=index)


def _steps(trial: Trial, times: Any, date: Any) -> tuple[Array, float]:
    date = trial._end_date if date is None else check_number("date", date, above=0)
    if times is None:
        return np.linspace(0, min(date, trial._chain_of(1).longest), 13), date
    steps = np.array(check_increasing("times", times, at_least=0), dtype=float)
    if not len(steps):
        raise ValueError("times is empty. Give one time since entry or more.")
    return steps, date


def _transitions(trial: Trial, steps: Array, date: float, arm: int) -> Array:
    """Shape (steps - 1, strata, 5, 5), for the subjects assigned to one arm."""
    enrollment, chain = trial._enrollments[arm], trial._chain_of(1)
    chain = chain._replace(enrollments=(enrollment,) * 2, sizes=np.ones_like(chain.sizes))
    end = max(min(date - enrollment._breaks[0], chain.longest), 0)
    ends = np.minimum(steps, end)
    breaks = np.concatenate([chain.hazards.breaks, date - enrollment._breaks])
    breaks = breaks[(breaks > ends[0]) & (breaks < ends[-1])]
    count = len(steps) - 1
    grid = Grid(
        np.stack([ends[:-1], ends[1:]], 1).ravel(), np.arange(count + 1), np.full(count, date)
    )
    totals = chain.run(grid.with_edges(np.searchsorted(ends, breaks) - 1, breaks)).totals
    seen = np.where(steps > end, 0.0, enrollment._share(date - steps))[:, None, None]
    matrices = np.zeros((count, len(chain.sizes), 5, 5))
    matrices[:, :, [0, 1, 4], [0, 1, 4]] = 1
    for treatment, state in enumerate(_ON):
        own = totals[:, :, treatment]
        moves = np.concatenate([own[..., [1, 0]], own[..., [3, 2]] * seen[1:]], axis=2)
        np.divide(moves, seen[:-1], out=matrices[:, :, state, :4], where=seen[:-1] > 0)
        matrices[:, :, state, 4] = np.maximum(1 - matrices[:, :, state].sum(axis=2), 0)
    return matrices


def transition_matrices(
    trial: Trial, times: Any, date: Any, arm: str, stratum: Hashable | None
) -> pd.DataFrame:
    check_choice("arm", arm, ARMS)
    steps, date = _steps(trial, times, date)
    if len(steps) < 2:
        raise ValueError(f"times must hold both ends of a step, got {steps.tolist()}.")
    if stratum is None and len(trial._cohorts) > 1:
        raise ValueError(f"Each stratum has its own chain: pass stratum=, one of {trial._labels}.")
    code = 0 if stratum is None else stratum_code(stratum, trial._labels)
    matrices = _transitions(trial, steps, date, ARMS.index(arm))[:, code]
    index = pd.MultiIndex.from_product([steps[:-1], STATES], names=["time", "from"])
    return pd.DataFrame(matrices.reshape(-1, 5), index, pd.Index(STATES, name="to"))


def _states(trial: Trial, steps: Array, date: float, stratum: Hashable | None) -> Array:
    """Shape (2, steps, 5), averaged over the strata unless one is named."""
    weights = np.array([cohort.fraction for cohort in trial._cohorts])
    if stratum is not None:
        weights = np.eye(len(weights))[stratum_code(stratum, trial._labels)]
    path = np.union1d(0.0, steps)
    states = np.zeros((2, len(path), len(weights), 5))
    for arm, own in enumerate(states):
        seen = float(trial._enrollments[arm]._share(np.array([date]))[0])
        own[0, :, _ON[arm]], own[0, :, 4] = seen, 1 - seen
        for step, matrix in enumerate(_transitions(trial, path, date, arm) if path[-1] else ()):
            own[step + 1] = (own[step][:, None] @ matrix)[:, 0]
    return weights @ states[:, len(path) - len(steps) :]


def state_probabilities(
    trial: Trial, times: Any, date: Any, stratum: Hashable | None
) -> pd.DataFrame:
    steps, date = _steps(trial, times, date)
    index = pd.MultiIndex.from_product([ARMS, steps], names=["arm", "time"])
    return pd.DataFrame(_states(trial, steps, date, stratum).reshape(-1, 5), index, STATES)


def risk_table(trial: Trial, times: Any, date: Any, stratum: Hashable | None) -> pd.DataFrame:
    steps, date = _steps(trial, times, date)
    sizes = trial._chain.sizes
    sizes = sizes.sum(axis=0) if stratum is None else sizes[stratum_code(stratum, trial._labels)]
    counts = sizes[:, None, None] * _states(
        trial, np.append(steps, 2 * max(steps[-1], date)), date, stratum
    )
    by_arm = {
        "at_risk": counts[:, :-1, _ON].sum(axis=2),
        "events": np.diff(counts[:, :, 1]),
        "dropouts": np.diff(counts[:, :, 0]),
    }
    columns = {f"{name}_{arm}": x[j] for name, x in by_arm.items() for j, arm in enumerate(ARMS)}
    return pd.DataFrame(columns, index=pd.Index(steps, name="time"))
