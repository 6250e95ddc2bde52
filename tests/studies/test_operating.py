import math

import pytest

from tests.studies import operating

pytestmark = pytest.mark.filterwarnings("ignore:.*See the columns")
PLANS = dict(operating.sequential_plans())


@pytest.mark.parametrize(
    ("name", "bounds", "trials"),
    [
        *((name, "planned", 20_000) for name in PLANS),
        ("FH(0,1)", "observed", 10_000),
        ("log-rank, then MaxCombo", "observed", 5000),
    ],
)
def test_sequential_designs_keep_their_level_and_power(name, bounds, trials):
    n, alpha, power, planned = operating.sequential_rates(PLANS[name], trials, bounds)
    assert n >= 400
    assert abs(alpha - 0.025) < 0.003 + 3 * math.sqrt(0.025 / trials)
    assert abs(power - planned) < 0.015 + 3 * math.sqrt(0.09 / trials)


def test_the_delta_method_is_close_in_a_small_unequal_trial():
    for name, _, _, _, delta, _ in operating.fixed_rates(200, 2, 20_000):
        assert abs(delta) < 0.025, name


def test_the_forecasts_interval_covers():
    coverage, error = operating.forecast_coverage(200, now=12, events=300)
    assert abs(coverage - 0.9) < 3 * error
