"""State diagrams."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from nphstat.plotting._charts import COLOURS, axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Node(NamedTuple):
    label: str
    x: float
    y: float  # grows downwards
    colour: int = 0


class Arrow(NamedTuple):
    start: Node
    end: Node
    label: str


def diagram(arrows: Sequence[Arrow], ax: Axes | None) -> Axes:
    """Draw boxes, joined by labelled arrows."""
    ax, boxes = axes(ax), {}
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for node in dict.fromkeys(node for arrow in arrows for node in arrow[:2]):
        box = {"boxstyle": "round,pad=0.4", "fc": "white", "ec": COLOURS[node.colour], "lw": 1.5}
        boxes[node] = ax.text(
            node.x, node.y, text(node.label), bbox=box, zorder=4, fontsize="small", **centred
        )
    for start, end, label in arrows:
        style: dict[str, Any] = {"arrowstyle": "-|>", "color": "0.3"}
        style |= {"patchA": boxes[start].get_bbox_patch(), "patchB": boxes[end].get_bbox_patch()}
        ax.annotate("", end[1:3], start[1:3], arrowprops=style, zorder=5)
        middle = (start.x + end.x) / 2, (start.y + end.y) / 2
        backing = {"fc": "white", "ec": "none", "pad": 1}
        ax.text(*middle, text(label), bbox=backing, zorder=6, fontsize="x-small", **centred)
    xs, ys = [node.x for node in boxes], [node.y for node in boxes]
    ax.set(xlim=(min(xs) - 0.4, max(xs) + 0.3), ylim=(max(ys) + 0.4, min(ys) - 0.4))
    ax.set_axis_off()
    return ax
