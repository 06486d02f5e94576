"""The model's own error in every answer, against its covariance at drawn tables."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from opaque import Hidden
from propagators import AUTO, MONTE_CARLO
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    ConstantKernel,
    DotProduct,
    Matern,
    WhiteKernel,
)
from sklearn.linear_model import ARDRegression, BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import (
    Decay,
    Effect,
    UncertaintyPropagator,
    UnsupportedModelError,
    ValidatedRegressor,
)

RNG = np.random.default_rng(0)
TRAIN = RNG.normal(size=(14, 2))
Y = 3 + np.sin(TRAIN[:, 0]) + TRAIN[:, 1] + 0.2 * RNG.normal(size=14)
X = np.array([[0.0, 1], [1.5, 0.5], [-1, -1], [2, 1]])
T = np.array([0.0, 1, 3, 4])
EFFECTS = [Effect("noise", std=0.2), Effect("drift", std={0: 0.3}, shared=Decay(T, 2))]
GROUPS = [0, 0, 1, 0]
A = np.array([1.0, 2, 1, -0.5])
WEIGHTS = np.eye(2)[GROUPS].T * A


def process(kernel):
    gp = GaussianProcessRegressor(
        kernel + WhiteKernel(0.05), optimizer=None, normalize_y=True
    )
    return make_pipeline(StandardScaler(), gp).fit(TRAIN, Y)


MODELS = {
    "rbf": process(2 * RBF([1.5, 2]) + ConstantKernel(0.3) + 0.1 * DotProduct()),
    "matern": process(Matern(2.0, nu=2.5)),
    "bayesian": make_pipeline(PolynomialFeatures(2), BayesianRidge()).fit(TRAIN, Y),
    "ard": ARDRegression().fit(TRAIN, Y),
    "line": ValidatedRegressor(
        make_pipeline(PolynomialFeatures(2), LinearRegression())
    ).fit(TRAIN, Y),
    "svr": ValidatedRegressor(SVR()).fit(TRAIN, Y),
    "relative": ValidatedRegressor(SVR(), relative=True).fit(TRAIN, Y),
}


def own_covariance(name, table):
    """Return the fit's and the scatter's at one exact table, from first principles."""
    model = MODELS[name]
    identity = np.eye(len(table))
    if name in ("rbf", "matern"):
        noise = 0.05 * Y.var() * identity
        return model.predict(table, return_cov=True)[1] - noise, noise
    if name == "line":
        basis, new = map(model.estimator_[0].transform, (TRAIN, table))
        fit = new @ np.linalg.solve(basis.T @ basis, new.T)
        return model.scatter_**2 * fit, model.scatter_**2 * identity
    if name in ("svr", "relative"):
        scale = model.predict(table) if name == "relative" else np.ones(len(table))
        r = model.residuals_ / (Y - model.residuals_ if name == "relative" else 1)
        offset = r.mean() ** 2 + r.var(ddof=1) / len(r)
        return offset * np.outer(scale, scale), r.var(ddof=1) * np.diag(scale**2)
    # A variance is quadratic in the features, so midpoints give the covariance.
    last, features = (
        (model, table) if name == "ard" else (model[1], model[0].transform(table))
    )
    midpoints = ((features[:, None] + features) / 2).reshape(len(table) ** 2, -1)
    at = last.predict(midpoints, return_std=True)[1].reshape(len(table), -1) ** 2
    at -= 1 / last.alpha_
    return 2 * at - (at.diagonal()[:, None] + at.diagonal()) / 2, identity / last.alpha_


@cache
def drawn(name):
    """Return predictions, (n, N), and covariances, (n, 2, N, N), at Sobol tables."""
    z = stats.norm.ppf(stats.qmc.Sobol(12, seed=0).random(1024))
    tables = X + 0.2 * z[:, :8].reshape(-1, 4, 2)
    tables[:, :, 0] += (
        0.3 * z[:, 8:] @ np.linalg.cholesky(np.exp(-abs(T[:, None] - T) / 2)).T
    )
    predictions = MODELS[name].predict(tables.reshape(-1, 2)).reshape(-1, 4)
    return predictions, np.array([own_covariance(name, table) for table in tables])


def totals_of(prediction):
    return prediction.aggregate(by=GROUPS, weights=A, how="sum")


@pytest.mark.parametrize("name", MODELS)
def test_exact_inputs_give_the_models_own_covariance(name):
    fit, scatter = own_covariance(name, X)
    for part, cov in (True, fit + scatter), ("fit", fit):
        rows = AUTO(MODELS[name]).propagate(X, X_std=0, model_uncertainty=part)
        np.testing.assert_allclose(rows.moments().model_var, cov.diagonal(), rtol=1e-7)
        np.testing.assert_allclose(rows.covariance(), cov, atol=1e-8)
        expected = (WEIGHTS @ cov @ WEIGHTS.T).diagonal()
        np.testing.assert_allclose(
            totals_of(rows).moments().model_var, expected, rtol=1e-7
        )


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_plain", [False, True], ids=["auto", "monte carlo"])
def test_uncertain_inputs(name, is_plain):
    model = MONTE_CARLO(MODELS[name]) if is_plain else AUTO(MODELS[name])
    rows = model.propagate(X, effects=EFFECTS, model_uncertainty=True)
    bare = model.propagate(X, effects=EFFECTS)
    cov = drawn(name)[1].sum(axis=1).mean(axis=0)
    is_exact = not is_plain and name != "matern"
    tolerance = 4e-3 if is_exact else 2e-2

    own = rows.covariance() - bare.covariance()
    np.testing.assert_allclose(own, cov, atol=tolerance * rows.covariance().max())
    totals = totals_of(rows).moments()
    assert (totals.method == "exact") == is_exact
    gaps = totals.model_var - (WEIGHTS @ cov @ WEIGHTS.T).diagonal()
    assert (
        np.abs(gaps) < tolerance * (totals.model_var if is_exact else totals.total_var)
    ).all()
    if is_exact:
        np.testing.assert_allclose(own.diagonal(), rows.moments().model_var, rtol=1e-8)
        np.testing.assert_allclose(
            totals.total_var,
            (WEIGHTS @ rows.covariance() @ WEIGHTS.T).diagonal(),
            rtol=1e-8,
        )


def test_a_shared_offset_through_a_process_to_full_precision():
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    each = [
        A @ sum(own_covariance("rbf", X + z * np.array([0.4, 0]))) @ A for z in nodes
    ]
    offset = Effect("offset", std={0: 0.4}, shared=True)
    rows = UncertaintyPropagator(MODELS["rbf"]).propagate(
        X, effects=[offset], model_uncertainty=True
    )
    result = rows.aggregate(weights=A, how="sum").moments()
    assert result.model_var[0] == pytest.approx(
        weights @ each / weights.sum(), rel=1e-9
    )


@pytest.mark.parametrize("name", ["rbf", "bayesian"])
@pytest.mark.parametrize("is_plain", [False, True], ids=["auto", "monte carlo"])
def test_a_totals_distribution_is_a_mixture_of_normals(name, is_plain):
    predictions, cov = drawn(name)
    mean = predictions @ WEIGHTS.T
    std = np.sqrt(np.einsum("gi,npij,gj->ng", WEIGHTS, cov, WEIGHTS))
    model = MONTE_CARLO(MODELS[name]) if is_plain else AUTO(MODELS[name], rtol=0.03)
    rows = model.propagate(X, effects=EFFECTS, model_uncertainty=True)
    upper = totals_of(rows).interval(0.8).upper
    np.testing.assert_allclose(
        stats.norm.cdf(upper, mean, std).mean(axis=0), 0.9, atol=0.015
    )
    whole = np.cov(predictions.T) + cov.sum(axis=1).mean(axis=0)
    np.testing.assert_allclose(
        np.cov(rows.sample(3000).T), whole, atol=0.1 * whole.max()
    )


@pytest.mark.parametrize("name", ["rbf", "matern", "line", "relative"])
@pytest.mark.parametrize("by", ["input", "effect"])
def test_budgets_have_two_more_lines(name, by):
    rows = AUTO(MODELS[name]).propagate(X, effects=EFFECTS, model_uncertainty=True)
    for prediction, a in (rows, np.eye(4)), (totals_of(rows), WEIGHTS):
        budget = prediction.budget(by=by)
        assert budget.effect_names[-2:] == ["model: fit", "model: scatter"]
        expected = np.einsum("gi,pij,gj->gp", a, drawn(name)[1].mean(axis=0), a)
        gaps = budget.contribution[:, -2:] - expected
        assert (np.abs(gaps) < 0.015 * budget.var[:, None]).all()
        parts = (
            budget.contribution.sum(axis=1) + budget.correlation + budget.nonlinearity
        )
        np.testing.assert_allclose(parts, budget.var)
        np.testing.assert_allclose(
            budget.var, prediction.moments().total_var, rtol=0.02
        )
        assert (budget.sobol_first.sum(axis=1) < 1.01).all()
        assert "model: scatter" in repr(budget)


@pytest.mark.parametrize("relative", [False, True])
def test_a_tree_with_its_own_error_is_a_mixture_of_normals(relative):
    tree = DecisionTreeRegressor(max_depth=3, random_state=0)
    x = np.random.default_rng(0).normal(size=(2000, 1))
    y = 5 + x[:, 0] + 0.2 * np.random.default_rng(1).normal(size=2000)
    validated = ValidatedRegressor(tree, relative=relative).fit(x, y)
    rows = AUTO(validated).propagate([[0.3]], X_std=0.6, model_uncertainty=True)
    points = stats.norm(0.3, 0.6).ppf((np.arange(10**5) + 0.5) / 10**5)
    mixture = stats.norm(*validated.predict(points[:, None], return_std=True))
    levels = [mixture.cdf(limit).mean() for limit in rows.interval(0.9)]
    np.testing.assert_allclose(levels, [0.05, 0.95], atol=0.0015)
    below = rows.probability(upper=5).value
    np.testing.assert_allclose(below, mixture.cdf(5).mean(), atol=0.005)


def test_a_budget_without_effects_and_of_the_fit_alone():
    table = pd.DataFrame(TRAIN, columns=["a", "b"])
    line = ValidatedRegressor(LinearRegression()).fit(table, Y)
    rows = UncertaintyPropagator(line).propagate(
        table[:1], X_std=0.1, model_uncertainty="fit"
    )
    assert rows.budget().feature_names == ["a", "b", "model: fit"]
    assert len(rows.budget().to_frame()) >= 3


@pytest.mark.parametrize("package", ["fastrvm", "sklearn_rvm"])
def test_relevance_vectors(package):
    module = pytest.importorskip(package)
    model = (module.RVR if package == "fastrvm" else module.EMRVR)(
        kernel="rbf", gamma=0.3
    )
    model.fit(TRAIN, Y)
    twice = UncertaintyPropagator(model).propagate(
        X[[0, 0]], X_std=0, model_uncertainty=True
    )
    variance = model.predict(X[:1], return_std=True)[1][0] ** 2
    expected = variance - (1 - np.eye(2)) / float(model.beta_)
    np.testing.assert_allclose(twice.covariance(), expected, rtol=1e-4)


def test_a_variance_of_unknown_parts_serves_single_rows_alone():
    model = AUTO(Hidden(MODELS["ard"]))
    rows = model.propagate(X, X_std=0.1, model_uncertainty=True)
    known = AUTO(MODELS["ard"]).predict_moments(X, X_std=0.1, model_uncertainty=True)
    np.testing.assert_allclose(rows.moments().model_var, known.model_var, rtol=1e-3)
    for ask in rows.aggregate, rows.covariance, rows.budget, lambda: rows.sample(5):
        with pytest.raises(UnsupportedModelError, match="ValidatedRegressor"):
            ask()


@pytest.mark.parametrize("propagator", [AUTO, MONTE_CARLO], ids=["auto", "plain"])
@pytest.mark.parametrize("n_rows", [1, 3])
def test_the_draws_of_a_validated_line_follow_students_t(propagator, n_rows):
    line = ValidatedRegressor(LinearRegression()).fit(TRAIN[:6], Y[:6])
    design = np.c_[np.ones(6), TRAIN[:6]]
    _, squares, _, _ = np.linalg.lstsq(design, Y[:6], rcond=None)
    new = np.c_[np.ones(n_rows), X[:n_rows]]
    leverage = np.diag(new @ np.linalg.inv(design.T @ design) @ new.T)
    scale = np.sqrt(squares / 3 * (1 + leverage))

    rows = propagator(line).propagate(X[:n_rows], X_std=1e-6, model_uncertainty=True)
    t = (rows.sample(5000) - line.predict(X[:n_rows])) / scale
    assert stats.kstest(t, stats.t(3).cdf).pvalue.min() > 1e-3
