"""Populations made of subgroups."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from nphstat._base.checks import check_number, check_numbers
from nphstat._base.table import Array, lazy
from nphstat._base.value import FrozenMap
from nphstat._core import hazards
from nphstat.models._convert import as_model
from nphstat.models._model import Model, check_times
from nphstat.models._piecewise import Exponential

if TYPE_CHECKING:
    import pandas as pd


class _Subgroups(Model):
    """A model whose `_subgroups` map each name to a share at entry and a model."""

    @property
    @abstractmethod
    def _subgroups(self) -> dict[Hashable, tuple[float, Model]]: ...

    @lazy
    def _present(self) -> tuple[Array, list[Model]]:
        present = [(weight, model) for weight, model in self._subgroups.values() if weight > 0]
        weights = np.array([weight for weight, _ in present], dtype=float)
        return weights / weights.sum(), [model for _, model in present]

    def _both(self, t: Array) -> tuple[Array, Array]:
        weights, models = self._present
        parts = np.array([model._both(t) for model in models])
        out = np.empty(parts.shape[1:])
        hazards.mixture(weights, parts.reshape(len(models), 2, out[0].size), out.reshape(2, -1))
        return out[0], out[1]

    def shares(self, t: ArrayLike) -> pd.DataFrame:
        """Return each subgroup's share of those who are still free of the event.

        Parameters
        ----------
        t : float or sequence of float
            Times since entry.

        Returns
        -------
        DataFrame
            A row a time and a column a subgroup. Each row sums to 1.
        """
        import pandas as pd

        times = check_times("t", t).ravel()
        logs = np.full((len(times), len(self._subgroups)), -math.inf)
        for column, (weight, model) in zip(logs.T, self._subgroups.values(), strict=True):
            if weight > 0:
                column[:] = math.log(weight) - model._cumulative(times)
        largest = logs.max(axis=1, keepdims=True)
        if np.isinf(largest).any():
            raise ValueError(
                f"Nobody survives to t={times[np.isinf(largest[:, 0])][0]:g}, so there are no "
                "shares. Ask for an earlier time."
            )
        shares = np.exp(logs - largest)
        return pd.DataFrame(
            shares / shares.sum(axis=1, keepdims=True),
            index=pd.Index(times, name="time"),
            columns=pd.Index(list(self._subgroups), name="subgroup", tupleize_cols=False),
        )


class Mixture(_Subgroups):
    """A population of subgroups that the analysis does not tell apart, such as responders.

    Survival is the weighted sum of the subgroups'. For subgroups that the analysis is stratified
    by, use the `strata` of a `Trial`.

    Parameters
    ----------
    components : sequence or mapping of models
        Each subgroup's model; a mapping names the subgroups.
    weights : sequence or mapping of float
        Each subgroup's share at entry. They sum to 1.

    Examples
    --------
    >>> model = Mixture(
    ...     {"responders": Exponential(median=24), "others": Exponential(median=8)}, [0.2, 0.8]
    ... )
    >>> model.shares([0, 24])
    subgroup  responders  others
    time
    0.0              0.2     0.8
    24.0             0.5     0.5
    """

    components: Sequence[Any] | Mapping[Any, Any]
    weights: Sequence[float] | Mapping[Any, float]

    def _check(self) -> None:
        components, weights = self.components, self.weights
        if not isinstance(components, tuple | Mapping):
            raise TypeError(f"components must be a list or a dict of models, got {components!r}.")
        named = components if isinstance(components, Mapping) else dict(enumerate(components))
        models = {name: as_model(item, f"components[{name!r}]") for name, item in named.items()}
        if isinstance(weights, Mapping):
            if weights.keys() != models.keys():
                raise ValueError(
                    f"weights must name the subgroups {list(models)}, got {list(weights)}."
                )
            shares = tuple(check_number(f"weights[{k!r}]", weights[k], at_least=0) for k in models)
        else:
            shares = check_numbers("weights", weights, at_least=0)
            self._set(weights=shares)
        if len(shares) != len(models):
            raise ValueError(
                f"weights needs a value for each of the {len(models)} components, "
                f"got {len(shares)}."
            )
        if abs(sum(shares) - 1) > 1e-9:
            raise ValueError(
                f"weights must sum to 1, but {list(shares)} sum to {sum(shares):.10g}. "
                "Divide them by their sum."
            )
        self._set(components=FrozenMap(models) if named is components else tuple(models.values()))
        self._check_nesting()

    @property
    def _subgroups(self) -> dict[Hashable, tuple[float, Model]]:
        models, weights = self.components, self.weights
        named = models if isinstance(models, Mapping) else dict(enumerate(models))
        shares = [weights[name] for name in named] if isinstance(weights, Mapping) else weights
        return dict(zip(named, zip(shares, named.values(), strict=True), strict=True))

    @property
    def _parts(self) -> tuple[Model, ...]:
        return tuple(model for _, model in self._subgroups.values())


class Cure(_Subgroups):
    """A population in which a fraction never has the event.

    Parameters
    ----------
    fraction : float
        The cured fraction.
    model : model
        The survival of the others.

    Examples
    --------
    >>> Cure(0.2, Exponential(median=6)).survival([6, np.inf])
    array([0.6, 0.2])
    """

    fraction: float
    model: Any

    def _check(self) -> None:
        check_number("fraction", self.fraction, at_least=0, at_most=1, hint="For 20%, pass 0.2.")
        self._set(model=as_model(self.model, "model"))
        self._check_nesting()

    @property
    def _subgroups(self) -> dict[Hashable, tuple[float, Model]]:
        cured = Exponential(rate=0)
        return {"cured": (self.fraction, cured), "uncured": (1 - self.fraction, self.model)}

    @property
    def _parts(self) -> tuple[Model, ...]:
        return (self.model,)

    def _uncured(self, level: Array) -> Array:
        """The cumulative hazard of the uncured when that of the population is at `level`."""
        if self.fraction == 0:
            return level
        with np.errstate(all="ignore"):
            uncured = -np.log1p(np.maximum(np.expm1(-level) / (1 - self.fraction), -1))
        return np.where(level > 0, uncured, 0.0)

    def _inverse(self, level: Array) -> Array:
        return self.model._inverse(self._uncured(level))

    def _exact_inverse(self, level: Array) -> Array:
        return self.model._exact_inverse(self._uncured(level))
