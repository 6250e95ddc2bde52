"""What all of nphstat's estimators add to scikit-learn's."""

from __future__ import annotations

import inspect
from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from nphstat._base.value import changed, freeze, same


class Estimator(BaseEstimator):
    """An estimator that equals another with the same parameters, which may be immutable values."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments.

        Parameters
        ----------
        deep : bool, default True
            Add the arguments of nested objects, as ``outer__inner``.

        Returns
        -------
        dict
        """
        return super().get_params(deep) if deep else {n: getattr(self, n) for n in self._names()}

    def set_params(self, **params: Any) -> Self:
        """Change arguments; ``weight__gamma=2`` replaces the weight by one with that `gamma`.

        Returns
        -------
        self
        """
        self.__dict__.update(changed(type(self).__name__, self.get_params(deep=False), params))
        return self

    @classmethod
    def _names(cls) -> list[str]:
        # Reading the signature costs more than a small test does.
        if "_parameter_names" not in vars(cls):
            cls._parameter_names = cls._get_param_names()
        return cls._parameter_names

    def _stated(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        defaults = inspect.signature(type(self)).parameters
        values = {name: getattr(self, name) for name in defaults}
        return {k: value for k, value in values.items() if not same(value, defaults[k].default)}

    def _mark_fitted(self) -> None:
        params = self.get_params(deep=False)
        self._fitted_with = {k: freeze(v) if type(v) is list else v for k, v in params.items()}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted_with")

    def _check_fitted(self) -> None:
        name = type(self).__name__
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {name} has seen no data yet. Call fit first.")
        for key, value in self._fitted_with.items():
            if not same(value, getattr(self, key)):
                raise NotFittedError(f"{key} of this {name} has changed since fit. Fit it again.")

    def _result_of(self, X: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """What `test` returns: the fitted result, or that of a copy fitted to `X`."""
        if X is not None:
            return type(self)(**self.get_params(deep=False)).fit(X, *args, **kwargs)._result
        if args or kwargs:
            raise TypeError("test takes columns only together with the data. Pass X too.")
        self._check_fitted()
        return self._result

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimator) or type(other) is not type(self):
            return NotImplemented
        return same(self.get_params(deep=False), other.get_params(deep=False))

    def __hash__(self) -> int:
        return hash(type(self))
