import re

import pandas as pd
import pytest

import nphstat
from nphstat import Events, GroupSequential, LogRank, Monitor, Stratum
from nphstat.report import csv_text
from tests.examples import DELAYED, tied_data

pytest.importorskip("great_tables")
pytest.importorskip("rtflite")

LABEL = r"<script>50% {\b a_b} é漢😀"
DATA = tied_data(1).assign(group=lambda x: x["group"].map({0: "Placebo", 1: LABEL}))
TABLE = nphstat.compare(DATA).table()


def test_labels_stay_text_in_every_format():
    assert "<script>50" not in TABLE.to_html()
    assert r"Median, &lt;script&gt;50% {\b a_b} é漢😀" in TABLE.to_html()
    assert r"50\% \{\textbackslash{}b a\_b\}" in TABLE.to_latex()
    rtf = TABLE.to_rtf()
    decoded = re.sub(r"\\uc1\\u(-?\d+)\?", lambda x: chr(int(x[1]) % 65536), rtf)
    assert rtf.isascii()
    assert rtf.count("{") == rtf.count("}")
    assert decoded.encode("utf-16", "surrogatepass").decode("utf-16").count(LABEL) == 2


def test_csv_holds_no_formula():
    frame = pd.DataFrame({"=a": ["=1+1", " @x", "-1.5", "b"], "n": [-1, 2, 3, 4]})
    assert csv_text(frame) == "'=a,n\n'=1+1,-1\n' @x,2\n-1.5,3\nb,4\n"


@pytest.mark.parametrize("suffix", [".html", ".tex", ".rtf", ".csv"])
def test_every_format_holds_the_figures(suffix, tmp_path):
    TABLE.save(tmp_path / f"table{suffix}")
    assert f"{LogRank().test(DATA).z:.3f}" in (tmp_path / f"table{suffix}").read_text(
        encoding="utf-8"
    )


def test_a_report_is_whole_and_loads_nothing(tmp_path):
    trial = DELAYED.replace(strata={LABEL: Stratum(0.5), "b": Stratum(0.5)})
    design = GroupSequential(LogRank(), 2).design(trial).rounded()
    data = trial.sample(1, cut=Events(150))
    extras = (
        design.simulate(100),
        Monitor(design).partial_fit(data),
        nphstat.forecast(data, 300, n=500),
    )
    design.report(tmp_path / "report.html", *extras, nphstat.compare(DATA))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    headings = "Summary Assumptions Method Design Simulation Monitor Forecast Comparison Versions"
    assert re.findall("<h2>(.*?)</h2>", page) == headings.split()
    assert f"N: {design.n}" in page
    assert "<script>50" not in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:"}
    assert "@import" not in page
