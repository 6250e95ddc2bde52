import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter, datasets
from lifelines.statistics import logrank_test, multivariate_logrank_test
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

import nphstat
from nphstat import (
    RMST,
    FlemingHarrington,
    HazardRatio,
    KGroupLogRank,
    LogRank,
    MaxCombo,
    Milestone,
)
from tests.examples import DELAYED, every_test, tied_data

TESTS = pytest.mark.parametrize("test", every_test(8).values(), ids=every_test().keys())
WEIGHTINGS = [
    (None, {}),
    (nphstat.Wilcoxon(), {"weightings": "wilcoxon"}),
    (nphstat.TaroneWare(), {"weightings": "tarone-ware"}),
    (nphstat.Peto(), {"weightings": "peto"}),
    (FlemingHarrington(1, 0.5), {"weightings": "fleming-harrington", "p": 1, "q": 0.5}),
]
TWO_ARM_DATA = {
    "rossi": ("week", "arrest", "fin"),
    "waltons": ("T", "E", "group"),
    "gbsg2": ("time", "cens", "horTh"),
    "leukemia": ("t", "status", "Rx"),
    "kidney_transplant": ("time", "death", "black_male"),
}


def lifelines_chi_square(data, duration, event, group, options):
    a, b = (own for _, own in data.groupby(group))
    return logrank_test(a[duration], b[duration], a[event], b[event], **options).test_statistic


@pytest.mark.parametrize("name", TWO_ARM_DATA)
@pytest.mark.parametrize(("weight", "options"), WEIGHTINGS)
def test_logrank_agrees_with_lifelines(name, weight, options, vector_level):
    data, columns = getattr(datasets, f"load_{name}")(), TWO_ARM_DATA[name]
    expected = lifelines_chi_square(data, *columns, options)
    assert LogRank(weight).test(data, *columns).test_statistic == pytest.approx(expected, rel=1e-10)


@given(
    st.lists(st.tuples(st.integers(1, 6), st.booleans(), st.booleans()), max_size=40),
    st.sampled_from(WEIGHTINGS),
)
def test_logrank_agrees_with_lifelines_under_heavy_ties(rows, weighting):
    informative = [(1, True, False), (2, True, True), (7, False, False), (7, False, True)]
    data = pd.DataFrame(rows + informative, columns=["duration", "event", "group"])
    expected = lifelines_chi_square(data, *data.columns, weighting[1])
    got = LogRank(weighting[0]).test(data).test_statistic
    assert got == pytest.approx(expected, rel=1e-10, abs=1e-20)


def test_logrank_shrinks_the_variance_of_tied_events():
    data = pd.DataFrame({"duration": [2, 3, 1, 2], "event": [1, 0, 1, 1], "group": [1, 1, 0, 0]})
    # Expected less observed: 1/2 at time 1 and 1/3 at time 2. Variances: 1/4, and 4/9 halved.
    assert LogRank().test(data).z == pytest.approx((5 / 6) / math.sqrt(17 / 36), rel=1e-12)


def test_a_null_hazard_ratio_scales_the_experimental_risk_set():
    data = pd.DataFrame({"duration": [1, 2, 3], "event": [1, 0, 0], "group": [0, 1, 0]})
    # At time 1 the experimental share is 2 / (2 + 2), and the event is on control.
    assert LogRank(null_hazard_ratio=2).test(data).z == pytest.approx(0.5 / math.sqrt(0.25))


@TESTS
@pytest.mark.parametrize("seed", range(3))
def test_frequency_weights_are_expanded_rows(test, seed):
    data = tied_data(seed).assign(count=np.random.default_rng(seed).integers(4, size=120))
    expanded = data.loc[data.index.repeat(data["count"])]
    assert test.test(data, weights_col="count") == test.test(expanded)


@TESTS
def test_exchanging_the_arms_flips_z(test):
    data = tied_data(1)
    result, flipped = test.test(data), test.test(data, control=1)
    assert flipped.p_value == pytest.approx(result.p_value, rel=1e-9)
    assert result.z is None or flipped.z == pytest.approx(-result.z, rel=1e-9)


@pytest.mark.parametrize("name", every_test())
@pytest.mark.parametrize("unit", [1e-7, 1 / 12, 365.25])
def test_the_time_unit_changes_nothing(name, unit):
    data = tied_data(2)
    scaled = every_test(8 * unit)[name].test(data.assign(duration=data["duration"] * unit))
    assert scaled.p_value == pytest.approx(every_test(8)[name].test(data).p_value, rel=1e-9)


@pytest.mark.parametrize("test", [RMST(8), Milestone(8, scale="difference")])
def test_strata_are_averaged_by_their_shares(test):
    data = tied_data(3)
    parts = [(len(own) / len(data), test.test(own)) for _, own in data.groupby("stratum")]
    result = test.test(data)
    assert result.estimate == pytest.approx(sum(w * r.estimate for w, r in parts))
    assert result.standard_error == pytest.approx(
        math.hypot(*(w * r.standard_error for w, r in parts))
    )


@pytest.mark.parametrize(
    ("make", "limit"),
    [
        (lambda x: RMST(8, margin=x), 0),
        (lambda x: RMST(8, scale="ratio", margin=x), 0),
        (lambda x: Milestone(8, margin=x), 0),
        (lambda x: HazardRatio(null_hazard_ratio=x or 1), 1),
    ],
)
def test_a_margin_at_the_confidence_limit_is_just_rejected(make, limit):
    data = tied_data(4)
    margin = make(None).test(data).confidence_interval[limit]
    assert make(margin).test(data).z == pytest.approx(1.959963984540054)


def test_the_stratified_hazard_ratio_agrees_with_lifelines():
    data = datasets.load_rossi()[["week", "arrest", "fin", "wexp"]]
    theirs = CoxPHFitter().fit(data, "week", "arrest", strata="wexp").summary.iloc[0]
    ours = HazardRatio().test(data, "week", "arrest", "fin", strata="wexp")
    assert [ours.estimate, ours.standard_error] == pytest.approx(
        theirs[["exp(coef)", "se(coef)"]].tolist(), rel=1e-5
    )


def test_a_weight_may_be_a_function_or_an_array():
    data = tied_data(5)
    built_in = LogRank(FlemingHarrington(0, 1)).fit(data)
    assert LogRank(lambda table: 1 - table.survival).test(data).z == pytest.approx(built_in.z_)
    assert LogRank(1 - built_in.risk_table_["survival"]).test(data).z == pytest.approx(built_in.z_)
    assert clone(built_in).test(built_in.risk_table_).z == pytest.approx(built_in.z_)


def test_permutations_approach_the_exact_p_value_within_strata():
    data = pd.DataFrame(
        {"duration": [1, 2, 4, 7, 3, 5, 6, 8], "event": 1, "stratum": list("aaaabbbb")}
    )
    halves = sorted(set(itertools.permutations([0, 0, 1, 1])))
    z = [LogRank().test(data.assign(group=a + b)).z for a in halves for b in halves]
    exact = np.mean(np.array(z) >= z[1] - 1e-12)
    test = LogRank(alternative="greater", n_permutations=20_000, random_state=1)
    result = test.test(data.assign(group=halves[0] + halves[1]))
    assert abs(result.p_value - exact) < 4 * result.p_value_se
    assert round(result.p_value * 20_001, 6).is_integer()


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        pd.DataFrame.convert_dtypes,
        lambda x: x.astype({"group": "category", "stratum": "category"}),
        lambda x: x.assign(duration=pd.to_timedelta(x["duration"], "D")),
        lambda x: x.assign(group=x["group"].map({0: "Placebo", 1: "Drug"})),
    ],
)
def test_any_frame_gives_the_same_result(convert):
    assert RMST(8).test(convert(tied_data(6))).z == pytest.approx(RMST(8).test(tied_data(6)).z)


def test_the_outcome_may_be_a_structured_array():
    data = tied_data(7).drop(columns="stratum")
    y = np.array(list(zip(data["event"], data["duration"], strict=True)), [("e", "?"), ("t", "f8")])
    assert LogRank().test(data[["group"]], y).z == LogRank().test(data).z


ESTIMATORS = [
    *every_test(8).values(),
    KGroupLogRank(),
    nphstat.KaplanMeier(),
    nphstat.PiecewiseFitter([4]),
]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_estimators_follow_scikit_learn(estimator):
    for name in (
        "no_attributes_set_in_init",
        "get_params_invariance",
        "estimator_repr",
        "estimator_cloneable",
    ):
        getattr(estimator_checks, f"check_{name}")(type(estimator).__name__, estimator)
    data = tied_data(8)
    fitted = clone(estimator).fit(data)
    pd.testing.assert_frame_equal(data, tied_data(8))
    assert pickle.loads(pickle.dumps(fitted)) == estimator


def test_parameters_reach_into_weights_and_unfit_the_test():
    test = LogRank(FlemingHarrington(0, 1)).fit(tied_data(1)).set_params(weight__gamma=2)
    assert test.weight == FlemingHarrington(0, 2)
    with pytest.raises(NotFittedError, match="weight"):
        test.test()


def test_a_result_prints_and_pickles():
    result = MaxCombo().test(
        tied_data(1).assign(group=lambda x: x["group"].map({0: "<a>", 1: "b"}))
    )
    assert pickle.loads(pickle.dumps(result)) == result
    assert "assumed" in repr(result)
    assert "&lt;a&gt;" in result._repr_html_()


def test_threads_do_not_disturb_each_other():
    def work(seed):
        data = DELAYED.sample(seed)
        return [(test.test(data).p_value, test.power(DELAYED, n=300 + seed)) for test in shared]

    shared = list(every_test().values())
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(24))) == list(map(work, range(24)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: LogRank().fit(x, "duraton", "event", "group"), "Did you mean 'duration'"),
        (
            lambda x: LogRank(alternative="greater").fit(x, "duration", "event", "stratum"),
            "control=",
        ),
        (lambda x: LogRank(alternative="larger").fit(x), "alternative must be"),
        (lambda x: LogRank(lambda t: t.time * np.nan).fit(x), "returned nan at time"),
        (lambda x: LogRank([1, 2]).fit(x), "2 values"),
        (lambda x: MaxCombo([None] * 21).fit(x), "1 to 20 weights"),
        (lambda x: nphstat.Projection(alternative="less").fit(x), "no direction"),
        (lambda x: LogRank(n_permutations=9, null_hazard_ratio=2).fit(x), "margin"),
        (
            lambda x: KGroupLogRank().fit(pd.concat([x] * 50).assign(group=range(6000))),
            "limit is 5,000",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(tied_data(1))


@pytest.mark.parametrize(("weight", "options"), WEIGHTINGS)
def test_k_groups_agree_with_lifelines(weight, options):
    data = tied_data(9).assign(group=np.arange(120) % 5)
    theirs = multivariate_logrank_test(data["duration"], data["group"], data["event"], **options)
    ours = KGroupLogRank(weight, stratified=False).test(data)
    assert ours.test_statistic == pytest.approx(theirs.test_statistic, rel=1e-10)


def test_k_groups_are_the_two_arm_test_with_strata_entry_and_weights():
    data = tied_data(10).assign(entry=lambda x: x["duration"] // 3, count=np.arange(120) % 3)
    columns = {"entry_col": "entry", "weights_col": "count"}
    two, k = (
        test(FlemingHarrington(1, 1)).test(data, **columns) for test in (LogRank, KGroupLogRank)
    )
    assert k.test_statistic == pytest.approx(two.test_statistic, rel=1e-10)


def test_kaplan_meier_bands_agree_with_lifelines():
    data = datasets.load_rossi()
    theirs = KaplanMeierFitter().fit(data["week"], data["arrest"])
    ours = nphstat.KaplanMeier().fit(data, "week", "arrest").curves_.loc["all"]
    np.testing.assert_allclose(
        ours[["lower", "upper"]], theirs.confidence_interval_.loc[ours.index]
    )


def test_a_piecewise_fit_goes_into_a_trial():
    data = {"duration": [1, 3, 5], "event": [1, 1, 0], "start": [0, 1, 4]}
    # Up to time 2: 1 event in 1 + 1 of exposure. After it: 1 event in 1 + 1.
    model = nphstat.PiecewiseFitter([2]).fit(data, entry_col="start").model_
    assert model.rates == (0.5, 0.5)
    assert DELAYED.replace(control=model).expected(30)["events_control"].item() > 240
    with pytest.raises(ValueError, match="Nobody is followed between 9 and inf"):
        _ = nphstat.PiecewiseFitter([9]).fit(data).model_


def test_compare_names_a_test_that_is_undefined():
    data = tied_data(1)
    with pytest.warns(UserWarning, match="RMST difference to 999 is left out"):
        table = nphstat.compare(data, tests=[LogRank(), RMST(999)]).summary
    assert table.loc["Log-rank", "z"] == LogRank().test(data).z
    assert table.iloc[-1].isna().all()
