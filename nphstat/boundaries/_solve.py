"""Sequential designs from information fractions alone."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from nphstat._base.checks import check_integer, check_number, check_numbers, check_power
from nphstat._base.summary import Summarised
from nphstat._base.table import Array
from nphstat._base.value import Value
from nphstat.boundaries._laws import MAX_LOOKS, Increments
from nphstat.boundaries._spending import Bound
from nphstat.boundaries._stopping import Stopping, check_spending_time, expected_at_stop

if TYPE_CHECKING:
    import pandas as pd


class ByLook(Summarised, Value):
    """A result whose sequences are read-only arrays with one value a look."""

    def _check(self) -> None:
        for name, value in self.get_params().items():
            if isinstance(value, tuple | np.ndarray):
                array = np.array(value, dtype=float)
                array.flags.writeable = False
                self._set(**{name: array})


def by_look(columns: dict[str, Any]) -> pd.DataFrame:
    """A table with a row a look, counted from 1."""
    import pandas as pd

    table = pd.DataFrame(columns)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="look"))


def read_information(information: Any, name: str = "information") -> Increments:
    """The null law of looks given by their number, if equally spaced, or their information."""
    if np.ndim(information) == 0:
        hint = "Pass the number of looks, or a list such as [0.5, 1]."
        count = check_integer(name, information, at_least=1, at_most=MAX_LOOKS, hint=hint)
        return Increments(np.arange(1, count + 1) / count)
    return Increments(check_numbers(name, information, above=0))


class ExitProbabilities(ByLook):
    """The result of `exit_probabilities`.

    Attributes
    ----------
    upper, lower : ndarray
        The probability that the first crossing is at each look, and through that bound.
    """

    upper: Array
    lower: Array

    @property
    def summary(self) -> pd.DataFrame:
        """A row a look: both probabilities, and their sums so far."""
        sums = {"upper_cumulative": self.upper.cumsum(), "lower_cumulative": self.lower.cumsum()}
        return by_look({"upper": self.upper, "lower": self.lower, **sums})

    def _title(self) -> str:
        return "Exit probabilities"


def exit_probabilities(
    information: int | ArrayLike,
    upper: float | ArrayLike,
    lower: float | ArrayLike | None = None,
    *,
    mean: float | ArrayLike = 0,
) -> ExitProbabilities:
    """The probability that z first crosses each bound at each look.

    Parameters
    ----------
    information : int or list of float
        The information at each look, in any scale, or a number of equally spaced looks.
    upper : float or list of float
        The upper bound on z, for all looks or for each; inf where there is none.
    lower : float or list of float, optional
        Likewise the lower bound. By default there is none.
    mean : float or list of float, default 0
        The mean of z, for all looks or for each. A constant effect theta gives
        ``theta * sqrt(information)``.

    Returns
    -------
    ExitProbabilities
        With the arrays `upper` and `lower`.

    Examples
    --------
    Five two-sided looks, each at the 5% level, have a type I error of 14%:

    >>> exits = exit_probabilities(5, 1.96, -1.96)
    >>> round(float(exits.upper.sum() + exits.lower.sum()), 3)
    0.142
    """
    law = read_information(information)

    def each(name: str, values: Any, finite: bool = False) -> tuple[float, ...]:
        if np.ndim(values) == 0:
            return (check_number(name, values, finite=finite),) * law.n_looks
        checked = check_numbers(name, values, finite=finite)
        if len(checked) != law.n_looks:
            raise ValueError(
                f"{name} has {len(checked)} values but information has {law.n_looks} looks. "
                "Give one a look."
            )
        return checked

    high, low = each("upper", upper), each("lower", -math.inf if lower is None else lower)
    for look, (a, b) in enumerate(zip(low, high, strict=True), start=1):
        if a > b:
            raise ValueError(f"lower is above upper at look {look}: {a!r} > {b!r}. Swap them.")
    rule = Stopping(law.n_looks, "greater", None, None, None, False)
    return ExitProbabilities(*rule.exits(law.shifted(each("mean", mean, True)), high, low))


class Boundaries(ByLook):
    """The result of `solve`. Arrays have one value a look.

    Attributes
    ----------
    information, spending_time : ndarray
        As fractions of their final values.
    efficacy, futility : ndarray
        Bounds on z (on -z for "less", and on its size if two-sided); infinite where there is none.
    reject, futile : ndarray
        The probability of stopping at each look for efficacy and for futility, under the
        alternative. For a two-sided test they are the side of the effect and the other side.
    reject_null, futile_null : ndarray
        The same under the null hypothesis, with the futility bounds obeyed.
    alpha_spent : ndarray
        The cumulative type I error, which takes no credit for non-binding futility bounds.
    drift : float
        The size of the mean of the last z. An effect theta needs the information
        ``(drift / theta)**2``.
    alternative : str
    alpha : float
    binding : bool
    """

    information: Array
    spending_time: Array
    efficacy: Array
    futility: Array
    reject: Array
    futile: Array
    reject_null: Array
    futile_null: Array
    alpha_spent: Array
    drift: float
    alternative: str
    alpha: float
    binding: bool

    @property
    def _sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def power(self) -> float:
        """The probability of rejecting, on the side of the effect."""
        return float(self.reject.sum())

    @property
    def attained_alpha(self) -> float:
        """The type I error if the futility bounds are obeyed."""
        return self._sides * float(self.reject_null.sum())

    @property
    def inflation(self) -> float:
        """The final information, relative to one analysis with the same alpha and power."""
        rule = Stopping(1, self.alternative, self.alpha, None, None, False)
        single = rule.fixed_drift(self.power)
        return (self.drift / single) ** 2 if self.drift and single > 0 else math.nan

    @property
    def expected_information(self) -> float:
        """The mean information at the stop under the alternative, relative to that analysis."""
        return self.inflation * expected_at_stop(self.information, self.reject, self.futile)

    @property
    def expected_information_null(self) -> float:
        """The same under the null hypothesis."""
        stop = expected_at_stop(self.information, self.reject_null, self.futile_null)
        return self.inflation * stop

    @property
    def summary(self) -> pd.DataFrame:
        """A row a look: the bounds, their nominal p-values and the stopping probabilities."""
        columns = {
            "information": self.information,
            "efficacy": self.efficacy,
            "futility": self.futility,
            "reject": self.reject,
            "futile": self.futile,
            "efficacy_p": self._sides * ndtr(-self.efficacy),
            "futility_p": ndtr(-self.futility),
            "alpha_spent": self.alpha_spent,
            "reject_null": self.reject_null,
            "futile_null": self.futile_null,
        }
        if np.isneginf(self.futility).all():
            columns = {k: v for k, v in columns.items() if not k.startswith("futil")}
        return by_look(columns)

    def _title(self) -> str:
        return "Group-sequential bounds"

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"alternative": self.alternative, "alpha": self.alpha_spent[-1]}
        if not np.isneginf(self.futility).all():
            facts["futility"] = "binding" if self.binding else "non-binding"
        return facts | {"power": self.power, "drift": self.drift, "inflation": self.inflation}


def solve_rule(
    rule: Stopping,
    null: Increments,
    spending_time: Any,
    power: float | None,
    drift: float | None,
) -> Boundaries:
    """Find the drift if it is None; else the power, with futility spending 1 - `power` if given."""
    times = null.fractions
    if spending_time is not None:
        times = check_spending_time(spending_time, rule.n_looks)
        if not rule.uses_spending_time:
            raise ValueError(
                f"spending_time has no effect on efficacy={rule.efficacy!r}. Leave it out, or use "
                "a spending function."
            )
    if drift is None:
        drift, found = rule.size(null, times, check_power(power))
    else:
        mean = (-drift if rule.alternative == "less" else drift) * np.sqrt(null.fractions)
        found = rule.bounds(null, null.shifted(mean), times, None if power is None else 1 - power)
    return Boundaries(
        null.fractions,
        times,
        *found[:4],
        *rule.exits(null, found.efficacy, found.futility),
        rule.alpha_spent(null, found.efficacy, found.futility),
        drift,
        rule.alternative,
        rule.alpha,
        rule.binding,
    )


def solve(
    information: int | ArrayLike,
    *,
    alternative: str = "greater",
    alpha: float | None = None,
    power: float | None = 0.9,
    efficacy: Bound | Callable[[float], float] | None = None,
    futility: Bound | Callable[[float], float] | None = None,
    binding: bool = False,
    spending_time: ArrayLike | None = None,
    drift: float | None = None,
) -> Boundaries:
    """Solve a group-sequential design for any z with independent increments and a constant effect.

    Parameters
    ----------
    information : int or list of float
        The information at each look, in any scale, or a number of equally spaced looks.
    alternative : {"greater", "less", "two-sided"}, default "greater"
        Two-sided bounds are symmetric, and each side spends half of `alpha`.
    alpha : float, optional
        By default 0.025 one-sided and 0.05 two-sided.
    power : float or None, default 0.9
        The target. With None, the power at `drift` is found.
    efficacy : bound or function, optional
        By default ``OBrienFlemingSpending()``. A function is taken as a `UserSpending`.
    futility : bound or function, optional
        A spending function or `FixedBounds`, for a one-sided test.
    binding : bool, default False
        Whether the efficacy bounds take credit for stops for futility, which must then be obeyed.
    spending_time : list of float, optional
        The time at which the spending functions are read at each look, ending at 1. By default
        the information fraction.
    drift : float, optional
        With ``power=None``: the size of the mean of the last z.

    Returns
    -------
    Boundaries
        The bounds, stopping probabilities, `drift`, `inflation` and `expected_information`.

    Examples
    --------
    >>> from nphstat import HwangShihDeCaniSpending
    >>> bounds = solve([0.5, 0.75, 1], futility=HwangShihDeCaniSpending(-2))
    >>> bounds.efficacy.round(3)
    array([2.963, 2.359, 2.014])
    >>> round(bounds.power, 6), round(bounds.inflation, 2)
    (0.9, 1.08)
    """
    null = read_information(information)
    rule = Stopping(null.n_looks, alternative, alpha, efficacy, futility, binding)
    if (power is None) == (drift is None):
        raise ValueError(
            f"Give one of power and drift, got power={power!r} and drift={drift!r}. To find the "
            "power at a drift, pass power=None."
        )
    if drift is not None:
        drift = check_number("drift", drift, at_least=0)
    return solve_rule(rule, null, spending_time, power, drift)
