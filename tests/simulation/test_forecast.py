import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nphstat import Time, forecast
from tests.examples import DELAYED

DATA = DELAYED.sample(1, cut=Time(15)).drop(columns="group")


def test_the_next_event_has_its_closed_form():
    # With 50 followed and a gamma rate, the wait for the next event is a Lomax variable.
    data = pd.DataFrame(
        {"enrollment_time": 0, "duration": [5] * 20 + [10] * 50, "event": [1] * 20 + [0] * 50}
    )
    found = forecast(data.assign(dropout=0), 21, n_draws=40_000, random_state=1)
    expected = stats.lomax(20.5, scale=600 / 50).ppf([0.5, 0.05, 0.95])
    np.testing.assert_allclose(
        np.array([found.estimate, *found.interval]) - 10, expected, rtol=0.06
    )


def test_events_by_a_date_invert_the_date_of_events():
    date = forecast(DATA, 250, n=500, random_state=1).estimate
    assert forecast(DATA, date=date, n=500, random_state=1).estimate == pytest.approx(250, abs=1)


def test_dates_come_back_as_dates():
    start = pd.Timestamp("2024-01-01")
    days = DATA.assign(duration=DATA["duration"] * 30, enrollment_time=DATA["enrollment_time"] * 30)
    dated = days.assign(enrollment_time=start + pd.to_timedelta(days["enrollment_time"], "D"))
    number, date = (forecast(x, 250, n=500, random_state=1) for x in (days, dated))
    assert abs(date.estimate - (start + pd.Timedelta(days=number.estimate))) < pd.Timedelta(days=1)
    assert isinstance(date.curve.index, pd.DatetimeIndex)


def test_a_count_that_may_never_come_says_so():
    found = forecast(DATA, 497, n=500, random_state=1)
    assert found.probability < 0.5
    assert found.estimate == np.inf


def test_bad_input_is_named():
    with pytest.warns(UserWarning, match="Enrollment seems to be open"):
        forecast(DATA, 200)
    with pytest.raises(ValueError, match="cannot be reached"):
        forecast(DATA, 600, n=500)
    with pytest.raises(ValueError, match="each piece"):
        forecast(DATA, 200, n=500, breaks=[20])


def test_events_since_the_last_contact_are_forecast_too():
    closed = DELAYED.sample(1, cut=Time(22))
    stale, fresh = (forecast(closed, date=25, n=500, now=x, random_state=1) for x in (25, None))
    assert stale.interval == fresh.interval
    with pytest.raises(ValueError, match="before the date of the data"):
        forecast(closed, date=20, n=500)
