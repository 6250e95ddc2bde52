from functools import reduce
from operator import and_

import numpy as np

from nphstat import AfterPrevious, Blocks, Enrolled, Enrollment, Events, LogRank, Time, simulate
from tests.analyses import weight_from
from tests.cases import cases
from tests.designs import estimator_from, trial_from


def rule_from(spec):
    makers = {"calendar_time": Time, "events": Events, "min_gap": AfterPrevious}
    makers["enrolled"] = lambda n: Enrolled(n, spec.get("min_follow_up", 0))
    rule = reduce(and_, (make(spec[name]) for name, make in makers.items() if name in spec))
    return rule | Time(spec["max_date"]) if "max_date" in spec else rule


def run_operating(case, n_trials=10_000):
    """Each figure of a case, with its standard error."""
    inputs, blocks = case["inputs"], dict(case["inputs"]["randomization"])
    process, rates = inputs["enrollment_process"], dict(inputs["trial"]["enrollment"])
    if process == "fixed_window":
        total = np.dot(rates["rates"], rates["durations"])
        rates["rates"] = np.multiply(rates["rates"], inputs["n"] / total)
    enrollment = Enrollment(**rates, n=inputs["n"], arrivals=process)
    kind = blocks.pop("kind")
    randomization = Blocks(**blocks) if blocks else kind
    trial = trial_from(inputs["trial"], enrollment=enrollment, randomization=randomization)
    tests = {"test": estimator_from(inputs["test"], alternative="greater")}
    if inputs["test"]["kind"] == "max":
        tests |= {i: LogRank(weight_from(w)) for i, w in enumerate(inputs["test"]["weights"])}
    bounds = {side: inputs.get(side) for side in ("efficacy", "futility")}
    looks = list(map(rule_from, inputs["looks"]))
    run = simulate(trial, tests, looks, n_trials=n_trials, random_state=1, **bounds)
    looks, overall = run.summary.loc["test"], run.overall.loc["test"]
    sources = {"reject": looks, "futile": looks, "time": looks, "events": looks, "n": looks}
    sources |= {"z": run.summary.iloc[1:] if len(tests) > 1 else looks, "power": overall}
    names = {"futile": "futility", "time": "analysis_time", "n": "subjects"}
    got = {
        names.get(x, x): (table.get(x, 0), table.get(f"{x}_se", 0)) for x, table in sources.items()
    }
    stops = {"stop_time": "duration", "stop_events": "events"}
    return got | {name: (overall[x], overall[f"{x}_se"]) for name, x in stops.items()}


@cases("simulation", "operating")
def test_operating_characteristics_match_the_reference(case, recwarn):
    got = run_operating(case)
    for name, expected in case["expected"].items():
        value, error = (np.ravel(x)[: np.size(expected)] for x in got[name])
        allowed = case["n_se"] * np.hypot(case["se"][name], error) + case["atol"]
        assert (np.abs(value - expected) <= allowed).all(), (name, value, expected)
