"""Rows that interact are drawn as whole tables; a step may read the index."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, BOTH, MONTE_CARLO
from scipy import stats
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from sklearn_uncprop import Effect, UncertaintyPropagator, UnsupportedModelError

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


STEPS = [lagged, differenced, rolled, rolled_by_time, smoothed, accumulated, centred]
EFFECTS = [Effect("noise", std=0.3), Effect("offset", std=0.4, shared=True)]


def covariance_of(step):
    """Each of these steps is linear, so unit tables give its matrix."""
    units = [pd.DataFrame({"x": unit}, index=HOURS) for unit in np.eye(4)]
    matrix = np.hstack([np.asarray(step(unit)) for unit in units])
    return matrix @ (0.3**2 * np.eye(4) + 0.4**2) @ matrix.T


@pytest.mark.parametrize("step", STEPS)
def test_the_exact_method_names_the_step(step):
    model = UncertaintyPropagator(pipeline(step))
    with pytest.raises(UnsupportedModelError, match="depend on each other") as caught:
        model.predict_moments(X, X_std=0.1)
    assert step.__name__ in str(caught.value)
    assert 'method="auto"' in str(caught.value)


@pytest.mark.parametrize("step", STEPS)
def test_the_covariance_through_each_kind_of_step(step):
    cov = AUTO(pipeline(step)).predict_covariance(X, effects=EFFECTS)
    np.testing.assert_allclose(cov, covariance_of(step), atol=1e-9)


class Running(BaseEstimator):
    """The running sum of one column, or a function of that."""

    def __init__(self, function=np.positive):
        self.function = function

    def __sklearn_is_fitted__(self):
        return True

    def fit(self, X, y):
        return self

    def predict(self, X):
        return self.function(np.cumsum(np.asarray(X)[:, 0]))


@pytest.mark.parametrize(
    ("propagator", "rtol"),
    [(AUTO, 0.01), (partial(MONTE_CARLO, n_samples=2**15), 0.05)],
    ids=["auto", "monte carlo"],
)
def test_every_question_about_rows_and_totals(propagator, rtol):
    rows = propagator(Running()).propagate(X.to_numpy(), effects=EFFECTS)
    totals = rows.aggregate(by=[0, 1, 0, 1], how="sum")
    for prediction, a in (rows, np.eye(4)), (totals, np.tile(np.eye(2), 2)):
        cov = a @ covariance_of(accumulated) @ a.T
        law = stats.norm(a @ [0, 10, 30, 60], np.sqrt(cov.diagonal()))
        np.testing.assert_allclose(prediction.moments().var, law.var(), rtol=rtol)
        np.testing.assert_allclose(prediction.covariance(), cov, rtol=rtol)
        np.testing.assert_allclose(np.cov(prediction.sample(4000).T), cov, rtol=0.1)
        gaps = prediction.interval().upper - law.ppf(0.975)
        assert (np.abs(gaps) < rtol * law.std()).all()
        probability = prediction.probability(upper=law.ppf(0.8)).value
        np.testing.assert_allclose(probability, 0.8, atol=rtol * 0.4)


def test_one_row_is_plotted_with_its_neighbours_errors():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    rows = AUTO(Running()).propagate(np.zeros((4, 1)), X_std=1)
    left, right = rows.plot(3, ax=figure.subplots()).get_xlim()
    assert left < -2 * 1.96 < 2 * 1.96 < right


def test_a_curved_function_of_a_running_sum():
    result = AUTO(Running(np.exp)).predict_moments(np.zeros((4, 1)), X_std=0.1)
    law = stats.lognorm(0.1 * np.sqrt([1, 2, 3, 4]))
    np.testing.assert_allclose(result.var, law.var(), rtol=0.01)
    assert (np.abs(result.mean - law.mean()) < 0.01 * law.std()).all()


@BOTH
def test_an_exact_row_inherits_its_neighbours_error(propagator):
    result = propagator(Running()).predict_moments([[1.0], [2]], X_std=[[0.5], [0]])
    np.testing.assert_allclose(result.std, 0.5, rtol=0.05)


def test_a_budget_has_shares_and_no_sensitivities():
    budget = AUTO(Running()).predict_budget(X.to_numpy(), effects=EFFECTS)
    n = np.arange(1, 5)
    of_noise = 0.09 * n / (0.09 * n + 0.16 * n**2)
    np.testing.assert_allclose(budget.sobol_first[:, 0], of_noise, atol=0.01)
    assert np.isnan(budget.sensitivity).all()


def test_more_errors_than_axes_are_within_rtol_or_named():
    n = np.arange(1, 1101)
    model = AUTO(Running(), rtol=0.1)
    result = model.predict_aggregate(np.zeros((len(n), 1)), X_std=1, how="sum")
    np.testing.assert_allclose(result.var, np.sum(n**2), rtol=0.1)


@pytest.mark.parametrize("values", [[5.0], [5.0] * 4], ids=["one row", "equal rows"])
def test_a_table_whose_means_hide_the_lag(values):
    table = pd.DataFrame({"x": values})
    result = AUTO(pipeline(lagged)).predict_aggregate(table, X_std=0.1, how="sum")
    assert result.var[0] == pytest.approx(0.01 if len(values) == 1 else 0.06)


def test_a_class_among_innocent_steps():
    steps = FunctionTransformer(np.tanh), Lag(), StandardScaler(), LinearRegression()
    table = X.to_numpy() / 30
    model = UncertaintyPropagator(make_pipeline(*steps).fit(table, [0, 1, 3, 2]))
    with pytest.raises(UnsupportedModelError, match=r"through .*Lag"):
        model.predict_moments(table, X_std=0.1)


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
