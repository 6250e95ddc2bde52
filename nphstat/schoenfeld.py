"""Events, power and bounds from a hazard ratio alone, by Schoenfeld's approximation.

With D events and the ratio r, z is normal with variance 1 and the mean
``log(null_hazard_ratio / hazard_ratio) * sqrt(D * r) / (1 + r)``. That needs proportional hazards.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr

from nphstat._base.checks import check_number, check_power
from nphstat._base.summary import Summarised
from nphstat._base.table import lazy
from nphstat._base.value import Value
from nphstat.boundaries._laws import Increments
from nphstat.boundaries._solve import Boundaries, by_look, read_information, solve_rule
from nphstat.boundaries._stopping import Stopping
from nphstat.design._rounding import ceiling, nearest
from nphstat.design._tables import bounds_frame
from nphstat.report import Table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["EventsDesign", "design", "events", "power", "to_events", "to_hazard_ratio", "to_z"]

_SHARED = """ratio : float, default 1
        Subjects on experimental for each one on control.
    null_hazard_ratio : float, default 1
        Above 1 for non-inferiority."""


def _documented(function: Any) -> Any:
    function.__doc__ = function.__doc__ and function.__doc__.replace("%(shared)s", _SHARED)
    return function


def _root_information(events: Any, ratio: Any) -> float:
    ratio = check_number("ratio", ratio, above=0, hint="For 2:1, pass 2.")
    return math.sqrt(check_number("events", events, above=0) * ratio) / (1 + ratio)


@_documented
def to_z(
    hazard_ratio: float, events: float, *, ratio: float = 1, null_hazard_ratio: float = 1
) -> float:
    """Return the z of a hazard ratio; it is above 0 for a benefit.

    Parameters
    ----------
    hazard_ratio, events : float
        The estimate, and the events behind it.
    %(shared)s

    Returns
    -------
    float

    Examples
    --------
    >>> round(to_z(0.73, 125), 4)
    1.7593
    """
    null = check_number("null_hazard_ratio", null_hazard_ratio, above=0)
    effect = math.log(null) - math.log(check_number("hazard_ratio", hazard_ratio, above=0))
    return effect * _root_information(events, ratio)


@_documented
def to_hazard_ratio(
    z: float, events: float, *, ratio: float = 1, null_hazard_ratio: float = 1
) -> float:
    """Return the hazard ratio that has a given z.

    Parameters
    ----------
    z, events : float
        The statistic, and the events behind it.
    %(shared)s

    Returns
    -------
    float

    Examples
    --------
    >>> round(to_hazard_ratio(1.96, 120), 4)
    0.6992
    """
    null = check_number("null_hazard_ratio", null_hazard_ratio, above=0)
    return null * float(np.exp(-check_number("z", z) / _root_information(events, ratio)))


@_documented
def to_events(
    hazard_ratio: float, z: float, *, ratio: float = 1, null_hazard_ratio: float = 1
) -> float:
    """Return the events at which a hazard ratio has a given z.

    Parameters
    ----------
    hazard_ratio, z : float
        The estimate and the statistic.
    %(shared)s

    Returns
    -------
    float

    Examples
    --------
    >>> round(to_events(0.8, 1.96, ratio=2), 1)
    347.2
    """
    each = to_z(hazard_ratio, 1, ratio=ratio, null_hazard_ratio=null_hazard_ratio)
    if not each * check_number("z", z) > 0:
        raise ValueError(
            f"No number of events gives z={z:.4g} at hazard_ratio={hazard_ratio!r}: z is above 0 "
            f"just when the hazard ratio is below null_hazard_ratio={null_hazard_ratio!r}."
        )
    return (z / each) ** 2


def _toward(alternative: str, z: float) -> float:
    return abs(z) if alternative == "two-sided" else -z if alternative == "less" else z


def _needed(drift: float, alternative: str, hazard_ratio: float, **effect: float) -> float:
    each = _toward(alternative, to_z(hazard_ratio, 1, **effect))
    if each <= 0:
        raise ValueError(
            f"No number of events has power at hazard_ratio={hazard_ratio!r}, which is within the "
            f"null hypothesis of alternative={alternative!r} and null_hazard_ratio="
            f"{effect['null_hazard_ratio']!r}. Check the three of them."
        )
    return (drift / each) ** 2


@_documented
def events(
    hazard_ratio: float,
    power: float = 0.9,
    *,
    alternative: str = "two-sided",
    alpha: float | None = None,
    ratio: float = 1,
    null_hazard_ratio: float = 1,
) -> float:
    """Return the events that one analysis needs, unrounded.

    Parameters
    ----------
    hazard_ratio, power : float
        The effect, and the probability of detecting it.
    alternative, alpha
        As for `LogRank`.
    %(shared)s

    Returns
    -------
    float

    Examples
    --------
    >>> round(events(0.7, power=0.9), 1)
    330.4
    """
    rule = Stopping(1, alternative, alpha, None, None, False)
    drift = rule.fixed_drift(check_power(power))
    if drift <= 0:
        raise ValueError(f"power must exceed the one-sided alpha, {rule.tail:g}; got {power!r}.")
    return _needed(
        drift, alternative, hazard_ratio, ratio=ratio, null_hazard_ratio=null_hazard_ratio
    )


@_documented
def power(
    hazard_ratio: float,
    events: float,
    *,
    alternative: str = "two-sided",
    alpha: float | None = None,
    ratio: float = 1,
    null_hazard_ratio: float = 1,
) -> float:
    """Return the power of one analysis; if two-sided, on the side of the effect.

    Parameters
    ----------
    hazard_ratio, events : float
        The effect, and the events at the analysis.
    alternative, alpha
        As for `LogRank`.
    %(shared)s

    Returns
    -------
    float

    Examples
    --------
    >>> round(power(0.7, events=100), 4)
    0.4299
    """
    critical = Stopping(1, alternative, alpha, None, None, False).fixed_drift(0.5)
    z = to_z(hazard_ratio, events, ratio=ratio, null_hazard_ratio=null_hazard_ratio)
    return float(ndtr(_toward(alternative, z) - critical))


class EventsDesign(Summarised, Value):
    """A sequential design in events alone: the result of `design`."""

    hazard_ratio: float
    ratio: float
    null_hazard_ratio: float
    target_power: float
    stopping: Mapping[str, Any]
    spending_time: Sequence[float] | None
    look_events: Sequence[float]

    @property
    def events(self) -> float:
        """The events at the last look."""
        return self.look_events[-1]

    @property
    def power(self) -> float:
        """The probability of rejecting."""
        return self.bounds.power

    @property
    def _effect(self) -> dict[str, float]:
        return {"ratio": self.ratio, "null_hazard_ratio": self.null_hazard_ratio}

    @lazy
    def bounds(self) -> Boundaries:
        """The bounds and their probabilities, on the scale of information."""
        rule = Stopping(len(self.look_events), **self.stopping)
        drift = abs(to_z(self.hazard_ratio, self.events, **self._effect))
        return solve_rule(
            rule, Increments(self.look_events), self.spending_time, self.target_power, drift
        )

    @property
    def _figures(self) -> dict[str, Any]:
        bounds, figures = self.bounds, {"events": self.look_events}
        two_sided, sign = (
            bounds.alternative == "two-sided",
            -1 if bounds.alternative == "less" else 1,
        )
        names = ("efficacy", "futility", "reject", "futile")
        figures |= {name: getattr(bounds, name) for name in names}
        errors = [1 / _root_information(count, self.ratio) for count in self.look_events]
        for side in names[:2]:
            z = getattr(bounds, side)
            figures[f"{side}_p"] = np.minimum((1 + two_sided) * ndtr(-z), 1)
            ratios = self.null_hazard_ratio * np.exp(-sign * z * errors)
            figures[f"{side}_estimate"] = np.where(np.isinf(z), np.nan, ratios)  # type: ignore[assignment]
        figures["alpha_spent"] = bounds.alpha_spent  # type: ignore[assignment]
        figures["reject_null"] = bounds.reject_null * (1 + two_sided)  # type: ignore[assignment]
        return figures | {"futile_null": bounds.futile_null * (not two_sided)}

    @property
    def summary(self) -> pd.DataFrame:
        """A row a look, with the columns of `Design.summary` that need no trial."""
        return by_look({k.replace("_estimate", "_hr"): x for k, x in self._figures.items()})

    def rounded(self) -> EventsDesign:
        """Return the design with its interim events to the nearest, and its final events up.

        Returns
        -------
        EventsDesign
        """
        return self.replace(
            look_events=[*map(nearest, self.look_events[:-1]), ceiling(self.events)]
        )

    def table(self) -> Table:
        """Return the bounds as a table for a protocol.

        Returns
        -------
        Table
        """
        figures = self._figures | {"fraction": self.bounds.information}
        hypotheses = f"if HR={self.null_hazard_ratio:.4g}", f"if HR={self.hazard_ratio:.4g}"
        two_sided = self.bounds.alternative == "two-sided"
        frame = bounds_frame(figures, {"Events": self.look_events}, two_sided, "HR", hypotheses)
        return Table(frame, self._title(), text_columns=2)

    def _title(self) -> str:
        return f"Sequential design for a hazard ratio of {self.hazard_ratio:.4g}"

    def _facts(self) -> dict[str, Any]:
        return {"events": self.events} | self.bounds._facts()


@_documented
def design(
    hazard_ratio: float,
    looks: int | Sequence[float],
    power: float = 0.9,
    *,
    alternative: str = "greater",
    alpha: float | None = None,
    efficacy: Any = None,
    futility: Any = None,
    binding: bool = False,
    spending_time: Sequence[float] | None = None,
    ratio: float = 1,
    null_hazard_ratio: float = 1,
) -> EventsDesign:
    """Return the events and bounds of a group-sequential design.

    Parameters
    ----------
    hazard_ratio : float
        The effect.
    looks : int or list of float
        A number of equally spaced looks, or their fractions of the final events.
    power : float, default 0.9
        The target.
    alternative, alpha, efficacy, futility, binding, spending_time
        As for `nphstat.boundaries.solve`.
    %(shared)s

    Returns
    -------
    EventsDesign

    Examples
    --------
    >>> from nphstat import HwangShihDeCaniSpending as HSD
    >>> design(0.7, 2, efficacy=HSD(-4), futility=HSD(-2)).rounded().look_events
    (172, 345)
    """
    null = read_information(looks, "looks")
    stopping: dict[str, Any] = {"alternative": alternative, "alpha": alpha, "binding": binding}
    stopping |= {"efficacy": efficacy, "futility": futility}
    drift = solve_rule(Stopping(null.n_looks, **stopping), null, spending_time, power, None).drift
    last = _needed(
        drift, alternative, hazard_ratio, ratio=ratio, null_hazard_ratio=null_hazard_ratio
    )
    counts = (last * null.fractions).tolist()
    return EventsDesign(
        hazard_ratio, ratio, null_hazard_ratio, power, stopping, spending_time, counts
    )
