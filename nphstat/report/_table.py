"""A table of text, in the formats that protocols are written in."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nphstat._base.checks import import_extra
from nphstat._base.saving import write_atomically
from nphstat._base.summary import format_value

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet takes no label for a formula."""

    def safe(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky and not _NUMBER.fullmatch(cell) else cell

    texts = frame.select_dtypes(exclude=["number", "bool", "datetime"]).astype(object).map(safe)
    frame = frame.copy()
    frame[list(texts)] = texts
    return frame.rename(columns=safe).to_csv(index=False, lineterminator="\n")


def _rtf(text: str) -> str:
    """Text with each character that RTF could misread written by its UTF-16 codes."""

    def codes(match: re.Match[str]) -> str:
        data = match[0].encode("utf-16-be", "replace")
        units = (
            int.from_bytes(data[i : i + 2], "big", signed=True) for i in range(0, len(data), 2)
        )
        return "".join(f"\\uc1\\u{unit}?" for unit in units)

    return re.sub(r"[^ -~]|[\\{}]", codes, text)


class Table:
    """A finished table, for a protocol or a report. Get one from a result's `table`.

    HTML, LaTeX and RTF need the ``report`` extra.

    Attributes
    ----------
    frame : DataFrame
        The cells, as text.
    title : str
    notes : tuple of str

    Examples
    --------
    >>> from nphstat import schoenfeld
    >>> table = schoenfeld.design(0.7, [0.5, 1]).rounded().table()
    >>> table.frame.iloc[0].tolist()
    ['IA 1: 50%', 'Z', '2.9626']
    >>> "2.9626" in table.to_latex()
    True
    """

    def __init__(
        self, frame: pd.DataFrame, title: str, *, notes: Sequence[str] = (), text_columns: int = 1
    ) -> None:
        self.frame = frame.astype(object).map(format_value).rename(columns=str)
        self.title, self.notes, self._text_columns = title, tuple(notes), text_columns

    def to_gt(self) -> Any:
        """Return the table as a great-tables object, for further styling.

        Returns
        -------
        great_tables.GT
        """
        names = list(self.frame)
        table = import_extra("great_tables", "report").GT(self.frame)
        table = table.tab_header(self.title) if self.title else table
        table = table.cols_align("left", names[: self._text_columns])
        table = table.cols_align("right", names[self._text_columns :])
        for note in self.notes:
            table = table.tab_source_note(note)
        return table.tab_options(data_row_padding="4px", table_font_size="14px")

    def to_html(self) -> str:
        """Return the table as a piece of HTML.

        Returns
        -------
        str
        """
        return str(self.to_gt().as_raw_html())

    def to_latex(self) -> str:
        """Return the table as LaTeX, which needs the packages booktabs and caption.

        Returns
        -------
        str
        """
        # LaTeX would take a bracket or a star that starts a row as an option of the line break.
        body = re.sub(r"(?m)^([\[*])", r"{}\1", str(self.to_gt().as_latex()))
        return f"% In the preamble: \\usepackage{{booktabs,caption}}\n{body}"

    def to_rtf(self) -> str:
        """Return the table as an RTF document, which word processors open.

        Returns
        -------
        str
        """
        rtf, polars = import_extra("rtflite", "report"), import_extra("polars", "report")
        cells = polars.DataFrame(self.frame.map(_rtf).to_dict("list"))
        align = ["l" if i < self._text_columns else "r" for i in range(cells.width)]
        widths = [max(map(len, [name, *column])) + 3 for name, column in self.frame.items()]
        layout = {"text_convert": False, "text_justification": align, "col_rel_width": widths}
        notes = {"text": list(map(_rtf, self.notes)), "text_convert": False}
        document = rtf.RTFDocument(
            df=cells,
            rtf_title=rtf.RTFTitle(text=_rtf(self.title), text_convert=False),
            rtf_column_header=[rtf.RTFColumnHeader(text=list(map(_rtf, self.frame)), **layout)],
            rtf_body=rtf.RTFBody(**layout),
            rtf_footnote=rtf.RTFFootnote(**notes) if self.notes else None,
        )
        return str(document.rtf_encode())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table in the format that the file's name ends with.

        Parameters
        ----------
        path : str or path
            Ends with ``.html``, ``.tex``, ``.rtf`` or ``.csv``.
        """
        writers = {
            ".html": lambda: f'<!DOCTYPE html>\n<meta charset="utf-8">\n{self.to_html()}',
            ".tex": self.to_latex,
            ".rtf": self.to_rtf,
            ".csv": lambda: csv_text(self.frame),
        }
        suffix = Path(path).suffix.lower()
        if suffix not in writers:
            raise ValueError(f"path must end with one of {', '.join(writers)}; got {str(path)!r}.")
        write_atomically(path, writers[suffix]())

    def __repr__(self) -> str:
        columns = [[name, *cells] for name, cells in self.frame.items()]
        padded = [
            [
                (str.ljust if i < self._text_columns else str.rjust)(x, max(map(len, own)))
                for x in own
            ]
            for i, own in enumerate(columns)
        ]
        rows = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
        return "\n".join([self.title, "", *rows, *([""] if self.notes else []), *self.notes])

    def _repr_html_(self) -> str | None:
        try:
            return self.to_html()
        except ImportError:  # a notebook then shows the text
            return None

    def __eq__(self, other: object) -> bool:
        return repr(self) == repr(other) if isinstance(other, Table) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.title)
