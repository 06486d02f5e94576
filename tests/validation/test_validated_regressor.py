"""Held-out residuals, warnings, bad input, and scikit-learn's conventions."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO
from scipy import signal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 2))
Y = 5 + np.sin(X[:, 0]) + X[:, 1] + 0.3 * RNG.normal(size=60)
TABLE = pd.DataFrame(
    {"a": X[:, 0], "b": X[:, 1], "site": np.arange(60) % 6, "t": np.arange(60.0)}
)


@pytest.mark.filterwarnings(
    "ignore:Neighbouring rows", "ignore::sklearn.exceptions.DataConversionWarning"
)
@parametrize_with_checks([ValidatedRegressor(Ridge()), ValidatedRegressor(SVR(), cv=2)])
def test_scikit_learn_checks_of_validation(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_held_out_residuals_less_what_the_errors_explain(n_jobs):
    validated = ValidatedRegressor(SVR(), n_jobs=n_jobs).fit(
        X, Y, X_std=0.1, y_std=0.15
    )
    residuals = Y - cross_val_predict(SVR(), X, Y)
    explained = 0.15**2 + np.concatenate(
        [
            UncertaintyPropagator(SVR().fit(X[train], Y[train]))
            .predict_moments(X[test], X_std=0.1)
            .var
            for train, test in KFold().split(X)
        ]
    )
    np.testing.assert_allclose(validated.residuals_, residuals)
    variance = residuals.var(ddof=1) - explained.mean()
    assert validated.scatter_**2 == pytest.approx(variance, rel=2e-3)
    assert validated.dof_ == 59
    np.testing.assert_array_equal(validated.predict(X), SVR().fit(X, Y).predict(X))

    model = UncertaintyPropagator(validated)
    fit = model.predict_moments(X[:2], X_std=0.2, model_uncertainty="fit")
    assert fit.method == "exact"
    np.testing.assert_allclose(
        fit.model_var, residuals.mean() ** 2 + residuals.var(ddof=1) / 60
    )


def test_a_frozen_model_is_judged_on_all_rows():
    line = LinearRegression().fit(TABLE[["a", "b"]][:20], Y[:20] + 1)
    validated = ValidatedRegressor(FrozenEstimator(line)).fit(TABLE[20:], Y[20:])
    residuals = Y[20:] - line.predict(TABLE[["a", "b"]][20:])
    _, std = validated.predict(TABLE[:1], return_std=True)
    assert std[0] ** 2 == pytest.approx(
        residuals.mean() ** 2 + residuals.var(ddof=1) * 41 / 40
    )


@pytest.mark.parametrize("estimator", [LinearRegression(), KNeighborsRegressor()])
def test_a_relative_scatter(estimator):
    rng = np.random.default_rng(1)
    x = rng.uniform(1, 100, (3000, 1))
    y = x[:, 0] * (1 + 0.05 * rng.normal(size=3000))
    validated = ValidatedRegressor(estimator, relative=True).fit(x, y)
    assert validated.scatter_ == pytest.approx(0.05, rel=0.15)
    mean, std = validated.predict([[20], [80]], return_std=True)
    np.testing.assert_allclose(std / mean, validated.scatter_, rtol=0.02)


def test_the_length_of_a_correlation_in_time():
    rng = np.random.default_rng(2)
    rho = np.exp(-1 / 6)
    drift = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=20_000))
    index = pd.date_range("2024", periods=20_000, freq="h", tz="UTC", name="time")
    table = pd.DataFrame({"x": rng.normal(size=20_000)}, index=index)
    y = table["x"] + drift + 0.5 * rng.normal(size=20_000)
    kept = rng.permutation(20_000)[:15_000]
    validated = ValidatedRegressor(LinearRegression(), along="time")
    validated.fit(table.iloc[kept], y.iloc[kept])
    assert validated.correlation_length_ / dt.timedelta(hours=1) == pytest.approx(
        6, rel=0.15
    )
    rows = UncertaintyPropagator(validated).propagate(
        table[:8], X_std=0, model_uncertainty=True
    )
    expected = rho ** np.arange(8) + 0.25 * (np.arange(8) == 0)
    np.testing.assert_allclose(rows.covariance()[0], expected, atol=0.06)


class Spy(RegressorMixin, BaseEstimator):
    """It predicts 1 for a value of its one feature that it has seen, and else 0."""

    def fit(self, X, y):
        self.seen_ = np.asarray(X)[:, 0]
        return self

    def predict(self, X):
        return 1.0 * np.isin(np.asarray(X)[:, 0], self.seen_)


@pytest.mark.parametrize("argument", ["groups", "along"])
def test_related_rows_stay_in_one_fold(argument):
    label = np.arange(60) % 20
    table = pd.DataFrame({"x": label, "label": label})
    validated = ValidatedRegressor(Spy(), **{argument: "label"}).fit(table, Y)
    np.testing.assert_array_equal(validated.residuals_, Y)


def test_columns_that_describe_rows_are_no_features():
    table = TABLE.drop(columns="t").assign(a_err=0.01, y_err=0.1)
    inputs = {"X_std": {"a": "a_err"}, "y_std": "y_err"}
    plain = ValidatedRegressor(Ridge(), groups="site").fit(table, Y, **inputs)
    assert list(plain.feature_names_in_) == ["a", "b"]
    np.testing.assert_array_equal(
        plain.predict(table), plain.predict(table[["a", "b"]])
    )
    encoder = make_column_transformer(
        (OneHotEncoder(), ["site"]), remainder="passthrough"
    )
    named = ValidatedRegressor(make_pipeline(encoder, SVR()), along="t", cv=KFold(2))
    assert list(named.fit(TABLE, Y).feature_names_in_) == ["a", "b", "site"]


@pytest.mark.parametrize("last", [Ridge(), SVR()])
def test_extra_columns_do_not_reach_the_steps_inside(last):
    validated = ValidatedRegressor(make_pipeline(StandardScaler(), last))
    model = UncertaintyPropagator(validated.fit(TABLE[["a", "b"]], Y))
    results = [
        model.propagate(table, X_std={"a": 0.1}, model_uncertainty=True).aggregate()
        for table in (TABLE, TABLE[["a", "b"]])
    ]
    np.testing.assert_allclose(*(each.moments().total_var for each in results))


def test_in_a_pipeline_and_a_search():
    pipeline = make_pipeline(StandardScaler(), ValidatedRegressor(Ridge()))
    search = GridSearchCV(pipeline, {"validatedregressor__estimator__alpha": [0.1, 99]})
    inner = ValidatedRegressor(make_pipeline(StandardScaler(), Ridge(0.1)))
    results = [
        UncertaintyPropagator(model.fit(X, Y))
        .propagate(X[:5], X_std=0.5, model_uncertainty=True)
        .aggregate()
        .moments()
        for model in (search, inner)
    ]
    np.testing.assert_allclose(results[0].model_var, results[1].model_var)


def test_errors_that_explain_too_much():
    with pytest.warns(UserWarning, match="explain more than the residuals hold"):
        validated = ValidatedRegressor(LinearRegression()).fit(X, Y, y_std=1)
    assert validated.scatter_ == 0


@pytest.mark.parametrize(
    "estimator", [LinearRegression(), DecisionTreeRegressor(max_depth=2)]
)
def test_autocorrelated_residuals(estimator):
    y = Y + 3 * np.sin(TABLE["t"] / 4)
    with pytest.warns(UserWarning, match="correlation of 0.[7-9].*along"):
        ValidatedRegressor(estimator).fit(X, y)
    ValidatedRegressor(estimator, along="t").fit(TABLE, y)


def test_a_model_without_an_error_is_pointed_here():
    with pytest.raises(ValueError, match="ValidatedRegressor"):
        AUTO(SVR().fit(X, Y)).predict_moments(X, X_std=0.1, model_uncertainty=True)
    with pytest.raises(ValueError, match='True, False or "fit"'):
        AUTO(SVR().fit(X, Y)).predict_moments(X, X_std=0.1, model_uncertainty="all")


@pytest.mark.parametrize(
    ("validated", "rows", "params", "message"),
    [
        (ValidatedRegressor(LinearRegression()), 3, {}, "Too few rows"),
        (ValidatedRegressor(SVR()), 4, {}, "cv=5 needs at least as many samples"),
        (ValidatedRegressor(SVR(), cv=7, groups="site"), 60, {}, "as many groups"),
        (ValidatedRegressor(SVR(), cv=KFold(), groups="site"), 60, {}, "hides what"),
        (ValidatedRegressor(SVR(), cv=ShuffleSplit()), 60, {}, "more than once"),
        (ValidatedRegressor(Ridge(), groups="one"), 60, {}, "Use more groups"),
        (ValidatedRegressor(Ridge(), groups="t"), 60, {}, "single row"),
        (ValidatedRegressor(Ridge(), along="t"), 7, {}, "needs 8 or more"),
        (ValidatedRegressor(Ridge(), along="time"), 60, {}, "time"),
        (ValidatedRegressor(Ridge(), groups=[0, 1]), 60, {}, "must be the name"),
        (ValidatedRegressor(LogisticRegression()), 60, {}, "must be a regressor"),
        (ValidatedRegressor(Ridge()), 60, {"y_std": -1}, "y_std is -1"),
        (ValidatedRegressor(Ridge()), 60, {"y_std": [1, 2]}, "its shape"),
    ],
)
def test_bad_input(validated, rows, params, message):
    with pytest.raises(ValueError, match=message):
        validated.fit(TABLE.assign(one=1)[:rows], Y[:rows], **params)
