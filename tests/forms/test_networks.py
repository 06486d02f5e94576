"""The default MLPRegressor: one hidden layer of rectified units."""

import copy

import numpy as np
import pytest
from cases import CORRELATION, X, Y
from references.differences import differences
from references.rectifiers import network_moments
from scipy import stats
from sklearn.ensemble import BaggingRegressor, VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from sklearn_uncprop import (
    MonteCarloPropagator,
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

MEAN = np.array([0.25, -0.5, 1.0])
ROOTS = {
    "full": np.linalg.cholesky(CORRELATION),
    "rank_one": np.array([[1], [-0.5], [2]]),
}


def network(size=4, target=Y[:, 0], **options):
    return MLPRegressor(
        hidden_layer_sizes=size, max_iter=20, random_state=0, **options
    ).fit(X, target)


def awkward_network():
    """Units: ordinary, on its kink, a multiple of that, a mirror image, dead, idle."""
    model = network(6)
    model.coefs_[0] = np.array(
        [[0.3, 1, 2, -0.3, 1, 0], [0.7, -1, -2, -0.7, 1, 0], [-0.2, 0.5, 1, 0.2, 1, 0]]
    )
    model.intercepts_[0] = np.array([0.6, -1.25, -2.5, -0.4, -60, 0.3])
    return model


@pytest.mark.parametrize("std", [1e-9, 1e-3, 0.1, 1, 10])
@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize("build", [network, awkward_network])
def test_agrees_with_high_precision(build, root, std):
    model, root = build(), std * ROOTS[root]
    result = predict_moments(model, [MEAN], root @ root.T)
    np.testing.assert_allclose(
        np.ravel(tuple(result)), network_moments(model, MEAN, root), rtol=1e-9
    )


@pytest.mark.parametrize("std", [0.1, 0.3, 1])
def test_when_every_unit_is_dead(std):
    model = network(3)
    model.intercepts_[0] = -MEAN @ model.coefs_[0] - [0.5, 0.6, 0.55]
    root = std * ROOTS["full"]
    variance = predict_moments(model, [MEAN], root @ root.T).var[0]
    model.intercepts_[1] = np.zeros(1)
    assert variance == pytest.approx(
        network_moments(model, MEAN, root)[1], rel=1e-9, abs=0
    )


def test_zero_uncertainty_gives_predict():
    model = network(100)
    mean, var = predict_moments(
        model, X, X_std=np.outer(np.arange(len(X)) % 2, [1, 1, 1])
    )
    np.testing.assert_array_equal(mean[::2], model.predict(X)[::2])
    assert not var[::2].any()


def test_the_covariance_between_outputs():
    both = network(300, Y)
    total = copy.deepcopy(both)
    mixing = np.array([[1, 1], [2, -1]])
    total.coefs_[1] = both.coefs_[1] @ mixing
    cov = predict_moments(both, X[:2], CORRELATION).cov
    expected = predict_moments(total, X[:2], CORRELATION).var
    np.testing.assert_allclose(
        np.einsum("ia,nij,ja->na", mixing, cov, mixing), expected
    )


_SMALL = MLPRegressor(hidden_layer_sizes=30, max_iter=20, random_state=0)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(
            StandardScaler(),
            MLPRegressor(hidden_layer_sizes=300, max_iter=20, random_state=0),
        ),
        BaggingRegressor(_SMALL, 3, max_features=2, random_state=0),
        VotingRegressor(
            [
                ("net", _SMALL),
                ("cubic", make_pipeline(PolynomialFeatures(3), Ridge(30))),
            ]
        ),
    ],
)
def test_agrees_with_sampling(model):
    model.fit(X, Y[:, 0])
    exact = predict_moments(model, X[:2], 0.3 * CORRELATION)
    sampler = MonteCarloPropagator(model, n_samples=2**17, random_state=0)
    sampled = sampler.predict_moments(X[:2], 0.3 * CORRELATION)
    assert np.all(np.abs(exact.mean - sampled.mean) < 5 * sampled.mean_error)
    assert np.all(np.abs(exact.var - sampled.var) < 5 * sampled.var_error)


def test_the_budget():
    model = network(8)
    budget = UncertaintyPropagator(model).predict_budget([MEAN], X_std=[0.5, 1, 0])
    np.testing.assert_allclose(
        budget.sensitivity[0], differences(model, MEAN[None], 1e-5)[:, 0], atol=1e-9
    )
    z = np.linspace(-7, 7, 1401)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    mesh = np.stack(np.meshgrid(z / 2, z, 0, indexing="ij"), axis=-1).reshape(-1, 3)
    values = model.predict(MEAN + mesh).reshape(len(z), len(z)) - budget.mean
    first = np.array(
        [weights @ (values @ weights) ** 2, weights @ (weights @ values) ** 2]
    )
    np.testing.assert_allclose(budget.sobol_first[0, :2], first / budget.var, atol=1e-6)
    np.testing.assert_allclose(
        budget.sobol_total[0, :2], 1 - first[::-1] / budget.var, atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "dist", "cause"),
    [
        ({"size": (3, 3)}, "normal", "has 2 of 'relu'"),
        ({"activation": "tanh"}, "normal", "has 1 of 'tanh'"),
        ({}, "uniform", "normal inputs only"),
    ],
)
def test_refusals(options, dist, cause):
    with pytest.raises(UnsupportedModelError, match=f"{cause}.*MonteCarloPropagator"):
        predict_moments(network(**options), X[:1], X_std=1, dist=dist)
