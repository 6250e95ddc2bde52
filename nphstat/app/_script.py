"""The Python script that reproduces the page. The page runs the same calls."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import nphstat
from nphstat._base.value import Value
from nphstat.app._form import Setup
from nphstat.cuts import Events, _Pair

MAX_TRIALS = 1_000_000
MAX_SUBJECTS = 10**9  # in all trials of one run


def source(item: Any) -> str:
    """An expression that builds `item`. All text goes through `repr`, so none becomes code."""
    if isinstance(item, _Pair):
        return f"({source(item.first)} {item._symbol} {source(item.second)})"
    if isinstance(item, Value) or hasattr(item, "_stated"):
        arguments = ", ".join(f"{name}={source(x)}" for name, x in item._stated().items())
        return f"{type(item).__name__}({arguments})"
    if isinstance(item, list | tuple):
        return f"[{', '.join(map(source, item))}]"
    if isinstance(item, Mapping):
        return "{" + ", ".join(f"{key!r}: {source(x)}" for key, x in item.items()) + "}"
    return (
        f"float({str(item)!r})"
        if isinstance(item, float) and not math.isfinite(item)
        else repr(item)
    )


class Request(NamedTuple):
    """A simulation that the user asked for."""

    mode: str  # "design", "null", "tests", "interim" or "upload"
    n_trials: int
    seed: int
    interim_events: int | None = None

    def run(self, setup: Setup, uploaded: Any, progress: Any) -> Any:
        design = setup.design
        options = {"random_state": self.seed, "progress": progress, "keep": "summary"}
        if self.mode in ("design", "null"):
            return design.simulate(
                self.n_trials, trial="null" if self.mode == "null" else None, **options
            )
        given = uploaded if self.mode == "upload" else None
        if self.interim_events is not None:
            given = design.trial.sample(self.seed, cut=Events(self.interim_events))
        cut = design.looks[-1]
        return nphstat.simulate(
            design.trial, setup.tests, cut, n_trials=self.n_trials, given=given, **options
        )  # type: ignore[arg-type]

    def lines(self, setup: Setup) -> list[str]:
        options = f"random_state={self.seed}"
        if self.mode in ("design", "null"):
            truth = 'trial="null", ' * (self.mode == "null")
            return [f"run = design.simulate({self.n_trials}, {truth}{options})"]
        lines = [f"tests = {source(setup.tests)}"]
        if self.interim_events is not None:
            lines.append(
                f"interim = design.trial.sample({self.seed}, cut=Events({self.interim_events}))"
            )
        options += {"interim": ", given=interim", "upload": ", given=data"}.get(self.mode, "")
        call = (
            f"simulate(design.trial, tests, design.looks[-1], n_trials={self.n_trials}, {options})"
        )
        return [*lines, f"run = {call}"]


def script(setup: Setup, upload: tuple[str, Any] | None, request: Request | None) -> str:
    if setup.from_file:
        lines = [
            "with tempfile.TemporaryDirectory() as folder:",
            '    path = pathlib.Path(folder, "design.toml")',
            f'    path.write_text({setup.design._toml()!r}, encoding="utf-8")',
            "    design = load(path)",
        ]
    else:
        arguments = (f"    {name}={source(x)}," for name, x in setup.trial._stated().items())
        lines = ["trial = Trial(", *arguments, ")", "plans = {"]
        lines += [*(f"    {name!r}: {source(plan)}," for name, plan in setup.plans.items()), "}"]
        lines += [
            "for name, plan in plans.items():",
            "    try:",
            f"        x = plan.design(trial, power={setup.power}).rounded()",
            '        bounds = " ".join(f"{z:.2f}" for z in x.summary["efficacy"])',
            '        print(name, x.n, x.events, f"{x.duration:.1f} {x.power:.4f}", bounds)',
            "    except ValueError as error:",
            "        print(name, error)",
            "",
            f"design = plans[{setup.chosen!r}].design(trial, power={setup.power}).rounded()",
        ]
    lines.append("print(design.table())")
    if upload is not None:
        name, step = upload
        lines += [
            "",
            f"data = {source(step)}.transform(read_table({name!r}))",
            "print(compare(data).table())",
        ]
    if request is not None:
        lines += ["", *request.lines(setup), "print(run.table())"]
    body = "\n".join(lines)
    names = sorted(set(re.findall(r"\b(\w+)\(", body)) & set(nphstat.__dir__()))
    imports = "import pathlib\nimport tempfile\n\n" * setup.from_file
    imports += "from nphstat import (\n" + "".join(f"    {name},\n" for name in names) + ")"
    return f'"""The page of nphstat {nphstat.__version__}, as a script."""\n\n{imports}\n\n{body}\n'
