"""A report as one HTML file that loads nothing else."""

from __future__ import annotations

import base64
import io
import os
import platform
from collections.abc import Mapping
from html import escape
from importlib.metadata import version
from typing import Any, Self

from nphstat import __version__
from nphstat._base.saving import write_atomically
from nphstat.report._table import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
dl { display: grid; grid-template-columns: max-content auto; gap: 0.2rem 1.5rem }
dt { font-weight: 600 }
dd { margin: 0; overflow-wrap: anywhere }
img { width: 30rem; max-width: 100% }
"""


def _figure(draw: Any) -> str:
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(5.6, 3.9), layout="constrained"), io.BytesIO()
    ax = draw(ax=figure.subplots())
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    words = escape(f"{ax.get_ylabel()} against {ax.get_xlabel().lower()}")
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{words}" src="data:image/svg+xml;base64,{data}">'


def _rendered(item: Any) -> str:
    if isinstance(item, Table):
        return item.to_html()
    if isinstance(item, str):
        return f"<p>{escape(item)}</p>"
    if isinstance(item, Mapping):
        entries = (f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in item.items())
        return f"<dl>{''.join(entries)}</dl>"
    return _figure(item)


class Report:
    """Sections of paragraphs, labelled facts, tables, and functions that draw on `ax`."""

    def __init__(self, title: str) -> None:
        self.title, self.sections = title, list[tuple[str, tuple[Any, ...]]]()

    def add(self, heading: str, *items: Any) -> Self:
        self.sections.append((heading, items))
        return self

    def html(self) -> str:
        versions = {"nphstat": __version__, "Python": platform.python_version()}
        versions |= {name: version(name) for name in ("numpy", "scipy", "pandas", "scikit-learn")}
        body = "\n".join(
            f"<h2>{escape(heading)}</h2>\n" + "\n".join(map(_rendered, items))
            for heading, items in [*self.sections, ("Versions", (versions,))]
        )
        title = escape(self.title)
        return (
            f'<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8"><title>{title}</title>'
            f"<style>{_STYLE}</style></head>\n<body>\n<h1>{title}</h1>\n{body}\n</body>\n</html>\n"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.html())
