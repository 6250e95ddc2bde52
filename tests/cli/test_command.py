import io
import json
import subprocess
import sys

import pandas as pd
import pytest

import nphstat
from nphstat import Events, LogRank
from tests.cases import shared_file
from tests.examples import DELAYED


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        done = subprocess.run(
            [sys.executable, "-m", "nphstat", *map(str, arguments)],
            capture_output=True,
            encoding="utf-8",
        )
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


def test_help_has_examples_and_loads_no_numerical_library(command):
    assert "nphstat test adtte.xpt" in command("--help")
    code = "import sys, nphstat.cli as c; c.parser(); print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_trial_from_example_to_final_look(command, tmp_path):
    command("example", "d.toml")
    rows = json.loads(
        command(
            "design", "d.toml", "--save", "final.toml", "--format", "json", "--report", "r.html"
        )
    )
    design = nphstat.load("final.toml")
    assert [row["efficacy"] for row in rows] == design.summary["efficacy"].tolist()
    assert "Versions" in (tmp_path / "r.html").read_text(encoding="utf-8")
    table = pd.read_csv(
        io.StringIO(
            command("simulate", "final.toml", "--trials", 500, "--seed", 1, "--format", "csv")
        )
    )
    assert table["reject"].sum() == pytest.approx(design.simulate(500, random_state=1).power.item())
    design.trial.sample(1, cut=False).iloc[:, :5].to_csv("all.csv", index=False)
    assert "Conditional power" in command(
        "monitor", "final.toml", "all.csv", "--cut-events", 230, "--save", "m.toml"
    )
    again = ("monitor", "final.toml", "all.csv", "--cut-events", 300, "--save", "m.toml")
    assert "would lose" in command(*again, status=2)
    assert "final look 2" in command(
        "monitor", "m.toml", "all.csv", "--cut-events", design.events, "--save", "m.toml"
    )
    assert nphstat.load("m.toml").test().z == pytest.approx(
        LogRank().test(design.trial.sample(1, cut=Events(design.events))).z
    )
    (row,) = json.loads(
        command(
            "forecast",
            "all.csv",
            "--cut",
            15,
            "--events",
            300,
            "--n",
            design.n,
            "--seed",
            1,
            "--format",
            "json",
        )
    )
    found = nphstat.forecast(
        design.trial.sample(1, cut=nphstat.Time(15)), 300, n=design.n, random_state=1
    )
    assert [row["lower"], row["upper"]] == pytest.approx(found.interval)


def test_an_adtte_file_is_recognised(command):
    arms = ("--group", "TRTP", "--control", "Placebo", "--experimental", "Xanomeline High Dose")
    output = command("test", shared_file("adtte/adtte.xpt"), *arms)
    assert output.startswith("Xanomeline High Dose against Placebo")
    assert "-7.234" in next(line for line in output.splitlines() if line.startswith("Log-rank"))


def test_columns_may_have_any_names(command):
    data = DELAYED.sample(1)
    data.assign(arm=data["group"].map({0: "=B", 1: "A"}), status=data["event"] + 1).to_csv("t.csv")
    options = ("--duration", "duration", "--event", "status", "--event-value", 2, "--group", "arm")
    rows = json.loads(
        command("test", "t.csv", *options, "--control", "=B", "--milestone", 12, "--format", "json")
    )
    assert {row["row"]: row["z"] for row in rows}["Log-rank"] == pytest.approx(
        LogRank().test(data).z
    )
    assert [rows[0]["row"], rows[-1]["row"]] == ["Median, =B", "Milestone difference at 12"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tset"], "invalid choice"),
        (["test", "none.csv"], "none.csv"),
        (["test", "t.csv", "--event", "evnt"], "Did you mean 'event'"),
        (["test", "t.csv", "--report", "t.csv"], "would overwrite"),
        (["design", "t.csv"], "not valid TOML"),
        (["example", "t.csv"], "exists"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(command, arguments, message):
    DELAYED.sample(1).to_csv("t.csv")
    (line,) = command(*arguments, status=2).splitlines()
    assert message in line
    assert len(pd.read_csv("t.csv")) == 500
