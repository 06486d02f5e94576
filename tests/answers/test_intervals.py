"""Intervals from the exact moments."""

import numpy as np
import pytest
from cases import BY_NAME, X
from jcgm import ADDITIVE, fitted
from scipy import stats

from sklearn_uncprop import UncertaintyPropagator, UnsupportedModelError


def wrapped(name):
    return UncertaintyPropagator(BY_NAME[name].estimator)


@pytest.mark.parametrize("assume", [None, "normal"])
def test_an_affine_model_of_normal_inputs_is_exact(assume):
    model = wrapped("ridge_two_outputs")
    interval = model.predict_interval(X[:2], X_std=0.1, coverage=0.9, assume=assume)
    std = 0.1 * np.linalg.norm(model.estimator.coef_, axis=1)
    np.testing.assert_allclose(
        tuple(interval), stats.norm.interval(0.9, model.predict(X[:2]), std)
    )
    assert (interval.method, interval.coverage) == ("exact", 0.9)


def test_the_additive_model():
    """JCGM 101:2008, 9.2.2."""
    example = ADDITIVE["9.2.2"]
    model = UncertaintyPropagator(fitted(lambda *inputs: sum(inputs), 4))
    example.check(
        "95 % half-width about 0", model.predict_interval(**example.arguments).upper[0]
    )


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("SVR", {}, "SVR is not affine"),
        ("Ridge", {"dist": stats.poisson(2)}, "an input is scipy.stats.poisson"),
        ("BayesianRidge", {"model_uncertainty": True}, "the model's own variance"),
    ],
)
def test_otherwise_the_caller_chooses(name, options, cause):
    model = wrapped(name)
    with pytest.raises(
        UnsupportedModelError, match=f"{cause}.*'normal'.*'chebyshev'.*MonteCarlo"
    ):
        model.predict_interval(X[:2], X_std=0.1, **options)
    moments = model.predict_moments(X[:2], X_std=0.1, **options)
    std = np.sqrt(moments.var if moments.total_var is None else moments.total_var)
    for assume, factor in [("normal", 1.959963985), ("chebyshev", 20**0.5)]:
        interval = model.predict_interval(X[:2], X_std=0.1, assume=assume, **options)
        assert interval.method == assume
        assert interval.model_uncertainty == ("model_uncertainty" in options)
        np.testing.assert_allclose(interval.upper - moments.mean, factor * std)
        np.testing.assert_allclose(moments.mean - interval.lower, factor * std)


@pytest.mark.parametrize("assume", [None, "normal"])
def test_a_model_without_a_variance_of_its_own_is_told_so(assume):
    with pytest.raises(UnsupportedModelError, match="PLSRegression has no predictive"):
        wrapped("PLSRegression").predict_interval(
            X[:2], X_std=0.1, assume=assume, model_uncertainty=True
        )


@pytest.mark.parametrize(
    "fault", [{"coverage": 95}, {"coverage": 1.0}, {"assume": "student"}]
)
def test_bad_options(fault):
    with pytest.raises(ValueError, match=f"{next(iter(fault))} must be"):
        wrapped("Ridge").predict_interval(X[:1], X_std=1, **fault)
