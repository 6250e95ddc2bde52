"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nphstat import plotting
from nphstat._base.checks import check_integer, near_matches
from nphstat._base.summary import Summarised
from nphstat._base.table import ARMS, Array
from nphstat.report import Table
from nphstat.simulation._arguments import stated_stops
from nphstat.simulation._engine import STATISTICS, Job, Rows
from nphstat.simulation._stops import DECISIONS, EFFICACY
from nphstat.simulation._tally import AT_STOP, BY_LOOK, FLAGS, Tally, tally
from nphstat.trial._sampler import Streams

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK = 20_000


class Simulation(Summarised):
    """The result of `simulate` or `Design.simulate`.

    Attributes
    ----------
    n_trials : int
        The number of simulated trials.

    Examples
    --------
    >>> from nphstat import Enrollment, Events, Exponential, LogRank, Trial, simulate
    >>> trial = Trial(control=Exponential(median=12), hazard_ratio=0.7, end=Events(330),
    ...               enrollment=Enrollment(n=500, duration=20))
    >>> run = simulate(trial, LogRank(), n_trials=100, random_state=1)
    >>> bool(np.isclose(LogRank().test(run.data(7)).z, run.results["z"][7]))
    True
    """

    def __init__(
        self,
        job: Job,
        n_trials: int,
        totals: Tally,
        rows: Rows | None,
        analytic: Mapping[str, Array] | None = None,
    ) -> None:
        self.n_trials, self._job, self._totals = n_trials, job, totals
        self._rows, self._analytic = rows, analytic or {}

    def _kept_rows(self) -> Rows:
        if self._rows is None:
            raise ValueError('This run kept only its summary. Run it again with keep="rows".')
        return self._rows

    @property
    def results(self) -> pd.DataFrame:
        """A row for each trial (from 0), look and test, built anew on each use.

        It has the ``time``; ``n``, ``events`` and ``dropouts``, in all and by arm; the test's
        ``z``, ``p_value``, ``information`` and ``estimate``, NaN where its own result has none;
        ``reject``; and the flags ``missed``, for a cut short of its targets, and ``undefined``.
        With bounds it has ``efficacy``, ``futility`` and the ``decision`` too, and ``reject``
        marks the first crossing. Looks after a stop are ``"stopped"``, but keep their figures.
        """
        rows, job = self._kept_rows(), self._job
        shape = rows["z"].shape

        def spread(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).flatten()

        def labelled(labels: Sequence[Hashable], codes: np.ndarray) -> pd.Categorical:
            return pd.Categorical.from_codes(spread(codes), _index(labels))

        looks = np.arange(shape[1], dtype=np.int8)[:, None]
        columns: dict[str, Any] = {
            "trial": spread(np.arange(shape[0])[:, None, None]),
            "look": labelled(job.look_names, looks) if job.alternatives else spread(looks + 1),
            "test": labelled(list(job.tests), np.arange(shape[2], dtype=np.int8)),
            "time": spread(rows["time"][..., None]),
        }
        counts = {
            x: rows["counts"][:, :, i, None] for i, x in enumerate(("n", "events", "dropouts"))
        }
        columns |= {name: spread(x[..., 0] + x[..., 1]) for name, x in counts.items()}
        columns |= {name: spread(rows[name]) for name in STATISTICS}
        if "decision" in rows:
            columns |= {name: spread(rows[name][..., None]) for name in ("efficacy", "futility")}
            columns["decision"] = labelled(DECISIONS, rows["decision"])
        reject = rows["decision"] == EFFICACY if "decision" in rows else rows["significant"]
        columns |= {"reject": spread(reject), "missed": spread(~rows["reached"][..., None])}
        columns["undefined"] = np.isnan(columns["p_value"])
        for name, count in counts.items():
            columns |= {f"{name}_{arm}": spread(count[..., j]) for j, arm in enumerate(ARMS)}
        return pd.DataFrame(columns, copy=False)

    def _means(self, names: Sequence[str]) -> pd.DataFrame:
        columns, job = dict[str, Array](), self._job
        for name in names:
            mean, error = self._totals.of(name)
            columns |= {name: mean.T.ravel(), f"{name}_se": error.T.ravel()}
            if name in self._analytic:
                columns[f"{name}_design"] = np.broadcast_to(
                    self._analytic[name], mean.T.shape
                ).ravel()
        levels = [_index(list(job.tests)), _index(job.look_names)]
        return pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=["test", "look"]))

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each test and look: means over all trials, each with its standard error.

        ``reject`` is the rate of rejection or, with bounds, of a first crossing, and ``futile``
        that of a stop for futility. ``missed`` and ``undefined`` count the flagged trials.
        """
        table = self._means([x for x in BY_LOOK if x != "futile" or self._job.stops is not None])
        return table.assign(**{flag: self._totals.count_of(flag).T.ravel() for flag in FLAGS})

    @property
    def overall(self) -> pd.DataFrame:
        """By test: the ``power``, and the mean ``n``, ``events`` and ``duration`` at the stop.

        Named alternative looks each have a row.
        """
        table = self._means(AT_STOP).rename(columns=lambda name: name.replace("_at_stop", ""))
        return table if self._job.alternatives else table.xs(len(self._job.rules), level="look")

    @property
    def power(self) -> pd.Series:
        """By test: the rate of rejection at any look or, without bounds, at the last."""
        return self.overall["power"]

    def data(self, trial: int, look: Hashable | None = None) -> pd.DataFrame:
        """Return the subjects of one simulated trial, on which `fit` gives that trial's row.

        Parameters
        ----------
        trial : int
            Its number, from 0.
        look : int or label, optional
            By default the last.

        Returns
        -------
        DataFrame
            With the columns of `Trial.sample`.
        """
        job, names = self._job, self._job.look_names
        trial = check_integer("trial", trial, at_least=0, below=self.n_trials)
        if look is not None and look not in names:
            raise ValueError(f"This run has no look {look!r}. {near_matches(look, names)}")
        batch = job.sampler.draw(Streams(job.key, trial, 1))
        return batch.frame(0, job.cut(batch)[0][-1 if look is None else names.index(look), 0])

    def with_bounds(
        self, efficacy: Sequence[float], futility: Sequence[float] | None = None
    ) -> Simulation:
        """Return the same trials, stopped by other bounds.

        Parameters
        ----------
        efficacy, futility : list of float
            As for `simulate`.

        Returns
        -------
        Simulation
        """
        rows, stops = self._kept_rows(), stated_stops(self._job, efficacy, futility)
        if stops is None:
            raise ValueError("efficacy must be a list with a bound for each look, got None.")
        job, bounds = (
            self._job._replace(stops=stops),
            stops.bounds([], [], rows["time"], np.empty(0, np.intp)),
        )
        rows = job.decided(rows | dict(zip(("efficacy", "futility", "last"), bounds, strict=True)))
        starts = range(0, self.n_trials, _CHUNK)
        parts = (tally({k: x[i : i + _CHUNK] for k, x in rows.items()}) for i in starts)
        return Simulation(job, self.n_trials, reduce(Tally.merged, parts), rows)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw each test's rejections by look, with 95% Monte Carlo intervals.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        table, stops = self.summary, self._job.stops is not None
        series = {}
        for test in self._job.tests:
            own = table.xs(test, level="test")
            for name, word in (("reject", "efficacy"), ("futile", "futility"))[: 1 + stops]:
                if name == "reject" or own[name].any():
                    label = f"{test}: {word}" if stops else str(test)
                    series[label] = own[name], 1.96 * own[f"{name}_se"], own.get(f"{name}_design")
        measure = "Probability of stopping" if stops else "Probability of rejecting"
        return plotting.bars(list(map(str, self._job.look_names)), series, "Look", measure, ax)

    def table(self) -> Table:
        """Return the operating characteristics as a table, beside the design's if there is one.

        Returns
        -------
        Table
        """
        words = {"time": "Time", "n": "Subjects", "events": "Events", "duration": "Duration"}
        words |= {"reject": "P(Reject)", "futile": "P(Futility)", "power": "Power"}
        parts = [(f"Look {look}", test, row) for (test, look), row in self.summary.iterrows()]
        if self._job.stops is not None:
            parts += [("At the stop", test, row) for test, row in self.overall.iterrows()]
        lines = []
        for look, test, row in parts:
            for i, name in enumerate(name for name in words if name in row):
                places = 4 if name in ("reject", "futile", "power") else 2
                numbers = (row.get(name + suffix, np.nan) for suffix in ("", "_se", "_design"))
                cells = [f"{x:.{places}f}" if x == x else "" for x in numbers]
                lines.append([*(("", "") if i else (str(test), look)), words[name], *cells])
        header = ["Test", "Analysis", "Value", "Simulated", "Standard error", "Design"]
        frame = pd.DataFrame(lines, columns=header).iloc[:, : 5 + bool(self._analytic)]
        return Table(frame, self._title(), notes=self._flagged(), text_columns=3)

    def _flagged(self) -> list[str]:
        """A sentence for each kind of flagged trial."""
        missed, undefined = (self._totals.count_of(flag) for flag in FLAGS)
        names, total, notes = self._job.look_names, f"of {self.n_trials:,} trials", []
        if missed.any():
            look = int(missed[:, 0].argmax())
            notes.append(
                f"{missed.max():,} {total} were cut short of the target of look {names[look]}."
            )
        if undefined.any():
            look, test = divmod(int(undefined.argmax()), undefined.shape[1])
            notes.append(
                f"In {undefined.max():,} {total}, {list(self._job.tests)[test]} is undefined at "
                f"look {names[look]}, which counts as no rejection."
            )
        return notes

    def _title(self) -> str:
        return f"Simulation of {self.n_trials:,} trials"

    def _tables(self) -> list[pd.DataFrame]:
        table = self.summary
        shown = [x for x in table if x.startswith(("reject", "futile")) or x in BY_LOOK[:3]]
        by_look = table[shown + [flag for flag in FLAGS if table[flag].any()]]
        return [by_look] if self._job.stops is None else [by_look, self.overall.T]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Simulation):
            return NotImplemented
        return self.n_trials == other.n_trials and self.summary.equals(other.summary)

    def __hash__(self) -> int:
        return hash(self.n_trials)


def _index(labels: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)
