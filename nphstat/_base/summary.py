"""How results show themselves, in a terminal and in a notebook."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from nphstat._base.checks import check_integer

if TYPE_CHECKING:
    import pandas as pd


def format_value(value: Any, decimals: int = 4) -> str:
    """Write a number with `decimals` places; a tiny or huge one keeps its leading digits."""
    if not isinstance(value, float):
        return str(value).removesuffix(" 00:00:00")
    if value != value:
        return ""
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if not 10.0 ** min(1 - decimals, -1) <= abs(value) < 1e15:
        return f"{value:.{max(decimals - 2, 1)}e}"
    return f"{value:.{decimals if abs(value) < 100 else min(decimals, 2)}f}"


class Summarised(ABC):
    """Gives `print_summary` and both reprs to a result with a title, facts and a summary.

    List it before `Value` among the bases, so that its repr is the one used.
    """

    @property
    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The result as a table."""

    @abstractmethod
    def _title(self) -> str:
        """One line that says what this is."""

    def _facts(self) -> dict[str, Any]:
        """Labelled values shown above the tables."""
        return {}

    def _tables(self) -> list[pd.DataFrame]:
        """The tables shown."""
        return [self.summary]

    def _text(self, decimals: int = 4) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        lines = [self._title()]
        lines += [f"  {k:<{width}}  {format_value(v, decimals)}" for k, v in facts.items()]
        for table in self._tables():
            lines += ["", table.map(format_value, decimals=decimals).to_string()]
        return "\n".join(lines)

    def print_summary(self, decimals: int = 4) -> None:
        """Print the result.

        Parameters
        ----------
        decimals : int, default 4
            Decimal places shown.
        """
        print(self._text(check_integer("decimals", decimals, at_least=0, at_most=17)))

    def __repr__(self) -> str:
        return self._text()

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th>{html.escape(k)}</th><td>{html.escape(format_value(v))}</td></tr>"
            for k, v in self._facts().items()
        )
        tables = "".join(table.map(format_value).to_html() for table in self._tables())
        title = html.escape(self._title())
        return f"<div><p><strong>{title}</strong></p><table>{facts}</table>{tables}</div>"
