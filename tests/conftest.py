import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from nphstat._core import vector

os.environ.setdefault("MPLBACKEND", "Agg")
# Tests that start an interpreter import their examples from this folder's parent.
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])

# Seeded and quick by default; `--hypothesis-profile=thorough` searches afresh, and for longer.
COMMON = {"deadline": None, "database": None, "suppress_health_check": [HealthCheck.too_slow]}
settings.register_profile("quick", derandomize=True, max_examples=60, **COMMON)
settings.register_profile("thorough", derandomize=False, max_examples=2000, **COMMON)
settings.load_profile("quick")


@pytest.fixture(params=range(vector.best_level() + 1), ids="vector level {}".format)
def vector_level(request):
    """Run a test once with each set of vector instructions that this processor has."""
    vector.use_level(request.param)
    yield request.param
    vector.use_level(vector.best_level())
