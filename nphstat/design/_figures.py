"""The numbers of a design, as plain data: what it shows, what it saves, what a monitor needs."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from nphstat._base.statistic import Moments, Statistic
from nphstat._base.table import Array
from nphstat._base.value import freeze
from nphstat.boundaries import _regions
from nphstat.design._law import FROM_MOMENTS, expected_moments
from nphstat.design._rounding import ceiling, nearest
from nphstat.design._solve import Evaluation

# One value a look, in the order of `Design.summary`.
COLUMNS = (
    *("time", "n", "events", "information", "efficacy", "futility", "reject", "futile"),
    *("efficacy_p", "futility_p", "efficacy_estimate", "futility_estimate"),
    *("alpha_spent", "reject_null", "futile_null", "dropouts"),
)
# Likewise, for monitoring and to show edits of a saved file; then a list a look; then one value.
FOR_UPDATES = ("fraction", "spending_time", "standard_error", "stated_fraction")
BY_STATISTIC = ("mean", "final_information")
SINGLE = ("beta", "target_power")


def headline(evaluation: Evaluation, whole: bool) -> dict[str, Any]:
    """The figures that cost nothing more than the evaluation did."""
    law, enrolled = evaluation.law, evaluation.enrolled.tolist()
    events = law.events.tolist()
    if whole:
        # While enrollment goes on, the subjects at an interim look are an expectation.
        enrolled = [nearest(n) if n > enrolled[-1] * (1 - 1e-9) else n for n in enrolled]
        events = [*map(nearest, events[:-1]), ceiling(events[-1])]
    return {"time": law.dates.tolist(), "n": enrolled, "events": events}


def figures_of(evaluation: Evaluation, whole: bool) -> Any:
    (plan, trial, method, target, _), law, stopping, outcome = evaluation
    edges = list(itertools.pairwise([0, *itertools.accumulate(law.sizes)]))
    if method in FROM_MOMENTS:
        errors = [
            float(test._standard_error(*expected_moments(test, trial, law.dates[[k]]))[0])
            for k, test in enumerate(plan.tests)
        ]
    else:
        errors = (law.information**-0.5).tolist()
    figures: dict[str, Any] = headline(evaluation, whole) | outcome._asdict()
    figures["information"] = law.information
    for side in ("efficacy", "futility"):
        looks = list(zip(plan.tests, figures[side], errors, edges, strict=True))
        figures[f"{side}_p"] = [
            nominal_p(test, z, None if law.correlation is None else law.correlation[i:j, i:j])
            for test, z, _, (i, j) in looks
        ]
        figures[f"{side}_estimate"] = [estimate_at(test, z, error) for test, z, error, _ in looks]
    null = stopping.under_null(outcome)
    figures |= dict(zip(("reject_null", "futile_null", "alpha_spent"), null, strict=True))
    figures |= {
        "dropouts": trial._counts(law.dates).dropouts.sum(axis=(1, 2)),
        "fraction": law.fraction,
        "stated_fraction": plan.fractions or [math.nan] * len(edges),
        "target_power": target or math.nan,
        "spending_time": stopping.times if plan.sequential else law.fraction,
        "standard_error": errors,
        "mean": [law.mean[i:j].tolist() for i, j in edges],
        "final_information": [own.tolist() for own in law.final_information],
    }
    names = (*COLUMNS, *FOR_UPDATES, *BY_STATISTIC, *SINGLE)
    return freeze({k: x.tolist() if isinstance(x := figures[k], np.ndarray) else x for k in names})


def nominal_p(test: Statistic, bound: float, correlation: Array | None) -> float:
    """The p-value that the test itself would report at a bound."""
    if math.isinf(bound):
        return float(bound < 0)
    if test._region == "quadratic":
        return test._level
    matrix = np.ones((1, 1, 1)) if correlation is None else correlation[None]
    z = np.full(matrix.shape[:2], -bound if test.alternative == "less" else bound)
    return float(_regions.p_value(test._region, test.alternative, Moments(z, matrix))[0])


def estimate_at(test: Statistic, bound: float, error: float) -> float:
    """About what the test would estimate at a bound; if two-sided, on the side of benefit."""
    theta = np.array([-bound if test.alternative == "less" else bound]) * error
    estimate = test._estimate_at(theta) if np.isfinite(theta).all() else None
    return math.nan if estimate is None else float(estimate[0])
