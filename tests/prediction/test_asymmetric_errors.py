"""Errors with ``minus`` and ``plus``."""

import json

import numpy as np
import pandas as pd
import pytest
from opaque import Hidden, auto
from propagators import AUTO, MONTE_CARLO
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.svm import SVR

from sklearn_uncprop import Effect, UncertaintyPropagator, UnsupportedModelError

LINE = LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [1, 3, -2])
X = np.array([[1.0, -2], [2, 3], [-1, 0.5]])
MINUS = np.array([[0.1, 0.5], [0.4, 0.0], [0.2, 0.2]])
PLUS = np.array([[0.6, 0.2], [0.1, 0.3], [0.2, 0.7]])


def bent(z, minus, plus):
    return z * np.where(z < 0, np.abs(minus), plus)


def normal_points(count, *shape):
    sobol = stats.qmc.Sobol(np.prod(shape), seed=0).random(count)
    return stats.norm.ppf(sobol).reshape(count, *shape)


def through(model, tables):
    return model.predict(tables.reshape(-1, tables.shape[2])).reshape(len(tables), -1)


def test_barlows_sum(data_directory):
    text = (data_directory / "calibration_examples.json").read_text(encoding="utf-8")
    (example,) = (x for x in json.loads(text)["examples"] if x["id"] == "barlow_sum")
    inputs = example["inputs"]
    adder = LinearRegression(fit_intercept=False).fit(np.eye(3), np.ones(3))
    effect = Effect("errors", minus=inputs["lower"], plus=inputs["upper"])
    result = UncertaintyPropagator(adder).predict_moments(
        [inputs["value"]], effects=[effect]
    )
    assert result.method == "exact"
    expected = example["checks"][1]["recomputed"]
    np.testing.assert_allclose([*result.mean, *result.var], expected, rtol=1e-9)


Z = normal_points(2**17, 2, 3, 2)
CASES = {
    "by row": ({"minus": -MINUS, "plus": PLUS}, bent(Z[:, 0], MINUS, PLUS)),
    "shared": (
        {"minus": 0.1, "plus": 0.5, "shared": True},
        bent(Z[:, 0, :1], 0.1, 0.5),
    ),
    "shared, by row": (
        {"minus": MINUS, "plus": PLUS, "shared": True},
        bent(Z[:, 0, :1], MINUS, PLUS),
    ),
    "relative": (
        {"minus": 0.1, "plus": 0.3, "relative": True},
        X * bent(Z[:, 0], 0.1, 0.3),
    ),
    "sensitivity": (
        {"minus": MINUS[:, 0], "plus": PLUS[:, 0], "sensitivity": [1, -2]},
        bent(Z[:, 0, :, :1], MINUS[:, :1], PLUS[:, :1]) * [1, -2],
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("propagator", "model", "rtol"),
    [
        (AUTO, LINE, 0.01),
        (AUTO, SVR(gamma=0.2).fit(X, [0, 1, 3]), 0.015),
        (lambda model: MONTE_CARLO(model, n_samples=2**16), LINE, 0.05),
    ],
    ids=["line", "svr", "monte carlo"],
)
def test_rows_and_totals_agree_with_sampling(propagator, model, rtol, case):
    options, errors = CASES[case]
    effects = [Effect("skew", **options), Effect("noise", std=0.1)]
    rows = propagator(model).propagate(X, effects=effects)
    of_rows = through(model, X + errors + 0.1 * Z[:, 1])
    for prediction, y in (rows, of_rows), (rows.aggregate(), of_rows.mean(1)[:, None]):
        std = y.std(axis=0)
        moments = prediction.moments()
        assert (np.abs(moments.mean - y.mean(axis=0)) < rtol * std).all()
        np.testing.assert_allclose(moments.var, std**2, rtol=rtol)
        gaps = np.subtract([*prediction.interval(0.9)], np.quantile(y, [0.05, 0.95], 0))
        assert (np.abs(gaps) < 1.5 * rtol * std).all()
    scale = np.outer(of_rows.std(axis=0), of_rows.std(axis=0))
    assert (np.abs(rows.covariance() - np.cov(of_rows.T)) < rtol * scale).all()


@pytest.mark.parametrize("model", [LINE, Hidden(LINE)], ids=["exact", "sampled"])
def test_the_budget_has_each_errors_standard_deviation(model):
    budget = AUTO(model).predict_budget(
        X, effects=[Effect("e", minus=MINUS, plus=PLUS)]
    )
    std = bent(Z[:, 0], MINUS, PLUS).std(axis=0)
    np.testing.assert_allclose(budget.standard_uncertainty, std, rtol=1e-3)
    parts = (std * LINE.coef_) ** 2
    np.testing.assert_allclose(
        budget.sobol_first, parts / parts.sum(1)[:, None], atol=0.01
    )
    assert budget.distribution == ["asymmetric"] * 2


def test_the_median_and_the_quantiles_are_as_stated():
    effect = Effect("e", minus=0.3, plus=2)
    interval = auto(lambda x: x).propagate([[5.0]], effects=[effect]).interval(0.6827)
    np.testing.assert_allclose([*interval.lower, *interval.upper], [4.7, 7], atol=0.012)


def test_equal_sizes_are_a_normal_error():
    model = UncertaintyPropagator(SVR().fit(X, [0, 1, 3]))
    result = model.predict_moments(X, effects=[Effect("e", minus=-PLUS, plus=PLUS)])
    np.testing.assert_allclose(result.var, model.predict_moments(X, X_std=PLUS).var)
    with pytest.raises(UnsupportedModelError, match="affine models alone"):
        model.predict_moments(X, effects=[Effect("e", minus=MINUS, plus=PLUS)])


def test_kepler_objects_with_their_own_errors(data_directory):
    table = pd.read_csv(data_directory / "exoplanets_kepler_koi.csv").iloc[::30]
    names = ["koi_steff", "koi_slogg", "koi_srad"]
    means, plus, minus = (
        table[[name + suffix for name in names]].to_numpy()
        for suffix in ("", "_err1", "_err2")
    )
    scale = means.std(axis=0)
    model = SVR().fit(means / scale, np.log10(table["koi_prad"]))
    means, plus, minus = (x[:12] / scale for x in (means, plus, minus))
    result = AUTO(model).predict_moments(
        means, effects=[Effect("e", minus=minus, plus=plus)]
    )
    y = through(model, means + bent(normal_points(2**13, 1, 3), minus, plus))
    np.testing.assert_allclose(result.var, y.var(axis=0), rtol=0.02)
    assert (np.abs(result.mean - y.mean(axis=0)) < 0.01 * result.std).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"minus": 1}, "got minus. Or give both"),
        ({"minus": 1, "plus": 1, "std": 1}, "exactly one"),
        ({"minus": 1, "plus": 2, "dist": "uniform"}, "leave out dist"),
        ({"minus": 1, "plus": -2}, "plus is -2"),
        ({"minus": np.nan, "plus": 2}, "minus is nan"),
        ({"minus": {0: 1}, "plus": {1: 1}}, "Only one of minus and plus"),
    ],
)
def test_bad_sizes(options, message):
    with pytest.raises(ValueError, match=f"Effect 'e'.*{message}"):
        AUTO(LINE).predict_moments(X, effects=[Effect("e", **options)])
