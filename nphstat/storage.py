"""Read design files. They hold data alone, and only nphstat's own classes are ever called."""

from __future__ import annotations

import inspect
import math
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import nphstat
from nphstat._base.checks import (
    check_choice,
    check_flag,
    check_number,
    check_numbers,
    near_matches,
    warn,
)
from nphstat._base.saving import FORMAT, type_name
from nphstat._base.value import freeze
from nphstat.cuts import _CutRule, _Earlier, _Later
from nphstat.design import Design, _figures
from nphstat.design._course import Look
from nphstat.design._looks import check_saved
from nphstat.design._solve import UNKNOWNS, evaluate
from nphstat.estimators._monitor import Monitor
from nphstat.estimators._planning import Planning
from nphstat.trial import Trial
from nphstat.trial._effect import RaisedRatio

__all__ = ["load"]

MAX_BYTES = 10 * 2**20
MAX_DEPTH = 40

_NAMES = """
    Trial Stratum ByArm Blocks Enrollment Steps Time Events Enrolled AfterPrevious
    Exponential PiecewiseExponential Weibull LogLogistic LogNormal Cure Mixture Progression
    LogRank MaxCombo Projection RMST Milestone HazardRatio GroupSequential
    FlemingHarrington MagirrBurman EarlyZero Wilcoxon TaroneWare Peto Crossing
    OBrienFlemingSpending PocockSpending KimDeMetsSpending HwangShihDeCaniSpending UserSpending
    WangTsiatisBounds HaybittlePetoBounds FixedBounds
"""


def _mapping(keys: list[Any], values: list[Any]) -> dict[Any, Any]:
    return dict(zip(map(freeze, keys), values, strict=True))


_TYPES: dict[str, Any] = {name: getattr(nphstat, name) for name in _NAMES.split()}
_TYPES |= {type_name(kind): kind for kind in (_Later, _Earlier, Look, RaisedRatio)}
_TYPES |= {"Mapping": _mapping, "None": lambda: None}


def _check_keys(table: Any, where: str, known: Iterable[str], needed: Iterable[str] = ()) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table, got {table!r:.60}.")
    for key in table:
        if key not in known:
            raise ValueError(f"{where} has the unknown key {key!r}. {near_matches(key, known)}")
    for key in needed:
        if key not in table:
            raise ValueError(f"{where} needs the key {key!r}.")


def _decode(data: Any, where: str, depth: int = 0) -> Any:
    if depth > MAX_DEPTH:
        raise ValueError(f"{where[:60]}... is nested more than {MAX_DEPTH} levels deep.")
    if isinstance(data, list):
        return [_decode(x, f"{where}[{i}]", depth + 1) for i, x in enumerate(data)]
    if not isinstance(data, dict):
        return data
    name = data.get("type")
    entries = {k: _decode(x, f"{where}.{k}", depth + 1) for k, x in data.items() if k != "type"}
    if name is None:
        return entries
    if not isinstance(name, str) or name not in _TYPES:
        raise ValueError(f"{where} has the unknown type {name!r}. {near_matches(name, _TYPES)}")
    parameters = inspect.signature(_TYPES[name]).parameters
    needed = [key for key, own in parameters.items() if own.default is own.empty]
    _check_keys(entries, f"{where} ({name})", parameters, needed)
    try:
        return _TYPES[name](**entries)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{where}: {error}") from None


def _section(document: dict[str, Any], name: str, kind: type, default: str | None = None) -> Any:
    data = document[name]
    if isinstance(data, dict) and default is not None:
        data = {"type": default} | data
    item = _decode(data, name)
    if not isinstance(item, kind):
        example = default or "LogRank"
        raise ValueError(f'[{name}] must be a table with a type, such as type = "{example}".')
    return item


def read_parts(text: str) -> dict[str, Any]:
    """The sections of a design file, with its trial and test built."""
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"This is not valid TOML: {error}.") from None
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise ValueError(
            f"The file has format {version}, and nphstat {nphstat.__version__} reads up to "
            f"{FORMAT}. Upgrade nphstat."
        )
    sections = ("format", "nphstat", "trial", "test", "design", "figures", "monitor")
    _check_keys(document, "The file", sections)
    if type(version) is not int or version < 1:
        raise ValueError(f"The file must start with the line `format = {FORMAT}`.")
    parts = {name: document[name] for name in sections[2:] if name in document}
    if "trial" in parts:
        parts["trial"] = _section(document, "trial", Trial, "Trial")
    if "test" in parts:
        parts["test"] = _section(document, "test", Planning)
        _check_test(parts["test"])
    whole = {"trial", "test"} <= parts.keys()
    if not whole and list(parts) not in (["trial"], ["test"]):
        raise ValueError("The file needs a [trial], a [test], or both of them for a design.")
    return parts


def _check_test(test: Any) -> None:
    try:
        test._check() if hasattr(test, "_check") else test._plan()
    except TypeError as error:
        raise ValueError(f"test: {error}") from None


def _numbers(values: Any, count: int, where: str) -> None:
    if not (isinstance(values, list) and len(values) == count):
        raise ValueError(
            f"{where} must be a list of {count} values, one for each look or weight. If you have "
            "changed those, delete the [figures] section."
        )
    if not all(type(x) in (int, float) and (type(x) is float or abs(x) < 1e300) for x in values):
        raise ValueError(f"{where} must hold numbers, got {values!r:.60}.")


def _saved_figures(table: Any, plan: Any) -> dict[str, Any]:
    by_look = (*_figures.COLUMNS, *_figures.FOR_UPDATES)
    needed = (*by_look, *_figures.BY_STATISTIC, *_figures.SINGLE)
    _check_keys(table, "[figures]", (*needed, "cuts", "drift"), needed)
    count, sizes = len(plan.tests), [len(test._labels()) for test in plan.tests]
    for name in by_look:
        _numbers(table[name], count, f"figures.{name}")
    for name in _figures.BY_STATISTIC:
        rows = table[name] if isinstance(table[name], list) else []
        _numbers([0] * len(rows), count, f"figures.{name}")
        for row, size in zip(rows, sizes, strict=True):
            _numbers(row, size, f"Each entry of figures.{name}")
    for name in _figures.SINGLE:
        _numbers([table[name]], 1, f"figures.{name}")
    check_number("figures.drift", table.get("drift", 0))
    for name in ("events", "fraction", "spending_time", "time"):
        check_numbers(f"figures.{name}", table[name], above=0)
    for name in ("efficacy", "futility"):
        check_numbers(f"figures.{name}", table[name], finite=False)
    cuts = _decode(table.get("cuts"), "figures.cuts")
    listed = isinstance(cuts, list) and len(cuts) == count
    if cuts is not None and not (listed and all(isinstance(x, _CutRule) for x in cuts)):
        raise ValueError(f"figures.cuts must be a list of {count} cut rules.")
    return {"figures": {k: table[k] for k in needed}, "cuts": cuts, "drift": table.get("drift")}


def _design(parts: Mapping[str, Any]) -> Design:
    request, trial, test = parts.get("design", {}), parts["trial"], parts["test"]
    _check_keys(request, "[design]", ("power", "solve_for", "method", "bracket", "rounded"))
    power, method = request.get("power"), request.get("method", "direct")
    whole = check_flag("design.rounded", request.get("rounded", False))
    if "figures" not in parts:
        options = {name: request[name] for name in ("solve_for", "bracket") if name in request}
        design = test.design(trial, power, method=method, **options)
        return design.rounded() if whole else design
    check_choice("design.solve_for", request.get("solve_for", "n"), UNKNOWNS)
    saved = _saved_figures(parts["figures"], test._plan())
    stated = {"method": method, "target_power": power, "solve_for": request.get("solve_for")}
    design = Design(test, trial, is_rounded=whole, **stated, **saved)
    if change := _first_change(design):
        design._set(_cautions=("These saved figures no longer follow from the inputs.",))
        warn(
            f"The saved figures no longer follow from the file's inputs: {change}. They are kept "
            "as saved. To work them out again, delete the [figures] section."
        )
    return design


def _first_change(design: Design) -> str | None:
    setting = design._setting  # invalid inputs are an error, and not a mere change
    try:
        now = _figures.figures_of(evaluate(setting), design.is_rounded)
    except ValueError as error:
        return f"these now give no design ({error})"
    pairs = {"the power": (design.power, math.fsum(now["reject"]))}
    pairs |= {name: (saved, now[name]) for name, saved in design._figures.items()}
    for name, pair in pairs.items():
        old, new = (np.hstack(x if isinstance(x, tuple) else [x]) for x in pair)
        differs = ~np.isclose(old, new, rtol=1e-5, atol=1e-6, equal_nan=True)
        if differs.any():
            return f"{name} was {old[differs][-1]:.6g} and would now be {new[differs][-1]:.6g}"
    return None


def _monitor(design: Design, table: Any) -> Monitor:
    _check_keys(table, "[monitor]", ("looks",))
    looks, monitor = _decode(table.get("looks", []), "monitor.looks"), Monitor(design)
    if not (isinstance(looks, list) and all(isinstance(look, Look) for look in looks)):
        raise ValueError('monitor.looks must be a list of tables with type = "Look".')
    check_saved(monitor._course(fitted=False), looks)
    if looks:
        monitor._keep(looks)
    return monitor


def loads(text: str) -> Any:
    """As `load`, from the text of a file."""
    try:
        parts = read_parts(text)
        if len(parts) == 1:
            return next(iter(parts.values()))
        design = _design(parts)
        return _monitor(design, parts["monitor"]) if "monitor" in parts else design
    except TypeError as error:
        raise ValueError(str(error)) from None


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a design file, however an editor has encoded it."""
    with Path(path).expanduser().open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"A design file may have at most {MAX_BYTES // 2**20} MiB.")
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeError:
        raise ValueError("A design file must be text in UTF-8. Save it in that encoding.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def load(path: str | os.PathLike[str]) -> Any:
    """Open a design file. No code in it is run.

    Parameters
    ----------
    path : str or path
        A TOML file, written by a `save` method or by hand.

    Returns
    -------
    Trial, test, Design or Monitor
        A file with a trial and a test gives their design. Saved figures are kept, with a warning
        if they no longer follow from the inputs; without them the design is solved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from nphstat import RMST
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     RMST(24).save(pathlib.Path(folder, "test.toml"))
    ...     load(pathlib.Path(folder, "test.toml"))
    RMST(tau=24)
    """
    try:
        return loads(read_text(path))
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None
