"""The cases of `tests/reference`, and the data sets that they name."""

import json
from pathlib import Path

import numpy as np
import pytest

REFERENCE = Path(__file__).parent / "reference"
SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
COMPARED = []  # all that `assert_matches` has seen, for the validation page


def load_cases(file, *kinds):
    """The cases of one file, of the given kinds or of all."""
    found = json.loads((REFERENCE / f"{file}.json").read_text(encoding="utf-8"))["cases"]
    chosen = [case | {"file": file} for case in found if not kinds or case["kind"] in kinds]
    assert chosen, f"{file}.json has no case of kind {kinds}"
    return chosen


def cases(file, *kinds):
    """A decorator that runs a test on each case, as its argument `case`."""
    return pytest.mark.parametrize("case", load_cases(file, *kinds), ids=lambda case: case["id"])


def assert_matches(case, got, ignore=()):
    """Compare every expected field, except those in `ignore`, within the case's own tolerance."""
    for field, expected in case["expected"].items():
        if field in ignore:
            continue
        tolerance = case.get("field_tol", {}).get(field, case)
        actual, expected = np.asarray(got[field], dtype=float), np.asarray(expected, dtype=float)
        assert actual.shape == expected.shape, field
        COMPARED.append((case, actual, expected, tolerance))
        np.testing.assert_allclose(
            actual,
            expected,
            rtol=tolerance.get("rtol", 0),
            atol=tolerance.get("atol", 0),
            err_msg=f"{case['id']}: {field}",
        )


def shared_file(name):
    """The path of a third-party data file; the test is skipped where those are absent."""
    path = SHARED_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data, kept outside the project")
    return path
