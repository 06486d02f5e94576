"""The worked examples of the GUM's supplements, through fitted models."""

import numpy as np
import pytest
from jcgm import ADDITIVE, BIVARIATE, COMPARISON_LOSS, fitted

from sklearn_uncprop import predict_moments


@pytest.mark.parametrize("name", COMPARISON_LOSS)
def test_comparison_loss(name):
    """JCGM 101:2008, 9.4. First-order propagation gives u = 0 at the origin."""
    example = COMPARISON_LOSS[name]
    model = fitted(lambda a, b: 1e6 * (a**2 + b**2), 2, degree=2, scale=0.01)
    result = predict_moments(model, **example.arguments)
    example.check("mean", result.mean[0])
    example.check("u", result.std[0])


@pytest.mark.parametrize("clause", ADDITIVE)
def test_additive_model(clause):
    """JCGM 101:2008, 9.2."""
    example = ADDITIVE[clause]
    model = fitted(lambda *inputs: sum(inputs), 4)
    example.check("u", predict_moments(model, **example.arguments).std[0])


@pytest.mark.parametrize("clause", BIVARIATE)
def test_bivariate_additive_model(clause):
    """JCGM 102:2011, 9.2."""
    example = BIVARIATE[clause]
    model = fitted(lambda a, b, c: np.column_stack([a + c, b + c]), 3)
    result = predict_moments(model, **example.arguments)
    np.testing.assert_allclose(result.mean, 0, atol=1e-14)
    for u in result.std[0]:
        example.check("u(Y1) = u(Y2)", u)
    example.check("r(Y1,Y2)", result.cov[0, 0, 1] / result.std.prod())


def test_the_covariance_of_one_model_feeds_a_second():
    first = fitted(lambda a, b: np.column_stack([a * b, a + b**2, a * b]), 2, degree=2)
    second = fitted(lambda p, q, r: 2 * p - q + r, 3)
    whole = fitted(lambda a, b: 3 * a * b - a - b**2, 2, degree=2)
    rows = [[1, 2], [0, -1]]
    between = predict_moments(first, rows, half_width=0.5)
    result = predict_moments(second, between.mean, between.cov)
    np.testing.assert_allclose(
        tuple(result), tuple(predict_moments(whole, rows, half_width=0.5))
    )
