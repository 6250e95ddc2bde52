"""The weights, data and analyses that reference cases describe."""

import math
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


def _weighted(inputs, data):
    test = nphstat.LogRank(weight_from(inputs["weight"]), alternative=inputs["alternative"])
    result = test.fit(**data).test()
    got = {**result.components.iloc[0], "p": result.p_value}
    return got | dict(test.event_information(inputs.get("ratio")))


def _risk_table(inputs, data):
    table = nphstat.LogRank().fit(**data).risk_table_
    return dict(table.rename(columns={"survival": "survival_before"}).items())


def _maxcombo(inputs, data):
    weights = list(map(weight_from, inputs["weights"]))
    test = nphstat.MaxCombo(weights, alternative=inputs["alternative"], alpha=inputs["alpha"])
    result = test.test(**data)
    got = {
        name: getattr(result, name) for name in ("correlation", "critical_value", "p_bonferroni")
    }
    return got | {
        "z": result.components["z"],
        "statistic": result.test_statistic,
        "p": result.p_value,
    }


def _chi_square(result):
    return {"chi2": result.test_statistic, "df": result.degrees_of_freedom, "p": result.p_value}


def _projection(inputs, data):
    return _chi_square(nphstat.Projection(list(map(weight_from, inputs["weights"]))).test(**data))


def _estimate(result):
    got = {"estimate": result.estimate, "se": result.standard_error, "z": result.z}
    return got | {"ci": result.confidence_interval, "p": result.p_value}


def _rmst(inputs, data):
    test = nphstat.RMST(inputs["tau"], variance=inputs["variance"], alpha=inputs["alpha"])
    result, ratio = test.test(**data), test.set_params(scale="ratio").test(**data)
    got = {"rmst": result.arms["estimate"], "rmst_se": result.arms["standard_error"]}
    got |= {
        "ratio": ratio.estimate,
        "ratio_ci": ratio.confidence_interval,
        "ratio_p": ratio.p_value,
    }
    return got | _estimate(result) | {"difference": result.estimate}


def _milestone(inputs, data):
    scale = inputs["method"].replace("naive", "difference")
    result = nphstat.Milestone(inputs["time"], scale=scale).test(**data)
    arms = result.arms
    return _estimate(result) | {"survival": arms["estimate"], "survival_se": arms["standard_error"]}


def _cox(inputs, data):
    weight = weight_from(inputs["weight"]) if "weight" in inputs else None
    test = nphstat.HazardRatio(weight, ties=inputs.get("ties"), alpha=inputs.get("alpha"))
    result = test.fit(**data).test()
    got = {"hr": result.estimate, "log_hr": math.log(result.estimate)}
    return got | _estimate(result) | {"loglik": test.log_likelihood_}


def _ph_test(inputs, data):
    test = nphstat.HazardRatio(ties=inputs["ties"]).fit(**data)
    return _chi_square(test.proportional_hazards_test(inputs["transform"]))


def _k_sample(inputs, data):
    if isinstance(columns := data["group_col"], list):
        position = data["X"][columns].to_numpy() @ range(1, len(columns) + 1)
        data |= {"X": data["X"].assign(position=position), "group_col": "position"}
    result = nphstat.KGroupLogRank(weight_from(inputs["weight"])).test(**data)
    groups = result.groups.sort_index()
    return _chi_square(result) | dict(groups.items()) | {"groups": list(groups.index)}


def _median(inputs, data):
    curves = nphstat.KaplanMeier(band=inputs["transform"], alpha=inputs["alpha"]).fit(**data)
    return dict(curves.medians_.replace(math.inf, math.nan).items())


def _piecewise(inputs, data):
    fitter = nphstat.PiecewiseFitter(inputs["breaks"], by_group=inputs["arm"] is not None)
    table = fitter.fit(**data).summary_
    return dict((table if inputs["arm"] is None else table.loc[inputs["arm"]]).items())


_KINDS = {
    "risk_table": _risk_table,
    "wlr": _weighted,
    "maxcombo": _maxcombo,
    "projection": _projection,
    "rmst": _rmst,
    "milestone": _milestone,
    "cox": _cox,
    "weighted_cox": _cox,
    "ph_test": _ph_test,
    "k_sample": _k_sample,
    "median": _median,
    "fit_pwexp": _piecewise,
}


def run_analysis(case):
    """What nphstat gives for a case of analysis.json, under the case's own names."""
    inputs = case["inputs"]
    return _KINDS[inputs.get("analysis", case["kind"])](inputs, fit_arguments(inputs))
