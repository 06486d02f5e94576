"""Rows that depend on each other are refused; a step that reads the index works."""

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, BOTH
from questions import EVERY_QUESTION
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_uncprop import Effect

HOURS = pd.date_range("2024-03-01 05:00", periods=4, freq="h")
X = pd.DataFrame({"x": [0.0, 10, 20, 30]}, index=HOURS)


def lagged(table):
    return table.shift(1).bfill()


def differenced(table):
    return table.diff().fillna(0)


def rolled(table):
    return table.rolling(2, min_periods=1).mean()


def rolled_by_time(table):
    return table.rolling("2h").mean()


def smoothed(table):
    return table.ewm(alpha=0.5).mean()


def accumulated(table):
    return np.cumsum(np.asarray(table), axis=0)


def centred(table):
    return table - table.mean(axis=0)


class Lag(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return np.roll(X, 1, axis=0)


def pipeline(function, table=X):
    """Return a model that adds up the columns that ``function`` makes."""
    steps = [(function.__name__, FunctionTransformer(function))]
    model = Pipeline([*steps, ("sum", LinearRegression())])
    model.fit(table, np.zeros(len(table)))
    model[-1].coef_ = np.ones_like(model[-1].coef_)
    return model


def assert_refused(name, call):
    with pytest.raises(ValueError, match="depend on each other") as caught:
        call()
    assert "rows" in str(caught.value)
    assert name in str(caught.value)


@BOTH
@pytest.mark.parametrize(
    "step",
    [lagged, differenced, rolled, rolled_by_time, smoothed, accumulated, centred],
)
def test_each_kind_of_step_is_named(propagator, step):
    model = propagator(pipeline(step))
    assert_refused(step.__name__, lambda: model.predict_moments(X, X_std=0.1))


@BOTH
@pytest.mark.parametrize("method", ["interval", "aggregate", "covariance"])
def test_every_shorthand_refuses(propagator, method):
    ask = getattr(propagator(pipeline(lagged)), f"predict_{method}")
    assert_refused("lagged", lambda: ask(X, X_std=0.1))


@BOTH
@EVERY_QUESTION
def test_every_question_refuses(propagator, ask):
    model = propagator(pipeline(lagged))
    effects = [Effect("offset", std=0.1, shared=True)]
    assert_refused("lagged", lambda: ask(model.propagate(X, effects=effects)))


def test_the_budget_refuses():
    model = AUTO(pipeline(lagged))
    assert_refused("lagged", lambda: model.predict_budget(X, X_std=0.1))


@BOTH
@pytest.mark.parametrize("values", [[5.0], [5.0] * 4], ids=["one row", "equal rows"])
def test_a_table_whose_means_hide_the_lag(propagator, values):
    model = propagator(pipeline(lagged))
    table = pd.DataFrame({"x": values})
    assert_refused("lagged", lambda: model.predict_aggregate(table, X_std=0.1))


@BOTH
def test_a_class_among_innocent_steps(propagator):
    steps = FunctionTransformer(np.tanh), Lag(), StandardScaler(), LinearRegression()
    table = X.to_numpy() / 30
    model = propagator(make_pipeline(*steps).fit(table, [0, 1, 3, 2]))
    assert_refused("Lag", lambda: model.predict_moments(table, X_std=0.1))


def times_hour(table):
    return table.mul(table.index.hour, axis=0)


@BOTH
def test_a_step_may_read_the_index(propagator):
    model = propagator(pipeline(times_hour))
    hours = np.array([5, 6, 7, 8])
    mean = hours * X["x"].to_numpy()
    std = 0.1 * hours
    moments = model.predict_moments(X, X_std=0.1)
    np.testing.assert_allclose(moments.mean, mean, atol=0.01)
    np.testing.assert_allclose(moments.std, std, rtol=0.01)
    upper = model.predict_interval(X, X_std=0.1).upper
    np.testing.assert_allclose((upper - mean) / std, 1.96, atol=0.03)

    effects = [Effect("offset", std=0.1, shared=True)]
    total = model.predict_aggregate(X, effects=effects, how="sum")
    np.testing.assert_allclose(total.std, std.sum(), rtol=0.05)
    cov = model.predict_covariance(X, effects=effects)
    np.testing.assert_allclose(cov, np.outer(std, std), rtol=0.1)


@BOTH
def test_draws_and_probabilities_see_the_index(propagator):
    effects = [Effect("offset", std=0.1, shared=True)]
    prediction = propagator(pipeline(times_hour)).propagate(X, effects=effects)
    offsets = prediction.sample(50) / [5, 6, 7, 8] - X["x"].to_numpy()
    assert np.ptp(offsets, axis=1).max() < 1e-9
    assert offsets.std() > 0.05
    below = prediction.probability(upper=60).value
    np.testing.assert_allclose(below, [1, 0.5, 0, 0], atol=0.01)


def test_the_budget_sees_the_index():
    budget = AUTO(pipeline(times_hour)).predict_budget(X, X_std=0.1)
    np.testing.assert_allclose(budget.sensitivity[:, 0], [5, 6, 7, 8], rtol=1e-6)
