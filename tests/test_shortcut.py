"""A single row through an RBF model takes a shortcut, which must change no answer."""

import numpy as np
import pytest
from cases import BY_NAME, CASES, INPUTS, over
from hypothesis import assume, given
from hypothesis import strategies as st
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVR
from surrogates import KINDS, RECIPES, describe, random_expansion, surrogate

from sklearn_uncprop import (
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)
from sklearn_uncprop._exact.shortcut import shortcut_moments


def shortcut(model, X, X_cov=None, X_std=None, dist=None):
    call = UncertaintyPropagator(model)._call(X, X_cov, X_std, None, None, dist, True)
    return shortcut_moments(call)


def narrow(case, inputs):
    """Shrink the table's uncertainties, so that few nodes suffice."""
    arguments, _ = case.arguments(inputs)
    name = "X_cov" if "X_cov" in arguments else "X_std"
    return arguments | {name: arguments[name] / (100 if name == "X_cov" else 10)}


@pytest.mark.parametrize("inputs", ["correlated", "uniform", "skewed"])
# SparsePCA's own transform fails on a single row.
@over([case for case in CASES if case.name != "SparsePCA_rbf"])
def test_one_row_is_answered_as_among_others(case, inputs):
    arguments = narrow(case, inputs)
    if case.is_refused(inputs):
        with pytest.raises(UnsupportedModelError):
            predict_moments(case.estimator, case.rows(1), **arguments)
        return
    alone = predict_moments(case.estimator, case.rows(1), **arguments)
    among = predict_moments(case.estimator, case.rows(2), **arguments)
    for name in ("mean", "var", "cov"):
        np.testing.assert_allclose(
            getattr(alone, name), getattr(among, name)[:1], rtol=2e-9, strict=True
        )


@pytest.mark.parametrize("inputs", sorted(set(INPUTS) - {"skewed"}))
@pytest.mark.parametrize("name", ["SVR", "gp_two_outputs", "text_gp", "GridSearchCV"])
def test_ordinary_models_take_it(name, inputs):
    case = BY_NAME[name]
    assert shortcut(case.estimator, case.rows(1), **narrow(case, inputs)) is not None


@pytest.mark.parametrize("ratio", [1e-9, 1e-5, 1e-2, 0.1, 0.3])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", [name for name in RECIPES if name != "noisy_30"])
def test_fitted_gaussian_processes(name, kind, ratio):
    fitted, rng = surrogate(name), np.random.default_rng(1)
    mean = rng.uniform(-0.8, 0.8, len(fitted.length_scale))
    ours, theirs = describe(kind, ratio * fitted.length_scale, rng)
    result = shortcut(fitted.model, [mean], **ours)
    if result is None:
        assert name != "noisy_1"
    else:
        expected = fitted.reference(mean, **theirs)
        np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=5e-10)


@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(KINDS),
    decades=st.lists(st.floats(-9, -0.5), min_size=1, max_size=3),
    extent=st.sampled_from([0.01, 1, 10, 1e4]),
)
def test_its_error_bound_holds(seed, kind, decades, extent):
    model, mean, ours, expected = random_expansion(seed, kind, decades, extent)
    result = shortcut(model, [mean], **ours)
    assume(result is not None)
    np.testing.assert_allclose(np.ravel(tuple(result)), expected, rtol=5e-10)


def test_an_imputed_entry_stays_exact():
    X = np.random.default_rng(0).normal(size=(30, 2))
    model = make_pipeline(SimpleImputer(missing_values=-1), SVR()).fit(X, X.sum(axis=1))
    found = predict_moments(model, [[-1, 0.5]], X_std=0.01).var
    expected = predict_moments(model, [[X[:, 0].mean(), 0.5]], X_std=[0, 0.01]).var
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_overridden_predictions_are_refused():
    class Clipped:
        def predict(self, X):
            return np.minimum(super().predict(X), 100)

    class ClippedSVR(Clipped, SVR):
        pass

    class ClippedPipeline(Clipped, Pipeline):
        pass

    for model in (ClippedSVR(), ClippedPipeline([("svr", SVR())])):
        with pytest.raises(UnsupportedModelError, match="overrides"):
            predict_moments(model.fit([[0], [1]], [0, 1]), [[0.5]], X_std=0.01)
