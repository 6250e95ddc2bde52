"""Trials and data that many tests share."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import nphstat
from nphstat import (
    RMST,
    Enrollment,
    Exponential,
    FlemingHarrington,
    HazardRatio,
    LogRank,
    MaxCombo,
    Milestone,
    Projection,
    Steps,
    Stratum,
    Trial,
)

DELAYED = Trial(
    control=Exponential(median=12),
    hazard_ratio=Steps([1, 0.65], breaks=[4]),
    enrollment=Enrollment(rates=[25], durations=[20]),
    follow_up=16,
    dropout=Exponential(rate=0.001),
)
STEADY = DELAYED.replace(hazard_ratio=0.7)
STRATIFIED = DELAYED.replace(
    strata={"low": Stratum(0.3, control=Exponential(median=18)), "high": Stratum(0.7)}
)


def every_test(horizon=18, **options):
    """One of each kind, by name. Projection is left out of one-sided lists."""
    tests = {
        "log-rank": LogRank(**options),
        "FH(0,1)": LogRank(FlemingHarrington(0, 1), **options),
        "MaxCombo": MaxCombo(**options),
        "RMST": RMST(horizon, **options),
        "milestone": Milestone(horizon, **options),
        "Cox": HazardRatio(**options),
    }
    two_sided = options.get("alternative", "two-sided") == "two-sided"
    return tests | ({"projection": Projection(**options)} if two_sided else {})


def tied_data(seed, n=120):
    rng = np.random.default_rng(seed)
    group = rng.integers(2, size=n)
    duration = np.ceil(rng.exponential(10 + 5 * group))
    columns = {"duration": duration, "event": rng.random(n) < 0.75, "group": group}
    return pd.DataFrame(columns | {"stratum": rng.choice(["a", "b"], n)})


def between(low, high):
    return st.floats(low, high).map(lambda x: round(x, 3))


medians = between(4, 30)
simple_models = st.one_of(
    st.builds(Exponential, median=medians),
    st.builds(
        nphstat.PiecewiseExponential,
        medians=st.tuples(medians, medians),
        breaks=st.tuples(between(1, 9)),
    ),
    st.builds(nphstat.Weibull, shape=between(0.5, 2.5), median=medians),
    st.builds(nphstat.LogLogistic, shape=between(0.7, 2.5), median=medians),
    st.builds(nphstat.LogNormal, sigma=between(0.5, 1.5), median=medians),
)
exponentials = st.builds(Exponential, median=medians)
labels = st.one_of(st.text(max_size=6), st.integers(-3, 3), st.just("type"))
models = st.one_of(
    simple_models,
    st.builds(nphstat.Cure, between(0.05, 0.4), simple_models),
    st.builds(
        nphstat.Mixture,
        st.dictionaries(labels, simple_models, min_size=2, max_size=2),
        st.just([0.25, 0.75]),
    ),
    st.builds(
        nphstat.Progression,
        before=exponentials,
        after=exponentials,
        progression=exponentials,
        clock=st.sampled_from(["forward", "reset"]),
    ),
)
rules = st.recursive(
    st.one_of(
        st.builds(nphstat.Time, between(5, 50)),
        st.builds(nphstat.Events, st.integers(5, 120)),
        st.builds(nphstat.Enrolled, st.integers(20, 200), between(1, 9)),
        st.builds(nphstat.AfterPrevious, between(4, 30)),
    ),
    lambda inner: st.builds(
        lambda a, b, later: a & b if later else a | b, inner, inner, st.booleans()
    ),
    max_leaves=4,
)


@st.composite
def trials(draw):
    rare = st.none() | st.builds(Exponential, median=between(60, 300))
    by_arm = rare | st.builds(nphstat.ByArm, control=rare, experimental=rare)
    names = draw(st.none() | st.lists(labels, min_size=2, max_size=2, unique=True))
    ramp = st.builds(
        Enrollment,
        rates=st.tuples(between(0, 20), between(15, 40)),
        durations=st.just([3]),
        n=st.just(400),
    )
    return Trial(
        control=draw(models),
        hazard_ratio=draw(
            between(0.4, 0.8)
            | st.builds(Steps, st.tuples(st.just(1), between(0.4, 0.7)), st.just([2]))
        ),
        enrollment=draw(
            ramp | st.builds(Enrollment, n=st.just(300), duration=st.just(0) | between(1, 20))
        ),
        follow_up=draw(between(20, 30)),
        dropout=draw(by_arm),
        switching=draw(by_arm),
        ratio=draw(st.sampled_from([1, 2, 0.5, 1.5])),
        max_follow_up=draw(st.none() | between(19, 40)),
        strata=names and {names[0]: Stratum(0.4, control=draw(models)), names[1]: Stratum(0.6)},
    )
