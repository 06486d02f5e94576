"""Least squares and ridge, against published values and dense algebra."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, MONTE_CARLO
from scipy import stats
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from sklearn_uncprop import Effect, UncertaintyPropagator, ValidatedRegressor


@pytest.fixture
def example(data_directory):
    text = (data_directory / "calibration_examples.json").read_text(encoding="utf-8")

    def fitted(name, **params):
        (found,) = (x for x in json.loads(text)["examples"] if x["id"] == name)
        X = np.array(found["inputs"]["x"], dtype=float)[:, None]
        line = ValidatedRegressor(LinearRegression()).fit(
            X, found["inputs"]["y"], **params
        )
        return line, [check["recomputed"] for check in found["checks"]]

    return fitted


def test_the_iso_line_with_known_errors(example):
    line, _ = example("iso28037_equal_weights", y_std=0.5)
    model = UncertaintyPropagator(line)
    result = model.predict_moments([[3.5]], X_std=0.2, model_uncertainty=True)
    assert line.scatter_ == 0
    assert result.method == "exact"
    assert np.sqrt(result.total_var[0]) == pytest.approx(0.40711194535953, rel=1e-12)


def test_the_iso_line_of_unknown_scale(example):
    line, checks = example("iso28037_unknown_scale")
    model = UncertaintyPropagator(line)
    for part, expected in ("fit", checks[4][1]), (True, checks[5]):
        result = model.predict_moments([[3.5]], X_std=0, model_uncertainty=part)
        assert np.sqrt(result.model_var[0]) == pytest.approx(expected, rel=1e-12)
    assert (line.scatter_, line.dof_) == pytest.approx((checks[3], 4))
    assert line.predict([[3.5]], return_std=True)[1] == pytest.approx(checks[5])


def test_norris(example):
    line, checks = example("nist_norris")
    X = [[100.0], [500], [1000]]
    new = UncertaintyPropagator(line).propagate(X, X_std=0, model_uncertainty=True)
    curve = UncertaintyPropagator(line).propagate(X, X_std=0, model_uncertainty="fit")
    interval = new.interval()
    np.testing.assert_allclose(np.transpose([*interval]), checks[4], rtol=1e-12)
    np.testing.assert_allclose(interval.dof, 34)
    assert interval.method == "exact"
    np.testing.assert_allclose(curve.moments().model_var ** 0.5, checks[3], rtol=1e-10)
    sums = [x.aggregate(how="sum").moments().total_var[0] for x in (curve, new)]
    np.testing.assert_allclose(np.sqrt(sums), checks[5], rtol=1e-10)

    drawn = MONTE_CARLO(line, n_samples=2**17).propagate(
        X, X_std=0, model_uncertainty=True
    )
    np.testing.assert_allclose(np.transpose([*drawn.interval()]), checks[4], atol=0.025)


def hat(model, X, weights, new):
    """Refit to each unit vector: the predictions are this matrix times y."""
    name = f"{model.steps[-1][0]}__sample_weight"
    return model.fit(X, np.eye(len(X)), **{name: weights}).predict(new)


@pytest.mark.parametrize("seed", range(12))
def test_against_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    n = 25
    X = rng.normal(size=(n, 2))
    X = np.column_stack([X, X[:, 0]]) if seed % 3 == 0 else X  # a deficient rank
    y = X[:, 0] - X[:, 1] + rng.normal(size=n)
    weights = rng.uniform(0.2, 3, n) if seed % 2 else np.ones(n)
    y_std = rng.uniform(0, 0.3, n)
    has_intercept = seed % 4 != 1
    last = Ridge(3.0) if seed > 5 else LinearRegression()
    model = make_pipeline(
        PolynomialFeatures(1, include_bias=False),
        last.set_params(fit_intercept=has_intercept),
    )
    offsets = rng.integers(0, 4, n)
    effects = [
        Effect("noise", std={1: 0.1}),
        Effect("offset", std={1: 0.2}, shared=offsets),
    ]
    name = f"{model.steps[-1][0]}__sample_weight"
    validated = ValidatedRegressor(model).fit(
        X, y, effects=effects, y_std=y_std, **{name: weights}
    )

    slope = validated.estimator_[-1].coef_[1]
    V = np.diag(y_std**2 + (0.1 * slope) ** 2)
    V += (0.2 * slope) ** 2 * np.equal.outer(offsets, offsets)
    M = np.eye(n) - hat(model, X, weights, X)
    T = M.T @ np.diag(weights) @ M
    variance = (y @ T @ y - np.trace(T @ V)) / np.trace(T)
    assert validated.scatter_**2 == pytest.approx(variance, rel=1e-8)

    new = X[:4] * 2
    A = hat(model, X, weights, new)
    expected = A @ (V + variance * np.eye(n)) @ A.T + variance * np.eye(4)
    rows = UncertaintyPropagator(validated).propagate(
        new, X_std=0, model_uncertainty=True
    )
    np.testing.assert_allclose(rows.covariance(), expected, atol=1e-8)


def test_the_rank_is_the_fits_own():
    x = np.linspace(1e3, 1e4, 30)[:, None]
    y = np.random.default_rng(0).normal(size=30)
    model = make_pipeline(PolynomialFeatures(6), LinearRegression())
    validated = ValidatedRegressor(model).fit(x, y)
    rank = validated.estimator_[-1].rank_
    assert rank < 6
    assert validated.dof_ == pytest.approx(30 - rank - 1)


def test_groups_are_split_as_in_the_analysis_of_variance():
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(6), [3, 5, 4, 8, 2, 6])
    y = rng.normal(size=6)[site] + 0.5 * rng.normal(size=len(site))
    X = pd.DataFrame({"x": 0.0, "site": site})
    validated = ValidatedRegressor(LinearRegression(), groups="site").fit(X, y)

    sizes = np.bincount(site)
    means = np.bincount(site, y) / sizes
    within = np.sum((y - means[site]) ** 2) / (len(y) - 6)
    n0 = (len(y) - sizes @ sizes / len(y)) / 5
    between = (sizes @ (means - y.mean()) ** 2 / 5 - within) / n0
    new = pd.DataFrame({"x": 0.0, "site": ["a", "a", "b"]})
    rows = UncertaintyPropagator(validated).propagate(
        new, X_std=0, model_uncertainty=True
    )
    cov = rows.covariance()
    assert cov[0, 0] - cov[0, 1] == pytest.approx(within)
    assert cov[0, 1] - cov[0, 2] == pytest.approx(between)
    assert list(validated.feature_names_in_) == ["x"]

    without_sites = UncertaintyPropagator(validated).propagate(
        new[["x"]], X_std=0, model_uncertainty=True
    )
    np.testing.assert_allclose(without_sites.moments().model_var, cov.diagonal())
    assert np.isfinite(without_sites.interval().upper).all()
    with pytest.raises(ValueError, match=r"needs those columns.*site"):
        without_sites.aggregate()


def test_several_outputs_are_each_as_if_alone():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 2))
    Y = X @ [[1, 2], [0, -1]] + rng.normal(size=(20, 2)) * [1, 0.5]

    def answers(y, y_std):
        validated = ValidatedRegressor(Ridge()).fit(X, y, X_std=0.05, y_std=y_std)
        validated = pickle.loads(pickle.dumps(validated))
        rows = AUTO(validated).propagate(X[:3], X_std=0.3, model_uncertainty=True)
        total = rows.aggregate().moments().model_var
        return (
            rows.moments().model_var,
            rows.covariance(),
            total,
            rows.budget().contribution,
        )

    for together, *alone in zip(answers(Y, [0.1, 0.3]), *map(answers, Y.T, [0.1, 0.3])):
        np.testing.assert_allclose(together, np.stack(alone, axis=-1))


def test_a_prediction_interval_with_an_uncertain_reading():
    X = np.arange(6.0)[:, None]
    y = 2 * X[:, 0] + [0.3, -0.2, -0.4, 0.5, 0.1, -0.3]
    line = ValidatedRegressor(LinearRegression()).fit(X, y)
    interval = AUTO(line).predict_interval([[5.0]], X_std=0.2, model_uncertainty=True)
    _, std = line.predict([[5.0]], return_std=True)
    whole = np.hypot(std, 0.2 * line.estimator_.coef_)
    dof = 4 * (whole / std) ** 4
    np.testing.assert_allclose(interval.dof, dof)
    half_width = (interval.upper - interval.lower) / 2
    np.testing.assert_allclose(half_width, stats.t(dof).ppf(0.975) * whole, rtol=0.01)
