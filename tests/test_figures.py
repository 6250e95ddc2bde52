import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from scipy.stats import norm

import nphstat
from nphstat import Events, Exponential, GroupSequential, LogRank, MaxCombo, Mixture, Monitor, Time
from tests.examples import DELAYED, STEADY, STRATIFIED, tied_data

DESIGN = (
    GroupSequential(LogRank(alternative="greater"), 2, futility=nphstat.PocockSpending())
    .design(STEADY)
    .rounded()
)
GROUPS = Mixture(
    {"_a $x$": Exponential(median=24), r"b $\frac$": Exponential(median=8)}, [0.2, 0.8]
)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax):
    """Each labelled line's points, once the figure is seen to render with labelled axes."""
    ax.figure.savefig(io.BytesIO())
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_kaplan_meier_curves_join_those_of_lifelines():
    data = tied_data(1)
    own = data.query("group == 1")
    theirs = KaplanMeierFitter(label="lifelines").fit(own["duration"], own["event"])
    ax = theirs.plot_survival_function()
    assert nphstat.KaplanMeier().fit(data).plot(ax=ax, at_risk=[0, 10]) is ax
    x, y = drawn(ax)["1"]
    np.testing.assert_allclose(y, theirs.predict(x))
    assert [text.get_text() for text in ax.texts[-3:]] == [
        "1",
        str(len(own)),
        str((own["duration"] >= 10).sum()),
    ]


def test_weights_and_components():
    fitted = MaxCombo(stratified=False).fit(tied_data(1))
    np.testing.assert_allclose(
        drawn(fitted.plot_weights())["FH(1, 0)"], fitted.risk_table_[["time", "survival"]].T
    )
    result = fitted.test()
    ax = result.plot()
    assert [bar.get_height() for bar in ax.patches] == result.components["z"].tolist()
    assert drawn(ax)["Critical value"][1, 0] == result.critical_value


@pytest.mark.parametrize(
    ("kind", "formula"),
    [
        ("survival", lambda t: 0.5 ** (0.7 * t / 12)),
        ("cumulative_incidence", lambda t: 1 - 0.5 ** (0.7 * t / 12)),
        ("hazard", lambda t: 0.7 * np.log(2) / 12),
        ("cumulative_hazard", lambda t: 0.7 * t * np.log(2) / 12),
    ],
)
def test_a_trials_curves(kind, formula):
    x, y = drawn(STEADY.plot(kind))["Experimental"]
    np.testing.assert_allclose(y, formula(x), atol=1e-15)


def test_hazard_ratios_states_and_counts():
    x, y = drawn(STRATIFIED.plot("hazard_ratio"))["low"]
    np.testing.assert_allclose(y, np.where(x < 4, 1, 0.65))
    x, y = drawn(DELAYED.replace(dropout=None).plot("states"))["on control"][:, :40]
    np.testing.assert_allclose(y, 0.5 ** (x / 12))
    x, y = drawn(STRATIFIED.plot("expected", stratum="low"))["Enrolled"]
    np.testing.assert_allclose(y, 7.5 * np.minimum(x, 20))


def test_subgroups_keep_their_labels_as_text():
    lines = drawn(GROUPS.plot("shares", until=24))
    assert [y[-1] for _, y in lines.values()] == pytest.approx([0.5, 0.5])
    ax = GROUPS.plot("subgroups", until=24)
    assert len(ax.get_legend().texts) == len(ax.collections) == 2
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(0.2)


def test_the_diagram_has_names_and_rates():
    rates = {"before": 0.01, "after": 0.2, "progression": 0.03}
    model = nphstat.Progression(**{name: Exponential(rate=x) for name, x in rates.items()})
    ax = DELAYED.replace(control=model, experimental=GROUPS).plot("diagram")
    ax.figure.savefig(io.BytesIO())
    assert {text.get_text() for text in ax.texts} >= {
        "Control",
        "Progressed",
        "0.01",
        "0.2",
        "0.03",
        "20%",
    }


def test_a_designs_figures():
    table = DESIGN.summary
    np.testing.assert_allclose(drawn(DESIGN.plot())["Futility"], table[["events", "futility"]].T)
    np.testing.assert_allclose(drawn(DESIGN.plot("p"))["Efficacy"][1], norm.sf(table["efficacy"]))
    np.testing.assert_allclose(
        drawn(DESIGN.plot("hazard_ratio"))["Efficacy"][1], table["efficacy_hr"]
    )
    np.testing.assert_allclose(
        drawn(DESIGN.plot("spending"))["Alpha (0.025 in all)"][1, 1:], table["alpha_spent"] / 0.025
    )
    fixed = LogRank().design(STEADY)
    assert np.interp(fixed.n, *drawn(fixed.plot())["Log-rank"]) == pytest.approx(0.9)
    assert np.interp(16, *drawn(fixed.plot("size"))["Subjects"]) == pytest.approx(fixed.n)


def test_a_monitor_a_simulation_and_a_forecast():
    data = STEADY.sample(1, cut=Events(150))
    assert drawn(Monitor(DESIGN).partial_fit(data).plot())["Observed"].ravel().tolist() == [
        150,
        LogRank().test(data).z,
    ]
    run = DESIGN.simulate(200, random_state=1)
    ax = run.plot()
    assert [bar.get_height() for bar in ax.patches[:2]] == run.summary["reject"].tolist()
    assert drawn(ax)["Design"][1].tolist() == DESIGN.summary["reject"].tolist()
    found = nphstat.forecast(STEADY.sample(1, cut=Time(15)), 250, n=500, random_state=1)
    assert np.interp(
        found.estimate, *drawn(found.plot())["Forecast, with 90% band"]
    ) == pytest.approx(250, abs=1)
