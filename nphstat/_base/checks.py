"""Checks of arguments. Each error names the argument, the value and the way out."""

from __future__ import annotations

import difflib
import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable, Sequence
from types import FrameType, ModuleType
from typing import Any

import numpy as np

ALTERNATIVES = ("two-sided", "greater", "less")


def near_matches(word: Any, known: Iterable[Any]) -> str:
    """A sentence that offers the known names nearest to `word`, or else the first of them."""
    names = {str(name).casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), names, n=3)
    if close:
        return f"Did you mean {' or '.join(repr(names[name]) for name in close)}?"
    shown = ", ".join(map(repr, list(names.values())[:20]))
    return f"Choose from {shown}{', ...' if len(names) > 20 else ''}." if names else ""


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    finite: bool = True,
    hint: str = "",
) -> float:
    """Return `value` as a float if it is a number within the limits."""
    if type(value) is not float and (
        isinstance(value, bool | np.timedelta64) or not isinstance(value, int | numbers.Real)
    ):
        raise TypeError(f"{name} must be a number, got {value!r}. {hint}".strip())
    try:
        number = float(value)
    except OverflowError:
        number = -math.inf if value < 0 else math.inf
    if (
        (math.isfinite(number) if finite else number == number)
        and (above is None or number > above)
        and (at_least is None or number >= at_least)
        and (below is None or number < below)
        and (at_most is None or number <= at_most)
    ):
        return number
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    rule = " and ".join(f"{word} {x:g}" for word, x in limits.items() if x is not None)
    kind = "a finite number" if finite else "a number"
    raise ValueError(f"{name} must be {f'{kind} {rule}'.strip()}, got {value!r}. {hint}".strip())


def check_numbers(name: str, values: Any, **limits: Any) -> tuple[float, ...]:
    """Return a sequence as a tuple of plain numbers, each of which passes `check_number`."""
    if not isinstance(values, tuple | list | range):
        if np.ndim(values) != 1:
            raise TypeError(f"{name} must be a list of numbers, got {values!r}.")
        values = np.asarray(values).tolist()
    checked = (check_number(f"{name}[{i}]", value, **limits) for i, value in enumerate(values))
    return tuple(v if type(v) is int else x for v, x in zip(values, checked, strict=True))


def check_increasing(name: str, values: Any, **limits: Any) -> tuple[float, ...]:
    """As `check_numbers`, for a strictly increasing sequence."""
    checked = check_numbers(name, values, **limits)
    for i in range(1, len(checked)):
        if checked[i] <= checked[i - 1]:
            raise ValueError(
                f"{name} must increase, but {checked[i]!r} follows {checked[i - 1]!r} in "
                f"{list(checked)}. Sort them and remove repeats."
            )
    return checked


def check_integer(name: str, value: Any, *, hint: str = "", **limits: Any) -> int:
    """Return `value` as an int if it is a whole number within the limits."""
    if not check_number(name, value, hint=hint, **limits).is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}. {hint}".strip())
    return int(value)


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Raise unless `value` is one of `choices`."""
    if not (isinstance(value, str | None) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_flag(name: str, value: Any) -> bool:
    """Raise unless `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}.")
    return bool(value)


def check_alpha(alpha: Any, alternative: Any) -> float:
    """Return the total level of a test: by default 0.05 two-sided and 0.025 one-sided."""
    check_choice("alternative", alternative, ALTERNATIVES)
    two_sided = alternative == "two-sided"
    if alpha is None:
        return 0.05 if two_sided else 0.025
    return check_number(
        "alpha", alpha, above=0, below=1 if two_sided else 0.5, hint="For 5%, pass 0.05."
    )


def check_power(power: Any) -> float:
    """Return a target power as a float."""
    return check_number("power", power, above=0, below=1, hint="For 90%, pass 0.9.")


def check_random_state(random_state: Any) -> np.random.SeedSequence:
    """Return the root of a run's random streams; a generator advances, as in scikit-learn."""
    if isinstance(random_state, np.random.SeedSequence):
        return np.random.SeedSequence(random_state.generate_state(4).tolist())
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is not None:
        hint = "Pass a seed such as 1, a NumPy generator, or None."
        random_state = check_integer("random_state", random_state, at_least=0, hint=hint)
    return np.random.SeedSequence(random_state)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"This needs {package}, part of nphstat's {extra!r} extra. Install it with "
            f'`pip install {package}`, or with `pip install ".[{extra}]"` in a clone of nphstat.'
        ) from error


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside nphstat."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "nphstat":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
