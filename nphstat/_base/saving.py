"""Write values as TOML that a person can read and edit. `nphstat.storage` reads them back."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from nphstat import __version__
from nphstat._base.value import freeze, literal

FORMAT = 1
_WIDTH = 100


def type_name(kind: type) -> str:
    return kind.__name__.lstrip("_")


def encode(item: Any, where: str) -> Any:
    """Plain data for a value. A table with the key "type" stands for a call of that class."""
    item = freeze(item.tolist() if isinstance(item, np.ndarray) else item)
    if item is None:
        return {"type": "None"}
    if isinstance(item, bool | int | float | str):
        return item
    if isinstance(item, tuple):
        return [encode(x, f"{where}[{i}]") for i, x in enumerate(item)]
    if isinstance(item, Mapping):
        if all(isinstance(key, str) and key != "type" for key in item):
            return {key: encode(value, f"{where}.{key}") for key, value in item.items()}
        keys, values = encode(list(item), where), encode(list(item.values()), where)
        return {"type": "Mapping", "keys": keys, "values": values}
    if type(item).__module__.startswith("nphstat.") and hasattr(item, "_stated"):
        return {"type": type_name(type(item)), **encode(item._stated(), where)}
    if callable(item):
        raise ValueError(
            f"{where} is the function {literal(item)}, which cannot be saved: a design file holds "
            "no code, so that it is safe to open. Use a built-in model or weight, such as Steps "
            "or PiecewiseExponential, or keep the script that makes this object."
        )
    raise ValueError(
        f"{where} is a {type(item).__name__}, which cannot be saved: a design file holds only "
        "numbers, text and nphstat's own classes."
    )


def _inline(data: Any) -> str:
    import tomli_w

    if isinstance(data, dict):
        entries = ", ".join(f"{_key(key)} = {_inline(value)}" for key, value in data.items())
        return f"{{ {entries} }}"
    if isinstance(data, list):
        return f"[{', '.join(map(_inline, data))}]"
    return tomli_w.dumps({"x": data})[4:-1]


def _key(key: str) -> str:
    import tomli_w

    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _lines(table: dict[str, Any], path: str) -> list[str]:
    """A table's entries, a line each; a long inner table gets a heading of its own."""
    lines, later = list[str](), list[str]()
    for key, value in table.items():
        line, inner = f"{_key(key)} = {_inline(value)}", f"{path}.{_key(key)}".lstrip(".")
        if isinstance(value, dict) and (later or not path or len(line) > _WIDTH):
            later += ["", f"[{inner}]", *_lines(value, inner)]
        elif isinstance(value, list) and len(line) > _WIDTH and isinstance(value[0], dict):
            lines += [f"{_key(key)} = [", *(f"    {_inline(x)}," for x in value), "]"]
        else:
            lines.append(line)
    return lines + later


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file in one step, so that a failure leaves the old one whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir() or target.is_dir():
        raise ValueError(f"Cannot write {os.fspath(path)!r}: name a file in a folder that exists.")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class Saveable:
    """Gives `save` to an object that fills one section of a design file, or several."""

    _section: ClassVar[str]

    def _sections(self) -> dict[str, Any]:
        return {self._section: self}

    def _toml(self) -> str:
        sections = {name: encode(item, name) for name, item in self._sections().items()}
        return "\n".join(_lines({"format": FORMAT, "nphstat": __version__, **sections}, "")) + "\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write this to a TOML file, which `nphstat.load` reads.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced only once the new one is complete.
        """
        write_atomically(path, self._toml())
