"""`python -m tests.test_public > tests/public.txt` lists the public names anew."""

import importlib
import inspect
from pathlib import Path

import nphstat
from nphstat._base.table import lazy
from nphstat._base.value import Value

MODULES = [
    "nphstat",
    *(f"nphstat.{x}" for x in ("boundaries", "schoenfeld", "statistics", "datasets", "cli", "app")),
]
# The fields of these are not an interface: users get them from a method, and read their attributes.
RESULTS = (
    "Result",
    "Design",
    "Forecast",
    "Simulation",
    "Comparison",
    "Table",
    "Boundaries",
    "Probabilities",
)


def signature(function):
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(plain))


def ours(item):
    return getattr(item, "__module__", "").startswith("nphstat")


def members(kind):
    for name in dir(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), None)
        if not name.startswith("_") and ours(owner) and not name.endswith("_request"):
            yield name, vars(owner)[name]


def public():
    """Each public name with its object."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if ours(item := getattr(module, name)):
                yield f"{module.__name__}.{name}", item


def lines():
    for name, item in public():
        yield name + ("" if name.endswith(RESULTS) else signature(item))
        if not inspect.isclass(item):
            continue
        for member, value in members(item):
            if inspect.isfunction(value):
                yield f"{name}.{member}{signature(value)}"
            elif isinstance(value, property | lazy):
                yield f"{name}.{member}"
        if name.endswith(RESULTS) and issubclass(item, Value):
            yield from (f"{name}.{field}" for field in item._defaults if field in item.__doc__)


def test_the_public_signatures_are_those_listed():
    listed = (Path(__file__).parent / "public.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(set(lines())) == listed


def test_public_names_are_documented_and_safe_to_import_into_tests():
    for name, item in public():
        assert item.__doc__, name
        assert not name.rpartition(".")[2].lower().startswith("test")
        for member, value in members(item) if inspect.isclass(item) else ():
            assert not inspect.isfunction(value) or inspect.getdoc(getattr(item, member)), (
                name,
                member,
            )
    assert set(nphstat.__all__) <= set(dir(nphstat))


if __name__ == "__main__":
    print(*sorted(set(lines())), sep="\n")
