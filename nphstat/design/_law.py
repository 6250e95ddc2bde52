"""The normal law of the z statistics at the looks, by each method."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nphstat._base.checks import check_choice, warn
from nphstat._base.joint import joint_correlation
from nphstat._base.statistic import GridNeeds, Moments, Statistic
from nphstat._base.table import Array
from nphstat.design._dates import no_information
from nphstat.design._plan import Plan, is_plain_logrank
from nphstat.design._search import Infeasible
from nphstat.models import with_hazard_ratio
from nphstat.trial import Trial
from nphstat.trial._delta import sampling_covariance
from nphstat.trial._table import ExpectedTable

METHODS = {
    "direct": "direct method",
    "delta": "delta method",
    "schoenfeld": "Schoenfeld's formula",
    "freedman": "Freedman's formula",
    "lachin-foulkes": "Lachin-Foulkes method",
    "ahr": "average hazard ratio, null information",
    "ahr-h1": "average hazard ratio, alternative information",
}
FROM_MOMENTS = ("direct", "delta")
PROPORTIONAL = ("schoenfeld", "freedman", "lachin-foulkes")


class Law(NamedTuple):
    """The z of all looks, stacked, are normal with `mean`. A mean above 0 is a benefit."""

    dates: Array
    events: Array
    mean: Array
    sizes: tuple[int, ...]  # the number of z at each look
    information: Array  # of each look's slowest component
    final_information: tuple[Array, ...]  # of the components of each look's test, at the last date
    fraction: Array  # what the efficacy bounds are placed by
    correlation: Array | None = None  # None: one z a look, with independent increments
    covariance: Array | None = None  # under the trial, where that is not the correlation
    theta: float | None = None  # Lachin-Foulkes: the mean of z per square root of an event


def check_method(method: str, plan: Plan, trial: Trial) -> None:
    """Raise if the plan or the trial breaks an assumption of the method."""
    check_choice("method", method, tuple(METHODS))
    if method in ("delta", "freedman") and len(plan.tests) > 1:
        raise ValueError(f'method={method!r} has no sequential form. Use method="direct".')
    if method in FROM_MOMENTS:
        return
    test = plan.tests[0]
    null = test._plain_null_hazard_ratio()
    if null is None or not plan.independent:
        names = " and ".join(dict.fromkeys(test._name() for test in plan.tests))
        flaw = f"is for one unweighted log-rank or Cox test, not for {names}"
    elif method == "freedman" and null != 1:
        flaw = f"has no form for null_hazard_ratio={null:g}"
    elif method in PROPORTIONAL and trial._constant_hazard_ratio is None:
        flaw = (
            "assumes one hazard ratio for all times and strata and no switching, which this "
            "trial does not have"
        )
    elif not test.stratified and len(trial._cohorts) > 1:
        flaw = "assumes that the test is stratified as the trial is, but it has stratified=False"
    else:
        return
    raise ValueError(f'method={method!r} {flaw}. Use method="direct".')


def law_of(plan: Plan, trial: Trial, dates: Array, method: str, theta: float | None = None) -> Law:
    """The law at the given dates. `theta` fixes the drift of a sequential Lachin-Foulkes design."""
    if method not in FROM_MOMENTS:
        law = _by_formula(plan, trial, dates, method, theta)
    elif len(dates) == 1:
        law = _one_look(plan.tests[0], trial, dates, method)
    elif plan.independent:
        table, moments = expected_moments(plan.tests[0], trial, dates)
        information = moments.information[:, 0]
        law = _increments(plan, dates, table.total_events, moments.z[:, 0], information)
    else:
        law = _stacked(plan, trial, dates)
    if law.correlation is None:
        _check_growth(law.information / law.information[-1], dates)
    return law


def expected_moments(test: Statistic, trial: Trial, dates: Array) -> tuple[ExpectedTable, Moments]:
    """The expected table at each date, and what the test makes of it."""
    table = trial._table(dates, test._grid_needs(), test.stratified)
    return table, _defined_moments(test, trial, table)


def _defined_moments(test: Statistic, trial: Trial, table: ExpectedTable) -> Moments:
    moments = test._moments(table)
    defined = np.isfinite(moments.z).all(axis=1)
    if not defined.all():
        raise no_information(test, trial, table.dates[defined.argmin()])
    return moments


def _one_look(test: Statistic, trial: Trial, dates: Array, method: str) -> Law:
    table, moments = expected_moments(test, trial, dates)
    information = moments.information[0]
    return Law(
        dates,
        table.total_events,
        moments.z[0],
        (len(information),),
        information[:1],
        (information,),
        np.ones(1),
        moments.correlation[0],
        sampling_covariance(table, lambda t: test._moments(t).z) if method == "delta" else None,
    )


def _increments(plan: Plan, dates: Array, events: Array, mean: Array, information: Array) -> Law:
    measure = events if plan.in_events and plan.plain else information
    looks = len(dates)
    final = (information[-1:],) * looks
    return Law(dates, events, mean, (1,) * looks, information, final, measure / measure[-1])


def _stacked(plan: Plan, trial: Trial, dates: Array) -> Law:
    tests = {id(test): test for test in plan.tests}
    needs = GridNeeds()
    for test in tests.values():
        needs |= test._grid_needs()
    if len(trial._cohorts) > 1 and len({test.stratified for test in plan.tests}) > 1:
        raise ValueError(
            "The tests of all looks must use the trial's strata alike, or their correlation is "
            "unknown. Give them the same `stratified`."
        )
    batch = trial._chain.table(dates, needs, plan.tests[0].stratified, common=True)
    tables = [batch.select(look) for look in range(len(dates))]
    at_end = {key: _defined_moments(test, trial, tables[-1]) for key, test in tests.items()}
    moments = [
        at_end[id(test)] if table is tables[-1] else _defined_moments(test, trial, table)
        for test, table in zip(plan.tests, tables, strict=True)
    ]
    events = np.concatenate([table.total_events for table in tables])
    final = tuple(at_end[id(test)].information[0] for test in plan.tests)
    information, fraction = np.empty((2, len(dates)))
    for look, test in enumerate(plan.tests):
        own = moments[look].information[0]
        slowest = (own / final[look]).argmin()
        information[look], fraction[look] = own[slowest], own[slowest] / final[look][slowest]
        if plan.in_events and is_plain_logrank(test):
            fraction[look] = events[look] / events[-1]
    if len(tests) == 1 or isinstance(plan.spending_time, str):
        _check_growth(fraction, dates, mixed=len(tests) > 1)
    mean = np.concatenate([look.z[0] for look in moments])
    sizes = tuple(map(len, final))
    correlation = joint_correlation(plan.tests, tables)[0]
    return Law(dates, events, mean, sizes, information, final, fraction, correlation)


def _check_growth(fraction: Array, dates: Array, mixed: bool = False) -> None:
    shares = fraction.tolist()
    for look in range(1, len(shares)):
        if shares[look] <= shares[look - 1] * (1 + 1e-9):
            raise Infeasible(
                f"The information does not grow from look {look} (time {dates[look - 1]:g}, "
                f"fraction {shares[look - 1]:.6g}) to look {look + 1} (time {dates[look]:g}, "
                f"fraction {shares[look]:.6g}). "
                + (
                    "Each fraction is of that look's own test: give spending_time as a list."
                    if mixed
                    else "Move or drop one of these looks."
                )
            )


def _by_formula(plan: Plan, trial: Trial, dates: Array, method: str, theta: float | None) -> Law:
    """The methods that need only a hazard ratio and the expected events."""
    test, ratio = plan.tests[0], trial.ratio
    null = test._plain_null_hazard_ratio() or 1.0
    hazard_ratio = (method in PROPORTIONAL and trial._constant_hazard_ratio) or 1.0
    by_arm = trial._counts(dates).events
    events = by_arm.sum(axis=(1, 2))
    if not by_arm[0].sum(axis=0).min() > 0:
        raise no_information(test, trial, dates[0])
    information = events * ratio / (1 + ratio) ** 2
    effect: float | Array = math.log(null / hazard_ratio)
    if method not in PROPORTIONAL:
        logs, under_trial = (x.sum(axis=1) for x in trial._chain.average_hazard_ratio(dates))
        if not np.isfinite(logs).all():
            raise ValueError(
                f"method={method!r} averages the log hazard ratio, which is infinite where one "
                'arm has no hazard. Use method="direct".'
            )
        effect = math.log(null) - logs / events
        information = under_trial if method == "ahr-h1" else information
    law = _increments(plan, dates, events, effect * np.sqrt(information), information)
    if method == "freedman":
        return law._replace(mean=freedman_effect(hazard_ratio, ratio) * np.sqrt(events))
    if method != "lachin-foulkes":
        return law
    if theta is None:
        control = (1 + ratio * hazard_ratio) / (1 + ratio * null)
        factors = (control, control * null)
        under_null = trial._with_events(
            lambda cohort: tuple(with_hazard_ratio(cohort.event[0], k) for k in factors)
        )
        null_variance = _variance(under_null._counts(dates[-1:]).events[0])
        mean = math.log(null / hazard_ratio) / math.sqrt(null_variance)
        variance = _variance(by_arm[-1]) / null_variance
        if len(dates) == 1:
            return law._replace(mean=np.array([mean]), covariance=np.array([[variance]]))
        theta = _same_power_mean(plan, mean, variance) / math.sqrt(events[-1])
    return law._replace(mean=theta * np.sqrt(events), theta=theta)


def freedman_effect(hazard_ratio: float, ratio: float) -> float:
    """The mean of z per square root of an event."""
    return (1 - hazard_ratio) / (1 + ratio * hazard_ratio) * math.sqrt(ratio)


def _variance(events: Array) -> float:
    """Of the log hazard ratio, from the events by stratum and arm."""
    events = events[events.min(axis=1) > 0]
    return float(1 / (1 / (1 / events).sum(axis=1)).sum())


def _same_power_mean(plan: Plan, mean: float, variance: float) -> float:
    """The mean at which a z of variance 1 has the one-look power of this z."""
    two_sided = plan.alternative == "two-sided"
    critical = float(-ndtri(plan.alpha / (1 + two_sided)))
    if plan.alternative == "less" or (two_sided and mean < 0):
        critical = -critical
    return critical + (mean - critical) / math.sqrt(variance)


def warn_of_few_at_risk(plan: Plan, trial: Trial, dates: Array) -> None:
    """Warn where a curve will often end before the test's horizon, which the law ignores."""
    for look, test in enumerate(plan.tests):
        if not (horizon := test._horizon()):
            continue
        table = trial._table(dates[[look]], test._grid_needs(), test.stratified)
        rows = (
            table.starts[:-1]
            + table.block_sums((table.time < horizon).astype(float)).astype(int)
            - 1
        )
        at_risk = table.columns[:2, rows].T
        censored = 1 - at_risk / np.maximum(table.subjects * table.arm_survival_at(horizon), 1e-300)
        # Nobody is left with the Poisson probability; the curve is then known only if it is at 0.
        chance = 1 - np.prod(1 - np.exp(-at_risk) * censored.clip(0, 1))
        if chance > 0.01:
            warn(
                f"{test._name()} will be undefined at time {dates[look]:.4g} in about {chance:.0%} "
                f"of trials, as only {at_risk.min():.2g} subjects of an arm are expected at "
                "its horizon. The power does not allow for that: choose an earlier horizon or a "
                "later analysis, or simulate."
            )
            return
