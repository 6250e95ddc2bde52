"""Simulate a design, and set its analytic values beside the results."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from nphstat._base.checks import check_choice, check_random_state
from nphstat._base.table import Array
from nphstat.boundaries._stopping import increasing_root
from nphstat.cuts import _CutRule
from nphstat.design._law import expected_moments
from nphstat.design._updates import Updates
from nphstat.simulation import Simulation, simulate
from nphstat.simulation._arguments import job_of, named
from nphstat.simulation._run import run
from nphstat.trial import Trial
from nphstat.trial._sampler import key_of

if TYPE_CHECKING:
    from nphstat.design._design import Design

_OPTIONS = ("random_state", "n_jobs", "progress", "keep")


def null_trial(design: Design, test: Any) -> Trial:
    """The planned trial with the one hazard ratio at which the test's last z has mean 0."""
    end = np.array([design.duration])

    def at(effect: float) -> Trial:
        return design.trial._with_ratios(lambda _: math.exp(-effect) if effect else 1)

    if not getattr(test, "_has_margin", bool)():
        return at(0)
    scale = math.sqrt(design.events) / 2

    def mean(effect: float) -> float:
        return float(expected_moments(test, at(effect), end)[1].z[0, 0]) / scale

    return at(increasing_root(mean, 0.0, "hazard ratio"))


def _common_null(design: Design, estimator: Any) -> Trial:
    tests = design._plan.tests if estimator is None else named(estimator).values()
    each = (own for test in tests for own in (test if isinstance(test, list | tuple) else [test]))
    first, *others = (null_trial(design, test) for test in each)
    if not all(math.isclose(x.hazard_ratio, first.hazard_ratio, rel_tol=1e-6) for x in others):
        raise ValueError(
            'trial="null" has no one meaning here, as the tests have different margins. Pass a '
            "Trial, such as design.trial.replace(hazard_ratio=1.3)."
        )
    return first


def simulate_design(
    design: Design,
    n_trials: int,
    trial: Any,
    looks: Any,
    estimator: Any,
    bounds: str,
    options: dict[str, Any],
) -> Simulation:
    check_choice("bounds", bounds, ("planned", "observed"))
    for name in options.keys() - _OPTIONS:
        raise TypeError(f"simulate has no option {name!r}. Choose from {', '.join(_OPTIONS)}.")
    if isinstance(trial, str):
        check_choice("trial, unless a Trial,", trial, ("null",))
        trial = _common_null(design, estimator)
    if not isinstance(trial, Trial | None):
        raise TypeError(f'trial must be a Trial or "null", got a {type(trial).__name__}.')
    truth = design.trial if trial is None else trial
    as_planned = looks is None and estimator is None
    if not design._plan.sequential:
        tests = design.estimator if estimator is None else estimator
        cuts = looks if looks is not None or truth._has_end else list(design.looks)
        found = simulate(truth, tests, cuts, n_trials=n_trials, **options)
        found._analytic = _analytic(design, trial) if as_planned else {}
        return found
    if not as_planned:
        design = _departing(design, looks, estimator)
    plan, key = design._plan, key_of(check_random_state(options.pop("random_state", None)))
    name = " then ".join(dict.fromkeys(test._name() for test in plan.tests))
    job = job_of(truth, {name: plan.tests}, design.looks, None, key)
    stops = Updates(plan, design._figures, design.trial.ratio, observed=bounds == "observed")
    (found,) = run([job._replace(stops=stops)], n_trials, **options)
    found._analytic = _analytic(design, trial)
    return found


def _departing(design: Design, looks: Any, estimator: Any) -> Design:
    """The design with other looks or tests, and with its bounds if they are on the same scale."""
    changes = {"looks": list(design.looks) if looks is None else looks}
    if isinstance(looks, _CutRule):
        changes["looks"] = [looks]
    if estimator is not None:
        changes["estimator"] = estimator
    other = design.estimator._copy(**changes)
    new, old = other._plan(), design._plan
    replanned = type(design)(other, design.trial, target_power=design.target_power)
    comparable = len(new.tests) == len(old.tests) and all(
        a == b
        or (
            a._region == b._region == "single"
            and (a.alternative, a._level) == (b.alternative, b._level)
        )
        for a, b in zip(new.tests, old.tests, strict=True)
    )
    if not comparable:
        return replanned
    kept = type(design)(design._with_bounds_kept(**changes), design.trial)
    figures = dict(kept._figures) | {
        k: design._figures[k] for k in ("alpha_spent", "spending_time")
    }
    if estimator is None:  # what is spent follows the share of the planned information
        figures["final_information"] = design._figures["final_information"]
    return type(design)(other, design.trial, figures=figures)


def _analytic(design: Design, trial: Trial | None) -> dict[str, Array]:
    if trial is not None:
        try:
            design = design.under(trial)
        except ValueError:  # the looks cannot take place on average, though trials flag that
            return {}
    figures, plan = design._figures, design._plan
    found = {
        name: np.array(figures[name], float)
        for name in ("time", "n", "events", "dropouts", "reject", "futile")
    }
    if plan.alternative == "two-sided":  # a simulated trial rejects on either side
        found["reject"], found["futile"] = found["reject"] + found["futile"], 0 * found["futile"]
    found["futile"][-1] = 0  # failing at the end is no early stop
    at_stop = design.expected.loc["trial"].to_numpy()
    found |= zip(("n_at_stop", "events_at_stop", "duration"), at_stop, strict=True)
    return found | {"power": found["reject"].sum()}
