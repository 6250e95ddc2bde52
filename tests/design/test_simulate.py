import numpy as np
import pytest

import nphstat
from nphstat import Events, FlemingHarrington, GroupSequential, LogRank, MaxCombo, Monitor, Time
from nphstat import HwangShihDeCaniSpending as HSD
from tests.examples import DELAYED, STEADY, STRATIFIED

pytestmark = pytest.mark.filterwarnings("ignore:.*See the columns")
GREATER = {"alternative": "greater"}
PLAN = GroupSequential(LogRank(**GREATER), 3, futility=HSD(-2))
TESTS = {
    "plain": LogRank(**GREATER),
    "weighted": LogRank(FlemingHarrington(0, 1), **GREATER),
    "Wilcoxon": LogRank(nphstat.Wilcoxon()),
    "MaxCombo": MaxCombo([None, FlemingHarrington(0, 1)], **GREATER),
    "mixed": [LogRank(**GREATER), nphstat.HazardRatio(**GREATER), nphstat.RMST(24, **GREATER)],
}


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize(
    "efficacy", [None, nphstat.WangTsiatisBounds(0.25), nphstat.HaybittlePetoBounds()]
)
def test_observed_bounds_are_those_of_a_monitor(name, efficacy):
    plan = GroupSequential(TESTS[name], [Time(15), Time(25), Time(36)], efficacy=efficacy)
    design = plan.design(STRATIFIED, None)
    run, monitor = design.simulate(3, bounds="observed", random_state=1), Monitor(design)
    for look in (1, 2, 3):
        monitor.partial_fit(run.data(2, look), final=look == 3)
    rows = run.results.query("trial == 2")
    np.testing.assert_allclose(
        rows[["z", "efficacy"]], monitor.test().summary[["z", "efficacy"]], atol=1e-6
    )


@pytest.mark.parametrize("bounds", ["planned", "observed"])
@pytest.mark.parametrize("name", ["plain", "MaxCombo"])
def test_a_trial_that_runs_out_of_events_spends_all_its_alpha(bounds, name):
    design = GroupSequential(TESTS[name], [Events(100), Events(300), Events(350)]).design(
        DELAYED, None
    )
    cured = DELAYED.replace(
        control=nphstat.Cure(0.6, nphstat.Exponential(median=5)), hazard_ratio=1
    )
    run = design.simulate(6000, trial=cured, bounds=bounds, random_state=1)
    second = run.results.query("look == 2")
    assert second["missed"].all()
    assert second["efficacy"].between(1.95, 2.15).all()
    assert "continue" not in set(second["decision"])
    assert abs(run.power.item() - 0.025) < 4 * run.overall["power_se"].item()


@pytest.mark.parametrize(
    "test",
    [
        LogRank(null_hazard_ratio=1.3, **GREATER),
        nphstat.RMST(15, margin=-1, **GREATER),
        nphstat.RMST(15, scale="ratio", margin=0.9, **GREATER),
    ],
)
def test_the_null_of_a_non_inferiority_design_is_its_margin(test):
    design = GroupSequential(test, [0.7, 1]).design(STEADY.replace(hazard_ratio=1)).rounded()
    null, planned = (
        design.simulate(10_000, trial=x, random_state=1).overall.iloc[0] for x in ("null", None)
    )
    assert null["power_design"] == pytest.approx(0.025, abs=0.002)
    assert abs(null["power"] - 0.025) < 0.007
    assert abs(planned["power"] - 0.9) < 0.015


def test_simulated_and_analytic_values_stand_side_by_side():
    design = PLAN.design(STEADY).rounded()
    run = design.simulate(10_000, trial=design.trial.replace(hazard_ratio=0.8), random_state=1)
    for name in ("reject", "futile"):
        np.testing.assert_allclose(run.summary[name], run.summary[f"{name}_design"], atol=0.02)
    assert run.overall["events"].item() == pytest.approx(
        run.overall["events_design"].item(), rel=0.02
    )
    assert run.results["efficacy"][:3].tolist() == design.summary["efficacy"].tolist()


def test_departures_keep_the_bounds_only_where_they_mean_the_same():
    design = PLAN.design(STEADY).rounded()

    def bounds(**changes):
        return design.simulate(1, **changes).results["efficacy"].tolist()

    planned = design.summary["efficacy"].tolist()
    assert (
        bounds(looks=[Time(15), Time(25), Time(36)])
        == bounds(estimator=TESTS["weighted"])
        == planned
    )
    assert bounds(estimator=MaxCombo(**GREATER))[-1] > planned[-1] + 0.2
    assert bounds(looks=[Events(300)]) == pytest.approx([1.959964])


def test_a_design_with_one_analysis_simulates_its_test():
    design = MaxCombo().design(DELAYED).rounded()
    assert design.simulate(300, random_state=1).power.equals(
        nphstat.simulate(design.trial, MaxCombo(), n_trials=300, random_state=1).power
    )


def test_the_null_is_that_of_the_test_simulated():
    design, margin = PLAN.design(STEADY).rounded(), LogRank(null_hazard_ratio=1.3, **GREATER)
    assert (
        design.simulate(4000, trial="null", estimator=margin, random_state=1).power.item() < 0.035
    )
    with pytest.raises(ValueError, match="different margins"):
        design.simulate(10, trial="null", estimator=[margin, margin, TESTS["plain"]])
