"""What a test, or a sequential plan, can say of a planned trial."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from nphstat._base.checks import check_power
from nphstat._base.saving import Saveable
from nphstat.design import Design, _curves
from nphstat.design._law import warn_of_few_at_risk
from nphstat.design._plan import Plan
from nphstat.design._solve import Evaluation, checked, evaluate, resized, solve
from nphstat.estimators._estimator import Estimator
from nphstat.trial import Trial


class Planning(Saveable, Estimator, ABC):
    """Gives the methods that plan a trial to an estimator that can state its plan."""

    _section = "test"

    @abstractmethod
    def _plan(self) -> Plan:
        """Check the parameters and return them."""

    def _copy(self, **changes: Any) -> Self:
        """An unfitted copy that shares nothing mutable."""
        params = self.get_params(deep=False) | changes
        return type(self)(**{name: _own(value) for name, value in params.items()})

    def power(
        self,
        trial: Trial,
        *,
        n: float | None = None,
        events: float | None = None,
        method: str = "direct",
    ) -> float:
        """Return the probability of rejecting the null hypothesis in a trial.

        Parameters
        ----------
        trial : Trial
            The assumptions.
        n, events : float, optional
            Either one scales the trial to that size, and keeps its dates. Both together end a
            trial of `n` subjects at `events`.
        method : str, default "direct"
            As for `design`.

        Returns
        -------
        float
        """
        return _vetted(
            evaluate(resized(checked(self._plan(), trial, method), n, events))
        ).outcome.power

    def sample_size(self, trial: Trial, power: float = 0.9, *, method: str = "direct") -> int:
        """Return the whole number of subjects that gives at least this power.

        Parameters
        ----------
        trial : Trial
            The assumptions. Its enrollment rates are scaled, and its dates kept.
        power : float, default 0.9
            The target.
        method : str, default "direct"
            As for `design`.

        Returns
        -------
        int
        """
        return int(self.design(trial, check_power(power), method=method).rounded().n)

    def design(
        self,
        trial: Trial,
        power: float | None = 0.9,
        *,
        solve_for: str = "n",
        method: str = "direct",
        bracket: Sequence[float] | None = None,
    ) -> Design:
        """Find the trial that has a given power.

        Parameters
        ----------
        trial : Trial
            The assumptions.
        power : float or None, default 0.9
            The target. None evaluates the trial as it is.
        solve_for : str, default "n"
            ``"n"`` scales the enrollment rates and every count in the cut rules, so that dates
            stay. ``"enrollment_duration"`` keeps the rates. ``"hazard_ratio"`` scales the log
            hazard ratio at all times by one factor. Or ``"follow_up"`` or ``"max_follow_up"``.
        method : str, default "direct"
            ``"direct"`` suits every test and trial. ``"delta"`` also corrects the spread of z,
            which matters in small trials with unequal arms. For the unweighted log-rank or Cox
            test there are also ``"schoenfeld"``, ``"freedman"`` and ``"lachin-foulkes"``, under
            proportional hazards, and the average hazard ratio with the information under the
            null (``"ahr"``) or the alternative (``"ahr-h1"``).
        bracket : (float, float), optional
            Where to look for the unknown. By default the smallest solution is returned.

        Returns
        -------
        Design
            Unrounded; see `Design.rounded`.
        """
        setting = checked(self._copy()._plan(), trial, method, power)
        if power is not None:
            return Design._of(
                self, _vetted(solve(setting, solve_for, bracket)), solve_for=solve_for
            )
        if solve_for != "n" or bracket is not None:
            raise ValueError("solve_for and bracket need a target, but power is None. Give one.")
        return Design._of(self, _vetted(evaluate(setting)))

    def power_curve(
        self,
        trial: Trial,
        n: ArrayLike | None = None,
        *,
        events: ArrayLike | None = None,
        method: str = "direct",
    ) -> pd.DataFrame:
        """Return the power at several sizes of a trial, with its dates kept.

        Parameters
        ----------
        trial : Trial
            The assumptions.
        n, events : array_like, optional
            The sizes, in subjects or in events; by default 0.2 to 1.5 times the trial's.
        method : str, default "direct"
            As for `design`.

        Returns
        -------
        DataFrame
            ``n``, ``events``, ``duration`` and ``power``.
        """
        return _curves.power_curve(checked(self._plan(), trial, method), n, events)

    def size_curve(
        self, trial: Trial, follow_up: ArrayLike, power: float = 0.9, *, method: str = "direct"
    ) -> pd.DataFrame:
        """Return the subjects and events needed at each of several follow-up times.

        Parameters
        ----------
        trial : Trial
            The assumptions.
        follow_up : array_like
            Times from the end of enrollment to the last analysis.
        power : float, default 0.9
            The target.
        method : str, default "direct"
            As for `design`.

        Returns
        -------
        DataFrame
            ``n``, ``events``, ``duration`` and ``power``, unrounded, by follow-up.
        """
        setting = checked(self._plan(), trial, method, check_power(power))
        return _curves.size_curve(setting, follow_up)


def _vetted(found: Evaluation) -> Evaluation:
    warn_of_few_at_risk(found.setting.plan, found.setting.trial, found.law.dates)
    return found


def _own(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_own(item) for item in value]
    if isinstance(value, Planning):
        return value._copy()
    return copy.copy(value) if hasattr(value, "ndim") else value
