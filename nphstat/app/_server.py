"""What the page does."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Iterator
from typing import Any

import pandas as pd
from shiny import reactive, render, req, ui
from shiny.types import SafeException

from nphstat import storage
from nphstat._base.checks import check_integer
from nphstat.app import _form, _script
from nphstat.app._form import InputError, Setup, blame
from nphstat.app._page import FIELDS, new_axes
from nphstat.app._upload import Analysis, noting, serve_upload
from nphstat.design._tables import report_of
from nphstat.report import Table, csv_text

_download: Any = getattr(render, "download_button", None) or render.download  # its older name


def _sizes(setup: Setup) -> Table:
    rows, notes = [], []
    for name, plan in setup.plans.items():
        try:
            found = (
                setup.design
                if name == setup.chosen
                else plan.design(setup.trial, setup.power).rounded()
            )
            bounds = ", ".join(f"{z:.2f}" for z in found.summary["efficacy"])
            rows.append(
                [name, found.n, found.events, f"{found.duration:.1f}", f"{found.power:.4f}", bounds]
            )
        except ValueError as error:
            rows.append([name, *[""] * 5])
            notes.append(f"{name}: {error}")
    frame = pd.DataFrame(
        rows, columns=["Test", "Subjects", "Events", "Duration", "Power", "Efficacy z"]
    )
    return Table(frame, "" if setup.power is None else f"For {setup.power:.0%} power", notes=notes)


def _request(input: Any, setup: Setup, analysis: Any) -> _script.Request:
    most = min(_script.MAX_TRIALS, int(_script.MAX_SUBJECTS / setup.design.trial.n))
    with blame("n_trials"):
        n_trials = check_integer("The number of trials", input.n_trials(), at_least=1, at_most=most)
    with blame("seed"):
        seed = check_integer("The seed", input.seed(), at_least=0)
    events = None
    if input.mode() == "interim":
        with blame("interim_events"):
            events = check_integer(
                "The events", input.interim_events(), at_least=1, below=setup.design.events
            )
    if input.mode() == "upload" and not isinstance(analysis, Analysis):
        raise InputError("mode", "First upload the interim data under Analyse data.")
    return _script.Request(input.mode(), n_trials, seed, events)


def server(input: Any, output: Any, session: Any) -> None:
    setup: reactive.Value[Setup] = reactive.value()  # the last one that was valid
    problems: reactive.Value[dict[str, InputError]] = reactive.value({})
    analysis = serve_upload(input)
    done, stopped = [0.0], threading.Event()
    session.on_ended(stopped.set)

    def report(topic: str, error: InputError | None) -> None:
        with reactive.isolate():
            others = {name: x for name, x in problems().items() if name != topic}
        problems.set(others | ({} if error is None else {topic: error}))

    def show_problem(field: str) -> None:
        @output(id=f"{field}_problem", suspend_when_hidden=False)
        @render.text
        def _() -> str:
            errors = (*problems().values(), analysis())
            return " ".join(
                str(x) for x in errors if isinstance(x, InputError) and x.field == field
            )

    for field in FIELDS:
        show_problem(field)

    @reactive.effect
    def _read_inputs() -> None:
        try:
            if input.source() == "form":
                found, notes = noting(lambda: _form.from_form(lambda name: input[name]()))
            elif input.file_text().strip():
                found, notes = noting(lambda: _form.from_file(input.file_text()))
            else:
                return report("setup", None)
        except InputError as error:
            return report("setup", error)
        report("setup", None)
        setup.set(found._replace(notes=notes))

    @reactive.effect
    @reactive.event(input.file)
    def _open_file() -> None:
        try:
            with blame("file"):
                ui.update_text_area(
                    "file_text", value=storage.read_text(input.file()[0]["datapath"])
                )
        except InputError as error:
            return report("file", error)
        report("file", None)

    @output(suspend_when_hidden=False)
    @render.text
    def note() -> str:
        if "setup" in problems():
            return f"The page shows the last valid inputs. {problems()['setup']}"
        return " ".join(setup().notes)

    @render.ui
    def sizes() -> Any:
        return ui.HTML(_sizes(setup()).to_html())

    @render.ui
    def bounds() -> Any:
        return ui.HTML(setup().design.table().to_html())

    @render.plot(alt="The trial's assumptions")
    def curves() -> Any:
        try:
            return setup().design.trial.plot(
                input.curve(), until=setup().design.duration, ax=new_axes()
            )
        except ValueError as error:
            raise SafeException(
                "Neither arm has subgroups." if input.curve() == "shares" else str(error)
            ) from None

    @render.plot(alt="The design's bounds or power")
    def design_plot() -> Any:
        return setup().design.plot(ax=new_axes())

    @reactive.extended_task
    async def simulation(own: Setup, request: _script.Request, data: Any) -> Any:
        def progress(count: int, total: int) -> None:
            done[0] = count / total
            if stopped.is_set():
                raise ValueError("The simulation was stopped.")

        def work() -> Any:
            try:
                with blame("mode"):
                    return own, request, request.run(own, data, progress)
            except InputError as error:
                return error

        return await asyncio.to_thread(work)

    @reactive.effect
    @reactive.event(input.run)
    def _start() -> None:
        req(simulation.status() != "running")
        try:
            request = _request(input, setup(), analysis())
        except InputError as error:
            return report("simulation", error)
        report("simulation", None)
        done[0] = 0
        stopped.clear()
        simulation(setup(), request, getattr(analysis(), "data", None))

    @reactive.effect
    @reactive.event(input.stop)
    def _stop() -> None:
        stopped.set()

    @reactive.effect
    def _report_failure() -> None:
        if simulation.status() == "success" and isinstance(simulation.result(), InputError):
            report("simulation", simulation.result())

    @reactive.calc
    def finished() -> tuple[_script.Request, Any] | None:
        """The last simulation, for as long as the page's inputs are those that it had."""
        if simulation.status() != "success" or isinstance(simulation.result(), InputError):
            return None
        own, request, run = simulation.result()
        return (
            (request, run) if (own.design, own.tests) == (setup().design, setup().tests) else None
        )

    @render.ui
    def progress() -> Any:
        req(simulation.status() == "running")
        reactive.invalidate_later(0.3)
        return [ui.tags.progress(value=done[0], style="width: 100%"), f"{done[0]:.0%}"]

    @render.ui
    def simulated() -> Any:
        last = finished()
        return (
            ui.p("Press Run to simulate the present design.")
            if last is None
            else ui.HTML(last[1].table().to_html())
        )

    @render.plot(alt="Simulated rates of rejection")
    def simulated_plot() -> Any:
        last = finished()
        return last and last[1].plot(ax=new_axes())

    @_download(filename="design.toml")
    def save_design() -> Iterator[str]:
        yield setup().design._toml()

    @_download(filename="report.html")
    def save_report() -> Iterator[str]:
        last, data = finished(), analysis()
        extras = [*(last or ())[1:], *([data.comparison] if isinstance(data, Analysis) else [])]
        yield report_of(setup().design, extras).html()

    @_download(filename="simulated.csv")
    def save_data() -> Iterator[str]:
        design = setup().design
        yield csv_text(design.trial.sample(abs(int(input.seed() or 0)), cut=design.looks[-1]))

    @_download(filename="nphstat_page.py")
    def save_script() -> Iterator[str]:
        last, data = finished(), analysis()
        upload = (data.name, data.step) if isinstance(data, Analysis) else None
        yield _script.script(setup(), upload, last and last[0])
