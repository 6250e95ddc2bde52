"""Size, simulate, monitor and analyse survival trials with non-proportional hazards."""

# Names are imported on first use, from the modules that `__init__.pyi` gives for them. That stub
# is the one list of the public API, and keeps `import nphstat` free of NumPy and scikit-learn.

__version__ = "1.0.0"


def _exports() -> dict[str, str]:
    import ast
    from pathlib import Path

    stub = ast.parse(Path(__file__).with_suffix(".pyi").read_text(encoding="utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> object:
    import importlib

    exports = _exports()
    if name == "__all__":
        return sorted(key for key, module in exports.items() if module != __name__)
    if name not in exports:
        raise AttributeError(f"module 'nphstat' has no attribute {name!r}")
    if exports[name] == __name__:
        return importlib.import_module(f"{__name__}.{name}")
    globals()[name] = value = getattr(importlib.import_module(exports[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted([*_exports(), "__version__"])
