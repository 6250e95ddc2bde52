"""A design's table of bounds, and its report."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nphstat._base.summary import format_value
from nphstat._base.value import literal
from nphstat.report import Report, Table

if TYPE_CHECKING:
    from nphstat.design._design import Design

_METHODS = {
    "direct": "The statistic's mean and variance are integrated over the expected risk table, and "
    "z is taken as normal with variance 1 (Lakatos 1988; Lu 2021).",
    "delta": "The statistic's mean is integrated over the expected risk table, and its variance "
    "under the alternative is found by the delta method.",
    "schoenfeld": "Proportional hazards; the information is the events times the product of the "
    "arms' shares (Schoenfeld 1981).",
    "freedman": "Proportional hazards, by the formula of Freedman (1982).",
    "lachin-foulkes": "Proportional hazards, with the variance of the log hazard ratio under both "
    "hypotheses (Lachin and Foulkes 1986).",
    "ahr": "The log hazard ratio is averaged over the expected events; the information is that "
    "under the null hypothesis.",
    "ahr-h1": "The log hazard ratio is averaged over the expected events; the information is that "
    "under the alternative.",
}


def bounds_frame(
    figures: Mapping[str, Any],
    sizes: Mapping[str, Sequence[float]],
    two_sided: bool,
    scale: str,
    hypotheses: tuple[str, str],
) -> pd.DataFrame:
    """Five rows a look, with `sizes` down their side and cumulative crossing probabilities."""
    sides = {"Efficacy": ("efficacy", "reject")}
    if not np.isneginf(figures["futility"]).all():
        sides["Futility"] = ("futility", "futile")
    names = ["Z", f"p ({1 + two_sided}-sided)", f"~{scale} at bound"]
    names += [f"P(Cross) {hypothesis}" for hypothesis in hypotheses]
    count, lines = len(figures["efficacy"]), []
    for k in range(count):
        share = figures["fraction"][k]
        side_text = ["Final" if k == count - 1 else f"IA {k + 1}: {share:.0%}"]
        side_text += [f"{label}: {_rough(values[k])}" for label, values in sizes.items()]
        columns = []
        for bound, stop in sides.values():
            at_bound = [figures[bound + suffix][k] for suffix in ("", "_p", "_estimate")]
            so_far = [math.fsum(figures[stop + suffix][: k + 1]) for suffix in ("_null", "")]
            values = [*(x if math.isfinite(at_bound[0]) else math.nan for x in at_bound), *so_far]
            columns.append([f"{x:.4f}" if x == x else "" for x in values])
            columns[-1][1] = columns[-1][1].replace("0.0000", "<0.0001")
        rows = [row for i, row in enumerate(zip(names, *columns, strict=True)) if i != 2 or scale]
        lines += [
            [a, *row] for a, row in zip(itertools.chain(side_text, [""] * 5), rows, strict=False)
        ]
    return pd.DataFrame(lines, columns=["Analysis", "Value", *sides])


def _rough(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def bounds_table(design: Design, time_unit: str) -> Table:
    figures, plan = design._figures, design._plan
    sizes = {"N": figures["n"], "Events": figures["events"], time_unit: figures["time"]}
    scale = "HR" if design._has_hazard_ratios else "Estimate"
    null, ratio = (
        getattr(plan.tests[-1], "null_hazard_ratio", None),
        design.trial._constant_hazard_ratio,
    )
    hypotheses = (
        "under the null" if null is None else f"if HR={null:.4g}",
        "under the design" if ratio is None else f"if HR={ratio:.4g}",
    )
    scale = "" if np.isnan(figures["efficacy_estimate"]).all() else scale
    frame = bounds_frame(figures, sizes, plan.alternative == "two-sided", scale, hypotheses)
    notes = [f"Method: {design._facts()['method']}. Crossing probabilities are cumulative."]
    if plan.sequential and not (plan.plain and plan.in_events):
        notes.append("The percentages are of the final information, not of the events.")
    if plan.futility is not None:
        notes.append(
            f"The probabilities obey the futility bounds, which are {design._facts()['futility']}."
        )
    return Table(frame, design._title(), notes=[*notes, *design._cautions], text_columns=2)


def _brief(value: Any) -> str:
    """A value as it would be typed, with solved numbers cut to six digits."""
    return re.sub(r"\b\d+\.\d{7,}", lambda number: f"{float(number[0]):.6g}", literal(value))


def report_of(design: Design, extras: Sequence[Any]) -> Report:
    for extra in extras:
        if not (hasattr(extra, "table") and hasattr(extra, "plot")):
            raise TypeError(
                f"extras must be simulations, monitors, forecasts or comparisons: {extra!r:.60}"
            )
        if getattr(extra, "design", design) != design:
            raise ValueError("The monitor belongs to another design. Use monitor.design.report.")
    trial, sequential = design.trial, design._plan.sequential
    report = Report(design._title())
    report.add("Summary", {k: format_value(v) for k, v in design._facts().items()})
    stated = {name.replace("_", " "): _brief(x) for name, x in trial._stated().items()}
    if stated.pop("strata", None):
        stated |= {f"stratum {label}": _brief(x) for label, x in (trial.strata or {}).items()}
        stated["strata"] = "What a stratum states replaces the trial's value, within that stratum."
    kinds = ("survival", "hazard_ratio", "expected")
    report.add(
        "Assumptions", stated, *(partial(trial.plot, x, until=design.duration) for x in kinds)
    )
    plan = design.estimator._stated() if sequential else {"test": design.estimator}
    if sequential:
        plan = {"efficacy": design._plan.efficacy} | plan | {"looks": design.looks}
    described = {name.replace("_", " "): _brief(x) for name, x in sorted(plan.items())}
    report.add("Method", described, _METHODS[design.method])
    plots = [
        partial(design.plot, kind) for kind in (("z", "spending") if sequential else ("power",))
    ]
    expected = design.expected.rename(columns={"n": "subjects"}).reset_index(names="Under the")
    tables = [design.table(), Table(expected, "Expected at the stop")][: 1 + sequential]
    report.add("Design", *tables, *plots)
    for extra in extras:
        report.add(type(extra).__name__, extra.table(), extra.plot)
    return report
