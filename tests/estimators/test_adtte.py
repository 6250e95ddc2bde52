"""The figures of R's survival, survRM2 and gsDesign for two public ADTTE files."""

import math

import pytest
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import make_pipeline

import nphstat
from nphstat import ADTTE, DataCut, Events, HazardRatio, LogRank, MaxCombo, Time, read_table
from tests.cases import shared_file
from tests.designs import monitor_for
from tests.examples import STRATIFIED

ARMS = {"control": "Placebo", "experimental": "Xanomeline High Dose"}
NEVER = math.inf
EXPECTED = {
    "all": {
        "counts": [86, 84, 29, 61],
        "logrank": [
            29.9982886293294,
            18.3673062086654,
            -7.23374067367294,
            52.3270041339502,
            4.69868611644616e-13,
        ],
        "stratified": -7.03253786818183,
        "efron": [4.92021824159459, 3.08396989952128, 7.84980020352275],
        "breslow": [4.8782016869675, 3.05721080082202, 7.78384391823231],
        "log-log": [[NEVER] * 3, [36, 23, 46]],
        "log": [36, 25, 47],
        "at_risk": [[86, 69, 59, 49, 45, 40, 35, 0], [84, 38, 14, 6, 4, 4, 3, 0]],
    },
    "interim": {
        "counts": [68, 73, 18, 46],
        "logrank": [
            21.4933785825449,
            12.8426417286504,
            -6.83842767661645,
            46.7640930883138,
            8.00670674382038e-12,
        ],
        "stratified": -6.56796329801645,
        "efron": [6.30655904576607, 3.52629086984461, 11.2789013912192],
        "breslow": [6.23656040127446, 3.48765616262782, 11.1520986660104],
        "log-log": [[NEVER] * 3, [31, 22, 46]],
        "log": [31, 23, 47],
        "at_risk": [[68, 55, 46, 34, 28, 22, 19, 0], [73, 26, 6, 3, 2, 2, 1, 0]],
    },
    "PFS": {
        "counts": [86, 84, 3, 2],
        "logrank": [
            1.20357142857143,
            0.719272959183674,
            -0.939074321121125,
            0.881860580589101,
            0.34769258736945,
        ],
        "stratified": -0.904534033733291,
        "efron": [2.79450957855021, 0.353532818375626, 22.0892753903022],
        "breslow": [2.44373196092325, 0.323774880540603, 18.4443768054727],
        "log-log": [[175, 12, NEVER], [64, 43, NEVER]],
        "log": [64, 43, NEVER],
        "at_risk": [[86, 4, 4, 1, 1, 1, 0, 0], [84, 3, 1, 0, 0, 0, 0, 0]],
    },
}


def read(name):
    if name == "PFS":
        return ADTTE("PFS", **ARMS).transform(read_table(shared_file("adtte/adtte_onco.csv")))
    data = ADTTE(**ARMS).transform(read_table(shared_file("adtte/adtte.xpt")))
    return DataCut(Time("2013-12-31")).transform(data) if name == "interim" else data


@pytest.mark.parametrize("name", EXPECTED)
def test_the_efficacy_table_is_that_of_r(name):
    data, expected = read(name), EXPECTED[name]
    result = LogRank().test(data)
    assert [*result.arms["n"], *result.arms["events"]] == expected["counts"]
    events = result.arms["events"].iloc[1] + result.components["score"].item()
    got = [events, result.information, result.z, result.test_statistic, result.p_value]
    assert got == pytest.approx(expected["logrank"], rel=1e-9, abs=0)
    assert LogRank().test(data, strata="SEX").z == pytest.approx(expected["stratified"], rel=1e-9)
    for ties in ("efron", "breslow"):
        cox = HazardRatio(ties=ties).test(data)
        assert [cox.estimate, *cox.confidence_interval] == pytest.approx(expected[ties], rel=1e-6)
    assert nphstat.compare(data).arms.iloc[:, 2:].to_numpy().tolist() == expected["log-log"]
    curves = nphstat.KaplanMeier(band="log").fit(data)
    assert curves.medians_.iloc[1, 2:].tolist() == expected["log"]
    assert curves.at_risk(range(0, 211, 30)).to_numpy().tolist() == expected["at_risk"]


def test_the_restricted_mean_is_that_of_r():
    result = nphstat.RMST(180).test(read("all"))
    got = [*result.arms["estimate"], *result.arms["standard_error"], *result.confidence_interval]
    expected = [131.744646556215, 47.7963136746463, 7.55530559568037, 6.24273049987447]
    assert got == pytest.approx([*expected, -103.157412524129, -64.7392532390086], rel=1e-9)


def test_the_monitor_has_the_bounds_of_gsdesign():
    monitor = monitor_for(
        {"alternative": "greater", "alpha": 0.025, "efficacy": {"kind": "sfOF"}}, [45, 90]
    )
    assert monitor.partial_fit(read("interim")).test().decision == "continue"
    result = monitor.partial_fit(read("all")).test()
    assert result.summary["efficacy"].round(4).tolist() == [2.4153, 2.0024]
    assert (result.final, result.decision) == (True, "not rejected")


def test_a_pipeline_runs_over_a_grid():
    uncut = STRATIFIED.sample(1, cut=False)
    pipeline = make_pipeline(nphstat.Columns(), DataCut(Events(300)), MaxCombo())
    for params in ParameterGrid({"datacut__rule__n": [100, 200], "maxcombo__alpha": [0.05, 0.1]}):
        result = pipeline.set_params(**params).fit(uncut)[-1].test()
        direct = MaxCombo().test(STRATIFIED.sample(1, cut=Events(params["datacut__rule__n"])))
        assert (result.events, result.alpha, result.n_strata) == (*params.values(), 2)
        assert result.z == pytest.approx(direct.z)
