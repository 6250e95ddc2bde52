"""The command's options."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from nphstat import __version__

# The library's arguments, as its messages name them, and the options that set them.
FLAGS = {
    **{f"{x}_col": f"--{x}" for x in ("duration", "event", "group", "enrollment", "dropout")},
    **{x: f"--{x}" for x in ("control", "experimental", "strata", "paramcd", "sep", "decimal")},
    **{x: f"--{x}" for x in ("encoding", "dayfirst", "n", "missing", "final", "look")},
    "event_value": "--event-value",
    "end_date_col": "--end-date",
    "skip_rows": "--skip-rows",
    "enrolling_since": "--enrolling-since",
    "table": "--sheet",
}
_EXAMPLES = {
    "example": "nphstat example design.toml",
    "design": "nphstat design design.toml --report design.html --save final.toml",
    "simulate": "nphstat simulate final.toml --trials 100000 --seed 1",
    "monitor": "nphstat monitor final.toml adtte.xpt --unit months --cut 2027-06-30 --save m.toml\n"
    "  nphstat monitor m.toml adtte.xpt --unit months --cut 2028-01-31 --save m.toml",
    "forecast": "nphstat forecast blinded.csv --events 350 --n 500",
    "test": "nphstat test trial.csv --duration months --event died --group arm --control A\n"
    '  nphstat test adtte.xpt --group TRTP --control Placebo --experimental "High Dose"',
    "app": "nphstat app",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"nphstat: error: {message}. See `{self.prog} --help`.\n")


def _time_or_date(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no", "true", "false"):
        raise argparse.ArgumentTypeError(f"must be yes or no, got {text!r}")
    return text.lower() in ("yes", "true")


def _data_options(command: argparse.ArgumentParser, arms: bool = True) -> None:
    command.add_argument("data", metavar="DATA", help="a CSV, Excel, Parquet, SAS, Stata or R file")
    add = command.add_argument_group(
        "columns (an ADTTE file is recognised by its own)"
    ).add_argument
    add("--duration", metavar="COLUMN", help="the time to the event or censoring")
    add("--event", metavar="COLUMN", help="1 for an event, 0 for a censoring")
    add("--event-value", metavar="VALUE", help="what marks an event, if not 1")
    add("--group", metavar="COLUMN", help="the arm" + ("" if arms else ", to choose arms by"))
    add("--control", metavar="LABEL", help="the control arm")
    add("--experimental", metavar="LABEL", help="the experimental arm; other arms are left out")
    add("--strata", metavar="COLUMN", nargs="+", help="columns to stratify by")
    add("--paramcd", metavar="CODE", help="the endpoint of an ADTTE file")
    add("--unit", choices=["days", "weeks", "months", "years"], help="convert ADTTE times to this")
    add("--enrollment", metavar="COLUMN", help="the calendar time or date of entry")
    add("--end-date", metavar="COLUMN", help="the date of the event or censoring")
    add("--dropout", metavar="COLUMN", help="1 for subjects who are no longer followed")
    add = command.add_argument_group("data cut").add_argument
    add("--cut", type=_time_or_date, metavar="DATE", help="a date (2027-06-30) or calendar time")
    add("--cut-events", type=int, metavar="N", help="the N-th event; with --cut, the earlier")
    add = command.add_argument_group("reading the file, where it is ambiguous").add_argument
    add("--sheet", metavar="NAME", help="the Excel sheet or R object")
    add("--sep", metavar="CHARACTER", help="what separates cells")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--dayfirst", type=_yes_or_no, metavar="yes|no", help="whether 03/04 is in April")
    add("--encoding", metavar="NAME", help="such as shift_jis")
    add("--skip-rows", type=int, metavar="N", help="rows above the column names")
    add("--missing", metavar="TEXT", nargs="+", help="what stands for a missing value")


def parser() -> argparse.ArgumentParser:
    shown: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    main = _Parser(
        prog="nphstat",
        description="Plan and analyse survival trials whose hazards are not proportional.",
        epilog="examples:\n  " + "\n  ".join(_EXAMPLES.values()),
        **shown,
    )
    main.add_argument("--version", action="version", version=f"nphstat {__version__}")
    commands = main.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, design: bool = False, output: bool = True) -> Any:
        example = f"example:\n  {_EXAMPLES[name]}"
        own = commands.add_parser(name, help=purpose, description=purpose, epilog=example, **shown)
        if design:
            own.add_argument("design", metavar="DESIGN.toml", help="a design file")
        if output:
            own.add_argument("--format", choices=["text", "json", "csv"], default="text")
            own.add_argument("--report", metavar="FILE.html", help="also write a report")
            own.add_argument(
                "--table", metavar="FILE", help="also write the table: .rtf, .tex, .html"
            )
        return own

    add = command(
        "example", "write a commented design file to start from", output=False
    ).add_argument
    add("path", metavar="FILE", nargs="?", help="by default it is printed")

    add = command(
        "design", "solve a design: size, dates, bounds and power", design=True
    ).add_argument
    add("--save", metavar="FILE.toml", help="write the design with its figures")

    add = command("simulate", "check a design by simulation", design=True).add_argument
    add("--trials", type=int, default=10_000, metavar="N", help="default 10000")
    add("--null", action="store_true", help="simulate under the null hypothesis")
    add(
        "--bounds",
        choices=["planned", "observed"],
        default="planned",
        help="observed: found anew in each trial",
    )
    add("--seed", type=int, metavar="N")
    add("--jobs", type=int, metavar="N", help="threads, or -1 for all cores")

    own = command("monitor", "add a look to a sequential design, and decide", design=True)
    own.add_argument(
        "--final",
        type=_yes_or_no,
        metavar="yes|no",
        help="by default, once the planned information is reached",
    )
    own.add_argument("--look", type=int, metavar="N", help="the planned look that this stands for")
    own.add_argument(
        "--save", metavar="FILE.toml", help="write the monitor, to pass at the next look"
    )
    _data_options(own)

    own = command("forecast", "predict the date of an event count from blinded data")
    wanted = own.add_mutually_exclusive_group(required=True)
    wanted.add_argument("--events", type=int, metavar="N", help="the count whose date is wanted")
    wanted.add_argument("--date", type=_time_or_date, help="the date whose count is wanted")
    add = own.add_argument
    add("--n", type=int, metavar="N", help="the planned subjects, if enrollment is open")
    add(
        "--breaks",
        type=float,
        nargs="+",
        default=[],
        metavar="TIME",
        help="where the event rate may change",
    )
    add("--enrolling-since", type=_time_or_date, metavar="DATE", help="ignore a slow start")
    add("--max-follow-up", type=float, metavar="TIME", help="for each subject")
    add("--level", type=float, default=0.9, help="of the interval; default 0.9")
    add("--seed", type=int, metavar="N")
    _data_options(own, arms=False)

    own = command("test", "compare two arms: medians, hazard ratio and several tests")
    own.add_argument("--alternative", choices=["two-sided", "greater", "less"], default="two-sided")
    own.add_argument("--alpha", type=float, help="default 0.05, or 0.025 one-sided")
    own.add_argument("--tau", type=float, metavar="TIME", help="the horizon of the restricted mean")
    own.add_argument(
        "--milestone", type=float, metavar="TIME", help="also compare survival at this time"
    )
    _data_options(own)

    add = command("app", "open the browser app", output=False).add_argument
    add("--host", default="127.0.0.1", help="default 127.0.0.1; the app has no login")
    add("--port", type=int, default=8000, help="default 8000")
    add("--no-browser", action="store_true", help="only print the address")
    return main
