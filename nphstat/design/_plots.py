"""Figures of a design."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from nphstat import plotting
from nphstat._base.checks import check_choice
from nphstat._base.table import Array
from nphstat.design import _curves, _figures
from nphstat.plotting import Line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from nphstat.design._course import Course
    from nphstat.design._design import Design

_SCALES = {"z": "z", "p": "Nominal p-value", "hazard_ratio": "Hazard ratio", "estimate": "Estimate"}
_SIDES = ("efficacy", "futility")


def plot_design(design: Design, kind: str | None, ax: Axes | None) -> Axes:
    kind = ("z" if design._plan.sequential else "power") if kind is None else kind
    check_choice("kind", kind, (*_SCALES, "spending", "power", "size"))
    figures = design._figures
    if kind in _SCALES:
        return plot_bounds(design, kind, ax)
    if kind == "spending":
        times, spent = [0, *figures["spending_time"]], {"Alpha": np.array(figures["alpha_spent"])}
        if design._plan.futility is not None:
            spent["Beta"] = np.cumsum(figures["futile"])
        series = [
            Line(f"{k} ({x[-1]:.3g} in all)", times, [0, *(x / x[-1])], style="o-")
            for k, x in spent.items()
        ]
        return plotting.lines(series, "Spending time", "Share of the error spent", ax, True)
    name, setting = design.estimator._name(), design._setting
    if kind == "power":
        curve = _curves.power_curve(setting._replace(target=None), None, None)
        series = [
            Line(name, curve["n"], curve["power"]),
            Line("This design", [design.n], [design.power], style="o"),
        ]
        return plotting.lines(series, "Subjects", "Power", ax, probability=True)
    plan = design.estimator._plan()
    setting = setting._replace(plan=plan, target=design.target_power or design.power, theta=None)
    horizon = max(test._horizon() for test in plan.tests) - design.enrollment_duration
    follow_up = design.follow_up or design.duration / 2
    times = np.linspace(
        max(follow_up / 2, (horizon + 3 * follow_up) / 4 * (horizon > 0)), 2 * follow_up, 13
    )  # type: ignore[assignment]
    curve = _curves.size_curve(setting, times)
    series = [Line("Subjects", times, curve["n"]), Line("Events", times, curve["events"])]
    return plotting.lines(series, "Follow-up", f"Needed for {setting.target:.0%} power", ax)


def plot_bounds(design: Design, kind: str, ax: Axes | None, course: Course | None = None) -> Axes:
    check_choice("kind", kind, tuple(_SCALES))
    figures, suffix = design._figures, {"z": "", "p": "_p"}.get(kind, "_estimate")
    wrong_scale = kind == "hazard_ratio" and not design._has_hazard_ratios
    if wrong_scale or np.isnan(figures[f"efficacy{suffix}"]).all():
        raise ValueError(
            f'{design.estimator._name()} has no bounds on the scale {kind!r}. Use "z".'
        )
    sides, series = _SIDES[: 1 + (design._plan.futility is not None)], []
    for i, side in enumerate(sides):
        values = np.where(np.isinf(figures[side]), np.nan, figures[side + suffix])
        label, style = (side.capitalize(), "o-") if course is None else (f"Planned {side}", ".--")
        series.append(Line(label, figures["events"], values, style=style, colour=i))
    if course is not None:
        events = course.column("events")
        for i, side in enumerate(sides):
            updated = _on_scale(course, course.column(side), kind)
            series.append(Line(f"Updated {side}", events, updated, style="s", colour=i))
        z = course.column("z") * (-1 if design._plan.alternative == "less" else 1)
        observed = _on_scale(course, z if suffix == "_estimate" else course.evidence, kind)
        series.append(Line("Observed", events, observed, style="*-", colour=-1))
    scale = {"less": "−z", "two-sided": "|z|"}.get(design._plan.alternative, "z")
    ax = plotting.lines(series, "Events", scale if kind == "z" else _SCALES[kind], ax)
    if kind == "p":
        ax.set_yscale("log")
    return ax


def _on_scale(course: Course, values: Array, kind: str) -> list[float]:
    found = []
    for look, value in zip(course.looks, values.tolist(), strict=True):
        test, rows = course.plan.tests[look.slot], look.correlation
        if kind == "p" and rows is None:
            value = float(ndtr(-value)) * (1 + course.rule.two_sided)
        elif kind == "p":
            value = _figures.nominal_p(test, value, np.array(rows)[:, -len(rows or ()) :])
        elif kind != "z":
            value = _figures.estimate_at(test, value, look.standard_error)
        found.append(value)
    return found
