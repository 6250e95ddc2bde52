"""Data files of every usual kind, recognised by their content."""

from __future__ import annotations

import bz2
import difflib
import gzip
import io
import lzma
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from nphstat._base.checks import (
    check_choice,
    check_flag,
    check_integer,
    import_extra,
    near_matches,
)
from nphstat.data._cells import Options, filled, is_number, to_frame
from nphstat.data._columns import listed, match_label
from nphstat.data._dates import as_dates, is_date
from nphstat.data._frames import Column
from nphstat.data._text import decode, split

MAX_BYTES = 2**30  # of a file, and of what it unpacks to

_PACKED = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ\x00": lzma.open}
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1[\x00-\x1f]",
    "Feather": rb"ARROW1\x00",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SPSS": rb"\$FL[23]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
    "R": rb"RD[XAB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]|A\n[23]\n",
}
_BINARY_SUFFIXES = ".parquet .feather .xpt .sas7bdat .sav .dta .rda .rdata .rds"
_TEXT_OPTIONS = {"sep", "encoding", *Options._fields}
_OPTIONS = {
    "text": _TEXT_OPTIONS,
    "Excel": {"table", *Options._fields},
    "R": {"table", "encoding", "dayfirst"},
    **{kind: {"encoding", "dayfirst"} for kind in ("SAS transport", "SAS", "SPSS")},
}


def read_table(
    path: str | os.PathLike[str],
    *,
    table: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    skip_rows: int | None = None,
    missing: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a data file into a DataFrame.

    It reads CSV and other delimited text, Excel, Parquet, Feather, SAS (``.xpt``, ``.sas7bdat``),
    Stata, SPSS and R (``.rda``, ``.RData``, ``.rds``) files, also when compressed. It finds the
    encoding, separator, decimal mark, header row and spelling of dates by itself, and strips
    padding. Where a file can be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A local file, of up to 1 GiB when unpacked.
    table : str, optional
        The Excel sheet or R object, if the file holds several tables.
    sep : str, optional
        The character between cells; ``" "`` stands for any number of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other one then sets off thousands.
    dayfirst : bool, optional
        Whether 03/04/2021 is the third of April.
    encoding : str, optional
        Needed for text that is neither Unicode nor Windows-1252.
    skip_rows : int, optional
        The number of rows above the column names.
    missing : list of str, optional
        What stands for a missing value, besides an empty cell. By default ``NA``, ``N/A``, ``.``
        and the like, except for ``NA`` among regions such as ``EU``.

    Returns
    -------
    pandas.DataFrame
        Every row of the file that is not blank.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("Study 101\\n\\nmonths;arm;start\\n12,5; Placebo ;25.04.2021\\n")
    ...     read_table(path)
       months      arm      start
    0    12.5  Placebo 2021-04-25
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, got a {type(path).__name__}.")
    options = _checked(sep, encoding, Options(decimal, dayfirst, skip_rows, missing))  # type: ignore[arg-type]
    given = {"table": table, "sep": sep, "encoding": encoding, **options._asdict()}
    file = Path(path).expanduser()
    with _opened(file) as stream:
        kind = "data"
        try:
            content = _unpacked(_limited(stream))
            kind = _kind(content, file.suffix.lower())
            for name, value in given.items():
                if value is not None and name not in _OPTIONS.get(kind, {"dayfirst"}):
                    raise ValueError(f"{name}={value!r} does not apply to this {kind} file.")
            if kind == "text":
                rows, sep = split(decode(content, encoding), sep)
                return to_frame(rows, options, sep)
            if kind == "Excel":
                return to_frame(_sheet(content, table), options)
            return _tidied(_typed_table(content, kind, table, encoding), dayfirst)
        except ImportError:
            raise
        except Exception as error:  # on a damaged file, the readers raise errors of every kind
            reason = str(error)
            if not _raised_here(error):
                reason = (
                    f"it is a damaged or unsupported {kind} file ({reason[:200] or 'no detail'})."
                )
            raise ValueError(f"Cannot read {file}: {reason}") from error


def _raised_here(error: Exception) -> bool:
    trace = error.__traceback__
    while trace and trace.tb_next:
        trace = trace.tb_next
    module = trace.tb_frame.f_globals.get("__name__", "") if trace else ""
    return type(error) is ValueError and module.startswith("nphstat.")


def _checked(sep: Any, encoding: Any, options: Options) -> Options:
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ',' or ';', got {sep!r}.")
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, TypeError) as error:
            raise ValueError(f"encoding must be one such as 'cp1250', got {encoding!r}.") from error
    decimal, dayfirst, skip_rows, missing = options
    check_choice("decimal", decimal, (".", ",", None))
    if missing is not None and not isinstance(missing, list | tuple | set):
        raise TypeError(f"missing must be a list such as ['NA', '-99'], got {missing!r}.")
    return Options(
        decimal,
        None if dayfirst is None else check_flag("dayfirst", dayfirst),
        None if skip_rows is None else check_integer("skip_rows", skip_rows, at_least=0),
        None if missing is None else tuple(map(str, missing)),
    )


def _opened(file: Path) -> IO[bytes]:
    if file.is_dir():
        raise ValueError(f"{file} is a folder. Give the path of a file in it.")
    if not file.exists():
        others = os.listdir(file.parent) if file.parent.is_dir() else []
        close = difflib.get_close_matches(file.name, others, n=1)
        hint = f" Did you mean {file.with_name(close[0])}?" if close else ""
        raise FileNotFoundError(f"There is no file {file}.{hint}")
    return file.open("rb")


def _limited(stream: Any) -> bytes:
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        _check_size(content.tell())
    return content.getvalue()


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"it holds more than {MAX_BYTES / 2**30:g} GiB. Load the columns that you need with "
            "pandas or Polars, and pass the frame."
        )


def _unpacked(content: bytes) -> bytes:
    """The content of a compressed file, or of an archive of one file."""
    for signature, unpack in _PACKED.items():
        if re.match(signature, content):
            return _limited(unpack(io.BytesIO(content)))  # type: ignore[operator]
    if not content.startswith(b"PK\x03\x04"):
        return content
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", n)]
        if "xl/workbook.xml" in names:
            return content
        if "content.xml" in names or "[Content_Types].xml" in names:
            raise ValueError("this kind of document is not read. Save the table as .xlsx or CSV.")
        if len(names) != 1:
            raise ValueError(f"it is an archive of {listed(names)}. Unpack the file to read.")
        return _limited(archive.open(names[0]))


def _kind(content: bytes, suffix: str) -> str:
    if not content:
        raise ValueError("it is empty.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, content):
            return kind
    if content.startswith(b"**COMPRESSED**"):
        raise ValueError("it was written by PROC CPORT, which only SAS reads. Export it as XPORT.")
    if suffix in _BINARY_SUFFIXES.split():
        raise ValueError(f"it does not begin as a {suffix} file does. It is damaged or misnamed.")
    return "text"


def _chosen(tables: Mapping[str, Any], table: Any, likely: list[str]) -> Any:
    """The table that is named, or the only likely one."""
    names = tuple(tables)
    if table is not None:
        position = match_label(table, names)
        if position is None:
            raise ValueError(f"it has no table={table!r}. {near_matches(table, names)}")
        return tables[names[position]]
    if not likely:
        raise ValueError("it holds no table.")
    if len(likely) > 1:
        raise ValueError(
            f"it holds {len(likely)} tables ({listed(likely)}). Choose one with table=."
        )
    return tables[likely[0]]


def _sheet(content: bytes, table: Any) -> list[list[Any]]:
    engine = "openpyxl" if content.startswith(b"PK") else "xlrd"
    import_extra(engine, "io")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
        read = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine=engine
        )
    sheets = {name: sheet.fillna("#N/A").to_numpy().tolist() for name, sheet in read.items()}
    used = [name for name, rows in sheets.items() if any(map(filled, rows))]
    likely = [
        name
        for name in used
        if sum(filled(row) > 1 and any(map(is_number, row)) for row in sheets[name][:200]) > 1
    ]
    return _chosen(sheets, table, likely or used)


def _typed_table(content: bytes, kind: str, table: Any, encoding: str | None) -> pd.DataFrame:
    """A file of a kind that stores the type of each column."""
    if kind in ("Parquet", "Feather"):
        columns = import_extra(f"pyarrow.{kind.lower()}", "io").read_table(io.BytesIO(content))
        columns.validate(full=True)  # damaged offsets would later crash the interpreter
        return columns.to_pandas()
    if kind == "Stata":
        return pd.read_stata(io.BytesIO(content))
    if kind == "R":
        frames = _r_frames(content, encoding)
        return _chosen(frames, table, list(frames))
    # pandas.read_sas would turn each zero of a transport file into 5.4e-79.
    pyreadstat = import_extra("pyreadstat", "io")
    read = {"SAS": "read_sas7bdat", "SAS transport": "read_xport", "SPSS": "read_sav"}[kind]
    if kind == "SAS transport":
        if len(content) % 80:
            raise ValueError("it is cut short: a SAS transport file has records of 80 bytes.")
        if len(re.findall(rb"HEADER RECORD\*{7}MEMB", content)) > 1:
            raise ValueError("it holds several SAS data sets. Export each to a file of its own.")
    keywords = {"apply_value_formats": True} if kind == "SPSS" else {}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table")
        copy.write_bytes(content)
        try:
            return getattr(pyreadstat, read)(str(copy), encoding=encoding, **keywords)[0]
        except (UnicodeError, pyreadstat.ReadstatError):
            if encoding is not None:
                raise
            return getattr(pyreadstat, read)(str(copy), encoding="WINDOWS-1252", **keywords)[0]


def _r_frames(content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    rdata = import_extra("rdata", "io")

    def spans(values: Any, unit: str) -> Any:
        return pd.to_timedelta(pd.Series(values).astype("float64"), unit=unit).to_numpy()

    epoch = np.datetime64("1970-01-01", "us")
    units = {"secs": "s", "mins": "m", "hours": "h", "days": "D", "weeks": "W"}
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda values, _: epoch + spans(values, "D"),
        "POSIXct": lambda values, _: epoch + spans(values, "s"),
        "difftime": lambda values, attributes: spans(values, units[attributes["units"][0]]),
    }
    whole_workspace = content.startswith(b"RD")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about R's classes
        parsed = rdata.parser.parse_data(content, extension=".rda" if whole_workspace else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"data": found}
    return {
        str(name): item.reset_index(drop=item.index.dtype.kind in "iu")
        for name, item in objects.items()
        if isinstance(item, pd.DataFrame)
    }


def _tidied(frame: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Plain names, text without padding, and dates as dates."""
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis=1)
    for position, name in enumerate(frame.columns):
        series = frame.iloc[:, position]
        if series.dtype.kind not in "OU" or isinstance(series.dtype, pd.CategoricalDtype):
            continue
        held = pd.api.types.infer_dtype(series)
        if held == "string":
            series = series.str.strip()
            series = series.mask(series.fillna("") == "")
            frame.isetitem(position, series)
        if held in ("date", "datetime") or (held == "string" and dayfirst is not None):
            distinct = series.dropna().unique()
            if len(distinct) and all(map(is_date, distinct)):
                column = Column(f"column {name!r}", series.values)
                frame.isetitem(position, as_dates(column, dayfirst, missing=True))
    return frame
