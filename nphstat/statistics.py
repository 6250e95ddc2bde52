"""The two-sample and k-sample tests of `lifelines.statistics`, with the same signatures.

Change the import, and a script gains speed, strata and one-sided tests. Group A is the control
arm: ``alternative="greater"`` asks whether B survives longer. As in lifelines, times may be
negative, only equal times are tied, and other keywords are stored on the result.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np
from lifelines.fitters import ParametricUnivariateFitter
from lifelines.statistics import StatisticalResult
from lifelines.utils import CensoringType
from scipy.special import chdtrc, ndtr, ndtri

from nphstat._base.checks import check_alpha, check_number, check_power, warn
from nphstat._base.statistic import Moments
from nphstat.boundaries import _regions
from nphstat.data._counts import count
from nphstat.data._frames import as_column, check_lengths
from nphstat.data._subjects import Subjects, from_arrays
from nphstat.design._law import freedman_effect
from nphstat.estimators._curve_tests import RMST, Milestone
from nphstat.estimators._k_groups import k_group_test
from nphstat.estimators._logrank import LogRank, MaxCombo, Projection
from nphstat.estimators._one_curve import check_groups
from nphstat.estimators._result import AnalysisResult
from nphstat.estimators._two_arm import TwoArmTest, check_events
from nphstat.weights import FlemingHarrington, Peto, TaroneWare, Wilcoxon, _Weight

__all__ = [
    "StatisticalResult",
    "logrank_test",
    "maxcombo_test",
    "multivariate_logrank_test",
    "pairwise_logrank_test",
    "power_under_cph",
    "projection_test",
    "rmst_test",
    "sample_size_necessary_under_cph",
    "survival_difference_at_fixed_point_in_time_test",
]

_WEIGHTINGS = {
    None: ("logrank", FlemingHarrington(0, 0)),
    "wilcoxon": ("Wilcoxon", Wilcoxon()),
    "tarone-ware": ("Tarone-Ware", TaroneWare()),
    "peto": ("Peto", Peto()),
}
_CHI_SQUARED = "chi squared"


def _weighting(weightings: Any, kwargs: dict[str, Any], name: str) -> _Weight:
    """The weight, with the test's name put into `kwargs`. Errors are worded as lifelines' are."""
    if weightings == "fleming-harrington":
        word = "Flemington-Harrington"
        for key in "pq":
            if key not in kwargs:
                raise ValueError(f"Must provide keyword argument {key} for {word} test statistic")
            if check_number(key, kwargs[key]) < 0:
                raise ValueError(f"{key} must be non-negative.")
        weight: _Weight = FlemingHarrington(kwargs["p"], kwargs["q"])
    elif isinstance(weightings, str | None) and weightings in _WEIGHTINGS:
        word, weight = _WEIGHTINGS[weightings]
    else:
        known = ", ".join(map(repr, [*_WEIGHTINGS, "fleming-harrington"]))
        raise ValueError(f"Invalid value for weightings. Choose from {known}; got {weightings!r}.")
    kwargs["test_name"] = kwargs.get("test_name", name).replace("logrank", word)
    return weight


def _until(subjects: Subjects, t_0: Any) -> Subjects:
    if check_number("t_0", t_0, finite=False) != -1:
        subjects = subjects._replace(event=subjects.event & (subjects.duration <= t_0))
    check_events(subjects)
    return subjects


def _two_samples(durations: Any, events: Any, weights: Any, strata: Any, t_0: Any = -1) -> Subjects:
    """One set of subjects from each argument's pair of values, for A and for B."""
    arms = []
    for i, arm in enumerate("AB"):
        names = {"duration": "durations", "event": "event_observed", "weights": "weights"}
        names = {role: f"{name}_{arm}" for role, name in names.items()}
        arms.append(
            from_arrays(
                durations[i],
                events[i],
                weights=weights[i],
                two_arms=False,
                negative=True,
                names=names,
            )
        )
    a, b = arms
    weight = None
    if a.weight is not None or b.weight is not None:
        weight = np.concatenate(
            [np.ones(len(x.event)) if x.weight is None else x.weight for x in arms]
        )
    group = np.zeros(len(a.event) + len(b.event), np.uint8)
    group[len(a.event) :] = 1
    joined = np.concatenate([a.duration, b.duration]), np.concatenate([a.event, b.event])
    subjects = Subjects(*joined, group, ("A", "B"), True, weight=weight)
    if strata is not None:
        sizes = [len(own) for own in durations]
        if isinstance(strata, list | tuple) and len(strata) == 2 and np.ndim(strata[0]):
            check_lengths(
                as_column("durations_A", durations[0]),
                as_column("strata[0]", np.arange(len(strata[0]))),
            )
            strata = np.concatenate([np.asarray(own, dtype=object) for own in strata])
        case = np.concatenate(
            [np.ones(n) if w is None else np.ravel(w) for n, w in zip(sizes, weights, strict=True)]
        )
        labelled = from_arrays(
            np.zeros(sum(sizes)),
            strata=strata,
            weights=case,
            two_arms=False,
            names={"duration": "the durations"},
        )
        subjects = subjects._replace(stratum=labelled.stratum, strata=labelled.strata)
    return _until(subjects, t_0)


def _run(test: TwoArmTest, subjects: Subjects) -> AnalysisResult:
    test._check()
    return test._analyse(count(subjects, exact_ties=True), subjects)


def _sided(test: Any, kwargs: dict[str, Any], *args: Any, **options: Any) -> TwoArmTest:
    return test(*args, alternative=kwargs.get("alternative", "two-sided"), **options)


def _logrank(
    subjects: Subjects, weight: _Weight, t_0: Any, kwargs: dict[str, Any]
) -> StatisticalResult:
    if len(subjects.groups) == 2:
        result = _run(_sided(LogRank, kwargs, weight), subjects)
        statistic, rank, p = result.test_statistic, 1, result.p_value
        if result.alternative != "two-sided":
            kwargs = kwargs | {"z": result.z}
    elif kwargs.get("alternative", "two-sided") != "two-sided":
        raise ValueError(
            f"alternative={kwargs['alternative']!r} needs two groups, but there are "
            f"{len(subjects.groups)}. Use pairwise_logrank_test."
        )
    else:
        statistic, rank, _ = k_group_test(subjects, weight, True, exact_ties=True)
        p = float(chdtrc(rank, statistic))
    return StatisticalResult(
        p, statistic, t_0=t_0, null_distribution=_CHI_SQUARED, degrees_of_freedom=rank, **kwargs
    )


def logrank_test(
    durations_A: Any,
    durations_B: Any,
    event_observed_A: Any = None,
    event_observed_B: Any = None,
    t_0: float = -1,
    weights_A: Any = None,
    weights_B: Any = None,
    weightings: str | None = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Test whether two samples have the same survival.

    Parameters
    ----------
    durations_A, durations_B : array_like
        Each sample's times.
    event_observed_A, event_observed_B : array_like, optional
        1 for an event and 0 for a censoring. By default all are events.
    t_0 : float, default -1
        Events after this time are censored; -1 sets no limit.
    weights_A, weights_B : array_like, optional
        How many subjects each value stands for.
    weightings : {"wilcoxon", "tarone-ware", "peto", "fleming-harrington"}, optional
        The last needs the keywords ``p`` and ``q``.
    **kwargs
        ``strata`` holds a label for each subject of A and then of B, or is a pair of such arrays.
        ``alternative`` is as for `LogRank`, with A as control.

    Returns
    -------
    lifelines.statistics.StatisticalResult

    Examples
    --------
    >>> result = logrank_test([1, 2, 4, 5], [3, 6, 7, 9], alternative="greater")
    >>> round(float(result.p_value), 4)
    0.0255
    """
    weight = _weighting(weightings, kwargs, "logrank_test")
    pairs = (durations_A, durations_B), (event_observed_A, event_observed_B), (weights_A, weights_B)
    return _logrank(_two_samples(*pairs, kwargs.pop("strata", None), t_0), weight, t_0, kwargs)


def _groups(
    durations: Any, groups: Any, events: Any, weights: Any, kwargs: dict[str, Any]
) -> Subjects:
    names = {"duration": "event_durations", "group": "groups", "event": "event_observed"}
    options = {name: kwargs.pop(name, None) for name in ("strata", "control")}
    subjects = from_arrays(
        durations,
        events,
        groups,
        weights=weights,
        two_arms=False,
        negative=True,
        names=names,
        **options,
    )
    check_groups(subjects)
    return subjects


def multivariate_logrank_test(
    event_durations: Any,
    groups: Any,
    event_observed: Any = None,
    weights: Any = None,
    t_0: float = -1,
    weightings: str | None = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Test whether any number of groups have the same survival.

    Parameters
    ----------
    event_durations, groups : array_like
        Each subject's time and group.
    event_observed, weights, t_0, weightings
        As for `logrank_test`.
    **kwargs
        ``strata`` holds each subject's stratum. With two groups, ``alternative`` and ``control``
        are as for `LogRank`.

    Returns
    -------
    lifelines.statistics.StatisticalResult

    Examples
    --------
    >>> multivariate_logrank_test([1, 2, 4, 5, 3, 6], list("aabbcc")).degrees_of_freedom
    2
    """
    weight = _weighting(weightings, kwargs, "multivariate_logrank_test")
    subjects = _groups(event_durations, groups, event_observed, weights, kwargs)
    return _logrank(_until(subjects, t_0), weight, t_0, kwargs)


def pairwise_logrank_test(
    event_durations: Any,
    groups: Any,
    event_observed: Any = None,
    t_0: float = -1,
    weightings: str | None = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Run the log-rank test on every pair of groups, with no adjustment for their number.

    Parameters
    ----------
    event_durations, groups, event_observed, t_0, weightings
        As for `multivariate_logrank_test`.
    **kwargs
        ``strata`` and ``weights`` hold a value for each subject. With ``alternative``, the first
        of each pair, in sorted order, is control.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        A pair that the data cannot compare has NaN, with a warning.

    Examples
    --------
    >>> pairwise_logrank_test([1, 2, 4, 5, 3, 6], list("aabbcc")).name
    [('a', 'b'), ('a', 'c'), ('b', 'c')]
    """
    if "control" in kwargs:
        raise ValueError(
            "control has no meaning here: the first of each pair, in sorted order, is."
        )
    test = _sided(LogRank, kwargs, _weighting(weightings, kwargs, "logrank_test"))
    test._check()
    weights = kwargs.pop("weights", None)
    subjects = _until(_groups(event_durations, groups, event_observed, weights, kwargs), t_0)
    labels = subjects.groups
    if not 2 <= len(labels) <= 500:
        raise ValueError(f"groups must hold 2 to 500 groups, got {len(labels)}.")
    rows = [np.flatnonzero(subjects.group == code) for code in range(len(labels))]
    numeric = all(isinstance(label, int | float) for label in labels)
    order = sorted(
        range(len(labels)), key=lambda code: labels[code] if numeric else str(labels[code])
    )  # type: ignore[arg-type, return-value]
    names, values = [], []
    for a, b in itertools.combinations(order, 2):
        pair = subjects.rows(np.append(rows[a], rows[b]))
        table = count(pair._replace(group=(pair.group == b).view(np.uint8)), exact_ties=True)
        moments = test._moments(table)
        names.append((labels[a], labels[b]))
        values.append(
            (_regions.p_value("single", test.alternative, moments)[0], moments.z[0, 0] ** 2)
        )
    if undefined := [name for name, (p, _) in zip(names, values, strict=True) if p != p]:
        warn(
            f"These pairs have no event while both are at risk, so their test is NaN: {undefined}."
        )
    p_values, statistics = np.transpose(values)
    return StatisticalResult(
        p_values,
        statistics,
        name=names,
        t_0=t_0,
        null_distribution=_CHI_SQUARED,
        degrees_of_freedom=1,
        **kwargs,
    )


def _combination(
    test: Any,
    name: str,
    pairs: tuple[Any, Any, Any],
    t_0: Any,
    weightings: Any,
    kwargs: dict[str, Any],
) -> StatisticalResult:
    if isinstance(weightings, list | tuple):
        weightings = [FlemingHarrington(*w) if isinstance(w, tuple) else w for w in weightings]
    subjects = _two_samples(*pairs, kwargs.pop("strata", None), t_0)
    result = _run(_sided(test, kwargs, weightings), subjects)
    facts: dict[str, Any] = {"null_distribution": "maximum of normals", "z": result.z}
    if result.z is None:
        facts = {"null_distribution": _CHI_SQUARED, "degrees_of_freedom": result.degrees_of_freedom}
    return StatisticalResult(
        result.p_value, result.test_statistic, **{"test_name": name, "t_0": t_0} | facts | kwargs
    )


def maxcombo_test(
    durations_A: Any,
    durations_B: Any,
    event_observed_A: Any = None,
    event_observed_B: Any = None,
    t_0: float = -1,
    weights_A: Any = None,
    weights_B: Any = None,
    weightings: Any = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Run `MaxCombo` on two samples.

    Parameters
    ----------
    durations_A, durations_B, event_observed_A, event_observed_B, t_0, weights_A, weights_B
        As for `logrank_test`.
    weightings : list, optional
        Weights, or Fleming-Harrington pairs (p, q); by default (0, 0), (0, 1), (1, 0) and (1, 1).
    **kwargs
        As for `logrank_test`.

    Returns
    -------
    lifelines.statistics.StatisticalResult

    Examples
    --------
    >>> bool(maxcombo_test([1, 2, 4, 5], [3, 6, 7, 9], weightings=[(0, 0), (0, 1)]).z > 0)
    True
    """
    pairs = (durations_A, durations_B), (event_observed_A, event_observed_B), (weights_A, weights_B)
    return _combination(MaxCombo, "maxcombo_test", pairs, t_0, weightings, kwargs)


def projection_test(
    durations_A: Any,
    durations_B: Any,
    event_observed_A: Any = None,
    event_observed_B: Any = None,
    t_0: float = -1,
    weights_A: Any = None,
    weights_B: Any = None,
    weightings: Any = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Run `Projection` on two samples.

    Parameters
    ----------
    durations_A, durations_B, event_observed_A, event_observed_B, t_0, weights_A, weights_B
        As for `logrank_test`.
    weightings, **kwargs
        As for `maxcombo_test`.

    Returns
    -------
    lifelines.statistics.StatisticalResult

    Examples
    --------
    >>> projection_test([1, 2, 4, 5], [3, 6, 7, 9]).degrees_of_freedom
    3
    """
    pairs = (durations_A, durations_B), (event_observed_A, event_observed_B), (weights_A, weights_B)
    return _combination(Projection, "projection_test", pairs, t_0, weightings, kwargs)


def rmst_test(
    durations_A: Any,
    durations_B: Any,
    event_observed_A: Any = None,
    event_observed_B: Any = None,
    *,
    tau: float,
    weights_A: Any = None,
    weights_B: Any = None,
    **kwargs: Any,
) -> StatisticalResult:
    """Run `RMST` on two samples: B's restricted mean less A's.

    Parameters
    ----------
    durations_A, durations_B, event_observed_A, event_observed_B, weights_A, weights_B
        As for `logrank_test`, with no negative times.
    tau : float
        The horizon.
    **kwargs
        As for `logrank_test`; also ``scale``, ``margin``, ``variance`` and ``alpha`` of `RMST`.

    Returns
    -------
    lifelines.statistics.StatisticalResult
        Its statistic is z. It also has ``estimate`` and ``confidence_interval``.

    Examples
    --------
    >>> rmst_test([1, 2, 4, 5], [3, 6, 7, 9], tau=5).estimate
    1.5
    """
    if "t_0" in kwargs:
        raise TypeError("rmst_test has no t_0: tau is its horizon.")
    pairs = (durations_A, durations_B), (event_observed_A, event_observed_B), (weights_A, weights_B)
    subjects = _two_samples(*pairs, kwargs.pop("strata", None))
    if subjects.duration.min() < 0:
        raise ValueError(
            f"A restricted mean counts from 0, but a time is {subjects.duration.min():g}."
        )
    options = {k: kwargs[k] for k in ("scale", "margin", "variance", "alpha") if k in kwargs}
    result = _run(_sided(RMST, kwargs, tau, **options), subjects)
    facts = {"test_name": "rmst_test", "null_distribution": "normal", "tau": tau}
    facts |= {"estimate": result.estimate, "confidence_interval": result.confidence_interval}
    return StatisticalResult(result.p_value, result.z, **facts | kwargs)


def _at_time(name: str, fitter: Any, time: float) -> tuple[float, float]:
    """A fitted curve's value and variance."""
    parametric = isinstance(fitter, ParametricUnivariateFitter)
    if not hasattr(fitter, "_fitted_parameters_" if parametric else "_cumulative_sq_"):
        raise TypeError(
            f"{name} must be a fitted KaplanMeierFitter or parametric univariate fitter, got "
            f"{fitter!r}."
        )
    survival = float(fitter.predict(time))
    if not 0 < survival < 1:
        raise ValueError(
            f"The survival of {name} is {survival:g} at point_in_time={time:g}, where the test's "
            "log-log scale is undefined. Choose a time between its first and last events."
        )
    if parametric:
        variance = fitter._compute_variance_of_transform(fitter._survival_function, [time])
        return survival, float(np.squeeze(variance))
    sums = fitter._cumulative_sq_
    if time > sums.index[-1]:
        raise ValueError(
            f"point_in_time={time:g} is past the end of {name}, at {sums.index[-1]:g}."
        )
    # With left censoring the sum is the variance of log(1 - S).
    base = 1 - survival if CensoringType.is_left_censoring(fitter) else survival
    return survival, base**2 * float(
        np.ravel(sums.to_numpy())[sums.index.searchsorted(time, "right") - 1]
    )


def survival_difference_at_fixed_point_in_time_test(
    point_in_time: float, fitterA: Any, fitterB: Any, **result_kwargs: Any
) -> StatisticalResult:
    """Compare two fitted curves at one time, on the log-log scale.

    Parameters
    ----------
    point_in_time : float
        The time.
    fitterA, fitterB : lifelines fitter
        A fitted Kaplan-Meier curve or parametric univariate model.
    **result_kwargs
        ``alternative`` is as for `logrank_test`.

    Returns
    -------
    lifelines.statistics.StatisticalResult

    Examples
    --------
    >>> from lifelines import KaplanMeierFitter
    >>> a, b = KaplanMeierFitter().fit([1, 2, 4, 5]), KaplanMeierFitter().fit([3, 6, 7, 9])
    >>> round(float(survival_difference_at_fixed_point_in_time_test(4, a, b).p_value), 2)
    0.18
    """
    alternative, time = (
        result_kwargs.get("alternative", "two-sided"),
        check_number("point_in_time", point_in_time),
    )
    check_alpha(None, alternative)
    if "strata" in result_kwargs:
        raise ValueError("Fitted curves have no strata. Use nphstat.Milestone on the data.")
    if type(fitterA) is not type(fitterB):
        warn(
            "The fitters estimate their curves differently, and the test sees that difference too."
        )
    value, variance = np.transpose(
        [_at_time("fitterA", fitterA, time), _at_time("fitterB", fitterB, time)]
    )
    moments: Moments = Milestone(time)._contrast(value[None], variance[None])
    facts = {
        "null_distribution": _CHI_SQUARED,
        "degrees_of_freedom": 1,
        "point_in_time": point_in_time,
    }
    facts |= {"test_name": "survival_difference_at_fixed_point_in_time_test"}
    return StatisticalResult(
        _regions.p_value("single", alternative, moments)[0],
        moments.z[0, 0] ** 2,
        **facts | {"fitterA": fitterA, "fitterB": fitterB} | result_kwargs,
    )


def _freedman(
    ratio: Any, p_exp: Any, p_con: Any, hazard_ratio: Any, alpha: Any
) -> tuple[float, float]:
    """The mean z per square root of a control subject, and the two-sided critical value."""
    for name, value in (("p_exp", p_exp), ("p_con", p_con)):
        check_number(name, value, at_least=0, at_most=1)
    effect = freedman_effect(check_number("postulated_hazard_ratio", hazard_ratio, above=0), ratio)
    critical = -ndtri(check_alpha(alpha, "two-sided") / 2)
    return abs(effect) * math.sqrt(ratio * p_exp + p_con), float(critical)


def power_under_cph(
    n_exp: float,
    n_con: float,
    p_exp: float,
    p_con: float,
    postulated_hazard_ratio: float,
    alpha: float = 0.05,
) -> float:
    """Return the power of the two-sided log-rank test, by Freedman's formula.

    Parameters
    ----------
    n_exp, n_con : float
        The subjects on experimental and on control.
    p_exp, p_con : float
        The probability of an event during the study in each.
    postulated_hazard_ratio : float
        The effect.
    alpha : float, default 0.05
        The level.

    Returns
    -------
    float

    Examples
    --------
    >>> round(power_under_cph(200, 200, 0.5, 0.6, 0.7), 3)
    0.745
    """
    ratio = check_number("n_exp", n_exp, above=0) / check_number("n_con", n_con, above=0)
    mean, critical = _freedman(ratio, p_exp, p_con, postulated_hazard_ratio, alpha)
    return float(ndtr(mean * math.sqrt(n_con) - critical))


def sample_size_necessary_under_cph(
    power: float,
    ratio_of_participants: float,
    p_exp: float,
    p_con: float,
    postulated_hazard_ratio: float,
    alpha: float = 0.05,
) -> tuple[int, int]:
    """Return the subjects on experimental and on control that give a power, by Freedman's formula.

    Parameters
    ----------
    power : float
        The target.
    ratio_of_participants : float
        Subjects on experimental for each one on control.
    p_exp, p_con, postulated_hazard_ratio, alpha
        As for `power_under_cph`.

    Returns
    -------
    (int, int)

    Examples
    --------
    >>> sample_size_necessary_under_cph(0.8, 1, 0.25, 0.35, 0.7)
    (421, 421)
    """
    ratio = check_number("ratio_of_participants", ratio_of_participants, above=0)
    mean, critical = _freedman(ratio, p_exp, p_con, postulated_hazard_ratio, alpha)
    drift = critical + ndtri(check_power(power))
    if mean == 0 or drift <= 0:
        raise ValueError(
            "No size has that power: it needs events, a postulated_hazard_ratio other than 1, "
            "and a power above alpha / 2."
        )
    return math.ceil(ratio * (drift / mean) ** 2), math.ceil((drift / mean) ** 2)
