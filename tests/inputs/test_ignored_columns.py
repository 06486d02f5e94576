"""Values and errors in one simulated table, of which the model uses y = 10a + b."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer, FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import Effect, MonteCarloPropagator, UncertaintyPropagator

RNG = np.random.default_rng(0)
T = pd.DataFrame(RNG.uniform(1, 2, (40, 4)), columns=["a", "a_err", "b", "b_err"])
Y = 10 * T["a"] + T["b"]
ROWS = T[:3]
ERRORS = ROWS[["b_err", "a_err"]]
STD = np.hypot(10 * ROWS["a_err"], ROWS["b_err"]).to_numpy()


def selecting(last, columns=("a", "b")):
    return make_pipeline(make_column_transformer(("passthrough", list(columns))), last)


class Formula:
    def fit(self, X, y):
        return self

    def predict(self, X):
        return (10 * X["a"] + X["b"]).to_numpy()


MODELS = {
    "columns": selecting(LinearRegression()),
    "function": make_pipeline(
        FunctionTransformer(lambda X: X[["a", "b"]]), LinearRegression()
    ),
    "selector": make_pipeline(
        StandardScaler(),
        SelectFromModel(LinearRegression(), threshold=1e-6),
        LinearRegression(),
    ),
    "target": TransformedTargetRegressor(selecting(LinearRegression())),
    "voting": VotingRegressor([("only", selecting(LinearRegression()))]),
    "formula": Formula(),
}
MODELS = {name: model.fit(T, Y) for name, model in MODELS.items()}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def auto(model):
    return UncertaintyPropagator(model, method="auto", random_state=0)


@each_model
def test_errors_are_paired_with_the_features_in_use(model):
    assert auto(model).predict_moments(ROWS, X_std=ERRORS).std == pytest.approx(STD)
    result = auto(model).predict_moments(ROWS[:1], X_std=ERRORS[["a_err"]][:1])
    assert result.std == pytest.approx(10 * ROWS["a_err"][0])


@each_model
def test_uncertainty_on_ignored_columns_alone_is_warned_of(model):
    for spread in ({"a_err": 1}, [0, 1, 0, 1]):
        with pytest.warns(UserWarning, match="model ignores .feature 'a_err'"):
            assert not auto(model).predict_moments(ROWS, X_std=spread).std.any()
    result = auto(model).predict_moments(ROWS, X_std={"a_err": 5, "b": 1})
    assert result.std == pytest.approx(1)


@pytest.mark.parametrize("kind", [UncertaintyPropagator, MonteCarloPropagator])
def test_every_method(kind):
    model = kind(MODELS["columns"], random_state=0)
    close = {"rel": 0.03}
    assert model.predict_moments(ROWS, X_std=ERRORS).std == pytest.approx(STD, **close)
    lower, upper = model.predict_interval(ROWS, X_std=ERRORS)
    assert upper - lower == pytest.approx(3.92 * STD, **close)
    between = model.predict_covariance(ROWS, X_std=ERRORS)
    assert between.diagonal() == pytest.approx(STD**2, **close)
    total = model.predict_aggregate(ROWS, X_std=ERRORS, how="sum")
    assert total.var == pytest.approx(STD @ STD, **close)


def test_every_argument():
    model = UncertaintyPropagator(MODELS["columns"])
    cov = pd.DataFrame(np.diag([1.0, 4]), ERRORS.columns, ERRORS.columns)
    assert model.predict_moments(ROWS, cov).var == pytest.approx(401)
    for spread in (dict(ERRORS), pl.from_pandas(ERRORS)):
        result = model.predict_moments(ROWS, effects=[Effect("e", std=spread)])
        assert result.std == pytest.approx(STD)
    dist = {"a_err": "arcsine", "b_err": "uniform"}
    result = model.predict_moments(ROWS, half_width={"a": 1, "b": 1}, dist=dist)
    assert result.var == pytest.approx(100 / 2 + 1 / 3)
    table = ROWS.assign(a_lo=ROWS["a"] - 3, a_hi=ROWS["a"] + 3)
    result = model.predict_moments(table, bounds=(table[["a_lo"]], table[["a_hi"]]))
    assert result.var == pytest.approx(300)
    result = model.predict_aggregate(ROWS, X_std=ERRORS, weights="a_err")
    assert result.mean == pytest.approx(np.average(Y[:3], weights=ROWS["a_err"]))


def test_a_tree_behind_a_selection():
    model = UncertaintyPropagator(
        selecting(DecisionTreeRegressor(max_depth=3)).fit(T, Y)
    )
    renamed = ERRORS.set_axis(["b", "a"], axis=1)
    expected = model.predict_moments(ROWS, X_std=renamed).std
    assert expected.all()
    assert model.predict_moments(ROWS, X_std=ERRORS).std == pytest.approx(expected)


@pytest.mark.parametrize("make", [pl.from_pandas, pd.DataFrame.to_numpy])
def test_other_tables(make):
    model = auto(selecting(LinearRegression(), [0, 2]).fit(make(T), Y))
    with pytest.warns(UserWarning, match="model ignores"):
        model.predict_moments(make(ROWS), X_std=[0, 1, 0, 1])


def test_error_columns_that_are_features_keep_their_uncertainty():
    for model in (LinearRegression(), selecting(LinearRegression(), T.columns)):
        model.fit(T, Y + 3 * T["a_err"])
        result = auto(model).predict_moments(ROWS, X_std=ERRORS)
        assert result.std == pytest.approx(3 * ROWS["a_err"].to_numpy())


@pytest.mark.parametrize(
    "model",
    [
        DecisionTreeRegressor(),
        selecting(DecisionTreeRegressor()),
        make_pipeline(Binarizer(threshold=50), LinearRegression()),
        make_pipeline(
            FunctionTransformer(lambda X: X[["a"]].mul(X["b"], axis=0)),
            DecisionTreeRegressor(),
        ),
    ],
    ids=["tree", "selected tree", "threshold", "product"],
)
def test_a_model_that_is_flat_here_does_not_ignore_the_column(model):
    """Only a large b lets a matter. A warning would fail this test."""
    X = pd.DataFrame({"a": [0.0, 100, 0, 100], "b": [0.0, 0, 100, 100]})
    model.fit(X, [0, 0, 1, 2])
    assert auto(model).predict_moments(X[:1], X_std={"a": 1}).std == pytest.approx(0)
