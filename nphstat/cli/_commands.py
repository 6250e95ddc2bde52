"""What each command does: a few calls of the library."""

from __future__ import annotations

import json
import math
import warnings
from argparse import Namespace
from functools import reduce
from importlib.resources import files
from operator import or_
from pathlib import Path
from typing import Any

import nphstat
from nphstat._base.checks import check_integer, import_extra
from nphstat._base.summary import format_value
from nphstat.data._calendar import read_calendar
from nphstat.data._frames import Frame
from nphstat.data._layout import any_layout, planned_arm, with_arm_labels
from nphstat.report import Report, csv_text


def _check_outputs(options: Namespace) -> None:
    """Refuse, before any work, an output that would replace the data or another output."""
    names = [name for name in ("data", "report", "table", "save") if getattr(options, name, None)]
    paths = [Path(getattr(options, name)).resolve() for name in names]
    design = Path(getattr(options, "design", "")).resolve()
    for i, (name, path) in enumerate(zip(names, paths, strict=True)):
        if path in paths[:i] or (path == design and name != "save"):
            raise ValueError(f"--{name} would overwrite {path.name}. Choose another file.")
        if name != "data" and not path.parent.is_dir():
            raise ValueError(f"--{name} is in {path.parent}, which does not exist.")


def _data(options: Namespace) -> Any:
    reading = ("sep", "decimal", "dayfirst", "encoding", "skip_rows", "missing")
    table = nphstat.read_table(
        options.data, table=options.sheet, **{x: getattr(options, x) for x in reading}
    )
    columns = ("duration", "event", "group", "enrollment", "end_date", "dropout")
    others = ("event_value", "control", "experimental", "strata", "paramcd", "unit")
    given = {f"{x}_col": getattr(options, x) for x in columns} | {
        x: getattr(options, x) for x in others
    }
    if options.command == "forecast" and options.control is None:  # blinded: all arms count
        frame = Frame(table)
        while arms := "group" if frame.has("group") else planned_arm(frame):
            frame = Frame(table := table.drop(columns=table.columns[frame.find(arms)]))
    data = any_layout(table, **given)
    rules: list[Any] = [] if options.cut is None else [nphstat.Time(options.cut)]
    rules += [] if options.cut_events is None else [nphstat.Events(options.cut_events)]
    if (rules or options.command == "forecast") and "enrollment_time" not in data:
        raise ValueError(
            "This needs each subject's entry: name its column with --enrollment. For an ADTTE file "
            "with STARTDT, leave out --duration."
        )
    if not rules:
        return data
    step = nphstat.DataCut(reduce(or_, rules))
    cut, calendar = step.fit_transform(data), read_calendar(data)
    dates = (format_value(x) for x in (step.date_, calendar.date_of(calendar.now)))
    options.heading = "The data are cut at {}; the file goes on to {}.".format(*dates)
    if not cut["event"].any():
        raise ValueError(f"{options.heading} There is no event by then.")
    return cut


def _check_history(path: str | None, item: Any) -> None:
    """Refuse to replace a monitor's file with one that lacks any of its looks."""
    if path is None or not Path(path).is_file():
        return
    with warnings.catch_warnings(action="ignore"):
        try:
            held = getattr(nphstat.load(path), "_looks", ())
        except ValueError:
            return
    if held != getattr(item, "_looks", ())[: len(held)]:
        raise ValueError(
            f"{path} holds {len(held)} earlier look(s), which --save would lose. To go on from "
            f"them, pass {path} as the design file; otherwise save under another name."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return (
        value
        if isinstance(value, int | float | str | None)
        else str(value)
        if value == value
        else None
    )


def _show(options: Namespace, result: Any, report: Any, text: str | None = None) -> None:
    if options.table:
        result.table().save(options.table)
    if options.report:
        report(options.report)
    summary = (result.test() if hasattr(result, "test") else result).summary
    frame = summary.reset_index(names=[name or "row" for name in summary.index.names])
    if options.format == "json":
        rows = [{name: _plain(x) for name, x in row.items()} for row in frame.to_dict("records")]
        print(json.dumps(rows, indent=2))
    elif options.format == "csv":
        print(csv_text(frame), end="")
    else:
        print(
            *[options.heading] if "heading" in options else [],
            result if text is None else text,
            sep="\n\n",
        )


def _load(options: Namespace) -> Any:
    _check_outputs(options)
    found = nphstat.load(options.design)
    if not isinstance(found, nphstat.Design | nphstat.Monitor):
        raise ValueError(
            f"{options.design} needs both a [trial] and a [test]. `nphstat example` shows how."
        )
    return found


def _design(options: Namespace) -> Any:
    found = _load(options)
    return found.design if isinstance(found, nphstat.Monitor) else found


def example(options: Namespace) -> None:
    text = files("nphstat.cli").joinpath("example.toml").read_text(encoding="utf-8")
    if options.path is None:
        print(text, end="")
        return
    with open(options.path, "x", encoding="utf-8") as file:
        file.write(text)
    print(f"Wrote {options.path}. Edit it, then run: nphstat design {options.path}")


def design(options: Namespace) -> None:
    loaded = _load(options)
    found = loaded.design if isinstance(loaded, nphstat.Monitor) else loaded
    if options.save:
        _check_history(options.save, loaded)
        loaded.save(options.save)
    _show(options, found, found.report)


def simulate(options: Namespace) -> None:
    found = _design(options)
    run = found.simulate(
        options.trials,
        trial="null" if options.null else None,
        bounds=options.bounds,
        random_state=options.seed,
        n_jobs=options.jobs,
        keep="summary",
    )
    _show(options, run, lambda path: found.report(path, run), repr(run.table()))


def _conditional_power(watch: Any, data: Any) -> str:
    try:
        if watch.design._plan.independent:
            return ", ".join(
                f"{watch.conditional_power(x):.3f} under the {x}" for x in ("design", "trend")
            )
        return (
            f"{watch.conditional_power(given=data, random_state=1):.2f} under the design, simulated"
        )
    except ValueError as error:
        return f"not known. {error}"


def monitor(options: Namespace) -> None:
    found = _load(options)
    watch = found if isinstance(found, nphstat.Monitor) else nphstat.Monitor(found)
    data = _data(options)
    labelled, control = with_arm_labels(data, options.group)
    result = watch.partial_fit(
        labelled, control=control, final=options.final, look=options.look
    ).test()
    _check_history(options.save, watch)
    text = repr(result)
    if not (result.final or result.reject):
        text += f"\n\nConditional power: {_conditional_power(watch, data)}"
    _show(options, watch, lambda path: watch.design.report(path, watch), text)
    if options.save:  # last, so that a look is never recorded by a command that failed
        watch.save(options.save)


def forecast(options: Namespace) -> None:
    _check_outputs(options)
    names = ("events", "date", "n", "breaks", "enrolling_since", "max_follow_up", "level")
    settings = {name: getattr(options, name) for name in names}
    found = nphstat.forecast(_data(options), random_state=options.seed, **settings)
    _show(options, found, Report("Forecast").add("Events", found.table(), found.plot).save)


def test(options: Namespace) -> None:
    _check_outputs(options)
    names = ("alternative", "alpha", "tau", "milestone")
    data, control = with_arm_labels(_data(options), options.group)
    found = nphstat.compare(
        data, control=control, **{name: getattr(options, name) for name in names}
    )
    _show(options, found, found.report, repr(found.table()))


def app(options: Namespace) -> None:
    import_extra("shiny", "app")
    from nphstat.app import run

    run(
        options.host,
        check_integer("--port", options.port, at_least=1, at_most=65535),
        not options.no_browser,
    )
