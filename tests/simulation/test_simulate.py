import math
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import nphstat
from nphstat import (
    AfterPrevious,
    Enrollment,
    Events,
    Exponential,
    LogRank,
    MaxCombo,
    Time,
    simulate,
)
from tests.examples import DELAYED, STEADY, STRATIFIED, every_test

LOOKS = [Events(150), Events(250) & AfterPrevious(3), Events(350) | Time(45)]
pytestmark = pytest.mark.filterwarnings("ignore:.*See the columns")


@pytest.mark.parametrize(
    "trial", [STRATIFIED, DELAYED.replace(max_follow_up=14, switching=Exponential(median=40))]
)
def test_fit_on_a_trials_data_gives_its_row(trial, vector_level):
    tests = every_test(10) | {
        "pooled": LogRank(nphstat.Peto(), stratified=False),
        "own": LogRank(lambda t: t.time),
    }
    run = simulate(trial, tests, LOOKS, n_trials=300, random_state=1)
    for row in run.results.query("trial in (0, 299)").itertuples():
        data = run.data(row.trial, row.look)
        result = tests[row.test].test(data)
        expected = np.array([result.z, result.p_value, result.information, result.estimate], float)
        np.testing.assert_allclose(
            [row.z, row.p_value, row.information, row.estimate], expected, rtol=1e-12
        )
        assert (row.n, row.events_control, row.dropouts, row.reject) == (
            len(data),
            result.arm_events[0],
            data["dropout"].sum(),
            result.reject,
        )
    pd.testing.assert_frame_equal(run.data(0, 1), trial.sample(1, cut=LOOKS[0]))


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_rejection_rates_are_alpha_and_the_analytic_power(alternative):
    tests = every_test(24, alternative=alternative)
    for trial, allowed in ((DELAYED.replace(hazard_ratio=1), 0.004), (DELAYED, 0.02)):
        overall = simulate(trial, tests, n_trials=20_000, random_state=2, keep="summary").overall
        expected = [test.power(trial) for test in tests.values()]
        assert (abs(overall["power"] - expected) < allowed + 4 * overall["power_se"]).all()


def test_a_seed_gives_the_same_trials_for_any_workers_and_length():
    def run(n_trials, **options):
        return simulate(STRATIFIED, MaxCombo(), LOOKS, n_trials=n_trials, random_state=5, **options)

    long = run(3000)
    pd.testing.assert_frame_equal(run(3000, n_jobs=2).results, long.results, check_exact=True)
    pd.testing.assert_frame_equal(run(1000).results, long.results[:3000], check_exact=True)
    pd.testing.assert_frame_equal(
        run(3000, n_jobs=3, keep="summary").summary, long.summary, check_exact=True
    )


def test_the_summary_is_that_of_the_rows():
    bounds = {"efficacy": [3, 2.5, 2], "futility": [0, 0.5]}
    run = simulate(
        DELAYED, LogRank(alternative="greater"), LOOKS, n_trials=3000, random_state=1, **bounds
    )
    rows, summary = run.results, run.summary.loc["Log-rank"]
    for name in ("time", "n", "events", "z", "reject"):
        np.testing.assert_allclose(
            summary[[name, f"{name}_se"]],
            rows.groupby("look")[name].agg(["mean", "sem"]),
            atol=1e-12,
        )
    z = rows["z"].to_numpy().reshape(-1, 3)
    assert summary["reject"][2] == pytest.approx(
        np.mean((z[:, 0] > 0) & (z[:, 0] < 3) & (z[:, 1] > 2.5))
    )
    stops = rows[rows["decision"].isin(["efficacy", "futility", "not rejected"])]
    assert len(stops) == 3000
    assert run.overall["duration"].item() == pytest.approx(stops["time"].mean())
    later = simulate(
        DELAYED, LogRank(alternative="greater"), LOOKS, n_trials=3000, random_state=1
    ).with_bounds(**bounds)
    pd.testing.assert_frame_equal(later.results, rows)
    pd.testing.assert_frame_equal(later.summary, run.summary)


def test_named_looks_are_alternatives_in_any_order():
    run = simulate(
        DELAYED, LogRank(), {"late": Time(40), "early": Events(100)}, n_trials=500, random_state=1
    )
    alone = simulate(DELAYED, LogRank(), Events(100), n_trials=500, random_state=1)
    assert run.power["Log-rank", "early"] == alone.power.item()
    assert set(run.results.query("look == 'early'")["events"]) == {100}


def test_tests_may_change_between_looks_or_be_functions():
    tests = {
        "mixed": [LogRank(), MaxCombo()],
        "function": lambda data: LogRank().test(data).z,
        "result": MaxCombo().test,
    }
    tests["permuted"] = LogRank(n_permutations=199)
    run = simulate(DELAYED, tests, LOOKS[:2], n_trials=20, random_state=1)
    p = run.results.pivot(index=["look", "trial"], columns="test", values="p_value")
    np.testing.assert_allclose(p.loc[1, "mixed"], p.loc[1, "function"])
    np.testing.assert_allclose(p.loc[2, "mixed"], p.loc[2, "result"])
    np.testing.assert_allclose(p["permuted"], p["function"], atol=0.15)
    assert run == simulate(DELAYED, tests, LOOKS[:2], n_trials=20, random_state=1, n_jobs=2)


def test_missed_targets_and_undefined_statistics_are_counted_with_one_warning():
    tiny = DELAYED.replace(enrollment=Enrollment(n=6, duration=1), dropout=Exponential(median=10))
    with pytest.warns(UserWarning, match="cut short.*undefined") as caught:
        run = simulate(tiny, nphstat.HazardRatio(), Events(4), n_trials=2000, random_state=1)
    rows = run.results
    assert (len(caught), len(rows)) == (1, 2000)
    assert rows["missed"].equals(rows["events"] < 4)
    assert run.summary[["missed", "undefined"]].iloc[0].tolist() == [
        rows["missed"].sum(),
        rows["z"].isna().sum(),
    ]
    assert not rows["reject"][rows["undefined"]].any()


def test_conditional_simulation_keeps_the_past_and_has_the_textbook_power():
    interim = STEADY.sample(4, cut=Events(175))
    z = LogRank().test(interim).z
    run = simulate(
        STEADY,
        LogRank(alternative="greater"),
        Events(350),
        given=interim,
        n_trials=20_000,
        random_state=1,
    )
    textbook = (
        z * math.sqrt(175 / 4) - math.log(0.7) * 175 / 4 - 1.96 * math.sqrt(350 / 4)
    ) / math.sqrt(175 / 4)
    assert run.power.item() == pytest.approx(0.5 * math.erfc(-textbook / math.sqrt(2)), abs=0.015)
    past = nphstat.DataCut(Events(175)).transform(run.data(7))
    pd.testing.assert_frame_equal(past.iloc[:, :-1], interim.iloc[:, :-1])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"switching": Exponential(median=20)},
        {"control": nphstat.Cure(0.3, Exponential(median=5))},
    ],
)
def test_conditional_simulation_averages_to_the_unconditional(changes):
    trial = STRATIFIED.replace(**changes)
    runs = (
        simulate(
            trial,
            LogRank(),
            given=trial.sample(seed, cut=Time(12)),
            n_trials=10,
            random_state=1000 + seed,
        )
        for seed in range(150)
    )
    events = pd.Series([run.summary["events"].item() for run in runs])
    assert abs(events.mean() - trial.expected(36)["events"].item()) < 4 * events.sem()


def test_progress_is_shown_on_request(capsys):
    seen = []
    simulate(
        DELAYED, LogRank(), n_trials=2000, progress=lambda done, total: seen.append((done, total))
    )
    simulate(DELAYED, LogRank(), n_trials=10, progress=False)
    assert (seen[-1], capsys.readouterr().err) == ((2000, 2000), "")
    simulate(DELAYED, LogRank(), n_trials=10, progress=True)
    assert "trials" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_an_endless_run(n_jobs):
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from tests.examples import *\n"
        f"nphstat.simulate(DELAYED, MaxCombo(), n_trials=10**9, keep='summary', n_jobs={n_jobs},"
        " progress=lambda *x: print(flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        watchdog = threading.Timer(120, process.kill)
        watchdog.start()
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        errors = process.communicate()[1]
        watchdog.cancel()
    assert "KeyboardInterrupt" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_trials": 10**10}, 'keep="summary"'),
        ({"n_trials": 0}, "n_trials must be"),
        ({"looks": [Events(300), Events(100)]}, "out of order"),
        ({"looks": [100, 200]}, "must be a cut rule"),
        ({"tests": LogRank}, "Call it"),
        ({"tests": lambda data: "p"}, "must return z"),
        ({"tests": nphstat.GroupSequential(LogRank(), 2)}, "design"),
        ({"efficacy": [3, 2]}, "each of the 1 looks"),
        ({"given": DELAYED.sample(1, cut=Time(25)), "looks": Events(20)}, "still to come"),
        ({"given": DELAYED.sample(1, cut=Time(25)).drop(columns="dropout")}, "no column 'dropout'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate(**{"trial": DELAYED, "tests": LogRank()} | arguments)
