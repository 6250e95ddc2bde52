"""The layout of the page."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from shiny import ui

from nphstat.app._form import MAX_SUBGROUPS, SPENDING, TESTS

CURVES = {
    "survival": "Survival",
    "hazard": "Hazard",
    "hazard_ratio": "Hazard ratio",
    "expected": "Expected counts",
    "diagram": "State diagram",
    "shares": "Subgroups",
    "states": "Lakatos states",
}
UPLOAD_COLUMNS = {
    "duration_col": "Duration",
    "event_col": "Event",
    "group_col": "Arm",
    "enrollment_col": "Entry time",
    "dropout_col": "Dropout flag",
}
_STYLE = """
.problem { color: #b00020; font-size: 0.875rem; overflow-wrap: anywhere; margin-top: -0.6rem }
.problem:not(:empty) { margin-bottom: 0.6rem }
.note:not(:empty) { background: #fff3cd; padding: 0.5rem 0.75rem; border-radius: 0.3rem }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 0 0.75rem; align-items: end }
.shiny-input-container { width: 100% !important }
.sidebar label { font-size: 0.875rem }
#file_text { font: 0.75rem monospace; white-space: pre }
"""
FIELDS: set[str] = set()  # the inputs that have a place for a message


def new_axes() -> Any:
    """Axes that belong to no window, and that Shiny lays out itself."""
    return Figure().subplots()


def _field(control: Any, name: str) -> Any:
    FIELDS.add(name)
    return ui.div(control, ui.output_text(f"{name}_problem").add_class("problem"))


def _text(name: str, label: str, value: str = "") -> Any:
    return _field(ui.input_text(name, label, value), name)


def _number(name: str, label: str, value: float, step: float = 1) -> Any:
    return _field(ui.input_numeric(name, label, value, step=step), name)


def _select(name: str, label: str, choices: Any, **options: Any) -> Any:
    return _field(ui.input_select(name, label, choices, **options), name)


def _pair(*items: Any) -> Any:
    return ui.div(*items, class_="pair")


def _arm(arm: str, median: str) -> list[Any]:
    clocks = {
        "none": "None",
        "forward": "Yes, time counts from entry",
        "reset": "Yes, time restarts",
    }
    parts = [
        _pair(
            _select(f"{arm}_subgroups", "Subgroups", [str(i + 1) for i in range(MAX_SUBGROUPS)]),
            _text(f"{arm}_breaks", "Hazards change at"),
        ),
        ui.panel_conditional(
            f"input.{arm}_subgroups > 1", _text(f"{arm}_shares", "Their shares", "0.7 0.3")
        ),
    ]
    for i in range(1, MAX_SUBGROUPS + 1):
        name = f"{arm}_{i}"
        later = _pair(
            _text(f"{name}_progression", "Progression", "9"),
            _text(f"{name}_after", "Event after it", "6"),
        )
        parts.append(
            ui.panel_conditional(
                f"input.{arm}_subgroups >= {i}",
                ui.panel_conditional(f"input.{arm}_subgroups > 1", ui.h6(f"Subgroup {i}")),
                _pair(
                    _text(f"{name}_before", "Event", median),
                    _select(f"{name}_clock", "Progression?", clocks),
                ),
                ui.panel_conditional(f"input.{name}_clock != 'none'", later),
            )
        )
    return parts


def _form() -> Any:
    effects = {"ratio": "Hazard ratio", "model": "Its own model"}
    return ui.accordion(
        ui.accordion_panel(
            "Control arm",
            _select("stated_as", "Hazards are given as", {"median": "Medians", "rate": "Rates"}),
            *_arm("control", "12"),
            ui.help_text("Give one value, or one for each piece, set apart by spaces."),
        ),
        ui.accordion_panel(
            "Experimental arm",
            _select("effect", "Described by", effects),
            ui.panel_conditional(
                "input.effect == 'ratio'",
                _pair(
                    _text("hazard_ratios", "Hazard ratios", "1 0.65"),
                    _text("ratio_breaks", "Changing at", "4"),
                ),
            ),
            ui.panel_conditional("input.effect == 'model'", *_arm("experimental", "17")),
        ),
        ui.accordion_panel(
            "Enrollment and follow-up",
            _pair(
                _number("n", "Subjects, if not solved", 500, 10),
                _number("ratio", "Experimental : control", 1, 0.5),
            ),
            _pair(
                _number("duration", "Enrollment lasts", 20),
                _number("follow_up", "Then follow-up", 16),
            ),
            _pair(_number("dropout", "Dropout, %", 2), _number("dropout_by", "By time", 12)),
        ),
        ui.accordion_panel(
            "Tests and looks",
            _pair(
                _select("goal", "Find", {"size": "The size", "power": "The power"}),
                _number("power", "Target power", 0.9, 0.05),
            ),
            ui.input_checkbox_group(
                "tests",
                "Compare",
                TESTS,
                selected=["logrank", "weighted", "maxcombo", "rmst"],
                inline=True,
            ),
            _select("chosen", "Design for", TESTS),
            _pair(
                _select("alternative", "Sides", {"greater": "One-sided", "two-sided": "Two-sided"}),
                _number("alpha", "Alpha", 0.025, 0.005),
            ),
            _pair(
                _number("rho", "Fleming-Harrington rho", 0, 0.5),
                _number("gamma", "and gamma", 1, 0.5),
            ),
            _pair(
                _number("horizon", "RMST, milestone time", 24),
                _text("looks", "Interims, as event fractions", "0.75"),
            ),
            _pair(
                _select("efficacy", "Efficacy spending", list(SPENDING)),
                _select("futility", "Futility spending", ["None", *SPENDING]),
            ),
        ),
        open=["Experimental arm", "Tests and looks"],
    )


def _design_tab() -> Any:
    curves = ui.card(
        ui.input_select("curve", None, CURVES), ui.output_plot("curves", height="320px")
    )
    sizes = ui.card(ui.card_header("Sizes by test"), ui.output_ui("sizes"))
    bounds = ui.card(ui.output_ui("bounds"))
    figure = ui.card(ui.output_plot("design_plot", height="340px"))
    return ui.nav_panel(
        "Design",
        ui.layout_columns(curves, sizes, figure, bounds, col_widths=[6, 6], fill=False),
    )


def _simulation_tab() -> Any:
    modes = {
        "design": "The design, with its stopping rules",
        "null": "The same under the null hypothesis",
        "tests": "All compared tests, at the design's last look alone",
        "interim": "Their conditional power, after a simulated interim",
        "upload": "Their conditional power, after the uploaded data",
    }
    controls = ui.card(
        _select("mode", "Simulate", modes),
        ui.panel_conditional(
            "input.mode == 'interim'", _number("interim_events", "Events at the interim", 150, 10)
        ),
        _pair(_number("n_trials", "Trials", 10_000, 10_000), _number("seed", "Seed", 1)),
        ui.div(
            ui.input_action_button("run", "Run", class_="btn-primary"),
            " ",
            ui.input_action_button("stop", "Stop"),
        ),
        ui.output_ui("progress"),
    )
    results = ui.card(ui.output_ui("simulated"), ui.output_plot("simulated_plot", height="300px"))
    return ui.nav_panel(
        "Simulate", ui.layout_columns(controls, results, col_widths=[4, 8], fill=False)
    )


def _analysis_tab() -> Any:
    controls = ui.card(
        _field(ui.input_file("data", "Data: CSV, Excel, Parquet, SAS, Stata or R"), "data"),
        ui.output_ui("columns"),
        ui.output_ui("arms"),
        _field("", "columns"),
    )
    results = ui.card(ui.output_ui("compared"), ui.output_plot("compared_plot", height="400px"))
    return ui.nav_panel(
        "Analyse data", ui.layout_columns(controls, results, col_widths=[4, 8], fill=False)
    )


def page() -> Any:
    downloads = {
        "design": "Design file",
        "report": "Report",
        "data": "Simulated data",
        "script": "Python code",
    }
    sidebar = ui.sidebar(
        ui.input_radio_buttons(
            "source", None, {"form": "Form", "file": "Design file"}, inline=True
        ),
        ui.panel_conditional("input.source == 'form'", _form()),
        ui.panel_conditional(
            "input.source == 'file'",
            _field(ui.input_file("file", "Open a design file", accept=".toml"), "file"),
            _field(ui.input_text_area("file_text", None, rows=24), "file_text"),
        ),
        width=400,
        gap="0.5rem",
    )
    buttons = (
        ui.download_button(f"save_{name}", label, class_="btn-sm")
        for name, label in downloads.items()
    )
    return ui.page_sidebar(
        sidebar,
        ui.tags.style(_STYLE),
        ui.div("Download: ", *(ui.span(button, " ") for button in buttons)),
        ui.output_text("note").add_class("note"),
        ui.navset_underline(_design_tab(), _simulation_tab(), _analysis_tab(), id="tab"),
        title="nphstat",
        lang="en",
    )
