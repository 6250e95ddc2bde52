"""A planned trial, described once."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from nphstat._base.checks import check_flag, check_number
from nphstat._base.saving import Saveable
from nphstat.cuts import _CutRule
from nphstat.trial import _figures, _views
from nphstat.trial._description import Description, check_rule
from nphstat.trial._sample import sample_trial

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class Trial(Saveable, Description):
    """A two-arm survival trial: all that its size, its power and its simulation depend on.

    All times are in one unit, of your choice.

    Parameters
    ----------
    control : model
        Survival on control, such as ``Exponential(median=12)``, or a fitted lifelines model.
    experimental : model, optional
        Survival on experimental, in place of `hazard_ratio`.
    hazard_ratio : float, Steps or function, optional
        Experimental : control, by time since entry. With neither, the arms do not differ.
    enrollment : Enrollment or ByArm
        When subjects enter, and how many.
    follow_up : float, optional
        The time from the end of enrollment to the final analysis.
    end : cut rule, optional
        The final analysis, in place of `follow_up`: such as ``Events(350) | Time(40)``.
    dropout : model or ByArm, optional
        The time to loss to follow-up. After a switch, that of the new treatment applies.
    switching : model or ByArm, optional
        The hazard of changing to the other treatment. Changes take effect at once and can repeat;
        subjects are analysed as randomised.
    ratio : float, default 1
        Subjects on experimental for each one on control.
    max_follow_up : float, optional
        Each subject is censored this long after entry. With no other end, the trial ends when
        the last subject is.
    randomization : {"fixed_counts", "simple"} or Blocks, default "fixed_counts"
        How simulated subjects are assigned: in fixed numbers, independently, or in blocks.
    strata : mapping of label to Stratum, optional
        Parts of the population, within which the tests compare the arms.

    Examples
    --------
    >>> from nphstat import Enrollment, Events, Exponential, Steps
    >>> trial = Trial(
    ...     control=Exponential(median=12),
    ...     hazard_ratio=Steps([1, 0.65], breaks=[4]),
    ...     enrollment=Enrollment(rates=[25], durations=[20]),
    ...     follow_up=16,
    ... )
    >>> trial.expected([12, 36])[["n", "events"]].round()
              n  events
    time
    12.0  300.0    79.0
    36.0  500.0   352.0
    >>> round(trial.date_of(Events(175)), 1)
    19.2
    """

    _section = "trial"

    def expected(self, times: ArrayLike, *, by_stratum: bool = False) -> pd.DataFrame:
        """Return the counts expected by each calendar time, were the trial to run that long.

        Parameters
        ----------
        times : float or array_like
            Times since the start of enrollment.
        by_stratum : bool, default False
            Give a row for each time and stratum.

        Returns
        -------
        DataFrame
            ``n``, ``events`` and ``dropouts``, in all and by arm; ``censored``, the rest of ``n``;
            ``average_hazard_ratio``, the geometric mean over the events; and the information for
            its logarithm, ``information_null`` and ``information_alternative``.
        """
        return _views.expected(self, times, check_flag("by_stratum", by_stratum))

    def date_of(self, rule: _CutRule | None = None, previous: float = 0) -> float:
        """Return the calendar time at which the expected counts meet a cut rule.

        Parameters
        ----------
        rule : cut rule, optional
            By default the trial's end.
        previous : float, default 0
            The previous cut, from which `AfterPrevious` counts.

        Returns
        -------
        float
        """
        previous = check_number("previous", previous, at_least=0)
        if rule is None:
            return self._end_date
        return self._date(check_rule("rule", rule, self._labels), previous)

    def sample(self, random_state: Any = None, *, cut: _CutRule | bool = True) -> pd.DataFrame:
        """Simulate the trial once.

        Parameters
        ----------
        random_state : int or numpy.random.Generator, optional
            The seed. The result is trial 0 of `simulate` with the same seed.
        cut : cut rule or bool, default True
            When to cut the data: by default at the trial's end. False leaves them uncut.

        Returns
        -------
        DataFrame
            A row a subject: ``duration``, ``event``, ``group`` (1 for experimental), any
            ``stratum``, ``enrollment_time``, ``dropout`` and ``cut_time``. Uncut data have the
            latent ``event_time`` and ``dropout_time`` in place of ``cut_time``.
        """
        return sample_trial(self, random_state, cut)

    def transition_matrices(
        self,
        times: ArrayLike | None = None,
        *,
        date: float | None = None,
        arm: str = "control",
        stratum: Hashable | None = None,
    ) -> pd.DataFrame:
        """Return the Lakatos chain's exact transition matrix for each step between `times`.

        Parameters
        ----------
        times : array_like, optional
            Increasing times since entry; by default twelve equal steps.
        date : float, optional
            The calendar time of the analysis, which censors; by default the trial's end.
        arm : {"control", "experimental"}, default "control"
            The assigned arm, which matters only if enrollment differs by arm.
        stratum : label, optional
            Needed if the trial has strata.

        Returns
        -------
        DataFrame
            Five rows for each step's starting time. The states are ``lost``, ``event``,
            ``on_experimental``, ``on_control`` and ``censored``.
        """
        return _views.transition_matrices(self, times, date, arm, stratum)

    def state_probabilities(
        self,
        times: ArrayLike | None = None,
        *,
        date: float | None = None,
        stratum: Hashable | None = None,
    ) -> pd.DataFrame:
        """Return the probability of each state of the Lakatos chain, by arm and time since entry.

        Parameters
        ----------
        times, date
            As in `transition_matrices`.
        stratum : label, optional
            By default all strata together.

        Returns
        -------
        DataFrame
        """
        return _views.state_probabilities(self, times, date, stratum)

    def risk_table(
        self,
        times: ArrayLike | None = None,
        *,
        date: float | None = None,
        stratum: Hashable | None = None,
    ) -> pd.DataFrame:
        """Return the expected numbers at risk, and the events and dropouts until the next time.

        Parameters
        ----------
        times, date, stratum
            As in `state_probabilities`.

        Returns
        -------
        DataFrame
            A row a time since entry, and a column for each count and arm.
        """
        return _views.risk_table(self, times, date, stratum)

    def plot(
        self,
        kind: str = "survival",
        *,
        until: float | None = None,
        stratum: Hashable | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the trial's assumptions, or what follows from them.

        Parameters
        ----------
        kind : str, default "survival"
            A kind of `Exponential.plot`, for both treatments; ``"hazard_ratio"``; ``"states"``,
            the Lakatos state probabilities; or ``"expected"``, the counts by calendar time.
        until : float, optional
            The last time drawn; by default the trial's end.
        stratum : label, optional
            By default all strata together.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return _figures.plot_trial(self, kind, until, stratum, ax)
