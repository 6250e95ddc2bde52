"""Figures of one model, or of one for each arm."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nphstat import plotting
from nphstat._base.checks import check_choice, check_number
from nphstat._base.table import Array
from nphstat.models._mixture import _Subgroups
from nphstat.models._model import Model
from nphstat.models._progression import Progression
from nphstat.plotting import Arrow, Line, Node

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TIME = "Time since entry"
_CURVES = {
    "survival": "Survival",
    "cumulative_incidence": "Cumulative incidence",
    "hazard": "Hazard",
    "cumulative_hazard": "Cumulative hazard",
}
KINDS = (*_CURVES, "subgroups", "shares", "diagram")


def times_for(models: Mapping[str, Model], until: float | None) -> Array:
    """A grid that shows each jump as one."""
    if until is None:  # until nine in ten of all the events that there will be
        ends = [m.quantile(0.9 * (1 - m.survival(math.inf))) for m in models.values()]
        until = max(ends) or 1.0
    until = check_number("until", until, above=0)
    breaks = np.array([t for model in models.values() for t in model._breaks if t < until])
    return np.union1d(np.linspace(0, until, 301), np.append(breaks, breaks * (1 - 1e-9)))


def plot_models(
    models: Mapping[str, Model], kind: str, until: float | None, ax: Axes | None
) -> Axes:
    check_choice("kind", kind, KINDS)
    if kind == "diagram":
        return plotting.diagram(list(_arrows(models)), ax)
    times = times_for(models, until)
    if kind not in _CURVES:
        return _plot_subgroups(models, kind, times, ax)
    series = []
    for label, model in models.items():
        curve = 1 - model.survival(times) if "incidence" in kind else getattr(model, kind)(times)
        series.append(Line(label, times, curve))
    return plotting.lines(series, TIME, _CURVES[kind], ax, "hazard" not in kind, from_zero=True)


def _plot_subgroups(models: Mapping[str, Model], kind: str, times: Array, ax: Axes | None) -> Axes:
    mixed = {label: model for label, model in models.items() if isinstance(model, _Subgroups)}
    if not mixed or (kind == "subgroups" and len(models) > 1):
        raise ValueError(
            f"kind={kind!r} needs a Mixture or Cure model. For one arm of a trial, call the plot "
            "of trial.control or trial.experimental."
        )
    if kind == "subgroups":
        (model,) = mixed.values()
        layers = model.shares(times).mul(model.survival(times), axis=0)
        return plotting.stacked(layers, TIME, "Survival, by subgroup", ax)
    series = [
        Line(f"{label}: {name}".removeprefix(": "), times, share, style="-" * (1 + j), colour=i)
        for j, (label, model) in enumerate(mixed.items())
        for i, (name, share) in enumerate(model.shares(times).items())
    ]
    return plotting.lines(series, TIME, "Share of those free of the event", ax, probability=True)


def _rate(model: Any) -> str:
    if not isinstance(model, Model):
        return "at once"
    if model._pieces is None or len(model._breaks) > 4:
        if hasattr(model, "ratio"):
            return "control hazard\n× hazard ratio"
        return textwrap.fill(repr(model), 22, max_lines=3, placeholder=" ...")
    rates, breaks = model._pieces
    later = (f"{rate:.3g} from {start:g}" for rate, start in zip(rates[1:], breaks, strict=True))
    return "\n".join([f"{rates[0]:.3g}", *later])


def _leaves(model: Model, name: str = "", share: float = 1.0) -> Iterator[tuple[str, float, Model]]:
    if not isinstance(model, _Subgroups):
        yield name, share, model
        return
    for label, (weight, part) in model._subgroups.items():
        label = f"Subgroup {label + 1}" if type(label) is int else label
        yield from _leaves(part, f"{name}\n{label}".strip(), share * weight)


def _arrows(models: Mapping[str, Model]) -> Iterator[Arrow]:
    top = 0.0
    for arm, (label, model) in enumerate(models.items()):
        leaves, starts = list(_leaves(model)), []
        for name, _, leaf in leaves:
            start, end = Node(name or label or "Entry", 1, top, arm), Node("Event", 3, top, arm)
            starts.append(start)
            if isinstance(leaf, Progression):
                later = Node("Progressed", 2, top + 0.8, arm)
                clock = "\n(clock reset)" * (leaf.clock == "reset")
                yield Arrow(start, later, _rate(leaf.progression))
                yield Arrow(later, end, _rate(leaf.after) + clock)
                leaf, top = leaf.before, top + 0.6
            yield Arrow(start, end, _rate(leaf))
            top += 0.8
        if isinstance(model, _Subgroups):
            entry = Node(label or "Entry", -0.2, (starts[0].y + starts[-1].y) / 2, arm)
            for start, (_, share, _) in zip(starts, leaves, strict=True):
                yield Arrow(entry, start, f"{100 * share:.3g}%")
