"""Probabilities of being within limits, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from opaque import Formula, auto
from propagators import AUTO, BOTH
from scipy import stats
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import (
    Effect,
    Probability,
    UncertaintyPropagator,
    UnsupportedModelError,
)

IDENTITY = LinearRegression().fit([[0], [1]], [0, 1])
IDENTITY.coef_ = np.ones(1)
IDENTITY.intercept_ = 0.0
EXACT = UncertaintyPropagator(IDENTITY)
TWO_OUTPUTS = LinearRegression().fit([[0], [1]], [[0, 1], [1, -1]])  # x and 1 − 2x


def above(z):
    return math.erfc(z / math.sqrt(2)) / 2


def assert_within_rtol(result, truth):
    allowed = np.maximum(0.01 * np.sqrt(truth * (1 - truth)), 1e-5)
    assert (np.abs(result.value - truth) <= allowed).all()
    assert (np.abs(result.value - truth) <= 4 * result.error + 1e-7).all()


@pytest.mark.parametrize(
    ("value", "effect", "limits", "expected"),
    [
        (-5.47, Effect("zener", std=0.05), {"upper": -5.4}, 0.9192433),
        (509.7, Effect("burst", std=8.6), {"lower": 490}, 0.9890095),
        (13.6, Effect("oil", std=1.8), {"lower": 12.5, "upper": 16.3}, 0.6626298),
        (106.5876095, Effect("speed", std=0.02, relative=True), {"lower": 100}, 0.999),
        (2.3666226, Effect("nandrolone", std=0.2, dof=9), {"lower": 2}, 0.95),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_the_examples_of_jcgm_106(value, effect, limits, expected):
    """JCGM 106:2012, 7.3, 7.4 and 8.3.3, recomputed to seven digits."""
    result = EXACT.propagate([[value]], effects=[effect]).probability(**limits)
    assert result.value[0] == pytest.approx(expected, abs=1e-7)
    assert result.error.tolist() == [0]
    sampled = auto(lambda x: x).propagate([[value]], effects=[effect])
    assert_within_rtol(sampled.probability(**limits), expected)


@pytest.mark.parametrize("z", [6, 12, 30])
def test_far_tails_keep_their_digits_on_both_sides(z):
    rows = EXACT.propagate([[0]], X_std=1)
    total = EXACT.propagate([[0]] * 4, X_std=0.5).aggregate(how="sum")
    for prediction in rows, total:
        for result, expected in [
            (prediction.probability(lower=z), above(z)),
            (prediction.probability(upper=-z), above(z)),
            (prediction.probability(z, z + 0.1), above(z) - above(z + 0.1)),
            (prediction.probability(-z - 0.1, -z), above(z) - above(z + 0.1)),
        ]:
            assert result.method == "exact"
            np.testing.assert_allclose(result.value, expected, rtol=1e-9)


@BOTH
def test_the_lower_limit_is_open_and_the_upper_closed(propagator):
    certain = propagator(IDENTITY).propagate([[2], [3]], X_std=[[0], [0]])
    assert certain.probability(2, 3).value.tolist() == [0, 1]
    tree = DecisionTreeRegressor().fit([[0], [1]], [0.1, 0.7])
    atoms = propagator(tree).propagate([[0.4]], X_std=0.1)
    low = 1 - above(1)
    assert atoms.probability(upper=0.1).value == pytest.approx(low, abs=0.004)
    assert atoms.probability(0.1, 0.7).value == pytest.approx(1 - low, abs=0.004)
    assert atoms.probability(lower=0.7).value == 0


def test_a_skewed_prediction_from_its_centre_to_its_tail():
    limits = np.exp([-2, -0.5, 0, 1, 3, 3.7])
    prediction = auto(np.exp).propagate(np.zeros((6, 1)), X_std=1)
    result = prediction.probability(lower=limits)
    assert_within_rtol(result, stats.lognorm(1).sf(limits))


def test_a_limit_that_is_crossed_twice():
    result = auto(np.square).propagate([[0.5]], X_std=1).probability(upper=0.3)
    assert_within_rtol(result, stats.ncx2(1, 0.25).cdf(0.3))


@BOTH
@pytest.mark.parametrize("is_total", [False, True])
def test_a_sampled_zero_or_one_has_an_error(propagator, is_total):
    prediction = propagator(Formula(np.tanh)).propagate([[0], [1]], X_std=0.3)
    if is_total:
        prediction = prediction.aggregate()
    for side, expected in ("lower", 0), ("upper", 1):
        result = prediction.probability(**{side: 2})
        assert result.method == "monte carlo"
        np.testing.assert_allclose(result.value, expected, atol=1e-5)
        assert ((result.error > 0) & (result.error < 1e-3)).all()
        assert (result.n_samples > 0).all()


def test_the_exact_method_does_not_assume_a_normal_prediction():
    with pytest.raises(UnsupportedModelError, match='method="auto"'):
        EXACT.propagate([[0]], X_std=1, dist=stats.poisson(2)).probability(upper=0.5)


def test_the_models_own_uncertainty_counts_when_asked():
    x = np.linspace(0, 1, 20)[:, None]
    y = 2 * x[:, 0] + np.random.default_rng(0).normal(0, 0.3, 20)
    model = BayesianRidge().fit(x, y)
    z = np.linspace(-8, 8, 801)
    mean, std = model.predict(0.5 + 0.1 * z[:, None], return_std=True)
    expected = np.average(stats.norm.cdf(1.3, mean, std), weights=stats.norm.pdf(z))
    prediction = AUTO(model).propagate([[0.5]], X_std=0.1, model_uncertainty=True)
    assert prediction.probability(upper=1.3).value == pytest.approx(expected, abs=0.004)


@BOTH
def test_a_limit_for_each_row_and_output(propagator):
    prediction = propagator(TWO_OUTPUTS).propagate([[0], [1], [2]], X_std=0.5)
    mean = np.array([[0, 1], [1, -1], [2, -3]])
    for upper in 0.5, np.array([[0.5, 0], [1, 1], [np.inf, -2]]):
        result = prediction.probability(upper=upper)
        expected = stats.norm.cdf(upper, mean, [0.5, 1])
        np.testing.assert_allclose(result.value, expected, atol=0.005)
        assert result.error.shape == result.upper.shape == (3, 2)
        assert result.lower is None


@BOTH
def test_a_classifiers_probability_of_passing_a_threshold(propagator):
    model = LogisticRegression().fit([[0], [1], [2], [3]], ["no", "no", "yes", "yes"])
    threshold = (np.log(0.7 / 0.3) - model.intercept_[0]) / model.coef_[0, 0]
    wrapped = propagator(model, response_method="predict_proba")
    result = wrapped.propagate([[2]], X_std=0.5).probability(lower=0.7)
    found = result.to_frame().loc[0, ("value", "yes")]
    assert found == pytest.approx(above((threshold - 2) / 0.5), abs=0.005)


def test_the_result_has_the_labels_of_the_rows():
    table = pd.DataFrame({"x": [0.0, 1.0]}, index=["a", "b"])
    model = UncertaintyPropagator(LinearRegression().fit(table, [0, 1]))
    result = model.propagate(table, X_std=1).probability(upper=1)
    assert isinstance(result, Probability)
    expected = {"a": 1 - above(1), "b": 0.5}
    assert result.to_frame()["value"].to_dict() == pytest.approx(expected)


def test_labelled_limits_are_not_read_by_position():
    table = pd.DataFrame({"x": [0.0, 10.0]}, index=["a", "b"])
    model = UncertaintyPropagator(LinearRegression().fit(table, [0, 10]))
    upper = pd.Series({"b": 10.0, "a": 1.0})
    result = model.propagate(table, X_std=1).probability(upper=upper)
    np.testing.assert_allclose(result.value, [1 - above(1), 0.5])


@BOTH
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"lower": 2, "upper": 1},
        {"lower": [0, 0, 2], "upper": 1},
        {"upper": np.nan},
        {"lower": [0, np.nan, 0]},
        {"upper": [1, 2]},
        {"upper": np.ones((3, 3))},
        {"upper": "high"},
        {"upper": 1j},
    ],
    ids=str,
)
def test_bad_limits(propagator, limits):
    prediction = propagator(IDENTITY).propagate([[0], [1], [2]], X_std=1)
    with pytest.raises(ValueError, match=r"lower|upper"):
        prediction.probability(**limits)


@given(
    mean=st.floats(-100, 100),
    std=st.floats(0.01, 100),
    dof=st.sampled_from([None, 1, 2.5, 30]),
    coverage=st.floats(0.01, 0.9999),
)
def test_an_interval_holds_its_coverage(mean, std, dof, coverage):
    prediction = EXACT.propagate([[mean]], effects=[Effect("a", std=std, dof=dof)])
    lower, upper = prediction.interval(coverage)
    parts = [(None, lower), (lower, upper), (upper, None)]
    found = [prediction.probability(*limits).value[0] for limits in parts]
    tail = (1 - coverage) / 2
    np.testing.assert_allclose(found, [tail, coverage, tail], rtol=1e-6)
