"""A marker of a missing value is found, wherever the part that reads it is held."""

from dataclasses import dataclass

import numpy as np
import pytest
from propagators import BOTH
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

X = np.random.default_rng(0).normal(size=(200, 2))
y = X @ [1.0, 10.0]
MARKED = X.copy()
MARKED[:20, 1] = -999


def imputing(model):
    return make_pipeline(SimpleImputer(missing_values=-999), model)


@BOTH
def test_at_any_depth(propagator):
    inner = imputing(Ridge())
    for _ in range(4):  # each level triples the time of scikit-learn's own predict
        inner = make_pipeline(inner)
    search = GridSearchCV(inner, {"verbose": [False]}, cv=2).fit(MARKED, y)
    slope = np.diff(search.predict([[0, -999], [1, -999]]))
    result = propagator(search).predict_moments(MARKED[:1], X_std=0.1)
    assert result.std == pytest.approx(0.1 * slope, rel=0.01)


@BOTH
@pytest.mark.parametrize("ensemble", [True, False])
def test_in_a_calibrated_classifier(propagator, ensemble):
    model = CalibratedClassifierCV(imputing(LogisticRegression()), ensemble=ensemble)
    model.fit(MARKED, y > -3)
    wrapped = propagator(model, response_method="predict_proba")
    result = wrapped.predict_moments(MARKED[:1], X_std=[0, 0.1])
    assert model.predict_proba(MARKED[:1])[0, 1] > 0.5
    np.testing.assert_allclose(result.mean, model.predict_proba(MARKED[:1]), 1e-12)
    assert not result.var.any()


@dataclass(slots=True)
class Slotted:
    model: object


class Holder:
    def __init__(self, held, fetch):
        self.held = held
        self.fetch = fetch
        self.circle = [self]

    def predict(self, X):
        return self.fetch(self.held).predict(X=X)


@BOTH
@pytest.mark.parametrize(
    ("hold", "fetch"),
    [
        (lambda model: {"site": [model]}, lambda held: held["site"][0]),
        (lambda model: np.array([[Slotted(model)]]), lambda held: held[0, 0].model),
        (lambda model: {model}, lambda held: next(iter(held))),
    ],
)
def test_in_any_holder(propagator, hold, fetch):
    inner = imputing(Ridge()).fit(MARKED, y)
    result = propagator(Holder(hold(inner), fetch)).predict_moments(
        MARKED[:1], X_std=0.1
    )
    assert result.std == pytest.approx(0.1 * inner[-1].coef_[0], rel=0.01)
    assert "transform" not in vars(inner[0])


@BOTH
@pytest.mark.parametrize(
    ("options", "is_marker"),
    [
        ({"zero_as_missing": True}, True),
        ({"zero_as_missing": True, "use_missing": False}, False),
        ({"zero_as_missing": "false"}, False),
        ({}, False),
    ],
)
def test_lightgbm_is_asked_what_it_was_fitted_with(propagator, options, is_marker):
    lightgbm = pytest.importorskip("lightgbm")
    model = lightgbm.LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1, **options)
    model.fit(X, y).set_params(zero_as_missing=not is_marker)
    draws = np.random.default_rng(1).normal(size=(2**16, 2)) * [0, 1]
    expected = 0 if is_marker else model.predict(draws).std()
    result = propagator(model).predict_moments([[0.0, 0.0]], X_std=[0, 1])
    assert result.std == pytest.approx(expected, rel=0.02)


#: The first entry is a stored 0 in one row, and absent in the other.
STORED_AND_ABSENT = sparse.csr_array(([0.0, 1, 1], [0, 1, 1], [0, 2, 3]))


@pytest.fixture(scope="module")
def six_if_absent():
    xgboost = pytest.importorskip("xgboost")
    table = np.where(np.abs(X) < 0.5, 0, X)
    model = xgboost.XGBRegressor(n_estimators=1, learning_rate=1, reg_lambda=0)
    return model.fit(sparse.csr_array(table), np.where(table[:, 0] == 0, 6, 1))


@BOTH
@pytest.mark.parametrize("std", [{0: 0.1}, {1: 0.1}, 0.1, {0: [0, 0.1], 1: 0.1}])
def test_xgboost_tells_a_stored_zero_from_a_gap(propagator, std, six_if_absent):
    wrapped = propagator(six_if_absent)
    moments = wrapped.predict_moments(STORED_AND_ABSENT, X_std=std)
    interval = wrapped.predict_interval(STORED_AND_ABSENT, X_std=std)
    total = wrapped.predict_aggregate(STORED_AND_ABSENT, X_std=std, how="sum")
    np.testing.assert_allclose([moments.mean, interval.upper], [[1, 6]] * 2, 1e-6)
    assert total.mean == pytest.approx(7)


@BOTH
def test_a_gap_is_a_zero_once_a_step_has_filled_it(propagator):
    xgboost = pytest.importorskip("xgboost")
    model = make_pipeline(
        FunctionTransformer(sparse.csr_array.toarray), xgboost.XGBRegressor()
    ).fit(sparse.csr_array(X), X[:, 0])
    result = propagator(model).predict_moments(STORED_AND_ABSENT, X_std={0: 0.5})
    np.testing.assert_allclose(result.std, 0.5, rtol=0.05)
