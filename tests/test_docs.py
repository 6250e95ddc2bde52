"""Run the examples of the README and the manual: a page's blocks share one namespace."""

import doctest
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from nphstat.cli import main
from tests.cases import shared_file
from tests.examples import DELAYED

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|pycon)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    names = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(2))
        if block[1] == "python":
            exec(compile("\n" * line + block[2], str(page), "exec"), names)
        else:
            example = doctest.DocTestParser().get_doctest(block[2], {}, page.name, str(page), line)
            example.globs = names
            assert runner.run(example, clear_globs=False).failed == 0
    plt.close("all")


def calls_in(page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    rows = re.findall(
        r"^\| (`[^|]*|None) \| `(.*?)` \|", text.partition("## Corrections")[0], re.MULTILINE
    )
    return [
        pytest.param(BLOCK.search(text)[2], call.replace("\\|", "|"), id=name)
        for name, call in rows
    ]


@pytest.mark.parametrize(
    ("setup", "call"), [*calls_in("from-r.md"), *calls_in("from-lifelines.md")]
)
def test_the_counterpart_of_each_function_runs(setup, call, tmp_path, monkeypatch, capsys):
    if "fetch_" in call:  # from a filled cache, so that nothing is downloaded
        monkeypatch.setenv(
            "NPHSTAT_DATA", str(shutil.copytree(shared_file("rda"), tmp_path / "rda"))
        )
        (tmp_path / "rda").chmod(0o700)
    exec(setup, names := {})
    assert eval(call, names) is not None or capsys.readouterr().out
    plt.close("all")


def test_the_commands_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DELAYED.replace(enrollment__rates=[35.2]).sample(1).to_csv("trial.csv", index=False)
    lines = re.findall(
        r"^nphstat (.*)", (ROOT / "docs" / "command.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert [main(line.split()) for line in lines] == [0] * 7


def test_the_quickstart_runs_from_any_folder(tmp_path):
    script = ROOT / "docs" / "examples" / "quickstart.py"
    output = subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
    assert "Log-rank: z = 2.927" in output  # lifelines gives a chi-square of 8.565
    assert re.search(r"MaxCombo: 5\d\d", output)


def test_ci_runs_the_readmes_test_command():
    command = re.search(r"^python3.*pytest.*", PAGES[0].read_text(encoding="utf-8"), re.MULTILINE)[
        0
    ]
    assert command in (ROOT / ".ci" / "run").read_text(encoding="utf-8")
