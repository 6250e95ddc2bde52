import contextlib
import gzip
import struct
import sys

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nphstat import Columns, read_table

CLEAN = """months,died,arm,start
1.5,1,Placebo,2021-04-25
12.25,0,Médic,2021-05-03
7,1,Médic,2021-06-14
"""
FRAME = pd.DataFrame(
    {
        "months": [1.5, 12.25, 7],
        "died": [1, 0, 1],
        "arm": ["Placebo", "Médic", "Médic"],
        "start": pd.to_datetime(["2021-04-25", "2021-05-03", "2021-06-14"]),
    }
)
SAVED_AS = {
    "clean": CLEAN.encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "UTF-16": CLEAN.encode("utf-16"),
    "title": f"Study 101,,,\n,,,\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "capitals": CLEAN.replace("months,died", "MONTHS,Died").encode(),
    "yes and no": CLEAN.replace(",1,", ",Yes,").replace(",0,", ",no,").encode(),
    "TRUE and FALSE": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",FALSE,").encode(),
    "compressed": gzip.compress(CLEAN.encode()),
    **{
        spelling: FRAME.to_csv(index=False, date_format=spelling).encode()
        for spelling in ("%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y")
    },
}
WRITERS = {
    "xlsx": lambda path: FRAME.to_excel(path, index=False),
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "dta": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "xpt": lambda path: pytest.importorskip("pyreadstat").write_xport(FRAME, str(path)),
    "sav": lambda path: pytest.importorskip("pyreadstat").write_sav(FRAME, str(path)),
    "rds": lambda path: pytest.importorskip("rdata").write_rds(
        path, FRAME.astype(str).astype(object)
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


def standard(table):
    data = Columns("months", "died", "arm", enrollment_col="start").transform(table)
    return data.astype(object).to_dict("list")


@pytest.mark.parametrize("name", SAVED_AS)
def test_text_as_people_save_it_reads_as_the_clean_file(name, folder):
    (folder / "trial.csv").write_bytes(SAVED_AS[name])
    assert standard(read_table(folder / "trial.csv")) == standard(FRAME)


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_read_as_the_clean_file(suffix, folder):
    WRITERS[suffix](folder / f"trial.{suffix}")
    assert standard(read_table(folder / f"trial.{suffix}")) == standard(FRAME)


def test_an_ambiguous_date_needs_its_option(folder):
    (folder / "dates.csv").write_text("id,start\n1,03/04/2021\n2,05/06/2021\n")
    with pytest.raises(ValueError, match="dayfirst"):
        read_table(folder / "dates.csv")
    assert read_table(folder / "dates.csv", dayfirst=True)["start"].dt.month.tolist() == [4, 6]


def test_a_missing_extra_names_its_command(folder, monkeypatch):
    WRITERS["xpt"](folder / "trial.xpt")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(ImportError, match="pip install pyreadstat"):
        read_table(folder / "trial.xpt")


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.randint(1, 4)):
        place = random.randrange(len(content))
        content[place : place + random.randint(0, 3)] = random.choice(
            [b'"', b",", b";", b"\n", b"\0", b"\xff", b"-", b"9", b"e9"]
        )
    return bytes(content)


@given(st.sampled_from(list(SAVED_AS)), st.randoms(use_true_random=False))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_text_reads_or_gives_a_value_error(folder, name, random):
    (folder / "damaged.csv").write_bytes(damaged(SAVED_AS[name], random))
    with contextlib.suppress(ValueError):
        assert isinstance(read_table(folder / "damaged.csv"), pd.DataFrame)


def test_labels_that_differ_by_a_slip_lose_no_row_silently():
    table = {"duration": [1, 2, 3], "event": [1, 1, 1], "group": ["A", "Me\u0301dic", "M\u00e9dic"]}
    assert len(Columns(control="A", experimental="M\u00e9dic").transform(table)) == 3
    with pytest.warns(UserWarning, match="'B' and 'b'"):
        Columns(control="A", experimental="B").transform(table | {"group": ["A", "B", "b"]})


def test_damaged_offsets_in_an_arrow_file_are_refused(folder):
    pd.DataFrame({"arm": ["abc", "defg"]}).to_feather(
        folder / "a.feather", compression="uncompressed"
    )
    content = (folder / "a.feather").read_bytes()
    for kind in ("<3i", "<3q"):
        content = content.replace(struct.pack(kind, 0, 3, 7), struct.pack(kind, 0, 2**30, 7))
    (folder / "a.feather").write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_table(folder / "a.feather")
