"""Exact entries take the road that they take in predict, on the caller's own data."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import CASES, X, Y, over
from references.quadrature import Grid, assert_agrees
from scipy import sparse
from sklearn.base import clone
from sklearn.decomposition import SparsePCA
from sklearn.ensemble import BaggingRegressor, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator, predict_moments
from sklearn_uncprop._sampling import procedure


@pytest.fixture(autouse=True)
def two_batches(monkeypatch):
    """Each batch is a call of predict, and no test here reads a standard error."""
    monkeypatch.setattr(procedure, "MIN_BATCHES", 2)


def propagators(model):
    sampler = MonteCarloPropagator(
        model, n_samples=64, sampler="random", random_state=0
    )
    return UncertaintyPropagator(model), sampler


CONTAINERS = {
    "array": lambda frame: frame.to_numpy(),
    "list": lambda frame: frame.to_numpy().tolist(),
    "sparse": lambda frame: sparse.csr_array(frame.to_numpy()),
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "pyarrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}


@pytest.mark.parametrize(
    ("dtype", "seed"),
    [
        ("float32", 0),
        ("int64", 1),
        pytest.param("float64", 2, marks=pytest.mark.full),
        pytest.param("float32", 3, marks=pytest.mark.full),
        pytest.param("int64", 4, marks=pytest.mark.full),
        pytest.param("float64", 5, marks=pytest.mark.full),
    ],
)
@over(CASES)
@pytest.mark.filterwarnings("ignore:All the uncertainty is on columns")
def test_a_vanishing_uncertainty_gives_predict(case, dtype, seed):
    """Over the seeds, each model meets each container."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    container = list(CONTAINERS)[(sum(case.name.encode()) + seed) % len(CONTAINERS)]
    column = rng.integers(3)
    first = rng.integers(61)
    frame = pd.DataFrame(case.X).rename(columns=str)[first : first + 2]
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("number"), dtype))
    std = 1e-12 * np.eye(frame.shape[1])[column]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X (has|does not have valid) feature names")
        try:
            table = CONTAINERS[container](frame)
            expected = case.estimator.predict(table)
        except (TypeError, ValueError, AttributeError):  # not for this model
            table = frame
            expected = case.estimator.predict(table)
        tolerance = 1e-4 if dtype == "float32" else 1e-9
        for model in propagators(case.estimator):
            mean = model.predict_moments(table, X_std=std).mean
            np.testing.assert_allclose(mean, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("container", ["array", "pandas"])
@pytest.mark.parametrize("bagged", [False, True])
def test_a_rounded_column_stays_on_its_side_of_every_threshold(container, bagged):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3000, 2)) * [1, 20]
    data[:, 1] = data[:, 1].round(1)  # more values than bins, so thresholds lie on them
    table = CONTAINERS[container](pd.DataFrame(data.astype("f4"), columns=["a", "b"]))
    model = make_pipeline(StandardScaler(), HistGradientBoostingRegressor(max_iter=20))
    model = BaggingRegressor(model, 2, random_state=0) if bagged else model
    model.fit(table, np.sin(5 * data[:, 1]))
    rows = (table[:300].copy()) + np.float32([1e-3, 0])
    expected = model.predict(rows)
    assert np.any(model.predict(rows.astype("f8")) != expected)
    for std in (0, [1e-9, 0]):
        for propagator in propagators(model):
            mean = propagator.predict_moments(rows, X_std=std).mean
            np.testing.assert_allclose(mean, expected, rtol=0, atol=1e-12)


def test_a_marker_that_float32_rounds():
    table = X.astype("f4")
    table[:5, 1] = -999.9
    model = make_pipeline(SimpleImputer(missing_values=-999.9), Ridge())
    model.fit(table, Y[:, 0])
    for propagator in propagators(model):
        for std in ([0, 0.1, 0], 1e-9):
            result = propagator.predict_moments(table[:2], X_std=std)
            np.testing.assert_allclose(result.mean, model.predict(table[:2]), atol=1e-5)
            assert result.std.max() < 1e-6


def test_draws_finer_than_float32():
    model = Ridge().fit(X.astype("f4"), Y[:, 0].astype("f4"))
    sampler = MonteCarloPropagator(model, n_samples=4096, random_state=0)
    result = sampler.predict_moments(X[:3].astype("f4"), X_std=[1e-9, 0, 0])
    np.testing.assert_allclose(result.std, 1e-9 * abs(model.coef_[0]), rtol=0.01)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_sparse_pca_fitted_on_float32(dtype):
    steps = make_pipeline(SparsePCA(2, alpha=0.1, random_state=0), Ridge())
    model = clone(steps).fit(X.astype("f4"), Y[:, 0])
    rows = X[:2].astype(dtype)
    grid = Grid(rows[:1], [0, 1, 2], ["normal"] * 3, std=0.5, count=2)
    assert_agrees(predict_moments(model, rows, X_std=0.5), grid, model, rtol=1e-5)


@pytest.mark.parametrize("container", ["array", "pandas", "polars"])
def test_blocks_of_one_row_through_a_step_that_needs_two(container):
    table = CONTAINERS[container](pd.DataFrame(X).rename(columns=str))
    model = make_pipeline(SparsePCA(2, alpha=0.1, random_state=0), Ridge())
    model.fit(table, Y[:, 0])
    rows, std = table[:3], [[1e-12] * 3, [0] * 3, [1e-12] * 3]
    for propagator in propagators(model):
        propagator.set_params(verbose=1)  # progress is shown row by row
        mean = propagator.predict_moments(rows, X_std=std).mean
        np.testing.assert_allclose(mean, model.predict(rows), rtol=0, atol=1e-9)
