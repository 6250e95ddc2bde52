"""The base of the survival models."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from nphstat._base.checks import check_integer, check_random_state
from nphstat._base.table import Array, lazy
from nphstat._base.value import Value
from nphstat.models._inverse import InverseTable, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_DEPTH = 10
MAX_PARTS = 1000
MAX_DRAWS = 10**8


def check_times(name: str, values: Any, at_most: float = math.inf) -> Array:
    """Return a number or an array of numbers from 0 to `at_most` as an array of floats."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and all(isinstance(x, int | float) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must be a number or an array of numbers, got {values!r:.80}. "
            "Give times in the unit of the model's parameters."
        )
    array = array.astype(float, copy=False)
    valid = (array >= 0) & (array <= at_most)
    if not valid.all():
        rule = "at least 0" if at_most == math.inf else f"between 0 and {at_most:g}"
        raise ValueError(f"{name} must be {rule}, got {array[~valid].flat[0]:g}.")
    return array + 0.0  # -0.0 would turn an infinite hazard at 0 negative


def elementwise(formula: Callable[[Array], Array], values: Array) -> Any:
    """Apply a formula for vectors to any shape; a number gives a float."""
    result = formula(values.ravel()).reshape(values.shape)
    return result if values.ndim else float(result)


def run(kernel: Callable[..., None], *arguments: Any, t: Array) -> tuple[Array, Array]:
    """Call a kernel that writes the hazard and the cumulative hazard at times of any shape."""
    t = np.asarray(t, dtype=float)
    out = np.empty((2, *t.shape))
    kernel(*arguments, t.ravel(), out.reshape(2, -1))
    return out[0], out[1]


class Model(Value, ABC):
    """The distribution of a time, which may be infinite.

    A subclass lists its parameters and gives `_both`; all else is derived from that. It may add
    `_inverse` where there is a closed form, and says in `_breaks` and `_graded` where the hazard
    is not smooth. The private methods take unchecked arrays of any shape, inf included.
    """

    @abstractmethod
    def _both(self, t: Array) -> tuple[Array, Array]:
        """The hazard, continuous from the right, and the cumulative hazard."""

    def _hazard(self, t: Array) -> Array:
        return self._both(t)[0]

    def _lenient_hazard(self, t: Array) -> Array:
        """The hazard, with NaN where a user's function fails at a time that may not be needed."""
        return self._hazard(t)

    def _cumulative(self, t: Array) -> Array:
        return self._both(t)[1]

    def _inverse(self, level: Array) -> Array:
        """The first time at which the cumulative hazard reaches each level, or inf; for draws."""
        return self._inverse_table(level)

    def _exact_inverse(self, level: Array) -> Array:
        """As `_inverse`, to the last digit even where there is no closed form."""
        closed = type(self)._inverse is not Model._inverse
        return self._inverse(level) if closed else solve(self._cumulative, level)

    @lazy
    def _inverse_table(self) -> InverseTable:
        return InverseTable(self._both, self._breaks)

    @property
    def _parts(self) -> tuple[Model, ...]:
        """The models that this one is made of."""
        return ()

    @property
    def _pieces(self) -> tuple[Array, Array] | None:
        """The rates and breaks, if the hazard is piecewise constant."""
        return None

    @property
    def _breaks(self) -> tuple[float, ...]:
        """The increasing positive times at which a quadrature must start a new panel."""
        return tuple(sorted({time for part in self._parts for time in part._breaks}))

    @property
    def _graded(self) -> bool:
        """Whether the hazard may fail to be smooth at 0, so that panels must shrink there."""
        return any(part._graded for part in self._parts)

    @property
    def _costly(self) -> bool:
        """Whether each time needs a quadrature of its own."""
        return any(part._costly for part in self._parts)

    @lazy
    def _extent(self) -> tuple[int, int]:
        """The levels of nesting and the number of models, this one included."""
        extents = [part._extent for part in self._parts]
        return 1 + max((e[0] for e in extents), default=0), 1 + sum(e[1] for e in extents)

    def _check_nesting(self) -> None:
        depth, parts = self._extent
        if depth > MAX_DEPTH or parts > MAX_PARTS:
            raise ValueError(
                f"This {type(self).__name__} nests {parts} models, {depth} levels deep; the limits "
                f"are {MAX_PARTS} and {MAX_DEPTH}. Write nested mixtures as one, or approximate "
                "a part by PiecewiseExponential."
            )

    @overload
    def hazard(self, t: float) -> float: ...
    @overload
    def hazard(self, t: ArrayLike) -> Array: ...
    def hazard(self, t: ArrayLike) -> float | Array:
        """Return the event rate among those still at risk; at a jump, the value after it.

        Parameters
        ----------
        t : float or array_like
            Time since entry, from 0 to infinity.

        Returns
        -------
        float or ndarray
        """
        return elementwise(self._hazard, check_times("t", t))

    @overload
    def cumulative_hazard(self, t: float) -> float: ...
    @overload
    def cumulative_hazard(self, t: ArrayLike) -> Array: ...
    def cumulative_hazard(self, t: ArrayLike) -> float | Array:
        """Return the integral of the hazard, which stays accurate where survival underflows.

        Parameters
        ----------
        t : float or array_like
            Time since entry, from 0 to infinity.

        Returns
        -------
        float or ndarray
        """
        return elementwise(self._cumulative, check_times("t", t))

    @overload
    def survival(self, t: float) -> float: ...
    @overload
    def survival(self, t: ArrayLike) -> Array: ...
    def survival(self, t: ArrayLike) -> float | Array:
        """Return the probability of no event by a time.

        Parameters
        ----------
        t : float or array_like
            Time since entry. At infinity the result is the fraction that never has the event.

        Returns
        -------
        float or ndarray
        """
        return elementwise(lambda x: np.exp(-self._cumulative(x)), check_times("t", t))

    @overload
    def quantile(self, q: float) -> float: ...
    @overload
    def quantile(self, q: ArrayLike) -> Array: ...
    def quantile(self, q: ArrayLike) -> float | Array:
        """Return the first time by which a fraction has had the event, or inf if it never has.

        Parameters
        ----------
        q : float or array_like
            The fraction; 0.5 gives the median.

        Returns
        -------
        float or ndarray
        """
        with np.errstate(divide="ignore"):
            level = -np.log1p(-check_times("q", q, at_most=1))
        return elementwise(self._exact_inverse, level)

    def sample(
        self, n: int | None = None, *, random_state: Any = None, given: ArrayLike | None = None
    ) -> Array:
        """Draw event times; a subject who never has the event gets inf.

        Parameters
        ----------
        n : int, optional
            The number of draws; by default one for each time in `given`.
        random_state : int or numpy.random.Generator, optional
            A seed, for draws that repeat.
        given : float or array_like, optional
            The time that all subjects, or each, have survived. Draws still count from entry.

        Returns
        -------
        ndarray of shape (n,)
        """
        survived = check_times("given", 0 if given is None else given)
        if n is None and survived.ndim == 0:
            raise TypeError("sample needs n, the number of draws, or a list of times in given=.")
        n = check_integer("n", len(survived) if n is None else n, at_least=0, at_most=MAX_DRAWS)
        if survived.shape not in ((), (n,)):
            raise ValueError(
                f"given must be one time or one for each of the {n} draws, "
                f"got shape {survived.shape}."
            )
        level = np.random.default_rng(check_random_state(random_state)).standard_exponential(n)
        if given is None:
            return self._inverse(level)
        spent = self._cumulative(survived.ravel())
        impossible = np.isinf(spent) | np.isinf(survived.ravel())
        if impossible.any():
            raise ValueError(
                "given must be a finite time that a subject can survive, "
                f"got {survived.ravel()[impossible][0]:g}."
            )
        return np.maximum(self._inverse(level + spent), survived)

    def plot(
        self,
        kind: str = "survival",
        *,
        until: float | None = None,
        label: str = "",
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the model.

        Parameters
        ----------
        kind : str, default "survival"
            ``"survival"``, ``"cumulative_incidence"``, ``"hazard"`` or ``"cumulative_hazard"``;
            ``"diagram"``, its states and rates; and for a `Mixture` or `Cure`, ``"subgroups"``,
            their stacked survival, or ``"shares"``, their shares among survivors.
        until : float, optional
            The last time drawn.
        label : str, optional
            The name in the legend.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        from nphstat.models._figures import plot_models  # which knows every kind of model

        return plot_models({label: self}, kind, until, ax)
