import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy import stats

import nphstat
from nphstat import Blocks, ByArm, DataCut, Enrollment, Events, Exponential, LogRank, Time, simulate
from tests.examples import DELAYED, STRATIFIED, rules, trials


@given(trials())
@settings(max_examples=25)
def test_simulated_counts_are_the_expected_ones(trial):
    date = 0.7 * trial.date_of()
    rows = simulate(
        trial.replace(randomization="simple"), LogRank(), Time(date), n_trials=300, random_state=1
    ).results
    for name, expected in (
        trial.expected(date).filter(regex="_(control|experimental)").iloc[0].items()
    ):
        assert abs(rows[name].mean() - expected) < 4.5 * rows[name].sem() + 0.02, name


@given(rules)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_cutting_an_uncut_sample_gives_the_cut_one(rule):
    cut = STRATIFIED.sample(3, cut=rule)
    again = DataCut(rule).transform(STRATIFIED.sample(3, cut=False))
    pd.testing.assert_frame_equal(again[cut.columns[:-1]], cut.iloc[:, :-1])


@pytest.mark.parametrize(
    "model",
    [
        nphstat.PiecewiseExponential([0.2, 0, 0.05], [2, 5]),
        nphstat.Weibull(shape=0.6, median=9),
        nphstat.Hazard(lambda t: 0.02 * np.exp(0.1 * t)),
        nphstat.Progression(
            before=Exponential(median=20),
            after=Exponential(median=3),
            progression=Exponential(median=5),
            clock="reset",
        ),
    ],
)
def test_latent_times_follow_their_models(model, vector_level):
    trial = DELAYED.replace(
        control=model, hazard_ratio=0.5, dropout=model, enrollment=Enrollment(n=20_000, duration=5)
    )
    data = trial.sample(1, cut=False)
    power = np.where(data["group"], 0.5, 1)
    for uniform in (
        model.survival(data["event_time"]) ** power,
        model.survival(data["dropout_time"]),
    ):
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_the_three_arrival_processes():
    def draws(arrivals):
        return [
            Enrollment(rates=[10], durations=[10], arrivals=arrivals).sample(seed)
            for seed in range(2000)
        ]

    assert all(len(x) == 100 and x[-1] <= 10 for x in draws("fixed_window"))
    assert (
        stats.kstest([x[99] for x in draws("poisson")], stats.gamma(100, scale=0.1).cdf).pvalue
        > 0.001
    )
    sizes = [len(x) for x in draws("poisson_window")]
    assert [np.mean(sizes), np.std(sizes)] == pytest.approx([100, 10], abs=0.9)


def test_entries_follow_each_arms_density():
    late = Enrollment(n=8000, duration=10, density=lambda t: t)
    trial = DELAYED.replace(
        enrollment=ByArm(control=Enrollment(n=4000, duration=4), experimental=late), ratio=2
    )
    control, experimental = (x for _, x in trial.sample(1).groupby("group")["enrollment_time"])
    assert (len(control), len(experimental)) == (4000, 8000)
    assert stats.kstest(np.append(control / 4, (experimental / 10) ** 2), "uniform").pvalue > 0.001


def test_randomisation():
    assert DELAYED.replace(ratio=2).sample(1)["group"].sum() == 334
    data = STRATIFIED.replace(ratio=2, randomization=Blocks(control=1, experimental=2)).sample(1)
    for _, arms in data.groupby("stratum")["group"]:
        assert set(arms.to_numpy()[: len(arms) // 3 * 3].reshape(-1, 3).sum(axis=1)) == {2}
    simple = simulate(
        DELAYED.replace(randomization="simple"), LogRank(), n_trials=2000, random_state=1
    )
    assert simple.results["n_control"].std() == pytest.approx(500**0.5 / 2, rel=0.07)


def test_three_arms_have_their_own_models_by_stratum():
    models = {
        "a": Exponential(rate=1),
        "b": {"x": Exponential(rate=2), "y": Exponential(rate=4)},
        "c": Exponential(rate=8),
    }
    data = nphstat.sample_arms(
        models,
        Enrollment(n=60_000, duration=1),
        strata={"x": 0.5, "y": 0.5},
        randomization="blocks",
        random_state=1,
    )
    rates = 1 / data.groupby(["group", "stratum"])["event_time"].mean()
    assert rates.tolist() == pytest.approx([1, 1, 2, 4, 8, 8], rel=0.04)


def test_a_cut_reports_its_date_and_a_missed_target():
    data = DELAYED.sample(1, cut=Events(100))
    assert (data["enrollment_time"] + data["duration"])[data["event"] == 1].max() == data[
        "cut_time"
    ][0]
    with pytest.warns(UserWarning, match="before it meets"):
        DELAYED.sample(1, cut=Events(501))
