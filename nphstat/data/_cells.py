"""The cells of a text file or spreadsheet as a frame: the header, numbers, dates and gaps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nphstat._base.checks import warn
from nphstat.data._dates import as_dates, day_is_first, is_date
from nphstat.data._frames import Column

Row = Sequence[Any]

TITLE_ROWS = 100  # the header is looked for among this many rows
_MISSING = frozenset(
    {"", ".", "-", "NA", "na", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NULL", "null"}
)
_BOOLEANS = {"true": True, "false": False}
_PLAIN = re.compile(r"[-+.0-9eE\n]*")
_CODE = re.compile(r"^0\d+$|^\d{16,}$", re.MULTILINE)  # as numbers, these would lose digits
_GAPS = " '’\u00a0\u202f\u2009"  # between thousands, whatever the decimal mark
_NUMBER = {
    mark: re.compile(
        rf"[-+−]?(?:(?:\d+|[1-9]\d?\d?(?:[{other}{_GAPS}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_AS_PYTHON = {mark: str.maketrans(f"{mark}−", ".-", other + _GAPS) for mark, other in (".,", ",.")}


class Options(NamedTuple):
    """The arguments of `read_table` that say how cells are read."""

    decimal: str | None = None
    dayfirst: bool | None = None
    skip_rows: int | None = None
    missing: tuple[str, ...] | None = None


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell.strip()) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def filled(row: Row) -> int:
    """The number of cells that are not blank."""
    return sum(1 for cell in row if str(cell).strip())


def _has_values(row: Row) -> bool:
    return any(is_number(cell) or is_date(cell) for cell in row)


def find_header(rows: Sequence[Row], skip_rows: int | None) -> int:
    """The position of the row of column names, below any titles."""
    start = skip_rows or 0
    used = [i for i in range(start, min(len(rows), start + TITLE_ROWS)) if filled(rows[i])]
    if not used:
        raise ValueError("it holds no table.")
    if skip_rows is not None:
        return used[0]
    used = [i for i in used if not str(rows[i][0]).startswith("# ")] or used
    widths = sorted(filled(rows[i]) for i in used)
    width = widths[len(widths) * 3 // 4]
    wide = [i for i in used if 2 * filled(rows[i]) > width]
    data = next((i for i in wide if filled(rows[i]) >= width and _has_values(rows[i])), len(rows))
    named = [i for i in wide if i < data and not _has_values(rows[i])]
    if not named:
        # Names may be numbers, but then some name stands above a number.
        first, second = wide[0], wide[min(1, len(wide) - 1)]
        pairs = zip(rows[first], rows[second], strict=False)
        if (
            sum(
                is_number(b) and str(a).strip() not in _MISSING and not is_number(a)
                for a, b in pairs
            )
            > 1
        ):
            return first
        raise ValueError(
            f"row {first + 1} holds values ({', '.join(map(str, rows[first][:4]))[:80]}), with no "
            "row of column names above it. Add one, or give the rows above it with skip_rows=."
        )
    if data < len(rows):
        # A title may be as wide as the table, but then a blank row sets it apart.
        block = [i for i in named if all(map(filled, rows[i : named[-1]]))]
        return max(block, key=lambda i: filled(rows[i]) >= filled(rows[block[-1]]))
    return named[0]


def to_frame(rows: Sequence[Row], options: Options, sep: str | None = None) -> pd.DataFrame:
    """A frame from rows of cells. `sep` is the separator that they were split at, if any."""
    top = find_header(rows, options.skip_rows)
    names = [str(cell).strip().lstrip("\ufeff") for cell in rows[top]]
    body = _body(rows, top, names)
    grid = np.empty((len(body), len(names)), dtype=object)
    grid[:] = body
    titles, cells = [], []
    for position, name in enumerate(names):
        column = [cell.strip() if type(cell) is str else cell for cell in grid[:, position]]
        if name or filled(column):
            titles.append(name or f"Unnamed: {position}")
            cells.append(_with_gaps(name, column, options.missing))
    frame = pd.DataFrame(dict(enumerate(_typed(titles, cells, options, sep))))
    return frame.set_axis(titles, axis=1)


def _body(rows: Sequence[Row], top: int, names: list[str]) -> list[Row]:
    """The rows of data, each as wide as `names`, which grows if R has left a name out."""
    end = len(rows)
    while end > top + 1 and (not filled(rows[end - 1]) or _is_note(rows, end - 1, names)):
        end -= 1
    if notes := [str(cell).strip() for row in rows[end:] for cell in row if str(cell).strip()]:
        warn(f"The text below the table is left out ({len(notes)} rows): {notes[0][:80]!r}.")
    header = rows[top]
    kept = [
        i
        for i in range(top + 1, end)
        if (row := rows[i]) and (str(row[0]).strip() or filled(row)) and row != header
    ]
    if not kept:
        raise ValueError(f"it has column names ({', '.join(names[:4])[:80]}) but no rows.")
    if all(len(rows[i]) == len(names) + 1 for i in kept) and all(rows[i][-1] for i in kept):
        # R names no column of row names. Nor can unquoted decimal commas be told from that,
        # except that row names are distinct whole numbers that rise.
        firsts = [str(rows[i][0]) for i in kept]
        if firsts == [str(i + 1) for i in range(len(kept))]:
            names.insert(0, "")
    width = len(names)
    named = max((i + 1 for i, name in enumerate(names) if name), default=width)
    body = [rows[i] for i in kept]
    for position, row in enumerate(body):
        if len(row) != width:
            if len(row) < named or filled(row[width:]):
                raise ValueError(
                    f"row {kept[position] + 1} has {len(row)} cells, but the header in row "
                    f"{top + 1} has {named}: {', '.join(map(str, row))[:80]!r}. Mend that row, and "
                    "quote values that hold the separator; or set sep= or skip_rows=."
                )
            body[position] = [*row, *[""] * width][:width]
    return body


def _is_note(rows: Sequence[Row], position: int, names: list[str]) -> bool:
    """Whether a row is one cell of words, in a table of more columns."""
    row = rows[position]
    if filled(row) != 1 or filled(names) < 2 or _has_values(row):
        return False
    text = "".join(map(str, row)).strip()
    return " " in text or text.startswith("#") or not filled(rows[position - 1])


def _with_gaps(name: str, cells: list[Any], missing: tuple[str, ...] | None) -> list[Any]:
    """The cells with None for each that spells a missing value."""
    gaps = _MISSING if missing is None else frozenset({"", *missing})
    found = gaps.intersection(cells)
    if missing is None and "NA" in found:
        # Among regions, NA is North America.
        labels = set(map(str, cells)) - found
        coded = labels and all(re.fullmatch("[A-Z]{2,5}", label) for label in labels)
        if (coded and not labels & {"NO", "YES", "TRUE", "FALSE"}) or (
            re.search("region|continent", name.lower()) and not any(map(is_number, labels))
        ):
            found -= {"NA"}
    return [None if cell in found else cell for cell in cells] if found else cells


def _typed(
    names: list[str], cells: list[list[Any]], options: Options, sep: str | None
) -> list[Any]:
    """Each column as numbers, dates, booleans or text. Columns settle each other's doubts."""
    decimal, dayfirst = options.decimal, options.dayfirst
    plain = decimal == "." or (decimal is None and sep == ",")
    columns = [_plain_numbers(column, plain) for column in cells]
    texts = {
        i: [cell for cell in dict.fromkeys(cells[i]) if type(cell) is str]
        for i, done in enumerate(columns)
        if done is None
    }
    marks = {i: _decimal_marks(texts[i]) for i in texts}
    certain = {next(iter(found)) for found in marks.values() if len(found) == 1}
    if any(
        done is not None and done.dtype.kind == "f" and (done % 1 > 0).any() for done in columns
    ):
        certain.add(".")
    dated = [
        i
        for i in texts
        if all(cell is None or is_date(cell) for cell in dict.fromkeys(cells[i])) and any(cells[i])
    ]
    if dayfirst is None and dated:
        spelled = [names[i] for i in dated if texts[i]]
        title = (
            f"column {spelled[0]!r}" if len(spelled) == 1 else f"the table ({', '.join(spelled)})"
        )
        dayfirst = day_is_first((text for i in dated for text in texts[i]), title)
    for i in texts:
        column = Column(f"column {names[i]!r}", np.array(cells[i], dtype=object))
        if i in dated:
            columns[i] = as_dates(column, dayfirst, missing=True)
        elif texts[i] and all(text.lower() in _BOOLEANS for text in texts[i]):
            columns[i] = pd.Series([_BOOLEANS.get(str(x).lower(), x) for x in cells[i]])
        else:
            mark = decimal or _decimal_mark(column, texts[i], marks[i], certain, sep)
            columns[i] = _numbers_or_text(cells[i], texts[i], mark)
    return columns


def _plain_numbers(cells: list[Any], point_is_decimal: bool) -> Any:
    """The short way for a column of numbers as Python writes them, or None."""
    try:
        text = "\n".join(filter(None, cells))
        if (
            not _PLAIN.fullmatch(text)
            or _CODE.search(text)
            or ("." in text and not point_is_decimal)
        ):
            return None
        values = np.array(cells, dtype=object).astype(np.float64)
    except (TypeError, ValueError):
        return None
    whole = not any(mark in text for mark in ".eE") and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values


def _decimal_marks(texts: list[str]) -> dict[str, str]:
    """The decimal marks that a column of mostly numbers is sure to use, with an example each."""
    found: dict[str, str] = {}
    numbers = 0
    for text in texts:
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(text)]
        numbers += bool(fits)
        if len(fits) == 1:
            found.setdefault(fits[0], text)
    return found if 2 * numbers > len(texts) else {}


def _decimal_mark(
    column: Column, texts: list[str], own: dict[str, str], certain: set[str], sep: str | None
) -> str:
    """The decimal mark of a column. "1,234" may be just above one, or above a thousand."""
    if len(own) == 1:
        return next(iter(own))
    doubtful = [
        text
        for text in texts
        if ("," in text or "." in text) and all(p.fullmatch(text) for p in _NUMBER.values())
    ]
    if own and not doubtful:
        return "either"
    if not own and len(certain) == 1:
        return next(iter(certain))
    # Only where semicolons separate the cells is a lone point likely to mark thousands.
    doubtful = [text for text in doubtful if own or "," in text or sep == ";"]
    if doubtful and 2 * sum(map(is_number, texts)) > len(texts):
        raise ValueError(
            f"{column.title} has numbers such as {doubtful[0]!r}, where the mark may set off "
            "decimals or thousands. Give the decimal mark: decimal=',' or decimal='.'."
        )
    return "."


def _numbers_or_text(cells: list[Any], texts: list[str], decimal: str) -> pd.Series:
    numbers: dict[Any, Any] = {}
    for text in texts:
        for mark in _NUMBER if decimal == "either" else decimal:
            if _NUMBER[mark].fullmatch(text) and not _CODE.match(text):
                written = text.translate(_AS_PYTHON[mark])
                whole = len(written) < 16 and written.lstrip("+-").isdigit()
                numbers[text] = int(written) if whole else float(written)
    if len(numbers) == len(texts):
        values = [np.nan if cell is None else numbers.get(cell, cell) for cell in cells]
        return pd.Series(values)
    rest = [text for text in texts if text not in numbers]
    clashes = [text for text in rest if is_number(text) and not _CODE.match(text)]
    if clashes and len(clashes) == len(rest):
        raise ValueError(
            f"the number {clashes[0]!r} does not have the decimal mark {decimal!r}. "
            "Correct it, or set decimal=."
        )
    # Where a few cells spoil a column of numbers, a later error should point at those alone.
    spoilt = len(numbers) > len(rest)
    return pd.Series(
        [
            None
            if cell is None
            else str(numbers[cell] if spoilt and decimal != "." and cell in numbers else cell)
            for cell in cells
        ]
    )
