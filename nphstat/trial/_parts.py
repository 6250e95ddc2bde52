"""The parts of a trial's description: values by arm, strata and randomisation blocks."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import numpy as np

from nphstat._base.checks import check_integer, check_number
from nphstat._base.value import Value
from nphstat.models import Model, as_model, with_hazard_ratio
from nphstat.trial._sampler import sample_blocks


class ByArm(Value):
    """A `dropout`, `switching` or `enrollment` that differs between the arms.

    Parameters
    ----------
    control, experimental : model or Enrollment, optional
        None means no dropout or no switching in that arm. An arm's `Enrollment` counts that
        arm's subjects alone.

    Examples
    --------
    >>> from nphstat import Exponential
    >>> ByArm(control=Exponential(probability=0.1, by=12))  # only control subjects switch
    ByArm(control=Exponential(probability=0.1, by=12))
    """

    _: KW_ONLY
    control: Any = None
    experimental: Any = None


class Blocks(Value):
    """Permuted-block randomisation, in order of entry and separately in each stratum.

    Parameters
    ----------
    control, experimental : int, default 2
        Each arm's places in a block. Their ratio must be the trial's.

    Examples
    --------
    >>> int(Blocks(control=1, experimental=2).sample(30, random_state=1).sum())
    20
    """

    _: KW_ONLY
    control: int = 2
    experimental: int = 2

    def _check(self) -> None:
        for name in ("control", "experimental"):
            count = check_integer(name, getattr(self, name), at_least=1, at_most=1_000_000)
            self._set(**{name: count})

    def sample(
        self, n: int, *, strata: Sequence[Hashable] | None = None, random_state: Any = None
    ) -> np.ndarray:
        """Draw the arms of subjects in order of entry: 0 for control and 1 for experimental.

        Parameters
        ----------
        n : int
            The number of subjects.
        strata : sequence, optional
            Each subject's stratum.
        random_state : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        ndarray of shape (n,)
        """
        return sample_blocks((self.control, self.experimental), n, strata, random_state)


class Stratum(Value):
    """A part of a trial's population. It takes from the trial whatever it leaves out.

    Parameters
    ----------
    fraction : float
        Its share of the subjects.
    control, experimental, hazard_ratio, dropout, switching : optional
        As in `Trial`.

    Examples
    --------
    >>> from nphstat import Exponential
    >>> Stratum(0.3, control=Exponential(median=18))
    Stratum(fraction=0.3, control=Exponential(median=18))
    """

    fraction: float
    _: KW_ONLY
    control: Any = None
    experimental: Any = None
    hazard_ratio: Any = None
    dropout: Any = None
    switching: Any = None

    _alternatives = (("experimental", "hazard_ratio"),)

    def _check(self) -> None:
        check_number("fraction", self.fraction, above=0, at_most=1, hint="For 30%, pass 0.3.")
        self._set(**checked_hazards(self))


class Cohort(NamedTuple):
    """One stratum with nothing left out. Each pair is on control, then on experimental."""

    fraction: float
    event: tuple[Model, ...]
    dropout: tuple[Model | None, ...]
    switching: tuple[Model | None, ...]
    hazard_ratio: Any  # as stated; None where the experimental model was


def checked_hazards(owner: Any) -> dict[str, Any]:
    """The hazards that a trial or a stratum states, with lifelines' models converted."""
    if owner.experimental is not None and owner.hazard_ratio is not None:
        raise ValueError("Give either experimental or hazard_ratio: each determines the other.")
    if owner.hazard_ratio is not None and not callable(owner.hazard_ratio):
        hint = "Pass a number, Steps(...) or a function of time."
        check_number("hazard_ratio", owner.hazard_ratio, above=0, hint=hint)
    hazards = {name: _model(getattr(owner, name), name) for name in ("control", "experimental")}
    for name in ("dropout", "switching"):
        value = getattr(owner, name)
        if isinstance(value, ByArm):
            arms = value.get_params().items()
            hazards[name] = ByArm(**{arm: _model(x, f"{name}.{arm}") for arm, x in arms})
        else:
            hazards[name] = _model(value, name)
    return hazards


def _model(value: Any, name: str) -> Any:
    return None if value is None else as_model(value, name)


def pair(value: Any) -> tuple[Any, Any]:
    """The value of each arm."""
    return (value.control, value.experimental) if isinstance(value, ByArm) else (value, value)


def cohort_of(trial: Any, stratum: Stratum | None = None, label: Hashable = None) -> Cohort:
    """The whole of an unstratified trial, or a stratum with what it inherits."""

    def source(*names: str) -> Any:
        return stratum if any(getattr(stratum, n, None) is not None for n in names) else trial

    control, effect = source("control").control, source("experimental", "hazard_ratio")
    if control is None:
        where = "The trial" if stratum is None else f"The stratum {label!r}"
        raise ValueError(f"{where} needs control=, such as Exponential(median=12).")
    experimental, ratio = effect.experimental, None
    if experimental is None:
        ratio = 1 if effect.hazard_ratio is None else effect.hazard_ratio
        experimental = with_hazard_ratio(control, ratio)
    return Cohort(
        1.0 if stratum is None else stratum.fraction,
        (control, experimental),
        pair(source("dropout").dropout),
        pair(source("switching").switching),
        ratio,
    )
