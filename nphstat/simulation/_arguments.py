"""Check what a user asks to simulate."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from nphstat._base.checks import check_numbers
from nphstat._base.statistic import Statistic
from nphstat._base.value import literal
from nphstat.boundaries._laws import MAX_LOOKS
from nphstat.cuts import _CutRule
from nphstat.simulation._engine import Job
from nphstat.simulation._stops import StatedStops
from nphstat.trial import Trial
from nphstat.trial._description import check_rule
from nphstat.trial._interim import read_interim
from nphstat.trial._sampler import Sampler

MAX_TESTS = 100


def named(tests: Any) -> dict[Hashable, Any]:
    """One test, a list or a mapping, as a mapping from distinct names."""
    if not isinstance(tests, Mapping):
        listed = list(tests) if isinstance(tests, list | tuple) else [tests]
        names = [_name(test) for test in listed]
        if len(set(names)) < len(names):
            names = [f"{i}: {name}" for i, name in enumerate(names, 1)]
        tests = dict(zip(names, listed, strict=True))
    if not 1 <= len(tests) <= MAX_TESTS:
        raise ValueError(f"tests must hold 1 to {MAX_TESTS} tests, got {len(tests)}.")
    return dict(tests)


def _name(test: Any) -> str:
    if isinstance(test, type):
        raise TypeError(f"tests holds the class {test.__name__}. Call it: {test.__name__}(...).")
    if isinstance(test, Statistic):
        test._check()
    return test._name() if hasattr(test, "_name") else literal(test)


def _checked_test(name: Hashable, test: Any) -> Any:
    if isinstance(test, Statistic):
        test._check()
        return test._copy() if hasattr(test, "_copy") else copy.copy(test)
    if hasattr(test, "design"):
        raise TypeError(
            f"The test {name!r} is a sequential plan, whose bounds come from a design. Use "
            "plan.design(trial, power=None).simulate()."
        )
    if not callable(test) or isinstance(test, type):
        raise TypeError(
            f"The test {name!r} must be a test such as LogRank(), or a function of the cut data; "
            f"got {literal(test)}."
        )
    return test


def _by_look(name: Hashable, test: Any, count: int) -> tuple[Any, ...]:
    if not isinstance(test, list | tuple):
        return (_checked_test(name, test),) * count
    if len(test) != count:
        raise ValueError(
            f"tests[{name!r}] has {len(test)} tests for {count} looks. Give one, or one a look."
        )
    return tuple(_checked_test(name, own) for own in test)


def _check_order(trial: Trial, rules: tuple[_CutRule, ...]) -> None:
    before = np.zeros(1)
    for look, rule in enumerate(rules, 1):
        date = rule._cut(trial._calendar, before)[0]
        if date[0] < before[0] * (1 - 1e-9) < math.inf:
            raise ValueError(
                f"looks are out of order: look {look} is expected at time {date[0]:g}, and the one "
                f"before it at {before[0]:g}. Sort them, or name them in a dict as alternatives."
            )
        before = date


def job_of(trial: Any, tests: Any, looks: Any, given: Any, key: np.ndarray) -> Job:
    """A job with no stopping rule."""
    if not isinstance(trial, Trial):
        raise TypeError(f"trial must be a Trial, got a {type(trial).__name__}.")
    interim, calendar = (None, None) if given is None else read_interim(given, trial)
    alternatives = isinstance(looks, Mapping)
    if not alternatives:
        looks = trial._end_rule if looks is None else looks
        looks = dict(enumerate(looks if isinstance(looks, list | tuple) else [looks], 1))
    if not 1 <= len(looks) <= MAX_LOOKS:
        raise ValueError(f"looks must hold 1 to {MAX_LOOKS} cut rules, got {len(looks)}.")
    rules = tuple(
        check_rule("Each look", x, trial._labels)._timed(calendar) for x in looks.values()
    )
    sampler = Sampler.of(trial, interim)
    if len(rules) > 1 and not alternatives and interim is None:
        _check_order(trial, rules)
    by_name = {name: _by_look(name, test, len(rules)) for name, test in named(tests).items()}
    return Job(sampler, key, by_name, tuple(looks), rules, alternatives, None)


def stated_stops(job: Job, efficacy: Any, futility: Any) -> StatedStops | None:
    """Bounds given as numbers."""
    if efficacy is None and futility is None:
        return None
    count, tests = len(job.rules), [test for own in job.tests.values() for test in own]
    if job.alternatives or efficacy is None:
        raise ValueError(
            "Stopping needs efficacy=, a bound for each look, and looks in a list, so that they "
            "follow one another."
        )
    if any(getattr(test, "_region", None) == "quadratic" for test in tests):
        raise ValueError("Projection has no z to compare with a bound. Simulate it without bounds.")
    upper = check_numbers("efficacy", efficacy, above=0, finite=False)
    lower = (
        (-math.inf,) * count
        if futility is None
        else check_numbers("futility", futility, finite=False)
    )
    if len(upper) != count or len(lower) not in (count - 1, count):
        raise ValueError(
            f"efficacy needs a bound for each of the {count} looks, and futility one for each "
            f"interim look; got {list(upper)} and {None if futility is None else list(lower)}."
        )
    if futility is not None and any(getattr(t, "alternative", "") == "two-sided" for t in tests):
        raise ValueError('futility needs one-sided tests. Give them alternative="greater".')
    for look, (a, b) in enumerate(zip(lower[: count - 1], upper, strict=False), 1):
        if a > b:
            raise ValueError(f"futility is above efficacy at look {look}: {a!r} > {b!r}. Lower it.")
    return StatedStops(np.array(upper, float), np.array([*lower[: count - 1], -math.inf], float))
