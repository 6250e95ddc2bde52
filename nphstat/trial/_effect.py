"""The hazard ratio of a cohort, however it was stated."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nphstat._base.checks import check_number
from nphstat._base.table import Array
from nphstat._base.value import Value, literal
from nphstat.models import Model, Steps
from nphstat.models._function import UserFunction
from nphstat.trial._parts import Cohort


def ratio_at(models: tuple[Model, ...], times: Array) -> Array:
    """Experimental over control; NaN where both hazards are 0 or infinite."""
    control, experimental = (model._lenient_hazard(times) for model in models)
    with np.errstate(all="ignore"):
        return experimental / control


class RaisedRatio(Value):
    """A hazard ratio function, or the ratio of two models' hazards, raised to a power."""

    ratio: Callable[..., Any] | tuple[Model, ...]
    power: float

    def _check(self) -> None:
        check_number("power", self.power)
        pair = isinstance(self.ratio, tuple) and [isinstance(x, Model) for x in self.ratio] == [
            1,
            1,
        ]
        if not (pair or callable(self.ratio)):
            raise TypeError("ratio must be a function, or the control and experimental models.")

    def __call__(self, t: Any) -> Array:
        times = np.asarray(t, dtype=float)
        if callable(self.ratio):
            return UserFunction("hazard_ratio", self.ratio)(times) ** self.power
        ratio = ratio_at(self.ratio, times)
        return np.where(np.isnan(ratio), 1.0, ratio) ** self.power

    def __repr__(self) -> str:
        ratio = self.ratio
        base = literal(ratio) if callable(ratio) else f"({ratio[1]!r} / {ratio[0]!r})"
        return f"{base} ** {self.power!r}"


def constant_ratio(cohort: Cohort, typical: float) -> float | None:
    """The hazard ratio if it never changes, as far as a dense sample of times can show."""
    if cohort.hazard_ratio is not None and not callable(cohort.hazard_ratio):
        return float(cohort.hazard_ratio)
    breaks = [time for model in cohort.event for time in model._breaks]
    ratios = ratio_at(cohort.event, np.append(typical * np.geomspace(1e-4, 100, 200), breaks))
    ratios = ratios[~np.isnan(ratios)]
    if not len(ratios):
        return 1.0
    if not 0 < ratios.min() <= ratios.max() < ratios.min() * (1 + 1e-10):
        return None
    return 1.0 if abs(ratios[0] - 1) < 1e-12 else float(ratios[0])


def raised_ratio(cohort: Cohort, power: float, typical: float) -> Any:
    """The cohort's hazard ratio with its logarithm multiplied by `power`, in the plainest form."""
    ratio = constant_ratio(cohort, typical) or cohort.hazard_ratio
    if ratio is None and all(model._pieces is not None for model in cohort.event):
        breaks = sorted({time for model in cohort.event for time in model._breaks})
        values = ratio_at(cohort.event, np.array([0.0, *breaks]))
        if np.isinf(values).any():
            raise ValueError(
                "The hazard ratio is infinite where the control hazard is 0, so its logarithm "
                "cannot be scaled. State the effect with hazard_ratio=."
            )
        ratio = Steps(np.nan_to_num(values, nan=1.0).tolist(), breaks)

    def raised(value: float) -> float:
        return float(np.exp(np.clip(power * np.log(value), -200, 200))) if value else 0.0

    if isinstance(ratio, Steps):
        return ratio.replace(values=list(map(raised, ratio.values)))
    if isinstance(ratio, RaisedRatio):
        return ratio.replace(power=ratio.power * power)
    if ratio is None or callable(ratio):
        return RaisedRatio(ratio or cohort.event, power)
    return raised(ratio)
