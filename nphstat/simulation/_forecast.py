"""When the events of a running trial will come."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from nphstat import plotting
from nphstat._base.checks import check_integer, check_number, check_random_state, warn
from nphstat._base.summary import Summarised
from nphstat._base.table import NEAR, Array
from nphstat._base.value import Value
from nphstat.data._calendar import Calendar, read_calendar
from nphstat.models._fit import events_and_exposure
from nphstat.models._piecewise import check_breaks
from nphstat.report import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_VALUES = 10**8  # draws times subjects
_CHUNK = 200_000


class Forecast(Summarised, Value):
    """The result of `forecast`. Times are dates if the data had dates.

    Attributes
    ----------
    estimate : float or Timestamp
        The median of the date, or of the number of events, that was asked for.
    interval : tuple
        Its prediction interval. A date that may never come is inf, or NaT.
    probability : float
        That the number of events asked for is ever reached; 1 if a date was asked for.
    level : float
        The interval's level.
    now : float or Timestamp
        The date of the data.
    curve : DataFrame
        By ``time``: the ``events`` seen, then their median with ``lower`` and ``upper`` limits.
    rates : DataFrame
        The fitted rates, with the counts and exposures behind them.
    """

    target: str
    estimate: Any
    interval: tuple[Any, Any]
    probability: float
    level: float
    now: Any
    curve: pd.DataFrame
    rates: pd.DataFrame

    @property
    def summary(self) -> pd.DataFrame:
        """The estimate and its interval, as one row."""
        row = {"estimate": self.estimate, "lower": self.interval[0], "upper": self.interval[1]}
        return pd.DataFrame(row | {"probability": self.probability}, index=[self.target])

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the events so far, and those to come with their prediction band.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        curve = self.curve
        seen, ahead = curve[curve.index <= self.now], curve[curve.index >= self.now]
        label = f"Forecast, with {self.level:.0%} band"
        series = [
            plotting.Line("Observed", seen.index, seen["events"], steps=True),
            plotting.Line(
                label, ahead.index, ahead["events"], band=(ahead["lower"], ahead["upper"])
            ),
        ]
        dated = isinstance(self.now, pd.Timestamp)
        return plotting.lines(series, "Date" if dated else "Calendar time", "Events", ax)

    def table(self) -> Table:
        """Return the forecast as a table for a report.

        Returns
        -------
        Table
        """
        return Table(
            self.summary.rename(columns=str.capitalize).reset_index(names="Forecast"), self._title()
        )

    def _title(self) -> str:
        return f"Forecast with a {self.level:.0%} prediction interval"

    def _facts(self) -> dict[str, Any]:
        return {"data as of": self.now}

    def _tables(self) -> list[pd.DataFrame]:
        return [self.summary, self.rates]


class _Running(NamedTuple):
    """A trial at the time `now`, with the counts and exposures of its rates."""

    now: float
    followed: Array  # the entry of each subject who is still followed
    survived: Array  # and the time for which they are known to be free of an event
    newcomers: int
    starts: Array  # of the event rate's pieces
    longest: float
    counts: Array  # each piece's events, then the dropouts, then the entries
    exposures: Array

    def event_dates(self, rng: np.random.Generator, draws: int) -> Array:
        """Each draw's further event dates, in order, and inf for subjects who have none.

        A subject last seen before `now` may have had an event that is not yet reported.
        """
        # Jeffreys's prior makes each rate a gamma variable, with near-exact frequentist coverage.
        rates = rng.gamma(self.counts + 0.5, size=(draws, len(self.counts))) / self.exposures
        gaps = rng.standard_exponential((draws, self.newcomers)) / rates[:, -1:]
        entry = np.hstack([np.tile(self.followed, (draws, 1)), self.now + gaps.cumsum(axis=1)])
        survived = np.append(self.survived, np.zeros(self.newcomers))
        left, time = rng.standard_exponential(entry.shape), np.tile(survived, (draws, 1))
        for rate, start, end in zip(rates.T, self.starts, [*self.starts[1:], np.inf], strict=False):
            span = np.minimum(
                left / rate[:, None], np.maximum(end - np.maximum(start, survived), 0)
            )
            time += span
            left = np.maximum(left - span * rate[:, None], 0)
        dropout = survived + rng.standard_exponential(entry.shape) / rates[:, -2:-1]
        dates = np.where(time <= np.minimum(dropout, self.longest), entry + time, np.inf)
        return np.sort(dates, axis=1)


def _dropouts(calendar: Calendar, now: float, complete: np.ndarray) -> np.ndarray:
    if calendar.dropout is not None:
        return calendar.dropout
    early = ~calendar.event & ~complete & (calendar.end < now * (1 - NEAR))
    if early.any():
        warn(
            f"The data have no column 'dropout', so the {early.sum()} subjects censored before the "
            "date of the data are taken to have left. If some are still followed, "
            "flag the others with dropout_col=."
        )
    return early


def _running(
    calendar: Calendar, n: Any, breaks: Any, now: float, since: Any, longest: float
) -> _Running:
    seen, duration = len(calendar.entry), calendar.duration
    complete = duration >= longest * (1 - NEAR)
    dropout, breaks = _dropouts(calendar, now, complete), check_breaks(breaks)
    events, exposure = events_and_exposure(breaks, duration, calendar.event)
    if not (events.any() and exposure.all()):
        raise ValueError(
            f"A forecast needs events, and follow-up in each piece of breaks={list(breaks)}; these "
            f"data have {events.sum():g} events and follow-up to {duration.max():g}."
        )
    start = calendar.entry.min() if since is None else calendar.time_of(since, "enrolling_since")
    entered = np.count_nonzero(calendar.entry > start)
    newcomers = 0 if n is None else check_integer("n", n, at_least=seen, at_most=10**7) - seen
    if newcomers and not (entered and start < now):
        raise ValueError(
            f"n={n!r} needs a rate of enrollment, but nobody has entered since "
            f"{calendar.date_of(start)}. Pass an earlier enrolling_since, or leave n out."
        )
    if n is None and entered and (now - calendar.entry.max()) * entered < 3 * (now - start):
        warn(
            f"Enrollment seems to be open, but the forecast takes the {seen} subjects to be all. "
            f"Pass the planned number as n=, or n={seen} if it has closed."
        )
    followed = ~(calendar.event | dropout | complete)
    return _Running(
        *(now, calendar.entry[followed], duration[followed], newcomers),
        *(np.array([0.0, *breaks]), longest),
        np.array([*events, dropout.sum(), entered], dtype=float),
        np.array([*exposure, duration.sum(), now - start if newcomers else math.inf]),
    )


def forecast(
    data: Any,
    events: int | None = None,
    *,
    date: Any = None,
    n: int | None = None,
    breaks: Sequence[float] = (),
    enrolling_since: Any = None,
    max_follow_up: float | None = None,
    now: Any = None,
    level: float = 0.9,
    n_draws: int = 4000,
    random_state: Any = None,
) -> Forecast:
    """Predict the date of the k-th event, or the events by a date, from blinded interim data.

    It fits a piecewise constant event rate, a constant dropout rate and a constant rate of
    enrollment. Each draw takes rates from their posterior and simulates the rest of the trial.

    Parameters
    ----------
    data : DataFrame
        In the standard layout, with ``enrollment_time`` and ``dropout``. Arms are not read.
    events : int, optional
        The number of events whose date is wanted.
    date : float or date, optional
        In place of `events`: the date whose number of events is wanted.
    n : int, optional
        The planned number of subjects. By default nobody else enters.
    breaks : list of float, optional
        Times since entry at which the event rate may change. A delayed effect needs one.
    enrolling_since : float or date, optional
        Fit the rate of enrollment from this date on, to leave out a slow start.
    max_follow_up : float, optional
        Each subject is followed for this long at most.
    now : float or date, optional
        The date of the data; by default the latest in them.
    level : float, default 0.9
        The level of the prediction interval.
    n_draws : int, default 4000
        The number of simulated futures.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Forecast

    Examples
    --------
    >>> from nphstat import Enrollment, Exponential, Time, Trial
    >>> trial = Trial(control=Exponential(median=12), enrollment=Enrollment(n=500, duration=20))
    >>> interim = trial.sample(random_state=1, cut=Time(15))
    >>> lower, upper = forecast(interim, events=300, n=500, random_state=1).interval
    >>> bool(20 < lower < upper < 35)
    True
    """
    if (events is None) == (date is None):
        raise ValueError("Give one of events, to forecast its date, and date, to forecast events.")
    level = check_number("level", level, above=0, below=1, hint="For 90%, pass 0.9.")
    calendar = read_calendar(data)
    time = calendar.now if now is None else calendar.time_of(now, "now")
    if not calendar.now * (1 - NEAR) <= time < math.inf:
        raise ValueError(
            f"now={now!r} is before the latest date in the data, {calendar.date_of(calendar.now)}. "
            "Cut the data first, with DataCut."
        )
    longest = (
        math.inf if max_follow_up is None else check_number("max_follow_up", max_follow_up, above=0)
    )
    running = _running(calendar, n, breaks, time, enrolling_since, longest)
    past, width = np.sort(calendar.end[calendar.event]), len(running.followed) + running.newcomers
    draws = check_integer("n_draws", n_draws, at_least=100, at_most=MAX_VALUES // max(width, 1))
    if events is not None:
        events = check_integer("events", events, at_least=1)
        if events > len(past) + width:
            raise ValueError(
                f"events={events} cannot be reached: there are {len(past)}, and {width} subjects "
                "can still have one. Ask for fewer, or pass the planned number of subjects as n=."
            )
    rng, step = np.random.default_rng(check_random_state(random_state)), 1 + _CHUNK // (width + 1)
    future = np.vstack(
        [running.event_dates(rng, min(step, draws - i)) for i in range(0, draws, step)]
    )
    tails = [0.5, (1 - level) / 2, (1 + level) / 2]

    def events_by(times: Array) -> Array:
        counts = np.array([row.searchsorted(times, side="right") for row in future])
        seen = past.searchsorted(times, side="right")
        return seen + np.quantile(counts, tails, axis=0, method="inverted_cdf")

    if events is None:
        horizon = calendar.time_of(date, "date")
        if horizon < time * (1 - NEAR):
            raise ValueError(
                f"date={date!r} is before the date of the data, {_shown(calendar.date_of(time))}. "
                "Give a later one, in the data's own time unit or as a date."
            )
        target = f"Events by {_shown(calendar.date_of(horizon))}"
        found, probability = events_by(np.array([horizon]))[:, 0].tolist(), 1.0
    else:
        dates = (
            past[[events - 1]] if events <= len(past) else future[:, events - len(past) - 1].copy()
        )
        for i in np.flatnonzero(dates < past[-1]) if events > len(past) else ():
            dates[i] = np.sort(np.append(past, future[i]))[events - 1]
        times = np.quantile(dates, tails, method="inverted_cdf")
        target, probability = f"Date of event {events}", float(np.isfinite(dates).mean())
        found = [calendar.date_of(x) for x in times.tolist()]
        horizon = times.max() if times.max() < math.inf else 3 * time
    grid = np.union1d(np.append(past, 0), np.linspace(time, max(horizon, time), 101))
    ahead = grid >= time
    band = np.tile(past.searchsorted(grid, side="right"), (3, 1)).astype(float)
    band[:, ahead] = events_by(grid[ahead])
    curve = pd.DataFrame(
        band.T, pd.Index(calendar.date_of(grid), name="time"), ["events", "lower", "upper"]
    )
    curve = curve[~curve.index.duplicated(keep="last")]
    interval = found[1], found[2]
    return Forecast(
        target,
        found[0],
        interval,
        probability,
        level,
        calendar.date_of(time),
        curve,
        _rates(running),
    )


def _shown(date: Any) -> str:
    return f"{date:g}" if isinstance(date, float) else f"{date:%Y-%m-%d}"


def _rates(running: _Running) -> pd.DataFrame:
    names = [*(f"event, from {start:g}" for start in running.starts), "dropout", "enrollment"]
    table = pd.DataFrame({"count": running.counts, "exposure": running.exposures}, names)
    return table.assign(rate=running.counts / running.exposures)[
        : None if running.newcomers else -1
    ]
