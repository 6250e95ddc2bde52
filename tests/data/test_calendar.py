import datetime
import functools
import operator
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nphstat import ADTTE, AfterPrevious, Columns, DataCut, Enrolled, Events, Time
from tests.cases import REFERENCE, assert_matches, cases


@functools.cache
def uncut():
    raw = pd.read_csv(REFERENCE / "uncut_trial.csv")
    return pd.DataFrame(
        {
            "duration": np.minimum(raw.event_time, raw.dropout_time),
            "event": raw.event_time <= raw.dropout_time,
            "group": raw.arm,
            "stratum": raw.stratum,
            "enrollment_time": raw.entry_time,
            "dropout": raw.event_time > raw.dropout_time,
        }
    )


def rule_from(spec):
    wait = spec.get("min_follow_up", 0)
    simple = {"calendar_time": Time, "events": Events, "min_gap": AfterPrevious}
    parts = [make(spec[key]) for key, make in simple.items() if key in spec]
    parts += [Events(n, stratum) for stratum, n in spec.get("events_per_stratum", {}).items()]
    parts += [Enrolled(spec["enrolled"], wait)] if "enrolled" in spec else []
    parts += [Enrolled(n, wait, key) for key, n in spec.get("enrolled_per_stratum", {}).items()]
    rule = functools.reduce(operator.and_, parts)
    return rule | Time(spec["max_date"]) if "max_date" in spec else rule


def logrank_z(strata):
    score = variance = 0
    for data in strata:
        times = np.unique(data.duration[data.event])[:, None]
        at_risk = data.duration.to_numpy() >= times
        fails = (data.duration.to_numpy() == times) & data.event.to_numpy()
        control = (data.group == "control").to_numpy()
        n, d, share = at_risk.sum(1), fails.sum(1), (at_risk & control).sum(1) / at_risk.sum(1)
        score += (fails & control).sum() - d @ share
        variance += (d * (n - d) / np.maximum(n - 1, 1)) @ (share * (1 - share))
    return score / np.sqrt(variance)


@cases("simulation", "cut")
@pytest.mark.filterwarnings("ignore:The data never reach")
def test_cuts_agree_with_the_reference(case):
    rule, previous = rule_from(case["inputs"]["rule"]), case["inputs"]["previous_date"]
    step = DataCut(rule, previous)
    data = step.fit_transform(uncut())
    got = {
        "date": step.date_,
        "subjects": len(data),
        "events": data.event.sum(),
        "events_experimental": data.event[data.group == "experimental"].sum(),
        "z_stratified": logrank_z(part for _, part in data.groupby("stratum")),
        "z_unstratified": logrank_z([data]),
    }
    assert_matches(case, got, ignore=("events_per_stratum", "events_reached"))
    assert data.groupby("stratum").event.sum().to_dict() == case["expected"]["events_per_stratum"]
    assert rule.date(uncut(), previous) == step.date_
    # The reference flags event targets only; `reached_` covers enrollment targets too.
    targets = [part for part in rule._parts() if isinstance(part, Enrolled)]
    enrolled = all(
        part.n <= (len(data) if part.stratum is None else (data.stratum == part.stratum).sum())
        for part in targets
    )
    assert step.reached_ == (case["expected"]["events_reached"] and enrolled)


def test_a_target_that_is_never_met_warns():
    with pytest.warns(UserWarning, match=r"never reach Events\(n=490\).*432 events"):
        assert (Events(490) | Time(200)).date(uncut()) == 200
    with warnings.catch_warnings(action="error"):
        assert not DataCut(Events(400) | Time(10)).fit(uncut()).reached_


def test_the_event_that_sets_the_date_is_not_lost_to_rounding():
    assert (0.7 + 0.1) - 0.7 < 0.1
    data = {"enrollment_time": [0.7, 0], "duration": [0.1, 5], "event": [1, 1]}
    assert DataCut(Events(1)).transform(data).event.tolist() == [1, 0]


def test_dropouts_after_the_cut_are_not_yet_known():
    data = {"enrollment_time": [0, 0], "duration": [2, 7], "event": [0, 0], "dropout": [1, 1]}
    assert DataCut(Time(5)).transform(data).dropout.tolist() == [1, 0]


@given(st.floats(1, 60), st.floats(1, 60))
def test_cutting_twice_is_cutting_at_the_earlier_time(a, b):
    twice = DataCut(Time(b)).transform(DataCut(Time(a)).transform(uncut()))
    pd.testing.assert_frame_equal(twice, DataCut(Time(min(a, b))).transform(uncut()))


def test_a_cut_leaves_its_input_alone_and_takes_other_frames():
    data = uncut().copy()
    cut = DataCut(Events(100)).transform(data)
    pd.testing.assert_frame_equal(data, uncut())
    assert DataCut(Events(100)).transform(pl.from_pandas(data)).duration.equals(cut.duration)


def adtte(unit=1):
    start = pd.to_datetime(["2020-01-01", "2020-01-05", "2020-01-10", "2020-01-11"])
    end = pd.to_datetime(["2020-01-10", "2020-03-01", "2020-01-20", "2020-01-11"])
    aval = ((end - start).days + 1) / unit
    return pd.DataFrame({"STARTDT": start, "ADT": end, "AVAL": aval, "CNSR": [0, 0, 3, 0]})


@pytest.mark.parametrize("unit", [1, 7, 30.4375, 365.25])
@pytest.mark.parametrize("rule", [Time("2020-01-10"), Events(1), Enrolled(3)])
def test_adtte_counts_both_end_days_in_any_unit(rule, unit):
    step = DataCut(rule)
    data = step.fit_transform(ADTTE().transform(adtte(unit)))
    assert step.date_ == pd.Timestamp("2020-01-10")
    assert data.duration.to_numpy() * unit == pytest.approx([10, 6, 1], rel=1e-12)
    assert data.event.tolist() == [1, 0, 0]
    assert (data.end_date == step.date_).all()


@pytest.mark.parametrize(
    "change",
    [
        lambda dates: (dates - pd.Timestamp("1960-01-01")).dt.days.astype(float),
        lambda dates: dates.dt.strftime("%Y%m%d").astype(int),
        lambda dates: dates.dt.strftime("%d%b%Y").str.upper(),
        lambda dates: dates.dt.strftime("%B %d, %Y"),
        lambda dates: dates.dt.strftime("%d/%m/%Y"),
        lambda dates: dates.dt.strftime("%m/%d/%y"),
        lambda dates: dates.dt.date,
        lambda dates: dates.dt.tz_localize("Asia/Tokyo"),
    ],
)
def test_adtte_dates_may_have_any_spelling(change):
    data = adtte()
    data = data.assign(STARTDT=change(data.STARTDT), ADT=change(data.ADT))
    cut = DataCut(Time("2020-01-10")).transform(ADTTE().transform(data))
    assert cut.duration.tolist() == [10, 6, 1]


def test_adtte_without_end_dates_still_counts_both_days():
    data = ADTTE().transform(adtte().drop(columns="ADT"))
    assert DataCut(Time("2020-01-10")).transform(data).duration.tolist() == [10, 6, 1]


def test_plain_dates_count_the_days_between():
    step = Columns(event_col="CNSR", event_value=0, enrollment_col="STARTDT", end_date_col="ADT")
    data = step.transform(adtte())
    assert data.duration.tolist() == [9, 56, 10, 0]
    for layout in (data, data.drop(columns="end_date")):
        assert DataCut(Time("2020-01-10")).transform(layout).duration.tolist() == [9, 5, 0]
        assert Events(1).date(layout) == pd.Timestamp("2020-01-10")


def test_a_date_includes_its_whole_day():
    entry = pd.to_datetime(["2020-01-01 08:00", "2020-01-02 18:00", "2020-01-03 00:00"])
    data = {"enrollment_time": entry, "duration": [1.5, 3, 3], "event": [1, 1, 1]}
    assert DataCut(Time("2020-01-02")).transform(data).event.tolist() == [1, 0]
    assert Events(1).date(data) == pd.Timestamp("2020-01-02 20:00")


def test_a_gap_counts_from_a_previous_date():
    data = ADTTE().transform(adtte())
    assert AfterPrevious(7).date(data, previous="2020-01-10") == pd.Timestamp("2020-01-17")


def test_every_kind_of_date_makes_the_same_rule():
    day = datetime.date(2013, 12, 31)
    rules = {Time(x) for x in (day, pd.Timestamp(day), np.datetime64(day), "31DEC2013", "12/31/13")}
    assert rules == {pickle.loads(pickle.dumps(Time("2013-12-31")))}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Time("03/04/2021"), "'2021-04-03' or '2021-03-04'"),
        (lambda: Time("2021-02-30"), "number or a date"),
        (lambda: Time(pd.NaT), "number or a date"),
        (lambda: Time("2021-01-01").date(uncut()), "holds numbers"),
        (lambda: Time("2019-01-01").date(ADTTE().transform(adtte())), "before the first entry"),
        (lambda: Events(5, "positve").date(uncut()), "Did you mean 'positive'"),
        (lambda: Events(5, "a").date(uncut().drop(columns="stratum")), "no column 'stratum'"),
        (lambda: Events(5).date(uncut().drop(columns="enrollment_time")), "enrollment_col"),
        (lambda: Events(5).date(uncut().assign(dropout=True)), "dropout with an event"),
        (lambda: DataCut(Time(0)).transform(uncut()), "No subject has entered"),
        (
            lambda: Events(1).date(ADTTE().transform(adtte().assign(AVAL=[10, 57, 14, 1]))),
            r"does not follow from the subject's dates in 1 of 4 rows: row 2",
        ),
    ],
)
def test_a_cut_that_cannot_be_made_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()
