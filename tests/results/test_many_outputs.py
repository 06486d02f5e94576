"""Moments are given where the covariance between outputs would not fit in memory."""

import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1000, 3))
STD = RNG.uniform(0.1, 0.2, X.shape)
RIDGE = Ridge().fit(X[:10], RNG.normal(size=(10, 1000)))
VAR = STD**2 @ RIDGE.coef_.T**2


def test_a_thousand_outputs_on_a_thousand_rows():
    tracemalloc.start()
    try:
        result = UncertaintyPropagator(RIDGE).predict_moments(X, X_std=STD)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1e9  # the covariance would take 8e9 bytes
    np.testing.assert_allclose(result.mean, RIDGE.predict(X), atol=1e-12)
    np.testing.assert_allclose(result.var, VAR)
    assert result.cov is None
    assert repr(result).startswith("Moments (exact), 1000 rows")
    with pytest.raises(ValueError, match="fewer rows"):
        _ = result.total_cov


def test_plain_sampling_just_past_the_limit():
    model = MonteCarloPropagator(RIDGE, n_samples=32, random_state=0)
    result = model.predict_moments(X[:501], X_std=STD[:501])
    assert result.cov is None
    assert np.mean(result.var / VAR[:501]) == pytest.approx(1, abs=0.3)


def test_a_few_rows_keep_their_covariance():
    result = UncertaintyPropagator(RIDGE).predict_moments(X[:2], X_std=STD[:2])
    root = RIDGE.coef_ * STD[1]
    np.testing.assert_allclose(result.cov[1], root @ root.T, atol=1e-14)
