"""The weights and data that reference cases describe."""

from functools import cache

import lifelines.datasets
import pandas as pd

import nphstat
from tests.cases import shared_file


def weight_from(spec):
    kind, base = spec["kind"], spec.get("base", "km")
    if kind == "fh":
        return nphstat.FlemingHarrington(spec["rho"], spec["gamma"], base=base)
    if kind == "crossing":
        return nphstat.Crossing(spec["theta"], base=base)
    if kind == "mb":
        return nphstat.MagirrBurman(spec.get("delay"), spec.get("max_weight"))
    if kind == "early_zero":
        return nphstat.EarlyZero(spec["period"])
    if kind == "early_zero_by_stratum":
        return nphstat.EarlyZero(
            dict(zip(spec["strata"], spec["periods"], strict=True)),
            dict(zip(spec["strata"], spec["hazard_ratios"], strict=True)),
        )
    plain = {"wilcoxon": nphstat.Wilcoxon, "tarone_ware": nphstat.TaroneWare, "peto": nphstat.Peto}
    return plain[kind]()


@cache
def _named(name):
    source, _, name = name.partition(":")
    if source == "lifelines":
        return getattr(lifelines.datasets, f"load_{name}")()
    return pd.read_csv(shared_file(f"{name}.csv"))


def fit_arguments(inputs):
    """The keywords of `fit` for a case of analysis.json."""
    data = inputs["data"]
    names = ("duration_col", "event_col", "group_col", "control", "strata", "event_value")
    return {
        "X": _named(data).copy() if isinstance(data, str) else pd.DataFrame(data),
        **{name: inputs.get(name) for name in (*names, "entry_col")},
    }
