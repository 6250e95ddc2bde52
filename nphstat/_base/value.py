"""Immutable values: models, weights, cut rules, trials and results."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn, Self, dataclass_transform

import numpy as np

from nphstat._base.checks import near_matches

_PLAIN = frozenset({type(None), bool, int, float, str})


class FrozenMap(dict):
    """A dict that cannot change."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("This mapping is part of an immutable value; use replace() to change it.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenMap, (dict(self),)


def freeze(item: Any) -> Any:
    """Copy lists and mappings into immutable ones, and NumPy's scalars into Python's."""
    if type(item) in _PLAIN:
        return item
    if type(item) in (list, tuple, range):
        return tuple(map(freeze, item))
    if isinstance(item, Mapping):
        return FrozenMap({freeze(key): freeze(value) for key, value in item.items()})
    if isinstance(item, np.number | np.bool_ | np.str_) and not isinstance(item, np.timedelta64):
        return item.item()
    return item


def same(a: Any, b: Any) -> bool:
    """Equality that looks inside arrays, frames and estimators, and takes NaN as equal to NaN."""
    if a is b:
        return True
    if isinstance(a, tuple | list) and isinstance(b, tuple | list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, Mapping) and isinstance(b, Mapping):
        return list(a) == list(b) and all(same(a[key], b[key]) for key in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.shape(a) == np.shape(b) and bool(np.all((a == b) | ((a != a) & (b != b))))
    if hasattr(a, "equals") or hasattr(b, "equals"):
        return type(a) is type(b) and bool(a.equals(b))
    return bool(a == b or (a != a and b != b))


def literal(item: Any) -> str:
    """Write an argument as it would be typed."""
    if type(item) is tuple:
        return f"[{', '.join(map(literal, item))}]"
    if isinstance(item, Mapping):
        return "{" + ", ".join(f"{key!r}: {literal(value)}" for key, value in item.items()) + "}"
    if callable(item) and hasattr(item, "__name__"):
        return str(item.__name__)
    return repr(item)


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
class Value:
    """Base of the immutable values. A subclass lists its parameters as dataclass fields.

    It checks them in `_check`, where `_set` stores a normal form of a parameter and `_derive`
    fills one that the caller left out. Derived values are attributes but not parameters, so
    that the repr, `replace` and saved files keep the caller's way of stating things.
    """

    # Groups of parameters that state one thing: replacing one of a group clears the others.
    _alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    _defaults: ClassVar[dict[str, Any]] = {}
    _derived: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclasses.dataclass(frozen=True, repr=False, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        ordered = sorted(fields, key=lambda field: bool(field.kw_only))
        cls._defaults = {field.name: field.default for field in ordered if field.init}

    def __post_init__(self) -> None:
        state = self.__dict__
        for name, value in state.items():
            if type(value) not in _PLAIN:
                state[name] = freeze(value)
        self._check()

    def _check(self) -> None:
        """Raise if the parameters are invalid."""

    def _set(self, **values: Any) -> None:
        self.__dict__.update(values)

    def _derive(self, **values: Any) -> None:
        missing = {name: value for name, value in values.items() if getattr(self, name) is None}
        self._set(**missing, _derived=(*self._derived, *missing))

    def get_params(self, deep: bool = False) -> dict[str, Any]:
        """Return the constructor's arguments.

        Parameters
        ----------
        deep : bool, default False
            Add the arguments of nested values, as ``outer__inner``.

        Returns
        -------
        dict
        """
        state, derived = self.__dict__, self._derived
        params = {name: None if name in derived else state[name] for name in self._defaults}
        if deep:
            for name, value in list(params.items()):
                if value is not None and hasattr(value, "get_params"):
                    params |= {f"{name}__{k}": v for k, v in value.get_params(deep=True).items()}
        return params

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some arguments changed; ``outer__inner`` reaches a nested value.

        Returns
        -------
        object
            A new value of the same class.
        """
        params = self.get_params()
        for group in self._alternatives:
            if any(changes.get(name) is not None for name in group):
                params.update(dict.fromkeys(group))
        return type(self)(**changed(type(self).__name__, params, changes))

    def _stated(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        return {
            name: value
            for name, value in self.get_params().items()
            if not same(value, self._defaults[name])
        }

    def __repr__(self) -> str:
        arguments = (f"{name}={literal(value)}" for name, value in self._stated().items())
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        return same(self.get_params(), other.get_params())

    def __hash__(self) -> int:
        numbers = (v for v in self.get_params().values() if isinstance(v, int | float) and v == v)
        return hash((type(self), *numbers))

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the arguments alone, so it does not depend on private attributes.
        return _rebuild, (type(self), self._stated())

    def __sklearn_clone__(self) -> Self:
        return self


def _rebuild(cls: type[Value], params: dict[str, Any]) -> Value:
    return cls(**params)


def changed(owner: str, params: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `params` after `changes`, replacing the values that ``outer__inner`` names reach."""
    params = dict(params)
    nested: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        name, _, inner = key.partition("__")
        if name not in params:
            raise ValueError(f"{owner} has no parameter {name!r}. {near_matches(name, params)}")
        if inner:
            nested.setdefault(name, {})[inner] = value
        else:
            params[name] = value
    for name, inner_changes in nested.items():
        item = params[name]
        if isinstance(item, Value):
            params[name] = item.replace(**inner_changes)
        elif hasattr(item, "set_params"):
            params[name] = type(item)(**item.get_params(deep=False)).set_params(**inner_changes)
        else:
            raise ValueError(
                f"Cannot set {name}__{next(iter(inner_changes))}: {name} of {owner} is "
                f"{literal(item)}, which has no parameters. Set {name} itself."
            )
    return params
