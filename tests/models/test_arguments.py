import math
import pickle

import lifelines
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_waltons
from numpy.testing import assert_allclose

import nphstat
from nphstat import (
    Cure,
    Exponential,
    Hazard,
    LogLogistic,
    LogNormal,
    Mixture,
    PiecewiseExponential,
    Progression,
    Steps,
    Weibull,
)
from nphstat.models import as_model

ONE = Exponential(rate=1)


@pytest.mark.parametrize(
    "call",
    [
        "Exponential(median=12)",
        "Exponential(probability=0.05, by=12)",
        "PiecewiseExponential(rates=[0.1, 0], breaks=[6])",
        "PiecewiseExponential(breaks=[6], medians=[12, 18])",
        "Weibull(shape=2, median=12)",
        "LogLogistic(shape=2, scale=12)",
        "LogNormal(sigma=1, median=12)",
        "Steps(values=[1, 0.65], breaks=[4])",
        "Cure(fraction=0.2, model=Exponential(rate=1))",
        "Mixture(components={'a': Exponential(rate=1), 'b': Exponential(rate=2)}, "
        "weights=[0.5, 0.5])",
        "Progression(before=Exponential(rate=1), after=Exponential(rate=2), "
        "progression=Exponential(rate=3), clock='reset')",
        "Hazard(function=sqrt, breaks=[2])",
    ],
)
def test_a_model_is_a_value_that_reads_like_its_call(call):
    model = eval(call, {**vars(nphstat.models), "sqrt": np.sqrt})
    assert repr(model) == call
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model == model.replace()
    assert hash(copy) == hash(model)


def test_arrays_and_series_are_copied():
    rates = np.array([0.1, 0.2])
    model = PiecewiseExponential(rates, pd.Series([6]))
    rates[0] = 9
    assert model == PiecewiseExponential([0.1, 0.2], [6])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            Exponential,
            ValueError,
            "exactly one of rate=, median=, or probability= with by=; got none",
        ),
        (lambda: Exponential(rate=1, median=2), ValueError, "got rate and median"),
        (lambda: Exponential(probability=0.05), ValueError, "got probability"),
        (lambda: Exponential(probability=5, by=12), ValueError, "For 5%, pass 0.05"),
        (lambda: Exponential(rate=-1), ValueError, "rate must be .* at least 0, got -1"),
        (lambda: Exponential(rate=math.inf), ValueError, "rate must be a finite"),
        (lambda: Exponential(median="12"), TypeError, "median must be a number"),
        (lambda: Weibull(shape=0, scale=1), ValueError, "shape must be"),
        (lambda: Weibull(shape=1e-5, median=1), ValueError, "less extreme shape"),
        (lambda: LogLogistic(shape=1, scale=math.nan), ValueError, "scale must be"),
        (lambda: LogNormal(sigma=1), ValueError, "exactly one of median="),
        (lambda: PiecewiseExponential([1, 2], [3, 4]), ValueError, "one value more than breaks"),
        (lambda: PiecewiseExponential([1, 2], [0]), ValueError, "first piece starts at 0"),
        (lambda: PiecewiseExponential([1, 2, 3], [4, 4]), ValueError, "breaks must increase"),
        (lambda: PiecewiseExponential([1], medians=[1]), ValueError, "not both"),
        (lambda: PiecewiseExponential([1], np.arange(1, 10**5)), ValueError, "limit is 10000"),
        (lambda: Steps([1, -1], [2]), ValueError, r"values\[1\]"),
        (lambda: Steps([1, 2], 4), TypeError, "breaks must be a list"),
        (lambda: Cure(20, ONE), ValueError, "For 20%, pass 0.2"),
        (lambda: Cure(0.2, 12), TypeError, r"Exponential\(median=12\)"),
        (lambda: Cure(0.2, np.sqrt), TypeError, r"Hazard\(function\)"),
        (lambda: Cure(0.2, Steps([1])), TypeError, "PiecewiseExponential"),
        (lambda: Mixture([ONE, ONE], [1, 2]), ValueError, "sum to 3"),
        (lambda: Mixture([ONE, ONE], [1]), ValueError, "each of the 2 components"),
        (lambda: Mixture([], []), ValueError, "sum to 0"),
        (lambda: Mixture({"a": ONE}, {"b": 1}), ValueError, "name the subgroups"),
        (lambda: Mixture(ONE, [1]), TypeError, "list or a dict"),
        (
            lambda: Progression(before=ONE, after=ONE, progression=0.1),
            TypeError,
            "progression must",
        ),
        (
            lambda: Progression(before=ONE, after=ONE, progression=ONE, clock="x"),
            ValueError,
            "reset",
        ),
        (lambda: Hazard(0.1), TypeError, "function of time"),
        (lambda: ONE.survival([1, -2]), ValueError, "t must be at least 0, got -2"),
        (lambda: ONE.hazard(math.nan), ValueError, "got nan"),
        (lambda: ONE.survival("3"), TypeError, "t must be a number"),
        (lambda: ONE.survival(np.timedelta64(3, "D")), TypeError, "unit of the model"),
        (lambda: ONE.quantile(50), ValueError, "q must be between 0 and 1"),
        (ONE.sample, TypeError, "needs n"),
        (lambda: ONE.sample(2.5), ValueError, "whole number"),
        (lambda: ONE.sample(10**12), ValueError, "at most"),
        (lambda: ONE.sample(3, given=[1, 2]), ValueError, "each of the 3 draws"),
        (lambda: ONE.sample(3, given=math.inf), ValueError, "can survive"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize(
    ("wrap", "allowed"), [(lambda m: Cure(0.1, m), 9), (lambda m: Mixture([m] * 4, [0.25] * 4), 4)]
)
def test_nesting_has_a_limit(wrap, allowed):
    model = ONE
    for _ in range(allowed):
        model = wrap(model)
    with pytest.raises(ValueError, match="the limits are 1000 and 10"):
        wrap(model)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lifelines.ExponentialFitter, Exponential),
        (lifelines.WeibullFitter, Weibull),
        (lifelines.LogLogisticFitter, LogLogistic),
        (lifelines.LogNormalFitter, LogNormal),
        (lambda: lifelines.PiecewiseExponentialFitter([20, 50]), PiecewiseExponential),
        (lambda: lifelines.MixtureCureFitter(lifelines.WeibullFitter()), Cure),
        (lifelines.GeneralizedGammaFitter, Hazard),
        (lambda: lifelines.SplineFitter([6, 45, 75]), Hazard),
    ],
)
def test_a_parametric_lifelines_fit_keeps_its_curves(make, kind):
    data, t = load_waltons(), np.array([5.0, 25, 55, 70])
    fitter = make().fit(data["T"], data["E"])
    survival, hazard = fitter.survival_function_at_times(t), fitter.hazard_at_times(t)
    model = as_model(fitter, "control")
    assert type(model) is kind
    assert model == as_model(fitter, "control")
    fitter.fit(data["T"] * 1.1, data["E"])
    assert_allclose(model.survival(t), survival, rtol=1e-9)
    assert_allclose(model.hazard(t), hazard, rtol=1e-9)
    assert model.survival(np.median(model.sample(4000, random_state=1))) == pytest.approx(
        0.5, abs=0.03
    )


def test_other_lifelines_models_are_refused_with_a_way_out():
    with pytest.raises(
        TypeError, match=r"control is a lifelines KaplanMeierFitter.*PiecewiseFitter"
    ):
        as_model(lifelines.KaplanMeierFitter().fit([1, 2, 3]), "control")
    with pytest.raises(TypeError, match="WeibullAFTFitter"):
        as_model(lifelines.WeibullAFTFitter(), "control")
    with pytest.raises(ValueError, match="not fitted"):
        as_model(lifelines.WeibullFitter(), "control")
