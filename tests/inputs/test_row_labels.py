"""Labels decide which row a number belongs to. The model is y = 10a + b."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import (
    Effect,
    MonteCarloPropagator,
    UncertaintyPropagator,
    predict_moments,
)

CORNERS = pd.DataFrame({"a": [0.0, 1, 0], "b": [0.0, 0, 1]})
MODEL = LinearRegression().fit(CORNERS, [0, 10, 1])
EXACT = UncertaintyPropagator(MODEL)
GRID = pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["lat", "lon"])
HOURS = pd.date_range("2024-01-01", periods=4, freq="12h", tz="UTC")
U = np.array([1.0, 2, 3, 4])


def rows(index):
    return pd.DataFrame({"a": np.arange(len(index), dtype=float), "b": 0.0}, index)


def std_of(X, **arguments):
    return EXACT.predict_moments(X, **arguments).std / 10


def stack(u):
    matrices = u.to_numpy()[:, None, None] ** 2 * np.diag([1.0, 0])
    array = xr.DataArray(
        matrices, {"i": ["a", "b"], "j": ["a", "b"]}, ["row", "i", "j"]
    )
    if u.index.nlevels > 1:
        return array.assign_coords(
            xr.Coordinates.from_pandas_multiindex(u.index, "row")
        )
    return array.assign_coords(row=u.index.rename("row"))


def through_weights(X, u):
    by = np.arange(len(X))
    return (
        EXACT.predict_aggregate(X, X_std=[1, 0], by=by, weights=u, how="sum").std / 10
    )


#: Each returns the value of u that each row of X was given.
ROUTES = {
    "frame": lambda X, u: std_of(X, X_std=u.to_frame("a")),
    "dict": lambda X, u: std_of(X, X_std={"a": u}),
    "half_width": lambda X, u: std_of(X, half_width={"a": u * 3**0.5}),
    "cov": lambda X, u: std_of(X, X_cov=stack(u)),
    "size": lambda X, u: std_of(X, effects=[Effect("e", std=u, sensitivity=[1, 0])]),
    "slope": lambda X, u: std_of(X, effects=[Effect("e", std=1, sensitivity={"a": u})]),
    "weights": through_weights,
}
each_route = pytest.mark.parametrize("route", ROUTES.values(), ids=ROUTES)

ALIGNED = {
    "levels": (GRID, GRID.set_names(["lon", "lat"]), [1, 3, 2, 4]),
    "one level's name": (GRID, GRID.set_names(["x", "lat"]), [1, 3, 2, 4]),
    "swapped in place": (GRID, GRID.swaplevel(), U),
    "shuffled": (list("pqrs"), list("sqpr"), [3, 2, 4, 1]),
    "resampled": (list("sspq"), list("pqrs"), [4, 4, 1, 2]),
    "resampled alike": ([3, 3, 0, 1], [3, 3, 0, 1], U),
    "default": ([7, 2, 9, 0], range(4), U),
    "default in X_mean": (range(4), [0, 2, 5, 9], U),
    "concatenated": ([0, 1, 2, 0], range(4), U),
    "repeated": ([0, 0, 1, 1], range(4), U),
    "time zones": (HOURS, HOURS.tz_convert("Asia/Tokyo")[::-1], U[::-1]),
    "float32": (np.arange(4) / 10, np.float32(np.arange(4) / 10), U),
}


@each_route
@pytest.mark.parametrize(("ours", "theirs", "expected"), ALIGNED.values(), ids=ALIGNED)
def test_rows_are_aligned(route, ours, theirs, expected):
    assert route(rows(ours), pd.Series(U, theirs)) == pytest.approx(expected)


@each_route
@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ([0, 2, 3, 4], [0, 1, 2, 4], "but not 3"),
        (HOURS, HOURS.shift(1), "some of the row labels"),
        ([3, 3, 0, 1], range(4), "labels or as positions"),
        ([0, 0, 1, 2], range(4), "labels or as positions"),
        (list("ppqr"), list("pqqr"), "labels or as positions"),
    ],
)
def test_rows_that_cannot_be_aligned(route, ours, theirs, message):
    with pytest.raises(ValueError, match=message):
        route(rows(ours), pd.Series(U, theirs))


@each_route
def test_rows_with_other_labels_are_warned_of(route):
    with pytest.warns(UserWarning, match="none of the row labels"):
        assert route(rows(list("pqrs")), pd.Series(U, list("wxyz"))) == pytest.approx(U)


def test_one_level_of_several():
    index = pd.MultiIndex.from_arrays([list("pqrs"), HOURS], names=["site", "time"])
    by_site = pd.Series(U, pd.Index(list("srqp"), name="site"))
    assert std_of(rows(index), X_std={"a": by_site}) == pytest.approx(U[::-1])
    spread = {"a": pd.Series(U, index)}
    assert std_of(rows(by_site.index), X_std=spread) == pytest.approx(U[::-1])


@pytest.mark.parametrize("seed", range(10))
def test_any_order_of_levels_and_rows(seed):
    rng = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(2)] * 3, names=list("xyz"))
    u = pd.Series(rng.uniform(1, 2, 8), index)
    chosen = rng.integers(8, size=8)
    stored = u.reorder_levels(rng.permutation(3).tolist()).iloc[rng.permutation(8)]
    result = std_of(rows(index[chosen]), X_std={"a": stored})
    assert result == pytest.approx(u.to_numpy()[chosen])


@pytest.mark.parametrize("kind", [UncertaintyPropagator, MonteCarloPropagator])
def test_every_method_on_a_grid_stored_the_other_way(kind):
    model, X = kind(MODEL, random_state=0), rows(GRID)
    u = pd.Series(U, GRID).swaplevel().sort_index()
    close = {"rel": 0.03}
    spread = {"X_std": {"a": u}}
    assert model.predict_moments(X, **spread).std == pytest.approx(10 * U, **close)
    lower, upper = model.predict_interval(X, **spread)
    assert upper - lower == pytest.approx(39.2 * U, **close)
    between = model.predict_covariance(X, **spread)
    assert between.diagonal() == pytest.approx(100 * U**2, **close)
    half = u.index.get_level_values("lat").to_series(index=u.index)
    effects = [Effect("e", std={"a": u}, shared=half)]
    totals = model.predict_aggregate(X, effects=effects, by=half, how="sum")
    assert totals.std == pytest.approx([30, 70], **close)
    a = X["a"].swaplevel().sort_index()
    result = model.predict_moments(X, bounds=({"a": a - u}, {"a": a + u}))
    assert result.std == pytest.approx(10 * U / 3**0.5, **close)


def test_group_labels_that_are_their_own_index():
    days = HOURS.floor("D").to_series()
    totals = EXACT.predict_aggregate(rows(HOURS), X_std=1, by=days)
    assert totals.mean == pytest.approx([5, 25])


def test_covariances_with_their_rows_last():
    X = rows(pd.Index(["q", "p"], name="row"))
    X_cov = stack(pd.Series([1.0, 2], ["p", "q"])).transpose("i", "j", "row")
    assert std_of(X, X_cov=X_cov) == pytest.approx([2, 1])


def test_dimensions_keep_their_names_beside_feature_names():
    X = xr.DataArray(np.zeros((2, 2)), {"f": ["a", "b"]}, ["row", "f"])
    spread = xr.DataArray([[1.0, 2], [0, 0]], dims=["f", "row"])
    assert std_of(X, X_std=spread) == pytest.approx([1, 2])
    with pytest.raises(ValueError, match="labelled by row"):
        std_of(X, X_std=spread[0])
    with pytest.raises(ValueError, match="labelled by feature"):
        std_of(X, X_std={"a": spread[:, 0]})


@pytest.mark.parametrize("index", [["p", "q"], [5, 3], [1, 0], HOURS[:2], GRID[:2]])
def test_a_series_by_row_with_as_many_rows_as_features(index):
    X = rows(index)
    for arguments in (
        {"X_std": pd.Series([1.0, 2], index)},
        {"X_std": pd.DataFrame(np.ones((2, 2)), index, index)},
        {"X_std": 1, "dist": pd.Series(["normal", "uniform"], index)},
        {"effects": [Effect("e", std=1, sensitivity=pd.Series([1.0, 2], index))]},
    ):
        with pytest.raises(ValueError, match="labelled by row"):
            predict_moments(MODEL, X, **arguments)


@pytest.mark.parametrize(
    "column", [pd.Series([1.0, 0], name="u"), pl.Series("u", [1.0, 0])]
)
def test_a_column_without_row_labels_is_warned_of(column):
    with pytest.warns(UserWarning, match="one value for each feature"):
        assert std_of(rows(range(2)), X_std=column) == pytest.approx([1, 1])
    assert std_of(rows(range(3)), X_std=column) == pytest.approx([1, 1, 1])


def test_a_series_by_row_when_features_are_numbered_too():
    model = LinearRegression().fit(CORNERS.to_numpy(), [0, 10, 1])
    X = pd.DataFrame(np.zeros((2, 2)), [1, 0])
    with pytest.raises(ValueError, match="labelled by row"):
        predict_moments(model, X, X_std=pd.Series([1.0, 2], X.index))


@pytest.mark.parametrize("argument", ["by", "weights"])
def test_a_series_by_feature_where_rows_are_meant(argument):
    value = pd.Series({"a": 1, "b": 2})
    with pytest.raises(ValueError, match="labelled by feature"):
        EXACT.predict_aggregate(rows(range(2)), X_std=1, **{argument: value})
