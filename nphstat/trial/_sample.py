"""One simulated data set, for two arms or more."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from nphstat._base.checks import (
    check_choice,
    check_integer,
    check_number,
    near_matches,
    warn,
)
from nphstat.cuts import _CutRule
from nphstat.models import Model, as_model
from nphstat.trial._batch import Batch
from nphstat.trial._enrollment import Enrollment
from nphstat.trial._sampler import Sampler, Streams, size_of

if TYPE_CHECKING:
    import pandas as pd

    from nphstat.trial._trial import Trial

MAX_ARMS = 1000


def sample_trial(trial: Trial, random_state: Any, cut: Any) -> pd.DataFrame:
    rule = trial._end_rule if cut is True else _check_cut(cut, "True for the trial's end, ")
    batch = Sampler.of(trial).draw(Streams.of_one_trial(random_state))
    return batch.frame(0, _date(batch, rule))


def sample_arms(
    models: Mapping[Hashable, Any],
    enrollment: Enrollment,
    *,
    dropout: Any = None,
    strata: Mapping[Hashable, float] | None = None,
    allocation: Mapping[Hashable, float] | None = None,
    randomization: str = "fixed_counts",
    max_follow_up: float | None = None,
    cut: Any = False,
    random_state: Any = None,
) -> pd.DataFrame:
    """Simulate one trial with any number of arms.

    Parameters
    ----------
    models : mapping
        From each arm's label to its survival model, or to a mapping from strata to models.
    enrollment : Enrollment
        For all arms together.
    dropout : model or mapping, optional
        One model for everyone, or a mapping like `models`, in which None means no dropout.
    strata : mapping, optional
        From each stratum's label to its fraction of the subjects.
    allocation : mapping, optional
        From each arm's label to its share, in any scale; with blocks, to its count in a block.
        By default 1 for each.
    randomization : {"fixed_counts", "simple", "blocks"}, default "fixed_counts"
        Fixed arm sizes, independent draws, or permuted blocks within each stratum.
    max_follow_up : float, optional
        Censor each subject this long after entry.
    cut : cut rule or False, default False
        When to cut the data; False leaves them uncut.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    pandas.DataFrame
        The columns of `Trial.sample`, with the arms' labels in ``group``.

    Examples
    --------
    >>> from nphstat import Enrollment, Events, Exponential
    >>> arms = {name: Exponential(median=m) for name, m in [("no", 9), ("low", 11), ("top", 14)]}
    >>> data = sample_arms(arms, Enrollment(n=300, duration=12), cut=Events(200), random_state=1)
    >>> int(data["event"].sum()), data["group"].value_counts().tolist()
    (200, [100, 100, 100])
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError(f"models must map each arm's label to its model, got {models!r}.")
    if len(models) > MAX_ARMS:
        raise ValueError(f"models can have at most {MAX_ARMS} arms, got {len(models)}.")
    if not isinstance(enrollment, Enrollment):
        raise TypeError(f"enrollment must be an Enrollment, got {enrollment!r}.")
    check_choice("randomization", randomization, ("fixed_counts", "simple", "blocks"))
    if max_follow_up is not None:
        check_number("max_follow_up", max_follow_up, above=0)
    rule, arms = _check_cut(cut, ""), list(models)
    given = _by_label("allocation", 1 if allocation is None else allocation, arms, "arm")
    if allocation is not None and not isinstance(allocation, Mapping):
        raise TypeError(f"allocation must map each arm's label to its share, got {allocation!r}.")
    if randomization == "blocks":
        block = [check_integer(name, x, at_least=1, at_most=1_000_000) for name, x in given]
    weights = np.array([check_number(name, x, above=0) for name, x in given])
    fractions = _fractions(strata)
    sampler = Sampler(
        size_of(enrollment),
        [enrollment],
        list(weights / weights.sum()),
        block if randomization == "blocks" else randomization,
        fractions,
        _cells("models", models, arms, fractions, optional=False),
        _cells("dropout", dropout, arms, fractions, optional=True),
        max_follow_up=max_follow_up,
    )
    batch = sampler.draw(Streams.of_one_trial(random_state))
    return batch.frame(0, _date(batch, rule), arms)


def _check_cut(cut: Any, other: str) -> _CutRule | None:
    if cut is not False and not isinstance(cut, _CutRule):
        raise TypeError(
            f"cut must be {other}a rule such as Events(100) or Time(24), or False for uncut data; "
            f"got {cut!r}."
        )
    return None if cut is False else cut


def _date(batch: Batch, rule: _CutRule | None) -> float | None:
    if rule is None:
        return None
    (date,), (met,) = rule._cut(batch, np.zeros(1))
    if not met:
        warn(f"The simulated trial is cut at {date:g}, before it meets every target of {rule!r}.")
    return float(date)


def _fractions(strata: Any) -> dict[Hashable, float] | None:
    if strata is None:
        return None
    if not isinstance(strata, Mapping):
        raise TypeError(f"strata must map each stratum's label to its fraction, got {strata!r}.")
    fractions = {key: check_number(f"strata[{key!r}]", x, above=0) for key, x in strata.items()}
    if abs(sum(fractions.values()) - 1) > 1e-9:
        raise ValueError(f"The fractions of strata must add up to 1, got {dict(strata)}.")
    return fractions


def _by_label(name: str, value: Any, labels: list[Hashable], kind: str) -> list[tuple[str, Any]]:
    """The name and value of an argument for each label: its entry in a mapping, else itself."""
    if not isinstance(value, Mapping):
        return [(name, value)] * len(labels)
    for key in value:
        if key not in labels:
            raise ValueError(f"{name} has the unknown {kind} {key!r}. {near_matches(key, labels)}")
    for label in labels:
        if label not in value:
            raise ValueError(f"{name} has nothing for the {kind} {label!r}. Give each an entry.")
    return [(f"{name}[{label!r}]", value[label]) for label in labels]


def _cells(
    name: str, value: Any, arms: list[Hashable], strata: Mapping | None, optional: bool
) -> list[Model | None]:
    """A model for each stratum and, within it, each arm."""
    by_arm = _by_label(name, value, arms, "arm")
    if strata is None and (nested := [own for own, x in by_arm if isinstance(x, Mapping)]):
        raise ValueError(f"{nested[0]} is given by stratum, so pass the fractions as strata=.")
    table = [_by_label(own, x, list(strata or [None]), "stratum") for own, x in by_arm]
    cells = (cell for stratum in zip(*table, strict=True) for cell in stratum)
    return [None if optional and x is None else as_model(x, own) for own, x in cells]
