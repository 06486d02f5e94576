"""What is read is what was fitted; anything else is noticed."""

import numpy as np
import pytest
from cases import BY_NAME, FRAME, X, Y
from references.quadrature import Grid, assert_agrees
from sklearn.compose import make_column_transformer
from sklearn.ensemble import BaggingRegressor
from sklearn.feature_selection import VarianceThreshold
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import UnsupportedModelError, predict_moments


def test_a_degree_changed_after_the_fit():
    x = np.linspace(-5, 5, 11)[:, None]
    model = make_pipeline(PolynomialFeatures(2), LinearRegression()).fit(
        x, x[:, 0] ** 2
    )
    model[0].set_params(degree=1)
    mean, var = predict_moments(model, [[3]], X_std=1)
    assert (mean, var) == (pytest.approx(10), pytest.approx(38))


@pytest.mark.parametrize("std", [1e-12, 1])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("last", [Ridge(), SVR(), DecisionTreeRegressor()])
def test_a_misread_slope_is_noticed(last, dtype, std, monkeypatch):
    """The means go through transform, so only a displaced point can show this."""
    model = make_pipeline(VarianceThreshold(), last).fit(X, Y[:, 0])
    monkeypatch.setattr(VarianceThreshold, "transform", lambda self, X: X[:, ::-1])
    with pytest.raises(UnsupportedModelError, match="fitted attributes"):
        predict_moments(model, X[:1].astype(dtype), X_std=[std, 0, 0])


def test_an_exact_text_column_under_bagging():
    steps = make_column_transformer((OneHotEncoder(), [3]), remainder="passthrough")
    model = BaggingRegressor(make_pipeline(steps, SVR()), 3, random_state=0)
    model.fit(FRAME, Y[:, 0])
    grid = Grid(FRAME[:1], [0], ["normal"], std=0.2)
    assert_agrees(predict_moments(model, FRAME[:2], X_std={"a": 0.2}), grid, model)


@pytest.mark.parametrize("name", ["gp", "gp_two_outputs"])
def test_a_chain_keeps_the_first_models_own_uncertainty(name):
    first = predict_moments(
        BY_NAME[name].estimator, X[:2], X_std=0.1, model_uncertainty=True
    )
    between = first.mean.reshape(2, -1)
    k = between.shape[1]
    total = LinearRegression().fit(np.eye(k + 1, k), [1] * k + [0])
    expected = first.cov.sum(axis=(1, 2)) + first.model_var.reshape(2, -1).sum(axis=1)
    np.testing.assert_allclose(
        predict_moments(total, between, first.total_cov).var, expected
    )
