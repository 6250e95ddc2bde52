"""Each group's own survival: Kaplan-Meier curves with their medians, and piecewise rates."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from nphstat import plotting
from nphstat._base.checks import check_choice, check_flag, check_number, check_numbers
from nphstat._base.table import NEAR, Array
from nphstat.data._counts import count
from nphstat.data._subjects import Subjects, read_subjects
from nphstat.estimators._estimator import Estimator
from nphstat.models import PiecewiseExponential
from nphstat.models._fit import events_and_exposure
from nphstat.models._piecewise import check_breaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_GROUPS = 5000


class GroupEstimator(Estimator):
    """An estimator for any number of groups."""

    @abstractmethod
    def _fit(self, subjects: Subjects) -> None:
        """Check the parameters, and set the fitted attributes."""

    def fit(
        self, X: Any, y: Any = None, event_col: Any = None, group_col: Any = None, **columns: Any
    ) -> Self:
        """Fit the data, by group if they have a column ``group`` or one is named.

        Parameters
        ----------
        X, y, event_col, group_col, **columns
            As for `LogRank.fit`.

        Returns
        -------
        self
        """
        subjects = read_subjects(X, y, event_col, group_col, **columns, two_arms=False)
        check_groups(subjects)
        self._fit(subjects)
        self._mark_fitted()
        return self


def check_groups(subjects: Subjects) -> None:
    if len(subjects.groups) > MAX_GROUPS:
        raise ValueError(
            f"The data have {len(subjects.groups):,} groups, and the limit is {MAX_GROUPS:,}. "
            "Check that the column holds groups, and not a measurement or an identifier."
        )


def _by_group(subjects: Subjects) -> Iterator[tuple[Hashable, Subjects]]:
    """Each group's subjects, as the control arm of an unstratified trial."""
    order = np.argsort(subjects.group, kind="stable")
    parts = np.split(order, np.bincount(subjects.group).cumsum()[:-1])
    for label, rows in zip(subjects.groups, parts, strict=True):
        own = subjects.rows(rows)
        yield label, own._replace(group=np.zeros(len(rows), np.uint8), stratum=None, strata=None)


def _stacked(tables: dict[Hashable, pd.DataFrame]) -> pd.DataFrame:
    keys = pd.Index(list(tables), tupleize_cols=False)
    return pd.concat(tables.values(), keys=keys, names=["group"])


class KaplanMeier(GroupEstimator):
    """Each group's survival curve with its pointwise band, and its median with an interval.

    Strata are pooled.

    Parameters
    ----------
    band : {"log-log", "log"}, default "log-log"
        The scale on which the band is symmetric.
    alpha : float, default 0.05
        One minus the level of the band and the intervals.

    Attributes
    ----------
    curves_ : DataFrame
        By group and event time: ``at_risk``, ``events``, ``survival``, ``lower`` and ``upper``.
    medians_ : DataFrame
        By group: ``n``, ``events``, ``median``, ``lower`` and ``upper``; inf if not reached.

    Examples
    --------
    >>> from lifelines.datasets import load_waltons
    >>> KaplanMeier().fit(load_waltons(), "T", "E", "group").medians_
                 n  events  median  lower  upper
    group
    control  129.0   122.0    58.0   56.0   60.0
    miR-137   34.0    34.0    26.0   19.0   29.0
    """

    def __init__(self, *, band: str = "log-log", alpha: float = 0.05) -> None:
        self.band, self.alpha = band, alpha

    def _fit(self, subjects: Subjects) -> None:
        check_choice("band", self.band, ("log-log", "log"))
        check_number("alpha", self.alpha, above=0, below=1, hint="For 5%, pass 0.05.")
        self._groups = dict(_by_group(subjects))
        curves, medians = {}, []
        for label, own in self._groups.items():
            table = count(own)
            survival = table.arm_survival[0] * (1 - table.events / table.at_risk)
            columns = {"survival": survival, **self._band(survival, table.greenwood[0].cumsum())}
            counts = {"at_risk": table.at_risk, "events": table.events}
            curves[label] = pd.DataFrame(counts | columns, pd.Index(table.time, name="time"))
            times = (_median(table.time, curve) for curve in columns.values())
            medians.append([table.subjects.sum(), table.events.sum(), *times])
        groups = pd.Index(list(curves), name="group", tupleize_cols=False)
        self._curves, self.curves_ = curves, _stacked(curves)
        self.medians_ = pd.DataFrame(medians, groups, ["n", "events", "median", "lower", "upper"])

    def _band(self, survival: Array, greenwood: Array) -> dict[str, Array]:
        half = -ndtri(self.alpha / 2) * np.sqrt(greenwood)
        curve = np.where(survival > 0, survival, np.nan)
        if self.band == "log":
            return {"lower": curve * np.exp(-half), "upper": np.minimum(curve * np.exp(half), 1)}
        with np.errstate(over="ignore"):
            power = np.exp(half / np.log(curve))
            return {"lower": curve ** (1 / np.maximum(power, 1e-300)), "upper": curve**power}

    def at_risk(self, times: ArrayLike) -> pd.DataFrame:
        """Return the numbers at risk: the subjects with a duration of at least each time.

        Parameters
        ----------
        times : array_like
            Times on study.

        Returns
        -------
        DataFrame
            A row a group and a column a time.
        """
        self._check_fitted()
        points, rows = check_numbers("times", times, at_least=0), []
        for own in self._groups.values():
            weight = np.ones(len(own.duration)) if own.weight is None else own.weight
            entry = np.zeros(len(weight)) if own.entry is None else own.entry
            present = (
                (own.duration >= t * (1 - NEAR)) & ((entry < t) | (entry == 0)) for t in points
            )
            rows.append([weight @ chosen for chosen in present])
        return pd.DataFrame(rows, self.medians_.index, pd.Index(points, name="time"))

    def plot(
        self, *, bands: bool = True, at_risk: ArrayLike | bool = True, ax: Axes | None = None
    ) -> Axes:
        """Draw the curves, with the numbers at risk below them.

        Parameters
        ----------
        bands : bool, default True
            Shade the pointwise bands.
        at_risk : bool or array_like, default True
            The times of the numbers at risk; True for the axis's own ticks.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        self._check_fitted()
        series = []
        for label, curve in self._curves.items():
            times = np.concatenate([[0], curve.index, [self._groups[label].duration.max()]])
            values = np.vstack([np.ones(3), curve[["survival", "lower", "upper"]]])
            survival, *band = np.vstack([values, values[-1]]).T
            shaded = (band[0], band[1]) if check_flag("bands", bands) else None
            series.append(plotting.Line(str(label), times, survival, steps=True, band=shaded))
        ax = plotting.lines(series, "Time since entry", "Survival", ax, probability=True)
        if at_risk is not False:
            ticks = [t for t in ax.get_xticks() if 0 <= t <= ax.get_xlim()[1]]
            plotting.numbers_below(self.at_risk(ticks if at_risk is True else at_risk), ax)
        return ax


def _median(time: Array, curve: Array) -> float:
    """The first time at or below a half; on a plateau at a half, its middle."""
    below = np.flatnonzero(curve <= 0.5 + 1e-9)
    if not len(below):
        return math.inf
    first = below[0]
    return float(time[first : first + 1 + (curve[first] >= 0.5 - 1e-9)].mean())


class PiecewiseFitter(GroupEstimator):
    """Fit a hazard that is constant between breaks. Strata are pooled.

    Parameters
    ----------
    breaks : list of float
        The times at which the rate changes. An event on a break belongs to the earlier interval.
    by_group : bool, optional
        Fit each group by itself. By default that is done if `fit` is given `group_col`.

    Attributes
    ----------
    summary_ : DataFrame
        By interval, and group if so fitted: ``events``, ``exposure``, ``rate`` and
        ``minus2loglik``. The rate of an interval that nobody reaches is NaN.
    model_ : PiecewiseExponential, or a dict of them by group
        For a `Trial`.

    Examples
    --------
    >>> from lifelines.datasets import load_rossi
    >>> fitted = PiecewiseFitter([26]).fit(load_rossi(), "week", "arrest")
    >>> fitted.summary_["events"].tolist(), round(fitted.model_.survival(52), 3)
    ([54.0, 60.0], 0.739)
    """

    def __init__(self, breaks: Sequence[float] = (), *, by_group: bool | None = None) -> None:
        self.breaks, self.by_group = breaks, by_group

    def fit(
        self, X: Any, y: Any = None, event_col: Any = None, group_col: Any = None, **columns: Any
    ) -> Self:
        """Fit the rates.

        Parameters
        ----------
        X, y, event_col, group_col, **columns
            As for `LogRank.fit`.

        Returns
        -------
        self
        """
        apart = (
            group_col is not None
            if self.by_group is None
            else check_flag("by_group", self.by_group)
        )
        subjects = read_subjects(X, y, event_col, group_col, **columns, two_arms=False)
        check_groups(subjects)
        self._fit(subjects, apart)
        self._mark_fitted()
        return self

    def _fit(self, subjects: Subjects, apart: bool = False) -> None:
        breaks, tables = check_breaks(self.breaks), {}
        index = pd.MultiIndex.from_arrays(
            [(0, *breaks), (*breaks, math.inf)], names=["start", "end"]
        )
        for label, own in _by_group(subjects) if apart else [(None, subjects)]:
            events, exposure = events_and_exposure(
                breaks, own.duration, own.event, own.entry, own.weight
            )
            with np.errstate(all="ignore"):
                rate = np.where(exposure > 0, events / exposure, np.nan)
                deviance = np.where(events > 0, 2 * events * (1 - np.log(rate)), 0.0)
            columns = {
                "events": events,
                "exposure": exposure,
                "rate": rate,
                "minus2loglik": deviance,
            }
            tables[label] = pd.DataFrame(columns, index)
        self._tables, self.summary_ = tables, _stacked(tables) if apart else tables[None]

    @property
    def model_(self) -> Any:
        """The fitted model, or one for each group."""
        self._check_fitted()
        models = {}
        for label, table in self._tables.items():
            if table["rate"].isna().any():
                start, end = table["rate"].isna().idxmax()
                raise ValueError(
                    f"Nobody{'' if label is None else f' in group {label!r}'} is followed between "
                    f"{start:g} and {end:g}, so that interval has no rate. Drop one of its breaks."
                )
            models[label] = PiecewiseExponential(table["rate"].tolist(), self.breaks)
        return models.get(None, models)
