"""A model that computes in float32 has the sensitivities of its formula."""

import numpy as np
import pytest
from opaque import Formula, auto
from propagators import BOTH
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import Effect

X = np.array([[3.0, 5.0], [10.0, 20.0]])
STD = np.array([0.001, 0.3])
SLOPES = np.array([45, -7])


def plane(a, b):
    return 2000 + 45 * np.float32(a) - 7 * np.float32(b)


def widened_plane(a, b):
    """Its dtype does not show the rounding."""
    return plane(a, b).astype(float)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("function", [plane, widened_plane])
def test_a_small_error_keeps_its_sensitivity(function, dtype):
    budget = auto(function).predict_budget(X.astype(dtype), X_std=STD)
    contribution = (SLOPES * STD) ** 2
    np.testing.assert_allclose(budget.sensitivity, [SLOPES] * 2, rtol=0.01)
    np.testing.assert_allclose(budget.contribution, [contribution] * 2, rtol=0.02)
    np.testing.assert_allclose(budget.var, contribution.sum(), rtol=0.01)


def test_a_curved_model():
    model = auto(lambda a, b: 2000 + 45 * np.sin(np.float32(a)) - np.float32(b) ** 2)
    budget = model.predict_budget(X, X_std=STD)
    expected = np.column_stack([45 * np.cos(X[:, 0]), -2 * X[:, 1]])
    np.testing.assert_allclose(budget.sensitivity, expected, rtol=0.01)


def test_the_effective_degrees_of_freedom():
    effects = [Effect("a", std=[0.001, 0], dof=2), Effect("b", std=[0, 0.005])]
    interval = auto(plane).predict_interval(X, effects=effects)
    expected = 2 * (1 + (0.035 / 0.045) ** 2) ** 2
    np.testing.assert_allclose(interval.dof, expected, rtol=0.03)


def test_the_budget_of_a_total():
    prediction = auto(plane).propagate(X, X_std=STD)
    budget = prediction.aggregate(how="sum").budget()
    np.testing.assert_allclose(
        budget.contribution, [2 * (SLOPES * STD) ** 2], rtol=0.02
    )


@BOTH
def test_moments_and_limits_far_below_the_value(propagator):
    model = propagator(Formula(plane))
    mean = 2000 + X @ SLOPES
    moments = model.predict_moments(X, X_std=[0.001, 0])
    np.testing.assert_allclose(moments.mean, mean, rtol=0, atol=0.01 * 0.045)
    np.testing.assert_allclose(moments.var, 0.045**2, rtol=0.01)
    upper = model.predict_interval(X, X_std=[0.001, 0]).upper
    np.testing.assert_allclose((upper - mean) / 0.045, 1.96, atol=0.03)


def test_a_real_step_is_not_taken_for_rounding():
    tree = DecisionTreeRegressor().fit([[0], [1]], [2000, 2001])
    model = auto(lambda a: np.float32(tree.predict(a[:, None])))
    assert np.isnan(model.predict_budget([[0.45]], X_std=0.1).sensitivity).all()
