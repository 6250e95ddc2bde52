"""Delimited text as rows of cells: its encoding and its separator."""

from __future__ import annotations

import codecs
import collections
import csv
import io
import itertools
import re

from nphstat.data._cells import TITLE_ROWS, filled

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"  # a tie goes to the earlier, as commas also occur inside numbers


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file: Unicode by its mark or its zero bytes, else UTF-8, else Windows-1252."""
    known = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    head = content[:2000]
    if known is None and 4 * head.count(0) > len(head):
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(known or "utf-8")
    except UnicodeError as error:
        if known:
            raise ValueError(
                f"it is not {known} text ({error}). Give its encoding with encoding=."
            ) from error
        text = content.decode("cp1252", errors="backslashreplace")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if re.search("[\x00-\x08\x0e-\x1a]", text):
        raise ValueError("it is neither text nor a known kind of data file, or it is damaged.")
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*[{\[]|%PDF)", text[:200]):
        raise ValueError("it holds a document (HTML, XML, JSON or PDF). Save the table as CSV.")
    return text


def split(text: str, sep: str | None) -> tuple[list[list[str]], str]:
    """The rows of a text, and the separator between their cells."""
    if stated := re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.IGNORECASE):  # for Excel
        sep, text = sep or stated[1], text[stated.end() :]
    sep = sep or _separator(text[:1_000_000])
    reader = _reader(text, sep, strict=True)
    try:
        return list(reader), sep
    except csv.Error:
        pass
    # Padding after a closing quote is harmless, but a quote left open swallows the rows below it.
    rows = []
    try:
        for row in _reader(text, sep, strict=False):
            if any("\n" in cell and sep in cell.partition("\n")[2] for cell in row):
                break
            rows.append(row)
        else:
            if not any("\n" in cell for cell in rows[-1]):
                return rows, sep
            rows.pop()
    except csv.Error:
        pass
    raise ValueError(f"row {len(rows) + 1} opens a quote that it does not close. Mend that row.")


def _reader(text: str, sep: str, strict: bool) -> collections.abc.Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    source = (line.strip() for line in lines) if sep == " " else lines
    return csv.reader(source, delimiter=sep, skipinitialspace=True, strict=strict)


def _separator(text: str) -> str:
    """The mark that splits the most of the first rows into the same number of cells."""

    def agreement(sep: str) -> int:
        try:
            rows = list(itertools.islice(_reader(text, sep, strict=False), TITLE_ROWS))
        except csv.Error:
            return 0
        widths = collections.Counter(len(row) for row in rows if len(row) > 1 and filled(row))
        return max(widths.values(), default=0)

    scores = {sep: agreement(sep) for sep in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    spaces = agreement(" ")
    return " " if spaces > 2 * scores[best] and spaces > 1 else best if scores[best] else ","
