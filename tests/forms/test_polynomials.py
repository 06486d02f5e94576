"""Polynomial models, against closed forms."""

import numpy as np
import pytest
from cases import BY_NAME, X, Y
from hypothesis import given
from hypothesis import strategies as st
from references.quadrature import Grid, assert_agrees
from sklearn.base import clone
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import UnsupportedModelError, predict_moments


def test_a_square_at_zero():
    model = make_pipeline(PolynomialFeatures(2), LinearRegression())
    model.fit([[-1], [0], [2]], [1, 0, 4])
    mean, var = predict_moments(model, [[0]], X_std=10)
    assert (mean[0], var[0]) == pytest.approx((100, 20_000), rel=1e-12)


@pytest.mark.parametrize("name", ["quadratic", "Ridge", "gp", "nystroem"])
def test_adding_a_constant_to_y_leaves_the_variance_alone(name):
    results = [
        predict_moments(
            clone(BY_NAME[name].estimator).fit(X, Y[:, 0] + shift), X[:5], X_std=0.01
        )
        for shift in (0, 1000)
    ]
    np.testing.assert_allclose(results[1].var, results[0].var, rtol=1e-9)
    np.testing.assert_allclose(results[1].mean, results[0].mean + 1000, rtol=1e-12)


def test_degree_two_in_a_hundred_features():
    """For x'Ax + b'x the variance is g'Γg + 2 tr(AΓAΓ), with g the gradient."""
    rng = np.random.default_rng(0)
    data, root = rng.normal(size=(30, 100)), rng.normal(size=(100, 100)) / 10
    model = make_pipeline(PolynomialFeatures(2), Ridge()).fit(data, data[:, 0] ** 2)
    coef, cov = model[-1].coef_, root @ root.T
    quadratic = np.zeros((100, 100))
    quadratic[np.triu_indices(100)] = coef[101:]
    quadratic = (quadratic + quadratic.T) / 2
    gradient = coef[1:101] + 2 * quadratic @ data[0]
    mean, var = predict_moments(model, data[:3], cov)
    assert mean[0] == pytest.approx(
        model.predict(data[:1])[0] + np.sum(quadratic * cov)
    )
    curvature = 2 * np.trace(quadratic @ cov @ quadratic @ cov)
    assert var[0] == pytest.approx(gradient @ cov @ gradient + curvature, rel=1e-11)


def test_degree_four_in_ten_features():
    """(a·x)⁴ is a polynomial in one normal variable, whose moments are known."""
    direction, mean, std = np.linspace(0.1, 1, 10), np.linspace(-1, 0.5, 10), 0.2
    data = np.random.default_rng(0).normal(size=(1200, 10))
    model = make_pipeline(PolynomialFeatures(4), LinearRegression()).fit(
        data, (data @ direction) ** 4
    )
    m, s = mean @ direction, std**2 * direction @ direction
    expected = 16 * m**6 * s + 168 * m**4 * s**2 + 384 * m**2 * s**3 + 96 * s**4
    assert predict_moments(model, [mean], X_std=std).var[0] == pytest.approx(
        expected, rel=1e-8
    )


@given(
    st.integers(1, 9),
    st.sampled_from(["normal", "uniform", "triangular", "arcsine"]),
    st.floats(1e-3, 3),
)
def test_any_degree(degree, dist, std):
    model = KernelRidge(kernel="poly", degree=degree, gamma=0.1).fit(X[:, :2], Y[:, 0])
    grid = Grid(X[:1, :2], [0, 1], [dist] * 2, std=std, count=20)
    assert_agrees(
        predict_moments(model, X[:1, :2], X_std=std, dist=dist), grid, model, rtol=1e-9
    )


@pytest.mark.parametrize(
    "model",
    [SVR(kernel="poly", degree=6), make_pipeline(PolynomialFeatures(4), Ridge())],
)
def test_too_large_an_expansion_is_refused(model):
    data = np.random.default_rng(0).normal(size=(2, 70))
    model.fit(data, [0, 1])
    with pytest.raises(
        UnsupportedModelError, match=r"too large.*70 features.*10,000,000"
    ):
        predict_moments(model, data, X_std=0.1)
