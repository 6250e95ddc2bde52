"""python -m tests.studies.validation: write docs/validation.md. It takes some minutes."""

import contextlib
import io
import math
import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import nphstat
from tests import cases
from tests.benchmarks.timing import table
from tests.simulation.test_reference import run_operating
from tests.studies import operating

ROOT = Path(__file__).parents[2]
TRIALS = 200_000
AREAS = {
    "analysis": "Analysis",
    "normal": "Normal probabilities",
    "models": "Models",
    "fixed_design": "One analysis",
    "sequential": "Sequential",
    "simulation": "Simulation",
}
SOURCES = re.compile(
    r"\b(simtrial|nphPower|nph|survival|survRM2|lrstat|gsDesign2|gsDesign|rpact|npsurvSS|"
    r"FastSurvival|lifelines|mvtnorm|closed form|Plackett identity|independent \w+)\b"
)
REFERENCE_TESTS = "reference or normal or formulas or cuts_agree"

INTRODUCTION = """# Validation

`python -m tests.studies.validation` writes this page, here for nphstat {version}.

## Against outside references

The cases are in `tests/reference`, and every test run checks them. Their values come from an
independent implementation of each formula; the last column names what reproduces them. Where a
package is known to differ, [Coming from R](from-r.md) says why. The error of a value is
|got − expected| / max(1, |expected|), except for normal probabilities, where it is relative; their
largest is for a correlation that differs from 1 by rounding alone.
{skipped}
"""
FIXED = """## Simulated error rates with one analysis

{trials:,} trials a row, so the standard error is 0.0003 for a type I error and at most 0.0011 for
a power. Subjects enter over 12 months and are followed for 24 more. The control median is 12; the
hazard ratio is 1 for 3 months and then {effects}. RMST and milestone are at month 24.
Tests are one-sided at 0.025, and the projection test is at 0.05. The errors are each
method's power less the simulated one. An undefined statistic counts as no rejection.
"""
ADVICE = """### Where the asymptotics are poor

These are all the rows whose type I error is more than 15% above its level, or whose direct
power is off by more than 0.02.
"""
REMEDY = """A one-sided level is least reliable in small trials with unequal arms, and with weights
that stress late events, where few are at risk. There, take the p-value from `n_permutations`, which
is exact if the arms are exchangeable. Where the direct power is off, size with `method="delta"` and
confirm with `simulate`; at 50 subjects rely on simulation alone. A small trial's milestone can be
undefined, so choose a time at which both curves are well away from 0 and 1.

## Simulated error rates of sequential designs

{trials:,} trials under each hypothesis, with the planned bounds. The trial has two strata (30% with
a control median of 18, 70% with 12), enrolls for 20 months and follows for 16; the hazard ratio is
1 for 3 months, then 0.62. Looks are at 55%, 75% and all of the events, with O'Brien-Fleming
spending of a one-sided 0.025. RMST and milestone are at month 15. The aims are a type I error
within 0.003 of 0.025 and a power within 0.015 of the design's.

Under the null the events come sooner, so at the planned counts RMST and milestone have less
information than planned, and the planned bounds are a little low. `Monitor` updates the bounds to
the observed information; a design that misses an aim also shows its type I error with such bounds.
"""
FORECAST = """## Coverage of the forecast

The share of {trials:,} trials of 500 subjects in which the 90% interval holds the true date, when
the fitted model has the right form (`tests/studies/operating.py`). A wrong form is not covered.
"""


def reference_rows():
    with contextlib.redirect_stdout(io.StringIO()) as log:
        status = pytest.main(["-q", "-k", REFERENCE_TESTS, str(ROOT / "tests")])
    if status:
        raise SystemExit(log.getvalue())
    ids, errors, sources = defaultdict(set), defaultdict(float), defaultdict(dict)
    for case, got, expected, _ in cases.COMPARED:
        key, known = (case["file"], case["kind"]), np.isfinite(expected)
        floor = 1e-300 if key[0] == "normal" and "prob" in str(list(case["expected"])) else 1
        error = np.abs(got[known] - expected[known]) / np.maximum(np.abs(expected[known]), floor)
        errors[key] = max(errors[key], error.max(initial=0))
        ids[key].add(case["id"])
        sources[key] |= dict.fromkeys(SOURCES.findall(case.get("source", "")))
    for key in sorted(ids, key=lambda key: list(AREAS).index(key[0])):
        named = ", ".join(sources[key]) or "worked by formula"
        yield (
            AREAS[key[0]],
            f"`{key[1]}`",
            len(ids[key]),
            f"{errors[key]:.0e}" if errors[key] else 0,
            named,
        )
    yield (
        "Simulation",
        "`operating`",
        *simulated_reference(),
        "independent simulation, lrstat, simtrial, nph, nphPower",
    )


def simulated_reference():
    chosen, worst = cases.load_cases("simulation", "operating"), 0
    for case in chosen:
        got = run_operating(case, 100_000)
        for name, expected in case["expected"].items():
            value, error = (np.ravel(x)[: np.size(expected)] for x in got[name])
            gap = np.maximum(np.abs(value - expected) - case["atol"], 0)
            worst = max(worst, (gap / np.maximum(np.hypot(case["se"][name], error), 1e-9)).max())
    return len(chosen), f"{worst:.1f} standard errors"


def fixed_rows():
    for n in operating.EFFECTS:
        for ratio in (1, 2):
            for name, *rates in operating.fixed_rates(n, ratio, TRIALS, n_jobs=-1):
                poor = (
                    rates[0] > 1.15 * (0.05 if name == "projection" else 0.025)
                    or abs(rates[2]) > 0.02
                )
                formats = ("{:.4f}", "{:.3f}", "{:+.3f}", "{:+.3f}", "{:.2%}")
                yield poor, [n, f"{ratio}:1", name, *map(str.format, formats, rates)]


def page():
    references = list(reference_rows())
    skipped = "" if cases.SHARED_DATA.exists() else "Cases on third-party data were left out.\n"
    print(INTRODUCTION.format(version=nphstat.__version__, skipped=skipped).rstrip() + "\n")
    table(["Area", "Method", "Cases", "Largest error", "Reference"], references)
    effects = ", ".join(f"{ratio} ({n:,} subjects)" for n, ratio in operating.EFFECTS.items())
    print(FIXED.format(trials=TRIALS, effects=effects))
    rows = list(fixed_rows())
    header = [
        "Subjects",
        "Ratio",
        "Test",
        "Type I error",
        "Power",
        "Error, direct",
        "Error, delta",
        "Undefined",
    ]
    table(header, [row for _, row in rows])
    print(ADVICE)
    poor = defaultdict(list)
    for row in (row for flagged, row in rows if flagged):
        poor[tuple(row[:2])].append(row[2])
    table(["Subjects", "Ratio", "Tests"], [[*key, ", ".join(names)] for key, names in poor.items()])
    print(REMEDY.format(trials=TRIALS))
    lines = []
    for name, plan in operating.sequential_plans():
        n, alpha, power, planned = operating.sequential_rates(plan, TRIALS, n_jobs=-1)
        met = abs(alpha - 0.025) <= 0.003 and abs(power - planned) <= 0.015
        updated = None if met else operating.sequential_rates(plan, TRIALS, "observed", n_jobs=-1)
        rates = (f"{rate:.4f}" for rate in (alpha, power, planned))
        lines.append([name, n, *rates, "met" if met else f"missed; updated: {updated[1]:.4f}"])
    table(["Test", "Subjects", "Type I error", "Power", "Design's power", "Aims"], lines)
    print(FORECAST.format(trials=2000))
    lines = []
    for now, events in ((8, 175), (12, 300), (24, 350)):
        coverage, error = operating.forecast_coverage(2000, now, events)
        lines.append([now, events, f"{coverage:.1%}", f"{math.ceil(1000 * error) / 10}%"])
    table(["Month of the data", "Event forecast", "Coverage", "Standard error"], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    with contextlib.redirect_stdout(io.StringIO()) as text:
        page()
    (ROOT / "docs" / "validation.md").write_text(text.getvalue().rstrip() + "\n", encoding="utf-8")
