"""The propagator as a scikit-learn estimator."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from cases import X, Y
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_uncprop import (
    MonteCarloPropagator,
    RBFExpansion,
    UncertaintyPropagator,
    predict_moments,
)

y = Y[:, 0]


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [
        UncertaintyPropagator(model)
        for model in (Ridge(), SVR(), GaussianProcessRegressor())
    ]
    + [
        UncertaintyPropagator(LogisticRegression(), response_method="predict_proba"),
        MonteCarloPropagator(DecisionTreeClassifier(random_state=0)),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_fit_leaves_the_callers_estimator_alone():
    inner = Ridge().fit(X, y)
    coef = inner.coef_.copy()
    model = UncertaintyPropagator(inner).fit(X, 2 * y)
    np.testing.assert_array_equal(inner.coef_, coef)
    assert model.predict_moments(X[:1], X_std=1).var == pytest.approx(4 * coef @ coef)


def test_a_frozen_estimator_survives_fit_and_clone():
    inner = SVR().fit(X, y)
    model = clone(UncertaintyPropagator(FrozenEstimator(inner))).fit(X, -y)
    expected = predict_moments(inner, X[:2], X_std=0.1)
    np.testing.assert_array_equal(
        model.predict_moments(X[:2], X_std=0.1).mean, expected.mean
    )


def test_nothing_goes_stale():
    inner = KernelRidge(kernel="rbf").fit(X, y)
    model = UncertaintyPropagator(inner)
    before = model.predict_moments(X[:2], X_std=0.1).var
    inner.fit(X, 3 * y)
    np.testing.assert_allclose(model.predict_moments(X[:2], X_std=0.1).var, 9 * before)
    inner.set_params(gamma=2.0)
    np.testing.assert_allclose(
        model.predict_moments(X[:2], X_std=1e-9).mean, inner.predict(X[:2])
    )


@pytest.mark.parametrize(
    "estimator",
    [Ridge(), GaussianProcessRegressor(), make_pipeline(GaussianProcessRegressor())],
)
def test_unfitted_models_are_refused(estimator):
    with pytest.raises(NotFittedError, match="call fit"):
        predict_moments(estimator, X, X_std=0.1)


@pytest.mark.parametrize("estimator", [Ridge, None, "svr"])
def test_a_non_estimator_is_refused(estimator):
    with pytest.raises(ValueError, match="instance of a regressor"):
        UncertaintyPropagator(estimator).predict_moments(X, X_std=0.1)


def test_a_search_without_refit_is_refused():
    search = GridSearchCV(Ridge(), {"alpha": [1]}, refit=False).fit(X, y)
    with pytest.raises(ValueError, match="refit=True"):
        predict_moments(search, X, X_std=0.1)


def test_the_propagator_can_be_the_last_step_of_a_search():
    pipeline = make_pipeline(StandardScaler(), UncertaintyPropagator(SVR()))
    grid = {"uncertaintypropagator__estimator__C": [0.1, 10]}
    search = GridSearchCV(pipeline, grid).fit(100 * X, y)
    plain = make_pipeline(StandardScaler(), SVR(C=10)).fit(100 * X, y)
    expected = predict_moments(plain, 100 * X[:3], X_std=5).var
    np.testing.assert_allclose(
        predict_moments(search, 100 * X[:3], X_std=5).var, expected
    )

    scaler, last = search.best_estimator_
    inside = last.predict_moments(
        scaler.transform(100 * X[:3]), X_std=5 / scaler.scale_
    )
    np.testing.assert_allclose(inside.var, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_fit_parameters_reach_the_estimator(routing):
    weights = np.arange(len(X), dtype=float)
    with sklearn.config_context(enable_metadata_routing=routing):
        inner = Ridge().set_fit_request(sample_weight=True) if routing else Ridge()
        key = "sample_weight" if routing else "uncertaintypropagator__sample_weight"
        pipeline = make_pipeline(UncertaintyPropagator(inner)).fit(
            X, y, **{key: weights}
        )
    np.testing.assert_allclose(
        pipeline[-1].estimator_.coef_, Ridge().fit(X, y, weights).coef_
    )


def test_a_routing_alias_reaches_the_estimator():
    weights = np.arange(len(X), dtype=float)
    with sklearn.config_context(enable_metadata_routing=True):
        model = UncertaintyPropagator(Ridge().set_fit_request(sample_weight="w"))
        fitted = [clone(model).fit(X, y, w=weights)]
        fitted += [make_pipeline(model).fit(X, y, w=weights)[-1]]
    for each in fitted:
        expected = Ridge().fit(X, y, weights).coef_
        np.testing.assert_allclose(each.estimator_.coef_, expected)


@pytest.mark.parametrize("target", [y, Y[:, :1], Y], ids=["n", "n_by_1", "n_by_2"])
@pytest.mark.parametrize(
    "estimator",
    [
        LinearRegression(),
        Ridge(),
        KernelRidge(kernel="rbf"),
        GaussianProcessRegressor(alpha=0.1),
    ],
    ids=lambda each: type(each).__name__,
)
@pytest.mark.parametrize("n_rows", [1, 3, 70])
def test_shapes_follow_predict(estimator, target, n_rows):
    model = clone(estimator).fit(X, target)
    result = predict_moments(model, X[:n_rows], X_std=0.1)
    shape = model.predict(X[:n_rows]).shape
    assert result.mean.shape == result.var.shape == result.std.shape == shape
    assert result.cov.shape == (n_rows, *[target.size // len(X)] * 2)


def test_to_frame_keeps_the_index():
    frame = pd.DataFrame(X, columns=list("abc"), index=range(100, 170))
    one = predict_moments(Ridge().fit(frame, y), frame[5:8], X_std=0.1)
    assert list(one.to_frame().index) == [105, 106, 107]
    np.testing.assert_array_equal(one.to_frame()["std"], one.std)
    two = predict_moments(Ridge().fit(frame, Y), frame[5:8], X_std=0.1)
    np.testing.assert_array_equal(two.to_frame()["mean"], two.mean)


def test_rbf_expansion_is_the_formula():
    model = RBFExpansion(
        [[0, 0], [1, 2]], [[1, 0], [2, 3]], length_scale=[1, 2], intercept=[5, 6]
    )
    expected = [[5 + 1 + 2 / np.e, 6 + 3 / np.e]]
    np.testing.assert_allclose(clone(model).fit().predict([[0, 0]]), expected)


@pytest.mark.parametrize(
    "fault",
    [
        {"weights": [1, 2, 3]},
        {"weights": [1, np.nan]},
        {"length_scale": 0},
        {"length_scale": [1, 2, 3]},
        {"intercept": [1, 2]},
        {"centres": [[0, np.inf], [1, 1]]},
    ],
)
def test_rbf_expansion_names_a_bad_parameter(fault):
    options = {"centres": np.eye(2), "weights": [1, 2], "length_scale": 1} | fault
    with pytest.raises(ValueError, match=next(iter(fault))):
        predict_moments(RBFExpansion(**options), [[0, 0]], X_std=1)
