"""Figures of a trial."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from nphstat import plotting
from nphstat._base.checks import check_choice, check_number
from nphstat._base.table import ARMS
from nphstat.models import Mixture
from nphstat.models._figures import KINDS, TIME, plot_models, times_for
from nphstat.plotting import Line
from nphstat.trial._batch import stratum_code
from nphstat.trial._effect import ratio_at

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nphstat.trial._trial import Trial

_COUNTS = {
    "n": "Enrolled",
    "events": "Events",
    "dropouts": "Dropouts",
    "censored": "Censored by a cut then",
}


def plot_trial(
    trial: Trial, kind: str, until: float | None, stratum: Hashable | None, ax: Axes | None
) -> Axes:
    check_choice("kind", kind, (*KINDS, "hazard_ratio", "states", "expected"))
    code = None if stratum is None else stratum_code(stratum, trial._labels)
    if until is not None:
        until = check_number("until", until, above=0)
    elif trial._has_end or kind in ("states", "expected"):
        until = trial._end_date
    if kind == "expected":
        table = trial.expected(np.linspace(0, until or 0, 101), by_stratum=code is not None)
        table = table if code is None else table.iloc[code :: len(trial._cohorts)].droplevel(1)
        series = [Line(label, table.index, table[name]) for name, label in _COUNTS.items()]
        return plotting.lines(series, "Calendar time", "Expected subjects", ax)
    if kind == "states":
        date = None if trial._has_end else until
        table = trial.state_probabilities(
            np.linspace(0, until or 0, 101), date=date, stratum=stratum
        )
        series = [
            Line(
                "" if j else state.replace("_", " "), own.index, own, style="-" * (1 + j), colour=i
            )
            for j, arm in enumerate(ARMS)
            for i, (state, own) in enumerate(table.loc[arm].items())
        ]
        ax = plotting.lines(series, TIME, "Probability", ax, probability=True)
        arms = "Solid: control arm. Dashed: experimental arm"
        ax.legend(title=arms, ncols=3, frameon=False, fontsize="small", title_fontsize="small")
        return ax
    cohorts = dict(zip(trial._labels or ("",), trial._cohorts, strict=True))
    if code is not None:
        cohorts = {"": trial._cohorts[code]}
    if kind == "hazard_ratio":
        series = []
        for label, cohort in cohorts.items():
            times = times_for(dict(zip(ARMS, cohort.event, strict=True)), until)
            series.append(Line(str(label), times, ratio_at(cohort.event, times)))
        ax = plotting.lines(
            series, TIME, "Hazard ratio, experimental : control", ax, from_zero=True
        )
        ax.axhline(1, color="0.6", linestyle=":", zorder=0)
        return ax
    models = next(iter(cohorts.values())).event
    if len(cohorts) > 1:
        shares = [cohort.fraction for cohort in cohorts.values()]
        models = tuple(Mixture({k: c.event[j] for k, c in cohorts.items()}, shares) for j in (0, 1))
    return plot_models({"Control": models[0], "Experimental": models[1]}, kind, until, ax)
