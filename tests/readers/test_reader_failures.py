"""A reader that fails leads to sampling; a model with the structure is read."""

import logging
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, BOTH
from scipy import special
from sklearn.compose import make_column_transformer
from sklearn.ensemble import StackingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import ARDRegression, BayesianRidge, LogisticRegression, Ridge
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_uncprop import (
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)
from sklearn_uncprop._readers import affine_regressors
from sklearn_uncprop._readers.registry import REGRESSORS

_rng = np.random.default_rng(0)
X = _rng.normal(size=(200, 3))
y = X @ [1.0, 2.0, 3.0] + _rng.normal(size=200)
FRAME = pd.DataFrame(X, columns=[*"abc"])
QUIET = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}


class StrangeError(Exception):
    pass


def assert_exact_in_a(model, row, rel):
    """Compare with the midpoint rule over the model's own predictions."""
    z = special.ndtri((np.arange(2**14) + 0.5) / 2**14)
    values = model.predict(row.iloc[[0] * len(z)].assign(a=row["a"].iloc[0] + z))
    result = predict_moments(model, row, X_std={"a": 1})
    assert result.mean[0] == pytest.approx(values.mean(axis=0), abs=rel)
    assert result.std[0] == pytest.approx(values.std(axis=0), rel=rel)


@pytest.mark.parametrize("kind", [TypeError, KeyError, ValueError, StrangeError])
@pytest.mark.parametrize("method", ["moments", "interval", "budget", "aggregate"])
def test_a_reader_that_fails(kind, method, monkeypatch, caplog):
    def failing(*_):
        raise kind("a new layout")

    monkeypatch.setitem(REGRESSORS.readers, "sklearn.linear_model.Ridge", failing)
    model = Ridge().fit(X, y)
    reason = f"Ridge could not be read.*{kind.__name__}.*a new layout"
    with pytest.raises(UnsupportedModelError, match=reason) as caught:
        getattr(UncertaintyPropagator(model), f"predict_{method}")(X[:1], X_std=1)
    assert isinstance(caught.value.__cause__, kind)

    with caplog.at_level(logging.INFO, "sklearn_uncprop"):
        result = getattr(AUTO(model), f"predict_{method}")(X[:1], X_std=1)
    assert "a new layout" in caplog.messages[0]
    std = np.linalg.norm(model.coef_)
    if method == "interval":
        assert result.upper - result.lower == pytest.approx(3.92 * std, rel=0.01)
    else:
        assert result.var == pytest.approx(std**2, rel=0.01)


def test_a_reader_that_fails_only_on_later_rows(monkeypatch):
    def for_few_rows(predictions):
        if len(predictions) > 3:
            raise StrangeError
        return predictions[:, None]

    monkeypatch.setattr(affine_regressors, "as_columns", for_few_rows)
    model = Ridge().fit(X, y)
    assert AUTO(model).predict_moments(X[:2], X_std=1).method == "exact"
    result = AUTO(model).predict_moments(X[:9], X_std=1)
    assert result.method == "monte carlo"
    np.testing.assert_allclose(result.var, model.coef_ @ model.coef_, rtol=0.01)


TEXT = FRAME.assign(site=_rng.choice(["x", "y"], 200))


def encoding(column):
    encode = make_column_transformer(
        (OneHotEncoder(sparse_output=False), [column]), remainder="passthrough"
    )
    return make_pipeline(encode, Ridge())


@pytest.mark.parametrize("propagator", [UncertaintyPropagator, AUTO])
@pytest.mark.parametrize("row", [0, 5, 9])
def test_the_models_own_error_surfaces(propagator, row):
    model = encoding("site").fit(TEXT, y)
    rows = TEXT[:10].copy()
    rows.loc[row, "site"] = "z"
    with pytest.raises(ValueError, match="unknown categories") as caught:
        propagator(model).predict_moments(rows, X_std={"a": 1})
    assert not isinstance(caught.value, UnsupportedModelError)


# With pandas output, the stack's own predict gives this warning.
@pytest.mark.filterwarnings("ignore:X has feature names, but")
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_text_passed_through_a_stack(output):
    model = StackingRegressor(
        [("one", encoding("site"))], encoding(4), passthrough=True
    )
    model.set_output(transform=output).fit(TEXT, y + (TEXT["site"] == "x"))
    assert_exact_in_a(model, TEXT[:1], 1e-4)


@BOTH
def test_a_pipeline_that_resamples(propagator):
    imblearn = pytest.importorskip("imblearn")
    sampler = imblearn.FunctionSampler(
        func=lambda X, y: (X[:50], y[:50]), validate=False
    )
    model = imblearn.pipeline.make_pipeline(StandardScaler(), sampler, BayesianRidge())
    model.fit(FRAME, y)
    assert_exact_in_a(model, FRAME[:1], 1e-4)
    result = propagator(model).predict_moments(
        FRAME[:2], X_std=1e-6, model_uncertainty=True
    )
    _, std = model.predict(FRAME[:2], return_std=True)
    np.testing.assert_allclose(result.model_var, std**2, rtol=1e-5)


@BOTH
@pytest.mark.parametrize("kind", [BayesianRidge, ARDRegression])
def test_a_bayesian_variance_on_polars(propagator, kind):
    table = pytest.importorskip("polars").DataFrame(X, schema=[*"abc"])
    result = propagator(kind().fit(table, y)).predict_moments(
        table[:2], X_std=1e-6, model_uncertainty=True
    )
    _, std = kind().fit(X, y).predict(X[:2], return_std=True)
    np.testing.assert_allclose(result.model_var, std**2, rtol=1e-5)


def test_a_catboost_frame_without_its_ignored_column():
    catboost = pytest.importorskip("catboost")
    model = catboost.CatBoostRegressor(20, ignored_features=["b"], **QUIET)
    assert_exact_in_a(model.fit(FRAME, y), FRAME[["c", "a"]][:1], 1e-3)


_IMPORTED = """
import sys, catboost, numpy as np
from sklearn_uncprop import UncertaintyPropagator, UnsupportedModelError
model = catboost.CatBoostRegressor().load_model(sys.argv[1], format="onnx")
try:
    UncertaintyPropagator(model).predict_moments([[0, 0, 0]], X_std=[0, 0, 1])
except UnsupportedModelError as error:
    print(error)
auto = UncertaintyPropagator(model, method="auto", random_state=0)
print(auto.predict_moments([[0, 0, 0]], X_std=[0, 0, 1]).var[0])
"""


def test_catboost_from_onnx_does_not_crash(tmp_path):
    model = pytest.importorskip("catboost").CatBoostRegressor(10, **QUIET).fit(X, y)
    model.save_model(str(tmp_path / "model.onnx"), format="onnx")
    command = [sys.executable, "-c", _IMPORTED, str(tmp_path / "model.onnx")]
    refusal, var = subprocess.check_output(command, text=True).splitlines()
    assert "imported from ONNX" in refusal
    expected = predict_moments(model, [[0, 0, 0]], X_std=[0, 0, 1]).var[0]
    assert float(var) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("policy", ["SymmetricTree", "Depthwise"])
def test_a_sum_of_catboost_models(policy):
    catboost = pytest.importorskip("catboost")
    model = catboost.CatBoostRegressor(10, grow_policy=policy, **QUIET).fit(FRAME, y)
    total = catboost.to_regressor(catboost.sum_models([model, model]))
    assert_exact_in_a(total, FRAME[:1], 1e-3)


def test_xgboost_with_refitted_vectors_in_its_leaves():
    model = pytest.importorskip("xgboost").XGBRegressor(
        n_estimators=5,
        multi_strategy="multi_output_tree",
        objective="reg:absoluteerror",
    )
    assert_exact_in_a(model.fit(FRAME, np.c_[y, X[:, 0]]), FRAME[:1], 2e-3)


@pytest.mark.parametrize("categories", [["Bonn", "Köln", "Ulm"], ["Köln"]])
def test_xgboost_with_categories_that_are_not_ascii(categories):
    xgboost = pytest.importorskip("xgboost")
    table = FRAME.assign(city=pd.Categorical(_rng.choice(["Bonn", "Köln", "Ulm"], 200)))
    model = xgboost.XGBRegressor(n_estimators=5, enable_categorical=True)
    model.fit(table, y + 9 * (table["city"] == "Köln"))
    rows = FRAME[:2].assign(city=pd.Categorical(["Köln"] * 2, categories))
    result = AUTO(model).predict_moments(rows, X_std={"a": 1e-9})
    np.testing.assert_allclose(result.mean, model.predict(rows), rtol=1e-5)


@BOTH
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_fixed_threshold_around_a_frozen_classifier(propagator):
    line = LogisticRegression().fit(FRAME, y > 0)
    model = FixedThresholdClassifier(FrozenEstimator(line), threshold=0.3)
    result = propagator(model).predict_moments(np.zeros((1, 3)), X_std={"c": 1})
    margin = line.intercept_[0] - special.logit(0.3)
    assert result.mean == pytest.approx(special.ndtr(margin / line.coef_[0, 2]), 0.01)
    unfitted = FixedThresholdClassifier(LogisticRegression())
    with pytest.raises(NotFittedError):
        propagator(unfitted).predict_moments(FRAME, X_std=1)
