import ast
from pathlib import Path

import pytest

import nphstat

PACKAGE = Path(nphstat.__file__).parent
LAYERS = [
    "_core",
    "_base",
    "plotting report",
    "data",
    "weights cuts models",
    "trial",
    "boundaries",
    "simulation",
    "design",
    "estimators",
    "statistics schoenfeld datasets storage cli app __main__ __init__",
]
LEVEL = {name: level for level, line in enumerate(LAYERS) for name in line.split()}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        else:
            continue
        for name in names:
            top, _, rest = name.partition(".")
            if top == "nphstat" and rest != "__version__":
                part = rest.partition(".")[0]
                yield part if part in LEVEL else "__init__"


@pytest.mark.parametrize(
    "part", sorted({p.relative_to(PACKAGE).parts[0] for p in PACKAGE.rglob("*.py")})
)
def test_a_layer_imports_only_from_those_before_it(part):
    paths = (PACKAGE / part).rglob("*.py") if (PACKAGE / part).is_dir() else [PACKAGE / part]
    level = LEVEL[part.removesuffix(".py")]
    late = {(p.name, other) for p in paths for other in imported_parts(p) if LEVEL[other] > level}
    assert not late
