"""Labels decide which feature a number belongs to. The model is y = 10a + b."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression

from sklearn_uncprop import (
    Effect,
    MonteCarloPropagator,
    UncertaintyPropagator,
    predict_moments,
)

ROWS = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 5.0]})
STD = np.hypot(10 * 0.01, 1)  # for 0.01 on a and 1 on b


def linear(names, slopes=(10, 1), named=True):
    corners = np.vstack([np.zeros(len(names)), np.eye(len(names))])
    table = pd.DataFrame(corners, columns=names) if named else corners
    return LinearRegression().fit(table, corners @ slopes)


MODEL = linear(["a", "b"])


def data_array(values, **coords):
    xarray = pytest.importorskip("xarray")
    return xarray.DataArray(values, coords, list(coords))


CONTAINERS = {
    "dict": dict,
    "series": lambda c: pd.Series({k: v[0] for k, v in c.items()}),
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
    "batch": pa.record_batch,
    "xarray_1d": lambda c: data_array([v[0] for v in c.values()], f=list(c)),
    "xarray_2d": lambda c: data_array(list(c.values()), f=list(c), row=[0, 1]).T,
}
each_container = pytest.mark.parametrize("make", CONTAINERS.values(), ids=CONTAINERS)


@each_container
@pytest.mark.parametrize(
    "labels",
    [
        ("b", "a"),
        ("b_err", "a_err"),
        ("sigma_b", "sigma_a"),
        ("u(b)", "u(a)"),
        ("db", "da"),
        ("B", "A"),
        (" b", "a "),
        ("B_Err ", "a_err"),
    ],
)
def test_labels_that_show_the_pairing(make, labels):
    spread = make(dict(zip(labels, ([1.0, 1.0], [0.01, 0.01]))))
    assert predict_moments(MODEL, ROWS, X_std=spread).std == pytest.approx(STD)
    limited = predict_moments(MODEL, ROWS, half_width=spread)
    assert limited.std == pytest.approx(STD / 3**0.5)


@each_container
def test_bounds(make):
    lower = make({"b_min": [2.0, 2.0], "a_min": [0.99, 0.99]})
    upper = make({"b_max": [4.0, 4.0], "a_max": [1.01, 1.01]})
    rows = pd.DataFrame({"a": [1, 1], "b": [3, 3]})
    result = predict_moments(MODEL, rows, bounds=(lower, upper))
    assert result.std == pytest.approx(STD / 3**0.5)


@pytest.mark.parametrize("kind", ["pandas", "polars", "pyarrow", "xarray", "stack"])
def test_covariances(kind):
    labels, cov = ["B_u", "A_u"], np.array([[1, 0.005], [0.005, 1e-4]])
    if kind == "pandas":
        X_cov = pd.DataFrame(cov, labels, labels)
    elif kind == "xarray":
        X_cov = data_array(cov, i=labels, j=labels)
    elif kind == "stack":
        X_cov = data_array([cov, cov], row=[0, 1], i=labels, j=labels)
    else:
        X_cov = CONTAINERS[kind](dict(zip(labels, cov)))
    assert predict_moments(MODEL, ROWS, X_cov).var == pytest.approx(0.01 + 1 + 0.1)


@pytest.mark.parametrize("kind", ["series", "xarray_1d"])
def test_distributions(kind):
    dist = CONTAINERS[kind]({"b_dist": ["arcsine"], "a_dist": ["uniform"]})
    result = predict_moments(MODEL, ROWS, half_width=1, dist=dist)
    assert result.var == pytest.approx(100 / 3 + 1 / 2)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["a", "b"], ["a_err", "u_b"]),
        (["a", "b"], ["column_0", "column_1"]),
        (["a", "b"], [3, 7]),
        (["1", "0"], [0, 1]),
    ],
)
def test_labels_that_say_nothing_against_their_position(names, labels):
    rows, spread = ROWS.set_axis(names, axis=1), pd.Series([0.01, 1], labels)
    assert predict_moments(linear(names), rows, X_std=spread).std == pytest.approx(STD)


@each_container
@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["a", "b"], ["beta", "alpha"]),
        (["a", "b"], ["a_err", "other"]),
        (["u", "g"], ["u_1", "u_2"]),
        (["temperature", "salinity"], ["sal_u", "temp_u"]),
    ],
)
def test_labels_that_pair_with_no_feature_are_warned_of(make, names, labels):
    rows = ROWS.set_axis(names, axis=1)
    spread = make(dict(zip(labels, ([0.01, 0.01], [1.0, 1.0]))))
    if make is dict:
        with pytest.raises(ValueError, match="unknown feature"):
            predict_moments(linear(names), rows, X_std=spread)
        return
    with pytest.warns(UserWarning, match="pair with no feature.*by position") as record:
        assert predict_moments(linear(names), rows, X_std=spread).std == pytest.approx(
            STD
        )
    assert len(record) == 1


@pytest.mark.parametrize(
    "arguments",
    [
        {"X_cov": pd.DataFrame(np.diag([1e-4, 1]), ["p", "q"], ["p", "q"])},
        {"X_cov": pd.DataFrame(np.diag([1e-4, 1]), ["p", "q"])},
        {"X_std": [0.01, 1], "dist": pd.Series(["normal", "uniform"], ["p", "q"])},
        {"effects": [Effect("e", std=pd.Series([0.01, 1], ["p", "q"]))]},
    ],
)
def test_unpaired_labels_in_other_arguments(arguments):
    with pytest.warns(UserWarning, match="'p' is taken for feature 'a'"):
        assert predict_moments(MODEL, ROWS, **arguments).std == pytest.approx(STD)


@pytest.mark.parametrize("labels", [["b_err", "other"], ["b_err", "u_a"], ["x", "A"]])
def test_a_partial_pairing_in_another_order_is_refused(labels):
    with pytest.raises(ValueError, match=r"looks like feature.*feature names"):
        predict_moments(MODEL, ROWS, X_std=pd.Series([1, 0.01], labels))


@pytest.mark.parametrize("label", ["a_max", "sigma"])
def test_a_lone_key_is_not_guessed_at(label):
    with pytest.raises(ValueError, match="unknown feature"):
        predict_moments(MODEL, ROWS, X_std={label: 1})


@pytest.mark.parametrize("affix", ["{}_err", "u_{}", "d{}", "u({})", " {} "])
def test_any_order_of_names_that_contain_each_other(affix):
    rng = np.random.default_rng(0)
    pool = ["x", "dx", "x1", "x10", "t", "T", "temp", "temp_max", "u", "err"]
    for _ in range(20):
        names = rng.permutation(pool)[: rng.integers(2, 8)].tolist()
        slopes, std = rng.uniform(1, 9, (2, len(names)))
        labels = [affix.format(name) for name in names]
        spread = pd.Series(std, labels).iloc[rng.permutation(len(names))]
        row = pd.DataFrame([slopes], columns=names)
        result = predict_moments(linear(names, slopes), row, X_std=spread)
        assert result.var == pytest.approx(slopes**2 @ std**2)


def test_features_down_the_side():
    spread = pd.DataFrame([[1, 1], [0.01, 0.01]], ["b_err", "a_err"])
    assert predict_moments(MODEL, ROWS, X_std=spread).std == pytest.approx(STD)


def test_dimensions_in_another_order():
    xarray = pytest.importorskip("xarray")
    rows = xarray.DataArray(ROWS.to_numpy(), dims=["row", "f"])
    spread = xarray.DataArray([[0.01, 0.01], [1, 1]], dims=["f", "row"])
    result = predict_moments(linear(["a", "b"], named=False), rows, X_std=spread)
    assert result.std == pytest.approx(STD)


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("kind", ["pyarrow", "batch", "xarray_2d"])
def test_the_mean_keeps_its_names(kind, named):
    model, rows = (
        linear(["a", "b"], named=named),
        CONTAINERS[kind](ROWS.to_dict("list")),
    )
    spread = pd.Series({"b": 1, "a": 0.01})
    exact = UncertaintyPropagator(model)
    for propagator in (exact, MonteCarloPropagator(model, random_state=0)):
        result = propagator.predict_moments(rows, X_std=spread)
        assert result.mean == pytest.approx([13, 25], abs=0.01)
        assert result.std == pytest.approx(STD, rel=0.01)
        lower, upper = propagator.predict_interval(rows, X_std=spread)
        assert upper - lower == pytest.approx(2 * 1.96 * STD, rel=0.02)
    assert exact.predict_budget(rows, X_std=spread).feature_names == ["a", "b"]
    assert exact.predict_moments(rows, X_std={0: 1}).std == pytest.approx(10)


@pytest.mark.parametrize("kind", ["pyarrow", "xarray_2d"])
def test_a_mean_in_another_order_is_refused(kind):
    rows = CONTAINERS[kind](ROWS[["b", "a"]].to_dict("list"))
    with pytest.raises(ValueError, match="same order"):
        predict_moments(MODEL, rows, X_std=1)


@pytest.mark.parametrize("make", [list, np.array, pd.Series, pl.Series, pa.array])
def test_one_value_per_row_of_a_single_feature(make):
    model, x, std = linear(["a"], [2], False), np.arange(3.0), np.array([0.1, 0.2, 0.3])
    result = predict_moments(model, x[:, None], X_std=make(std))
    assert result.std == pytest.approx(2 * std)
    result = predict_moments(model, x[:, None], bounds=(make(x - std), make(x + std)))
    assert result.std == pytest.approx(2 * std / 3**0.5)


def test_the_rows_of_a_single_feature_are_aligned():
    rows = pd.DataFrame({"a": [1, 2]}, ["p", "q"])
    result = predict_moments(
        linear(["a"], [2]), rows, X_std=pd.Series({"q": 3, "p": 1})
    )
    assert result.std == pytest.approx([2, 6])
