"""A function as the model. For normal a and b, ab has known moments."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from propagators import AUTO, BOTH
from questions import EVERY_QUESTION
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler

from sklearn_uncprop import (
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

X = np.array([[1.0, 2.0], [0.5, 3.0], [2.0, 1.0]])
STD = np.array([0.1, 0.2])
MEAN = X.prod(axis=1)
VAR = (X**2 + STD**2).prod(axis=1) - MEAN**2
LOG = pd.DataFrame({"id": list("xyz"), "a": X[:, 0], "b": X[:, 1], "u": 0.1})


def product(X):
    return X[:, 0] * X[:, 1]


class Product:
    def predict(self, X):
        return product(X)


class Tensor:
    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def assert_moments(result, rows=slice(None)):
    assert result.mean.ravel() == pytest.approx(MEAN[rows], abs=2e-3)
    assert result.var.ravel() == pytest.approx(VAR[rows], rel=0.01)


@BOTH
@pytest.mark.parametrize(
    "convert",
    [list, tuple, np.float32, pd.Series, pd.DataFrame, pl.Series, Tensor, np.squeeze],
)
def test_any_kind_of_output(propagator, convert):
    model = propagator(lambda X: convert(product(X)))
    assert_moments(model.predict_moments(X, X_std=STD))
    assert_moments(model.predict_moments(X[:1], X_std=STD), slice(1))
    assert model.predict(X.tolist()).ravel().tolist() == MEAN.tolist()


@BOTH
def test_several_outputs(propagator):
    model = propagator(lambda X: np.squeeze([[a * b, a] for a, b in X]))
    result = model.predict_moments(X[:1], X_std=STD)
    np.testing.assert_allclose(result.cov[0], [[VAR[0], 0.02], [0.02, 0.01]], 0.01)


@BOTH
@EVERY_QUESTION
def test_every_question_is_as_for_an_object(propagator, ask):
    ours = ask(propagator(product).propagate(X, X_std=STD))
    np.testing.assert_allclose(ours, ask(propagator(Product()).propagate(X, X_std=STD)))


def test_the_budget():
    budget = AUTO(product).predict_budget(X, X_std=STD)
    np.testing.assert_allclose(budget.sensitivity, X[:, ::-1], rtol=1e-6)


@BOTH
@pytest.mark.parametrize("make", [pd.DataFrame, pl.from_pandas])
def test_it_gets_the_table_as_it_was_given(propagator, make):
    seen = set()

    def function(table):
        seen.add((type(table), *table.columns))
        return table["a"] * table["b"]

    table = make(LOG)
    ask = partial(propagator(function).predict_moments, X_std={"a": "u", "b": 0.2})
    assert_moments(ask(table))
    assert seen == {(type(table), *LOG)}

    seen.clear()
    function.feature_names_in_ = ["b", "a"]
    assert_moments(ask(table))
    assert seen == {(type(table), "b", "a")}


@BOTH
def test_it_is_an_estimator_like_any_other(propagator):
    model = propagator(product)
    assert "estimator=<function product" in repr(model)
    assert "product" in model._repr_html_()
    assert model.score(X, MEAN) == 1
    assert not hasattr(model, "feature_names_in_")
    for twin in clone(model), pickle.loads(pickle.dumps(model)), model.fit(X, MEAN):
        assert twin.estimator is product
        assert_moments(predict_moments(twin, X, X_std=STD))
    stored = pickle.dumps(model.propagate(X, X_std=STD))
    assert b"_readers" not in stored
    assert_moments(pickle.loads(stored).moments())


@BOTH
def test_a_lambda_in_two_processes(propagator):
    rows = np.tile(X, (100, 1))
    model = propagator(lambda X: X[:, 0] * X[:, 1])
    alone = model.predict_moments(rows, X_std=STD)
    together = model.set_params(n_jobs=2).predict_moments(rows, X_std=STD)
    np.testing.assert_array_equal(together.var, alone.var)


@BOTH
def test_as_the_last_step_of_a_pipeline(propagator):
    pipeline = make_pipeline(MaxAbsScaler(), propagator(lambda X: 6 * product(X)))
    assert_moments(predict_moments(pipeline.fit(X, MEAN), X, X_std=STD))


def test_it_is_never_exact():
    with pytest.raises(UnsupportedModelError, match=r'function product.*method="auto"'):
        UncertaintyPropagator(product).predict_moments(X, X_std=STD)
    result = predict_moments(product, X, X_std=STD)
    assert result.method == "monte carlo"
    assert_moments(result)


@BOTH
@pytest.mark.parametrize("is_nested", [False, True])
def test_rows_that_interact_are_noticed(propagator, is_nested):
    """Row i of a running sum has i + 1 errors, which rows taken apart would miss."""
    model = propagator(lambda X: X[:, 0].cumsum())
    if is_nested:
        model = make_pipeline("passthrough", model)
    result = predict_moments(model, X, X_std=STD)
    assert result.var == pytest.approx([0.01, 0.02, 0.03], rel=0.1)


@BOTH
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda X: None, "returns None"),
        (lambda X: X.sum(), r"the shape \(\) for"),
        (lambda X: [product(X)], r"the shape \(1, \d+\) for"),
        (lambda X: [X[:, 0], X[:, 1]], r"the shape \(2, \d+\) for"),
        (lambda X: (X[:, 0], X[:, 1]), "a tuple of arrays"),
    ],
)
@pytest.mark.parametrize("n_rows", [2, 3])
def test_a_wrong_output_is_explained(propagator, function, message, n_rows):
    with pytest.raises(ValueError, match=f"{message}.*for each row"):
        propagator(function).predict_moments(X[:n_rows], X_std=STD)
