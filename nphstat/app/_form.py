"""From the page's inputs to the library's objects. An error belongs to the input that caused it."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from nphstat import boundaries, storage
from nphstat._base.checks import check_alpha, check_number, check_power
from nphstat.design import Design
from nphstat.estimators._cox import HazardRatio
from nphstat.estimators._curve_tests import RMST, Milestone
from nphstat.estimators._logrank import LogRank, MaxCombo
from nphstat.estimators._monitor import Monitor
from nphstat.estimators._sequential import GroupSequential
from nphstat.models import Exponential, Mixture, PiecewiseExponential, Progression, Steps
from nphstat.models._piecewise import check_breaks
from nphstat.trial import Enrollment, Trial
from nphstat.weights import FlemingHarrington, MagirrBurman

MAX_LOOKS = 5
MAX_SUBGROUPS = 3
TESTS = {
    "logrank": "Log-rank",
    "weighted": "Fleming-Harrington",
    "modest": "Magirr-Burman",
    "maxcombo": "MaxCombo",
    "cox": "Cox",
    "rmst": "RMST",
    "milestone": "Milestone",
}
SPENDING = {
    "O'Brien-Fleming": boundaries.OBrienFlemingSpending(),
    "Pocock": boundaries.PocockSpending(),
    "Hwang-Shih-DeCani (-4)": boundaries.HwangShihDeCaniSpending(-4),
    "Hwang-Shih-DeCani (-2)": boundaries.HwangShihDeCaniSpending(-2),
}
Inputs = Callable[[str], Any]


class InputError(ValueError):
    def __init__(self, field: str, message: str) -> None:
        super().__init__(message)
        self.field = field


@contextlib.contextmanager
def blame(field: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, ImportError) as error:
        raise InputError(field, str(error)) from None


class Setup(NamedTuple):
    """All that the page shows follows from this."""

    trial: Trial
    plans: dict[str, Any]
    tests: dict[str, Any]  # the test of each plan's last look
    power: float | None
    chosen: str
    design: Design
    from_file: bool = False
    notes: tuple[str, ...] = ()


def _numbers(get: Inputs, field: str) -> list[float]:
    words = re.split(r"[\s;]+|,\s", str(get(field)).strip(" ,"))
    try:
        return [float(word) for word in words if word]
    except ValueError:
        raise InputError(field, "Give numbers with a decimal point, set apart by spaces.") from None


def _number(get: Inputs, field: str, name: str, **limits: Any) -> float:
    if get(field) is None:
        raise InputError(field, "Give a number.")
    with blame(field):
        check_number(name, get(field), **limits)
    return get(field)


def _piecewise(get: Inputs, field: str, breaks: tuple[float, ...]) -> Any:
    values, name = _numbers(get, field), get("stated_as")
    with blame(field):
        if len(values) == 1:
            return Exponential(**{name: values[0]})
        return PiecewiseExponential(breaks=breaks, **{f"{name}s": values})


def _arm(get: Inputs, arm: str) -> Any:
    with blame(f"{arm}_breaks"):
        breaks = check_breaks(_numbers(get, f"{arm}_breaks"))
    models = {}
    for i in range(1, int(get(f"{arm}_subgroups")) + 1):
        model, clock = _piecewise(get, f"{arm}_{i}_before", breaks), get(f"{arm}_{i}_clock")
        if clock != "none":
            parts = {x: _piecewise(get, f"{arm}_{i}_{x}", breaks) for x in ("progression", "after")}
            model = Progression(before=model, clock=clock, **parts)
        models[f"Subgroup {i}"] = model
    if len(models) == 1:
        return models["Subgroup 1"]
    with blame(f"{arm}_shares"):
        return Mixture(models, _numbers(get, f"{arm}_shares"))


def _trial(get: Inputs) -> Trial:
    stated: dict[str, Any] = {"control": _arm(get, "control")}
    if get("effect") == "model":
        stated["experimental"] = _arm(get, "experimental")
    else:
        ratios = _numbers(get, "hazard_ratios")
        with blame("ratio_breaks"):
            breaks = check_breaks(_numbers(get, "ratio_breaks"))
        with blame("hazard_ratios"):
            constant = len(ratios) == 1 and check_number("The hazard ratio", ratios[0], above=0)
            stated["hazard_ratio"] = constant or Steps(ratios, breaks)
    if lost := _number(get, "dropout", "The percentage", at_least=0, below=100):
        by = _number(get, "dropout_by", "The time", above=0)
        stated["dropout"] = Exponential(probability=lost / 100, by=by)
    n = _number(get, "n", "The number of subjects", at_least=2, at_most=10**6)
    return Trial(
        enrollment=Enrollment(n=n, duration=_number(get, "duration", "The time", at_least=0)),
        follow_up=_number(get, "follow_up", "The time", at_least=0),
        ratio=_number(get, "ratio", "The ratio", at_least=0.01, at_most=100),
        **stated,
    )


def _test(get: Inputs, key: str) -> Any:
    with blame("alpha"):
        level = {"alternative": get("alternative"), "alpha": _number(get, "alpha", "alpha")}
        check_alpha(level["alpha"], level["alternative"])
    if key in ("rmst", "milestone"):
        return (RMST if key == "rmst" else Milestone)(
            _number(get, "horizon", "The horizon", above=0), **level
        )
    if key == "weighted":
        powers = (_number(get, name, name, at_least=0, at_most=20) for name in ("rho", "gamma"))
        return LogRank(FlemingHarrington(*powers), **level)
    if key == "modest":
        return LogRank(MagirrBurman(max_weight=2), **level)
    return {"logrank": LogRank, "maxcombo": MaxCombo, "cox": HazardRatio}[key](**level)


def _plan(get: Inputs, test: Any) -> Any:
    looks = _numbers(get, "looks")
    if not looks:
        return test
    with blame("looks"):
        if len(looks) >= MAX_LOOKS or not all(0 < look < 1 for look in looks):
            raise ValueError(
                f"Give up to {MAX_LOOKS - 1} fractions between 0 and 1, as in 0.5 0.75."
            )
        plan = GroupSequential(test, [*looks, 1], efficacy=SPENDING[get("efficacy")])
        plan._plan()
    with blame("futility"):
        plan.set_params(futility=SPENDING.get(get("futility")))._plan()
    return plan


def from_form(get: Inputs) -> Setup:
    trial, keys = _trial(get), dict.fromkeys([get("chosen"), *get("tests")])
    tests = {TESTS[key]: _test(get, key) for key in TESTS if key in keys}
    plans = {name: _plan(get, test) for name, test in tests.items()}
    with blame("power"):
        power = check_power(_number(get, "power", "power")) if get("goal") == "size" else None
    with blame("goal"):
        design = plans[TESTS[get("chosen")]].design(trial, power).rounded()
    return Setup(trial, plans, tests, power, TESTS[get("chosen")], design)


def from_file(text: str) -> Setup:
    with blame("file_text"):
        design = storage.loads(text)
        design = design.design if isinstance(design, Monitor) else design
        if not isinstance(design, Design):
            raise ValueError("The file needs both a [trial] and a [test].")
    name = design.estimator._name()
    tests = {design._plan.tests[-1]._name(): design._plan.tests[-1]}
    return Setup(design.trial, {name: design.estimator}, tests, None, name, design, from_file=True)
