"""The tab that analyses an uploaded data set."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from shiny import reactive, render, req, ui

from nphstat.app._form import InputError, blame
from nphstat.app._page import UPLOAD_COLUMNS, new_axes
from nphstat.data._files import read_table
from nphstat.data._frames import Frame
from nphstat.data._layout import DAYS, is_adtte, planned_arm, with_arm_labels
from nphstat.estimators._compare import compare
from nphstat.estimators._transformers import ADTTE, Columns

MAX_BYTES = 50 * 2**20
_USUAL = {
    "duration_col": "duration",
    "event_col": "event",
    "group_col": "group",
    "enrollment_col": "enrollment_time",
    "dropout_col": "dropout",
}


class Analysis(NamedTuple):
    name: str
    step: Any
    data: Any
    comparison: Any
    notes: tuple[str, ...]


def noting(work: Callable[[], Any]) -> tuple[Any, tuple[str, ...]]:
    """The result of some work, and the library's warnings during it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return work(), tuple(str(x.message) for x in caught if x.category is UserWarning)


def _select(name: str, label: str, choices: list[Any], chosen: Any = None) -> Any:
    return ui.input_select(f"up_{name}", label, ["", *map(str, choices)], selected=chosen)


def _labels(column: Any) -> list[str]:
    return sorted(map(str, column.dropna().unique()))[:100]


def serve_upload(input: Any) -> Callable[[], Analysis | InputError | None]:
    """Define the tab's outputs, and return its analysis."""

    @reactive.calc
    def table() -> Any:
        if not input.data():
            return None
        (file,) = input.data()
        try:
            with blame("data"):
                if file["size"] > MAX_BYTES:
                    raise ValueError(
                        f"The limit is {MAX_BYTES // 2**20} MiB. For more, use `nphstat test`."
                    )
                return read_table(file["datapath"]).rename(columns=str)
        except InputError as error:
            return error

    def chosen(name: str) -> Any:
        return (input[f"up_{name}"]() or None) if f"up_{name}" in input else None

    @render.ui
    def columns() -> Any:
        req(table() is not None and not isinstance(table(), InputError))
        names, frame = list(table()), Frame(table())
        strata = ui.input_selectize("up_strata", "Strata", names, multiple=True)
        if not is_adtte(frame):
            selects = (
                _select(x, label, names, _USUAL[x] if _USUAL[x] in names else None)
                for x, label in UPLOAD_COLUMNS.items()
            )
            return [*selects, strata]
        codes = _labels(table().iloc[:, frame.find("PARAMCD")]) if frame.has("PARAMCD") else []
        return [
            ui.p("This is an ADTTE file."),
            _select("paramcd", "Endpoint", codes, codes[0] if len(codes) == 1 else None),
            _select("group_col", "Arm", names, planned_arm(frame)),
            _select("dropout_col", "Dropout flag", names),
            _select("unit", "Convert times to", list(DAYS)),
            strata,
        ]

    @render.ui
    def arms() -> Any:
        req(table() is not None and not isinstance(table(), InputError))
        group, event = (table().get(chosen(name)) for name in ("group_col", "event_col"))
        labels = [] if group is None else _labels(group)
        choices = {
            name: (f"{name.capitalize()} arm", labels) for name in ("control", "experimental")
        }
        if event is not None and not is_adtte(Frame(table())):
            choices["event_value"] = "An event is, if not 1", _labels(event)
        with reactive.isolate():  # drawing these again must not undo what the user chose
            selects = [_select(name, *choice, chosen(name)) for name, choice in choices.items()]
        return selects

    @reactive.calc
    def analysis() -> Analysis | InputError | None:
        if table() is None or isinstance(table(), InputError):
            return table()
        step: Any = ADTTE() if is_adtte(Frame(table())) else Columns()
        step.set_params(**{name: chosen(name) for name in step.get_params()})

        def work() -> tuple[Any, Any]:
            data = step.transform(table())
            labelled, control = with_arm_labels(data, step.group_col)
            return data, compare(labelled, control=control)

        try:
            with blame("columns"):
                found, notes = noting(work)
        except InputError as error:
            return error
        return Analysis(input.data()[0]["name"], step, *found, notes)  # type: ignore[call-arg]

    def done() -> Analysis:
        req(isinstance(analysis(), Analysis))
        return analysis()  # type: ignore[return-value]

    @render.ui
    def compared() -> Any:
        if not isinstance(analysis(), Analysis):
            return ui.p("Upload a file with a row a subject, and choose its columns.")
        return [
            ui.HTML(done().comparison.table().to_html()),
            *(ui.p(x, class_="note") for x in done().notes),
        ]

    @render.plot(alt="Kaplan-Meier curves")
    def compared_plot() -> Any:
        return done().comparison.plot(ax=new_axes())

    return analysis
