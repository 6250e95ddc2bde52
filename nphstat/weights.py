"""Weights of the log-rank family, as functions of a risk table."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Any, TypeAlias

import numpy as np

from nphstat._base.checks import check_choice, check_number, near_matches
from nphstat._base.statistic import GridNeeds
from nphstat._base.table import NEAR, Array, RiskTable
from nphstat._base.value import Value, literal

__all__ = [
    "Crossing",
    "EarlyZero",
    "FlemingHarrington",
    "MagirrBurman",
    "Peto",
    "TaroneWare",
    "Wilcoxon",
]

_BASES = {"km": "survival", "combined": "combined_survival", "at_risk": "fraction_at_risk"}
_ByStratum: TypeAlias = float | Mapping[Any, float]
_WeightLike: TypeAlias = Callable[[Any], Any] | Sequence[float] | Array


class _Weight(Value, ABC):
    """A weight gives one value for each row of a batch of risk tables."""

    @abstractmethod
    def __call__(self, table: RiskTable) -> Array:
        """Return the weight of each row of a risk table."""

    def _is_one(self) -> bool:
        """Whether this is the plain log-rank weight, which needs no array."""
        return False

    def _changes_with_date(self) -> bool:
        """Whether its large-sample value at a time on study depends on the date of the look."""
        return False

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds()

    def _label(self) -> str:
        return repr(self).removesuffix("()")


def _power(x: Array, exponent: float) -> Array:
    """A positive power; a small whole one needs no `pow`."""
    if exponent not in range(1, 7):
        return x**exponent
    return x if exponent == 1 else x * _power(x, exponent - 1)


class FlemingHarrington(_Weight):
    """Weight ``S**rho * (1 - S)**gamma``, with S the pooled survival just before each time.

    Parameters
    ----------
    rho, gamma : float
        At least 0. `rho` stresses early differences, `gamma` late ones; (0, 0) is the log-rank.
    base : {"km", "combined", "at_risk"}, default "km"
        What S is: the pooled Kaplan-Meier curve, the arms' own curves averaged by their sizes,
        or the fraction of subjects still at risk.

    Examples
    --------
    >>> FlemingHarrington(0, 1)  # for an effect that starts late
    FlemingHarrington(rho=0, gamma=1)
    """

    rho: float
    gamma: float
    _: KW_ONLY
    base: str = "km"

    def _check(self) -> None:
        hint = "To stress late differences, use FlemingHarrington(0, 1)."
        check_number("rho", self.rho, at_least=0, hint=hint)
        check_number("gamma", self.gamma, at_least=0, hint=hint)
        check_choice("base", self.base, tuple(_BASES))

    def __call__(self, table: RiskTable) -> Array:
        survival = getattr(table, _BASES[self.base])
        if not self.gamma:
            return _power(survival, self.rho)
        weight = _power(1 - survival, self.gamma)
        if self.rho:
            weight *= _power(survival, self.rho)
        return weight

    def _is_one(self) -> bool:
        return not (self.rho or self.gamma)

    def _changes_with_date(self) -> bool:
        return self.base == "at_risk" and not self._is_one()

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(graded=bool(self.rho % 1 or self.gamma % 1))

    def _label(self) -> str:
        return f"FH({self.rho:g}, {self.gamma:g}{'' if self.base == 'km' else f', {self.base}'})"


class Crossing(_Weight):
    """Cheng and He's weight for crossing hazards: from -1 through 0 to 1 as survival falls.

    With ``x = 1 - S`` it is ``(x - theta) / theta`` up to `theta`, then
    ``(x - theta) / (1 - theta)``.

    Parameters
    ----------
    theta : float, default 0.5
        The share of subjects who have had the event when the hazards are thought to cross.
    base : {"km", "combined", "at_risk"}, default "km"
        What S is, as in `FlemingHarrington`.

    Examples
    --------
    >>> Crossing(0.3)
    Crossing(theta=0.3)
    """

    theta: float = 0.5
    _: KW_ONLY
    base: str = "km"

    def _check(self) -> None:
        check_number("theta", self.theta, above=0, below=1)
        check_choice("base", self.base, tuple(_BASES))

    def __call__(self, table: RiskTable) -> Array:
        past = (1 - self.theta) - getattr(table, _BASES[self.base])
        return past / np.where(past > 0, 1 - self.theta, self.theta)

    def _changes_with_date(self) -> bool:
        return self.base == "at_risk"

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(levels=((_BASES[self.base], 1 - self.theta),))


class MagirrBurman(_Weight):
    """The modest weight ``1 / S(t-)``, which stops growing at `delay` or at `max_weight`.

    It gains power under a delayed effect, and cannot favour an arm whose survival is always worse.

    Parameters
    ----------
    delay : float or mapping of stratum to float, optional
        The time from which the weight stays constant. 0 gives the log-rank test.
    max_weight : float or mapping of stratum to float, optional
        The largest weight, at least 1.

    Examples
    --------
    >>> MagirrBurman(max_weight=2)  # grows until half of the subjects have had the event
    MagirrBurman(max_weight=2)
    """

    delay: _ByStratum | None = None
    max_weight: _ByStratum | None = None

    def _check(self) -> None:
        for name, least in (("delay", 0), ("max_weight", 1)):
            for value in _values(getattr(self, name)):
                check_number(name, value, at_least=least, finite=False)

    def __call__(self, table: RiskTable) -> Array:
        floor = 1 / _by_block(table, "max_weight", self.max_weight or np.inf)
        if self.delay is not None:
            floor = np.maximum(floor, table.survival_before(_by_block(table, "delay", self.delay)))
        return 1 / np.maximum(table.survival, table.by_row(np.maximum(floor, 1e-300)))

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(
            times=tuple(delay for delay in _values(self.delay) if delay < np.inf),
            levels=tuple(("survival", 1 / x) for x in _values(self.max_weight) if x < np.inf),
        )


class EarlyZero(_Weight):
    """Weight 0 before `period`, and from then on 1, or ``-log(hazard_ratio)``.

    Parameters
    ----------
    period : float or mapping of stratum to float
        The time before which events are ignored.
    hazard_ratio : float or mapping of stratum to float, optional
        The planned late hazard ratio, at most 1. Strata with a larger effect then count for more.

    Examples
    --------
    >>> EarlyZero({"low": 4, "high": 2}, hazard_ratio={"low": 0.8, "high": 0.6}).period["low"]
    4
    """

    period: _ByStratum
    hazard_ratio: _ByStratum | None = None

    def _check(self) -> None:
        for value in _values(self.period) or [self.period]:
            check_number("period", value, at_least=0)
        for value in _values(self.hazard_ratio):
            hint = "It is experimental : control, and a ratio above 1 would reverse the sign of z."
            check_number("hazard_ratio", value, above=0, at_most=1, hint=hint)

    def __call__(self, table: RiskTable) -> Array:
        late = table.time >= table.by_row(_by_block(table, "period", self.period) * (1 - NEAR))
        if self.hazard_ratio is None:
            return late.astype(float)
        return late * table.by_row(-np.log(_by_block(table, "hazard_ratio", self.hazard_ratio)))

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(times=_values(self.period))


def _values(parameter: _ByStratum | None) -> tuple[float, ...]:
    if isinstance(parameter, Mapping) and parameter:
        return tuple(parameter.values())
    return () if parameter is None else (parameter,)  # type: ignore[return-value]


def _by_block(table: RiskTable, name: str, parameter: _ByStratum) -> Array:
    if not isinstance(parameter, Mapping):
        return np.full(len(table.starts) - 1, float(parameter))
    if table.strata is None:
        raise ValueError(
            f"{name}={literal(parameter)} is given by stratum, but the test has no strata. "
            "Give one number, or name the strata and leave stratified=True."
        )
    for label in table.strata:
        if label not in parameter:
            raise ValueError(
                f"{name} has no value for the stratum {label!r}. {near_matches(label, parameter)}"
            )
    return np.tile([float(parameter[label]) for label in table.strata], table.n_trials)


class Wilcoxon(_Weight):
    """The Gehan-Breslow weight: the number at risk. It stresses early differences.

    Examples
    --------
    >>> Wilcoxon()
    Wilcoxon()
    """

    def __call__(self, table: RiskTable) -> Array:
        return table.at_risk

    def _changes_with_date(self) -> bool:
        return True


class TaroneWare(_Weight):
    """The square root of the number at risk: between the log-rank and Wilcoxon weights.

    Examples
    --------
    >>> TaroneWare()
    TaroneWare()
    """

    def __call__(self, table: RiskTable) -> Array:
        return np.sqrt(table.at_risk)

    def _changes_with_date(self) -> bool:
        return True

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(graded=True)


class Peto(_Weight):
    """The Peto-Prentice weight: the product of ``1 - d / (n + 1)`` up to and including each time.

    Examples
    --------
    >>> Peto()
    Peto()
    """

    def __call__(self, table: RiskTable) -> Array:
        return table.peto_survival


_COLUMNS = (
    *("time", "at_risk", "at_risk_control", "at_risk_experimental"),
    *("events", "events_control", "events_experimental", *_BASES.values()),
)


class _Block:
    """What a user's function sees: one stratum of one trial, read-only.

    It also has what the built-in weights need, so that the function can call them.
    """

    n_trials = 1

    def __init__(self, table: RiskTable, index: int) -> None:
        self._table, self._index = table, index
        self._rows = slice(table.starts[index], table.starts[index + 1])
        self.starts = np.array([0, self._rows.stop - self._rows.start])
        self.strata = table.strata and (table.strata[index % table.n_strata],)

    @property
    def stratum(self) -> Hashable:
        return self.strata[0] if self.strata else None

    def __len__(self) -> int:
        return int(self.starts[1])

    def __getattr__(self, name: str) -> Array:
        if name not in (*_COLUMNS, "peto_survival"):
            raise AttributeError(f"A risk table has no {name!r}. {near_matches(name, _COLUMNS)}")
        column = getattr(self._table, name)[self._rows]
        column.flags.writeable = False
        return column

    __getitem__ = __getattr__

    def by_row(self, by_block: Array) -> Array:
        return np.repeat(by_block, len(self))

    def survival_before(self, time: Array) -> Array:
        everywhere = np.repeat(time, len(self._table.starts) - 1)
        return self._table.survival_before(everywhere)[[self._index]]


class _Function(_Weight):
    function: Callable[[Any], Any]

    def __call__(self, table: RiskTable) -> Array:
        out = np.empty_like(table.time)
        for index in np.flatnonzero(np.diff(table.starts)):
            block = _Block(table, int(index))
            values = np.asarray(self.function(block))
            if values.dtype.kind not in "biuf" or values.shape not in ((), (len(block),)):
                raise ValueError(
                    f"The weight {self._label()} must return one number for each of the table's "
                    f"{len(block)} rows, but returned shape {values.shape} of type {values.dtype}."
                )
            out[block._rows] = values
        for row in np.flatnonzero(~np.isfinite(out))[:1]:
            raise ValueError(
                f"The weight {self._label()} returned {out[row]} at time {table.time[row]:g}. "
                "It must be finite at every time."
            )
        return out

    def _changes_with_date(self) -> bool:
        return True  # it may

    def _grid_needs(self) -> GridNeeds:
        return GridNeeds(graded=True, probes=(self,))

    def _label(self) -> str:
        return literal(self.function)


class _Listed(_Weight):
    values: Array

    def __call__(self, table: RiskTable) -> Array:
        if not table.tied:
            raise ValueError(
                "A weight given as an array belongs to the rows of one data set, so it cannot plan "
                "a trial. Give a function of the risk table, such as `lambda table: table.time`."
            )
        for rows in np.setdiff1d(np.diff(table.trial_starts), len(self.values))[:1]:
            raise ValueError(
                f"The weight has {len(self.values)} values, but the risk table has {rows} rows, "
                "one for each stratum and event time. Give one value a row of `risk_table_`, a "
                "function of the table, or a weight such as FlemingHarrington(0, 1)."
            )
        return np.tile(self.values, table.n_trials)

    def _changes_with_date(self) -> bool:
        return True

    def _label(self) -> str:
        return "array"


_ONE = FlemingHarrington(0, 0)


def _as_weight(weight: Any, name: str = "weight") -> _Weight:
    """Return what a user gave as a weight that works on batches; None weighs 1."""
    if weight is None:
        return _ONE
    if isinstance(weight, _Weight):
        return weight
    if callable(weight) and not isinstance(weight, type):
        return _Function(weight)
    values = np.asarray(weight)
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be a weight such as FlemingHarrington(0, 1), a function of the risk "
            f"table, or an array with one number a row; got {literal(weight)}."
        )
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"{name} must be finite, but its value {row} is {values[row]}.")
    return _Listed(values.astype(float))
