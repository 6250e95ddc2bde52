"""Pipeline steps that bring data into the standard layout, and cut them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

from sklearn.base import TransformerMixin

from nphstat.cuts import _CutRule
from nphstat.data._calendar import Calendar, read_calendar
from nphstat.data._layout import adtte_layout, named_layout
from nphstat.estimators._estimator import Estimator

if TYPE_CHECKING:
    import pandas as pd


class _Transformer(TransformerMixin, Estimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A step that learns nothing: each `transform` depends on its own input alone."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any, y: None = None) -> Self:
        """Check that the data can be transformed.

        Parameters
        ----------
        X : DataFrame
            A pandas, Polars or Arrow table.
        y : None
            Refused, as a pipeline would pass it on with its rows unchanged.

        Returns
        -------
        self
        """
        self.fit_transform(X, y)
        return self

    def fit_transform(self, X: Any, y: None = None) -> pd.DataFrame:
        """Return the data in the standard layout, as `transform` does.

        Parameters
        ----------
        X : DataFrame
            A pandas, Polars or Arrow table.
        y : None
            Refused, as a pipeline would pass it on with its rows unchanged.

        Returns
        -------
        pandas.DataFrame
        """
        if y is not None:
            raise ValueError(
                f"{type(self).__name__} takes no y, which a pipeline would pass on uncut. Keep the "
                "durations and events in X, and name them with Columns(duration_col=, event_col=)."
            )
        return self._fit_transform(X)

    def _fit_transform(self, X: Any) -> pd.DataFrame:
        return self.transform(X)


class Columns(_Transformer):
    """Bring a table with any column names into the standard layout.

    The result has ``duration``, ``event``, ``group`` and, where given, ``stratum``,
    ``enrollment_time``, ``end_date`` and ``dropout``, then the table's other columns.
    ``group`` holds ``"control"`` and ``"experimental"`` if it is known which arm is which.

    Parameters
    ----------
    duration_col, event_col, group_col : str, optional
        By default the standard names. Blinded data need no arms, and with start and end dates
        the duration is by default their difference in days.
    strata : str or list of str, optional
        Columns whose combinations are the strata.
    control, experimental : label, optional
        The two arms. Rows of other arms are left out.
    event_value : label, optional
        The value of `event_col` that marks an event, if it is not 1, True or "yes".
    enrollment_col : str, optional
        Each subject's calendar time or date of entry, which a cut needs.
    end_date_col : str, optional
        The date of the event or censoring. Without it, durations beside dates are taken as days.
    dropout_col : str, optional
        Flags the subjects who are no longer followed, as against those censored by a cut.

    Examples
    --------
    >>> data = {"months": [3, 5, 8], "status": [2, 1, 2], "arm": ["A", "B", "C"]}
    >>> step = Columns("months", "status", "arm", event_value=2, control="A", experimental="C")
    >>> step.transform(data)
       duration  event         group arm
    0       3.0      1       control   A
    2       8.0      1  experimental   C
    """

    def __init__(
        self,
        duration_col: Any = None,
        event_col: Any = None,
        group_col: Any = None,
        *,
        strata: Any = None,
        control: Any = None,
        experimental: Any = None,
        event_value: Any = None,
        enrollment_col: Any = None,
        end_date_col: Any = None,
        dropout_col: Any = None,
    ) -> None:
        self.duration_col = duration_col
        self.event_col = event_col
        self.group_col = group_col
        self.strata = strata
        self.control = control
        self.experimental = experimental
        self.event_value = event_value
        self.enrollment_col = enrollment_col
        self.end_date_col = end_date_col
        self.dropout_col = dropout_col

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the data in the standard layout.

        Parameters
        ----------
        X : DataFrame
            A pandas, Polars or Arrow table.

        Returns
        -------
        pandas.DataFrame
        """
        return named_layout(X, **self.get_params(deep=False))


class ADTTE(_Transformer):
    """Bring a CDISC ADaM time-to-event data set into the standard layout.

    ``AVAL`` becomes ``duration``, ``CNSR == 0`` the event (any code from 1 up is a censoring),
    ``STARTDT`` the ``enrollment_time`` and ``ADT`` the ``end_date``. Dates that are numbers count
    days from 1960, as in SAS. ADaM counts both end days, and `DataCut` then does too.

    Parameters
    ----------
    paramcd : str, optional
        The endpoint; needed if ``PARAMCD`` has more than one.
    group_col : str, optional
        By default the planned arm: ``TRTP``, ``TRT01P`` or ``ARM``. Blinded data need none.
    control, experimental : label, optional
        The two arms. Rows of other arms are left out.
    strata : str or list of str, optional
        Columns whose combinations are the strata.
    dropout_col : str, optional
        Flags the subjects who are no longer followed, as against those censored by a cut.
    unit : {"days", "weeks", "months", "years"}, optional
        Convert the durations to this unit, such as a design's. A year has 365.25 days.

    Examples
    --------
    >>> adtte = {"AVAL": [31, 10], "CNSR": [0, 2], "TRTP": ["Placebo", "Drug"]}
    >>> ADTTE().transform(adtte)
       duration  event         group     TRTP
    0      31.0      1       control  Placebo
    1      10.0      0  experimental     Drug
    """

    def __init__(
        self,
        paramcd: Any = None,
        group_col: Any = None,
        control: Any = None,
        experimental: Any = None,
        strata: Any = None,
        *,
        dropout_col: Any = None,
        unit: str | None = None,
    ) -> None:
        self.paramcd = paramcd
        self.group_col = group_col
        self.control = control
        self.experimental = experimental
        self.strata = strata
        self.dropout_col = dropout_col
        self.unit = unit

    def transform(self, X: Any) -> pd.DataFrame:
        """Return one endpoint and two arms in the standard layout.

        Parameters
        ----------
        X : DataFrame
            A pandas, Polars or Arrow table.

        Returns
        -------
        pandas.DataFrame
        """
        return adtte_layout(X, **self.get_params(deep=False))


class DataCut(_Transformer):
    """Take a trial's data back to what was known at a date.

    Subjects who enter later are left out, and those followed beyond the date are censored at it.
    Events tied at the date all count. A target that the data never meet gives a warning.

    Parameters
    ----------
    rule : cut rule
        `Time`, `Events`, `Enrolled` or `AfterPrevious`, or several joined by ``&`` and ``|``.
    previous : float or date, default 0
        The previous cut, from which `AfterPrevious` counts.

    Attributes
    ----------
    date_ : float or pandas.Timestamp
        The date of the cut in the data given to `fit`.
    reached_ : bool
        Whether all the rule's event and enrollment targets are met by that date.

    Examples
    --------
    >>> from nphstat import Events
    >>> data = {"enrollment_time": [0, 1, 5], "duration": [9, 3, 4], "event": [1, 1, 1]}
    >>> DataCut(Events(1)).transform(data)
       enrollment_time  duration  event
    0                0       4.0      0
    1                1       3.0      1
    """

    def __init__(self, rule: _CutRule, previous: Any = 0) -> None:
        self.rule = rule
        self.previous = previous

    def transform(self, X: Any) -> pd.DataFrame:
        """Return the data as they stood at the date that the rule gives in them.

        Parameters
        ----------
        X : DataFrame
            In the standard layout, with ``enrollment_time``.

        Returns
        -------
        pandas.DataFrame
        """
        calendar, time, _ = self._locate(X)
        return calendar.cut(time)

    def _fit_transform(self, X: Any) -> pd.DataFrame:
        calendar, time, reached = self._locate(X)
        data = calendar.cut(time)
        self.date_, self.reached_ = calendar.date_of(time), reached
        return data

    def _locate(self, X: Any) -> tuple[Calendar, float, bool]:
        if not isinstance(self.rule, _CutRule):
            raise TypeError(
                f"rule must be a cut rule, got {self.rule!r}. "
                "Pass one such as Events(300), Time(24) or Time('2024-06-30')."
            )
        calendar = read_calendar(X, "X")
        return calendar, *self.rule._observed(calendar, self.previous)
