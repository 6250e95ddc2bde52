"""The trials and designs that reference cases describe, and what nphstat gives for them."""

import math

import numpy as np
from scipy.special import ndtr

import nphstat
from nphstat import ByArm, Enrollment, Events, GroupSequential, LogRank, Monitor, Time, schoenfeld
from nphstat.boundaries import exit_probabilities, solve
from tests.analyses import weight_from
from tests.bounds import stopping_from
from tests.models.specs import model_from

ARMS = ("control", "experimental")


def _enrollment(spec, relative):
    if spec is None:
        return Enrollment(duration=0)
    if spec.get("family") == "power":
        return Enrollment(duration=spec["duration"], density=lambda t: t ** (spec["exponent"] - 1))
    if "family" in spec:
        return Enrollment(duration=spec["duration"], density=lambda t: np.exp(-spec["gamma"] * t))
    if relative and len(spec["rates"]) == 1:
        return Enrollment(duration=spec["durations"][0])
    return Enrollment(**spec)


def _hazards(spec):
    def by_arm(name):
        models = {arm: spec.get(f"{name}_{arm}") for arm in ARMS}
        return ByArm(**{arm: model and model_from(model) for arm, model in models.items()})

    hazards = {arm: model_from(spec[arm]) for arm in ARMS if arm in spec}
    if "hazard_ratio" in spec:
        hazards["hazard_ratio"] = nphstat.Steps(**spec["hazard_ratio"])
    return hazards | {"dropout": by_arm("dropout"), "switching": by_arm("switch")}


def trial_from(spec, relative=False, **changes):
    enrollment, strata = _enrollment(spec["enrollment"], relative), spec["strata"]
    if "enrollment_experimental" in spec:
        other = _enrollment(spec["enrollment_experimental"], relative)
        enrollment = ByArm(control=enrollment, experimental=other)
    stated = _hazards(strata[0])
    if len(strata) > 1:
        stated = {
            "strata": {
                i: nphstat.Stratum(s["fraction"], **_hazards(s)) for i, s in enumerate(strata)
            }
        }
    stated |= {"enrollment": enrollment, "ratio": spec["ratio"]}
    stated["max_follow_up" if spec["fixed_follow_up"] else "follow_up"] = spec["follow_up"]
    return nphstat.Trial(**stated | changes)


def _level(inputs):
    return {"alternative": inputs["alternative"], "alpha": inputs["alpha"]}


def estimator_from(spec, **options):
    weights = list(map(weight_from, spec["weights"]))
    if spec["kind"] == "wlr":
        return LogRank(weights[0], **options)
    return {"max": nphstat.MaxCombo, "projection": nphstat.Projection}[spec["kind"]](
        weights, **options
    )


def _upper(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def _sized(trial, n):
    return LogRank().design(trial._with_n(n), None).trial


def _one_look(design):
    law = design._evaluation.law
    got = {"n": design.n, "events": design.events, "event_probability": design.events / design.n}
    got |= {"power": design.power, "critical_value": design.summary["efficacy"][1]}
    if law.correlation is not None:
        got["correlation"] = _upper(law.correlation)
        got["df"] = np.linalg.matrix_rank(law.correlation, 1e-10)
    return got | {"z_mean": design.estimator.expected(design.trial)["z"]}


def run_fixed(case):
    """For a case of fixed_design.json."""
    inputs, kind = case["inputs"], case["kind"]
    trial = trial_from(inputs["trial"], relative=True)
    if kind == "event_probability":
        row = _sized(trial, 100).expected(trial.date_of()).iloc[0]
        got = {arm: row[f"events_{arm}"] / row[f"n_{arm}"] for arm in ARMS}
        return got | {"overall": row["events"] / row["n"]}
    if kind == "ph_size":
        return _one_look(
            LogRank(**_level(inputs)).design(trial, inputs["power"], method=inputs["method"])
        )
    if kind in ("rmst", "milestone"):
        test = {"rmst": nphstat.RMST, "milestone": nphstat.Milestone}[kind]
        test, sized = (
            test(inputs["tau"], scale="difference", **_level(inputs)),
            _sized(trial, inputs["n"]),
        )
        table = sized._table(np.array([sized.date_of()]), test._grid_needs())
        got = dict(zip(ARMS, test._arms(table).value[0], strict=True))
        got |= {"se": test.expected(sized)["standard_error"].item(), "power": test.power(sized)}
        return got | {"n_for_power": test.design(trial, inputs["power"]).n}
    test = estimator_from(inputs["test"], **_level(inputs))
    if kind == "size":
        return _one_look(test.design(trial, inputs["power"]))
    if kind == "follow_up_curve":
        curve = test.size_curve(trial, inputs["follow_ups"], inputs["power"])
        design = test.design(_sized(trial, inputs["n"]), inputs["power"], solve_for="follow_up")
        return dict(curve.items()) | {"follow_up_for_n": design.follow_up}
    if kind == "power":
        size = {"n": inputs["n"]} if inputs["n"] else {"events": inputs["events"]}
        n = test.power_curve(trial, **{name: [x] for name, x in size.items()})["n"].item()
        return _one_look(test.design(_sized(trial, n), None)) | {"power": test.power(trial, **size)}
    trial = _sized(trial, inputs["n"])
    delta = test.design(trial, None, method="delta")
    got = {"power_null_variance": test.power(trial), "power_delta_method": delta.power}
    return (
        _one_look(delta)
        | got
        | {"z_sd_delta": np.sqrt(delta._evaluation.law.covariance.diagonal())}
    )


def _plan(inputs, tests, looks, **options):
    count = len(looks)
    return GroupSequential(tests, looks, **stopping_from(inputs["design"], count), **options)


def _logrank(inputs):
    weight = weight_from(inputs["weight"]) if "weight" in inputs else None
    null = inputs.get("null_hazard_ratio", 1)
    return LogRank(weight, null_hazard_ratio=null, **_level(inputs.get("design", inputs)))


def _solved(estimator, inputs):
    trial, unknown = trial_from(inputs["trial"]), inputs["solve"]
    method = inputs["method"].replace("ahr_h0", "ahr").replace("_", "-")
    if unknown == "power":
        return estimator.design(trial, None, method=method)
    if unknown == "follow_up" and trial.max_follow_up:
        unknown = "max_follow_up"
    return estimator.design(
        trial, inputs["power"], solve_for={"rate": "n"}.get(unknown, unknown), method=method
    )


def _by_look(design):
    table = design.summary
    got = dict(table.items()) | {"power": design.power}
    for side, stop in (("efficacy", "reject"), ("futility", "futile")):
        got |= {
            f"{side}_cum_h0": table[f"{stop}_null"].cumsum(),
            f"{side}_cum_h1": table[stop].cumsum(),
        }
    if not hasattr(design, "trial"):
        return got
    counts, expected = design.trial.expected(table["time"]), design.expected.loc["trial"]
    got |= {f"events_{arm}": counts[f"events_{arm}"] for arm in ARMS} | {"subjects": table["n"]}
    got |= {name: getattr(design, name) for name in ("enrollment_duration", "follow_up")}
    return got | dict(expected.rename({"n": "subjects"}).add_prefix("expected_"))


def _fixed_design(inputs):
    design = _solved(_logrank(inputs), inputs)
    got = {name: np.ravel(value)[-1] for name, value in _by_look(design).items()}
    trial = design.trial
    if trial.strata is None:
        models = trial.control, trial.experimental, trial.dropout.control
        got["medians"] = [model.quantile(0.5) for model in models if model]
        got["hazards"] = [model.hazard(0) for model in models[:2]]
    if "power" not in inputs:
        return got
    return got | {"subjects_integer": design.rounded().n, "events_integer": design.rounded().events}


def _lachin_foulkes(inputs):
    design = _solved(_plan(inputs, _logrank(inputs), inputs["design"]["information"]), inputs)
    return _by_look(design.rounded() if inputs["integer"] else design) | {
        "subjects_unrounded": design.n
    }


def _trial_design(inputs):
    plain = inputs["weight"] == {"kind": "fh", "rho": 0, "gamma": 0}
    looks, scale = inputs["design"]["information"], "events" if plain else "information"
    return _by_look(_solved(_plan(inputs, _logrank(inputs), looks, look_scale=scale), inputs))


def _calendar_design(inputs):
    if "tests" in inputs:
        weights, level = list(map(weight_from, inputs["weights"])), _level(inputs["design"])
        tests = [nphstat.MaxCombo([weights[i] for i in own], **level) for own in inputs["tests"]]
    else:
        tests = _logrank(inputs)
    design = _solved(_plan(inputs, tests, list(map(Time, inputs["time"]))), inputs)
    law, spent = design._evaluation.law, design.summary["alpha_spent"]
    got = {"mean_z": law.mean, "reject_h0": np.diff(spent, prepend=0)}
    if law.correlation is not None:
        got["correlation"] = _upper(law.correlation)
    return _by_look(design) | got


def _expected(inputs):
    trial = trial_from(inputs["trial"])
    times = inputs.get("time") or [trial.date_of(Events(count)) for count in inputs["events"]]
    names = {"n": "subjects", "average_hazard_ratio": "ahr", "information_null": "information_h0"}
    table = trial.expected(times).rename(
        columns=names | {"information_alternative": "information_h1"}
    )
    got = dict(table.reset_index().items())
    if "weight" in inputs:
        test = LogRank(weight_from(inputs["weight"]), null_hazard_ratio=inputs["null_hazard_ratio"])
        names = {"score": "score_mean", "variance": "score_variance"}
        names["log_hazard_ratio_variance"] = "log_hr_variance"
        got |= dict(test.expected(trial, times).rename(columns=names).items())
    return got


def _schoenfeld(inputs):
    effect = {name: inputs[name] for name in ("ratio", "null_hazard_ratio")}
    ratio, z, events = (inputs.get(name) for name in ("hazard_ratio", "z", "events"))
    if "power" in inputs:
        events = schoenfeld.events(ratio, inputs["power"], **effect, **_level(inputs))
        error = -math.log(schoenfeld.to_hazard_ratio(1, math.ceil(events), ratio=inputs["ratio"]))
        got = {"events": events, "events_integer": math.ceil(events), "se_log_hr": error}
        return got | {"theta": schoenfeld.to_z(ratio, 1, **effect)}
    if "alpha" in inputs:
        return {"power": schoenfeld.power(ratio, events, **effect, **_level(inputs))}
    if z is None:
        z = schoenfeld.to_z(ratio, events, **effect)
        return {"z": z, "p": ndtr(-z)}
    if ratio is None:
        return {"hazard_ratio": schoenfeld.to_hazard_ratio(z, events, **effect)}
    return {"events": schoenfeld.to_events(ratio, z, **effect)}


def _events_design(inputs):
    looks = inputs["design"]["information"]
    options = stopping_from(inputs["design"], len(looks)) | _level(inputs["design"])
    design = schoenfeld.design(
        inputs["hazard_ratio"], looks, inputs["power"], ratio=inputs["ratio"], **options
    )
    return _by_look(design.rounded()) | {"events_unrounded": design.look_events}


def monitor_for(design, events, hazard_ratio=0.7, ratio=1, beta=None, **options):
    """A monitor of a log-rank design with these looks, by Schoenfeld's formula."""
    stopping = stopping_from(design, len(events))
    if beta and stopping["futility"]:
        stopping["futility"] = stopping["futility"].replace(total=beta)
    plan = GroupSequential(
        LogRank(**_level(design)), list(map(Events, events)), **stopping, **options
    )
    enrollment = Enrollment(n=3 * events[-1], duration=20)
    trial = nphstat.Trial(
        control=nphstat.Exponential(median=12),
        hazard_ratio=hazard_ratio,
        ratio=ratio,
        enrollment=enrollment,
    )
    return Monitor(plan.design(trial, None, method="schoenfeld"))


def _update_bounds(inputs):
    monitor = monitor_for(
        *(
            inputs["design"],
            inputs["planned_events"],
            inputs.get("hazard_ratio", 0.7),
            inputs.get("ratio", 1),
        ),
        beta=1 - inputs.get("power", 0.9),
        spending_time=inputs["rule"].replace("actual", "information"),
    )
    return dict(monitor.bounds(inputs["observed_events"], final=inputs["final"]).items())


def _conditional_power(inputs):
    design = {"alternative": "greater", "alpha": 0.025}
    design["efficacy"] = {"kind": "fixed", "z": inputs["efficacy"]}
    design["futility"] = {"kind": "fixed", "z": [float(z) for z in inputs["futility"][:-1]]}
    events = [4 * information for information in inputs["information"]]
    monitor = monitor_for(design, events)
    for count in events[: inputs["look"]]:
        monitor.record(inputs["z"], count)
    return {"conditional_power": [monitor.conditional_power(math.exp(-x)) for x in inputs["theta"]]}


def _monitored(inputs):
    monitor = monitor_for(inputs["design"], inputs["events"], ratio=inputs["ratio"])
    for z, events in zip(inputs["z"], inputs["events"], strict=False):
        monitor.record(z, events)
    return monitor


def _repeated(inputs):
    table = _monitored(inputs).repeated_inference()
    got = {"hr_lower": table["lower"], "hr_upper": table["upper"], "repeated_p": table["p_value"]}
    return got | {"sequential_p": table["sequential_p_value"].iloc[-1]}


def _stagewise(inputs):
    found = _monitored(inputs).stagewise_inference()
    return dict(zip(("hazard_ratio", "hr_lower", "hr_upper", "p"), found, strict=True))


def _exits(inputs):
    upper, lower = ([float(z) for z in inputs[side]] for side in ("upper", "lower"))
    return exit_probabilities(
        inputs["information"], upper, lower, mean=inputs["mean_z"]
    ).get_params()


def _boundaries(inputs):
    design = inputs["design"]
    options = stopping_from(design, len(design["information"])) | _level(design)
    found = solve(design["information"], power=inputs["power"], **options)
    got = {
        name: getattr(found, name)
        for name in ("attained_alpha", "inflation", "expected_information")
    }
    information = found.information * (found.drift / inputs.get("theta", 1)) ** 2
    return found.get_params() | got | {"information": information}


_SEQUENTIAL = {
    "exit_probabilities": _exits,
    "boundaries": _boundaries,
    **dict.fromkeys(("schoenfeld_events", "schoenfeld_power", "schoenfeld_convert"), _schoenfeld),
    "events_design": _events_design,
    "fixed_design": _fixed_design,
    "lachin_foulkes_design": _lachin_foulkes,
    **dict.fromkeys(
        ("event_time", "expected_events", "score_moments", "average_hazard_ratio"), _expected
    ),
    "enrollment": lambda x: {"subjects": Enrollment(**x["enrollment"]).expected(x["time"])},
    "trial_design": _trial_design,
    **dict.fromkeys(("calendar_design", "maxcombo_design"), _calendar_design),
    "update_bounds": _update_bounds,
    "conditional_power": _conditional_power,
    "repeated_inference": _repeated,
    "stagewise_inference": _stagewise,
}


def run_sequential(case):
    """For a case of sequential.json."""
    return _SEQUENTIAL[case["kind"]](case["inputs"])
