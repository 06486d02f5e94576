"""The model's own variance, averaged over the inputs."""

import warnings

import numpy as np
import pytest
from cases import BY_NAME, CASES, COLUMNS, X, Y, gp, over
from crossing import crossed
from flint import arb, arb_mat, ctx
from references.quadrature import Grid, standard_rule
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import ARDRegression
from sklearn.model_selection import GridSearchCV

from sklearn_uncprop import (
    MonteCarloPropagator,
    PrecisionWarning,
    UnsupportedModelError,
    predict_moments,
)

BAYESIAN = [case for case in CASES if case.has_model_variance]


def own_variance(model, X):
    return model.predict(X, return_std=True)[1] ** 2


@crossed(BAYESIAN, for_each=["correlated", "uniform"])
def test_agrees_with_quadrature(case, inputs):
    rows, (ours, theirs) = case.rows(2), case.arguments(inputs)
    result = predict_moments(case.estimator, rows, model_uncertainty=True, **ours)
    grid = Grid(rows[1:], COLUMNS, **theirs)
    expected = grid.weights @ own_variance(case.estimator, grid.points)
    np.testing.assert_allclose(result.model_var[1], expected, rtol=1e-8)
    np.testing.assert_array_equal(result.total_var, result.var + result.model_var)
    np.testing.assert_array_equal(
        result.var, predict_moments(case.estimator, rows, **ours).var
    )


@over(BAYESIAN)
def test_zero_uncertainty_gives_return_std(case):
    rows, spread = case.rows(4), np.array(case.arguments("normal")[0]["X_std"])
    expected = own_variance(case.estimator, rows)
    exact = predict_moments(case.estimator, rows, X_std=0, model_uncertainty=True)
    np.testing.assert_array_equal(exact.model_var, expected)
    nearly = predict_moments(
        case.estimator, rows, X_std=1e-9 * spread, model_uncertainty=True
    )
    np.testing.assert_allclose(nearly.model_var, expected, rtol=1e-9)


@pytest.mark.parametrize(("n_features", "std"), [(2, 1.5), (12, 0.5)])
def test_wide_inputs_and_many_features(n_features, std):
    """E[k k'] has a closed form, and K is well conditioned here."""
    data = np.random.default_rng(0).normal(size=(40, n_features))
    model = gp(RBF(1.0)).fit(data, data[:, 0])
    middle, gaps = (data[:, None] + data) / 2 - data[0], data[:, None] - data
    exponent = np.sum(middle**2 / (1 + 2 * std**2) + gaps**2 / 4, axis=2)
    second = np.exp(-exponent) / (1 + 2 * std**2) ** (n_features / 2)
    expected = 1 - np.trace(np.linalg.solve(model.L_ @ model.L_.T, second))
    result = predict_moments(model, data[:1], X_std=std, model_uncertainty=True)
    assert result.model_var[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("std", [1e-6, 0.01, 0.3])
@pytest.mark.parametrize("alpha", [1e-2, 1e-6, 1e-10])
def test_a_badly_conditioned_gp_is_right_or_warns(alpha, std):
    centres = np.tile(np.linspace(-2, 2, 15), 2)[:, None]  # every point twice
    model = GaussianProcessRegressor(RBF(1.0), alpha=alpha, optimizer=None)
    model.fit(centres, np.sin(centres[:, 0]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = predict_moments(model, centres[5:7], X_std=std, model_uncertainty=True)

    nodes, weights = standard_rule("normal", 60)
    with ctx.workprec(300):
        points = [arb(centres[5, 0]) + arb(std) * arb(z) for z in nodes]
        kernel = arb_mat(
            [[(-(x - c) * (x - c) / 2).exp() for x in points] for c in centres[:, 0]]
        )
        solved = np.array(arb_mat(model.L_.tolist()).solve(kernel).tolist())
        expected = weights @ [float(1 - column @ column) for column in solved.T]
    assert np.all(result.model_var >= 0)
    assert [w.category for w in caught] == [PrecisionWarning] * (alpha < 1e-8)
    assert result.model_var[0] == pytest.approx(expected, rel=1e-8, abs=1e-14)


def test_through_a_search_and_with_every_feature_pruned():
    search = GridSearchCV(ARDRegression(), {"threshold_lambda": [1e-9]}).fit(X, Y[:, 0])
    result = predict_moments(search, X[:2], X_std=1, model_uncertainty=True)
    np.testing.assert_allclose(result.model_var, 1 / search.best_estimator_.alpha_)


@pytest.mark.parametrize(
    "name", ["Ridge", "SVR", "text_linear", "voting", "scaled_target"]
)
def test_other_models_refuse(name):
    case = BY_NAME[name]
    with pytest.raises(UnsupportedModelError, match="has no predictive variance"):
        predict_moments(case.estimator, case.rows(2), X_std=0, model_uncertainty=True)


def test_it_is_absent_unless_asked_for():
    result = predict_moments(BY_NAME["gp"].estimator, X[:1], X_std=1)
    assert result.model_var is None
    assert result.total_var is None


def test_sampling_never_asks_for_a_matrix_of_draws_by_draws(monkeypatch):
    model, sizes = BY_NAME["sklearn_rvm"].estimator, []
    original = type(model).predict

    def watched(self, X, return_std=False):
        sizes.append(len(X) * return_std)
        return original(self, X, return_std)

    options = {"X_std": 0.1, "model_uncertainty": True}
    expected = predict_moments(model, X[:16], **options).model_var
    monkeypatch.setattr(type(model), "predict", watched)
    found = MonteCarloPropagator(model, random_state=0).predict_moments(
        X[:16], **options
    )
    np.testing.assert_allclose(found.model_var, expected, rtol=1e-3)
    assert 0 < max(sizes) <= 1024
