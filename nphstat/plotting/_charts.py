"""Curves, bars and stacks, in one style."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which readers with any common colour blindness tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


class Line(NamedTuple):
    label: str
    x: Any
    y: Any
    steps: bool = False
    band: tuple[Any, Any] | None = None
    style: str = "-"  # a matplotlib format, such as "o--"
    colour: int | None = None  # by default the next one


def text(label: Any) -> str:
    """A label that matplotlib shows as it is: not as mathematics, and not hidden by a first `_`."""
    label = str(label).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not hasattr(ax, "get_xlim"):
        raise TypeError(f"ax must be matplotlib axes, as from plt.subplots(); got {ax!r:.60}.")
    return ax


def _finished(ax: Axes, xlabel: str, ylabel: str, legend: bool = True) -> Axes:
    ax.set(xlabel=text(xlabel), ylabel=text(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def lines(
    series: Sequence[Line],
    xlabel: str,
    ylabel: str,
    ax: Axes | None,
    probability: bool = False,
    from_zero: bool = False,
) -> Axes:
    """Draw curves. Infinite values are left out."""
    ax = axes(ax)
    taken = len(ax.get_legend_handles_labels()[0])
    for i, line in enumerate(series, taken):
        colour = COLOURS[(i if line.colour is None else line.colour) % len(COLOURS)]
        y, steps = np.asarray(line.y, dtype=float), "steps-post" if line.steps else "default"
        shown = np.where(np.isfinite(y), y, np.nan)
        ax.plot(line.x, shown, line.style, color=colour, drawstyle=steps, label=text(line.label))
        if line.band is not None:
            step: Any = "post" if line.steps else None
            ax.fill_between(line.x, *line.band, step=step, color=colour, alpha=0.15, linewidth=0)
    if probability:
        ax.set_ylim(0, 1.02)
    elif from_zero:
        ax.set_ylim(0, 1.1 * max(ax.dataLim.y1, 1e-300), auto=None)
    if np.asarray(series[0].x).dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    return _finished(ax, xlabel, ylabel)


def stacked(layers: pd.DataFrame, xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Draw each column on top of those before it."""
    ax = axes(ax)
    labels = list(map(text, layers))
    ax.stackplot(layers.index, layers.to_numpy().T, labels=labels, colors=COLOURS, alpha=0.7)
    ax.margins(0)
    _finished(ax, xlabel, ylabel).legend(fontsize="small")
    return ax


def bars(
    groups: Sequence[str],
    series: Mapping[str, tuple[Any, Any, Any]],
    xlabel: str,
    ylabel: str,
    ax: Axes | None,
    limits: Sequence[float] = (),
) -> Axes:
    """Draw heights, their error bars and the design's values; `limits` are critical values."""
    ax = axes(ax)
    width, positions = 0.8 / len(series), np.arange(len(groups))
    marked = False
    for i, (label, (height, error, planned)) in enumerate(series.items()):
        x = positions + (i - (len(series) - 1) / 2) * width
        colour = COLOURS[i % (len(COLOURS) - 1)]
        ax.bar(x, height, 0.92 * width, yerr=error, color=colour, capsize=3, label=text(label))
        if planned is not None:
            ax.plot(x, planned, "D", color="black", mfc="white", label="" if marked else "Design")
            marked = True
    for i, limit in enumerate(limits):
        ax.axhline(limit, color="black", linestyle="--", label="" if i else "Critical value")
    ax.set_xticks(positions, list(map(text, groups)))
    ax.margins(y=0.25)
    return _finished(ax, xlabel, ylabel)


def numbers_below(table: pd.DataFrame, ax: Axes) -> None:
    """Write each row of `table` under the axis, at the times that head its columns."""
    font: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small", "va": "top"}
    ax.annotate("At risk", (0, 0), (-8, -38), "axes fraction", ha="right", weight="bold", **font)
    for i, (label, row) in enumerate(table.iterrows()):
        own = {"color": COLOURS[i % len(COLOURS)], **font}
        drop = -50 - 12 * i
        ax.annotate(text(label), (0, 0), (-8, drop), "axes fraction", ha="right", **own)
        for time, number in row.items():
            place = ("data", "axes fraction")
            ax.annotate(f"{number:.10g}", (time, 0), (0, drop), place, ha="center", **own)
