"""Masks, percentages and time zones are part of a value. The model is y = 2a + 3b."""

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import MaskedColumn, QTable
from astropy.utils.masked import Masked
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

from sklearn_uncprop import Effect, MonteCarloPropagator, UncertaintyPropagator

Q = pint.UnitRegistry().Quantity
CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
PIPELINE = make_pipeline(SimpleImputer(), LinearRegression()).fit(CORNERS, [0, 2, 3])
MODEL = UncertaintyPropagator(PIPELINE)
ROWS = np.array([[1.0, 1], [2, 2], [3, 3]])
MASK = np.array([[False, False], [True, False], [False, False]])
MASKED = {
    "array": lambda x: Masked(x, MASK),
    "quantity": lambda x: Masked(x * u.m, MASK),
    "rows": lambda x: list(Masked(x * u.m, MASK)),
    "entries": lambda x: [list(row) for row in Masked(x, MASK)],
    "xarray": lambda x: xr.DataArray(
        Masked(x, MASK), {"dim_0": [0, 1, 2]}, ["dim_0", "f"]
    ),
    "numpy rows": lambda x: list(np.ma.array(x, mask=MASK)),
}


@pytest.mark.parametrize("masked", MASKED.values(), ids=MASKED)
def test_a_masked_error_is_blank(masked):
    errors = masked(np.where(MASK, 0.0, 1.0))
    with pytest.raises(ValueError, match="nan for row 1, feature 0"):
        MODEL.predict_moments(ROWS * u.m, X_std=errors)
    result = MODEL.predict_moments(masked(ROWS), X_std=errors)
    assert result.mean == pytest.approx([5, 2 / 3 + 6, 15])
    assert result.var == pytest.approx([13, 9, 13])


def test_masked_columns():
    column = MaskedColumn([1.0, 0, 1], mask=MASK[:, 0], unit="m")
    quantity = QTable({"a": column})["a"]
    X = ROWS * u.m
    for blank in (column, quantity, Masked(np.ones(3), MASK[:, 0])):
        with pytest.raises(ValueError, match="nan for row 1"):
            MODEL.predict_moments(X, X_std={0: blank})
        with pytest.raises(ValueError, match="nan for row 1"):
            MODEL.predict_moments(
                X, effects=[Effect("e", std=blank, sensitivity=[1, 0])]
            )
        with pytest.raises(ValueError, match="weight of row 1 is nan"):
            MODEL.predict_aggregate(X, X_std=1, weights=blank)
        with pytest.raises(ValueError, match="no label for row 1"):
            MODEL.predict_aggregate(X, X_std=1, by=blank)
    with pytest.raises(ValueError, match="X_cov is not finite"):
        MODEL.predict_moments(ROWS, Masked(np.eye(2), np.eye(2) == 0))


@pytest.mark.parametrize("unit", ["degree", "radian", "count", "steradian"])
def test_a_percentage_is_not_an_angle_or_a_count(unit):
    X = Q([[200.0, 0]], unit)
    for arguments in (
        {"X_std": Q(1, "percent")},
        {"half_width": Q(1, "ppm")},
        {"X_cov": Q(np.eye(2), "percent**2")},
        {"bounds": (Q([99, 0], "percent"), Q([101, 0], "percent"))},
        {"effects": [Effect("e", std=Q(1, "degree"), relative=True)]},
    ):
        with pytest.raises(ValueError, match="cannot be converted"):
            MODEL.predict_moments(X, **arguments)
    effect = Effect("e", std=Q(1, "percent"), relative=True)
    assert MODEL.predict_moments(X, effects=[effect]).std == pytest.approx(4)


@pytest.mark.parametrize(
    ("unit", "spread", "expected"),
    [
        ("degree", Q(30, "arcminute"), 0.5),
        ("degree", Q(1, "mm/m"), np.degrees(1e-3)),
        ("radian", Q(0.1, ""), 0.1),
        ("count/s", Q(6, "1/min"), 0.1),
        ("percent", Q(100, "ppm"), 0.01),
    ],
)
def test_angles_and_fractions_still_convert(unit, spread, expected):
    result = MODEL.predict_moments(Q([[1.0, 1]], unit), X_std={0: spread})
    assert result.std == pytest.approx(2 * expected)


@pytest.mark.parametrize(
    "weights",
    [
        Q([50, 50, 200], "percent"),
        [50, 50, 200] * u.percent,
        [Q(50, "percent"), 0.5, Q(2, "")],
        Q([0.5, 0.5, 2], "degree"),
        [Q(0.5, "h"), Q(30, "min"), Q(2, "h")],
        [0.5 * u.h, 30 * u.min, 2 * u.h],
    ],
)
def test_weights_with_units(weights):
    total = MODEL.predict_aggregate(ROWS, X_std=1, weights=weights, how="sum")
    assert total.mean == pytest.approx(2.5 + 5 + 30)
    assert total.var == pytest.approx(13 * 4.5)


def test_weights_in_a_column_of_percentages():
    X = pd.DataFrame({"a": [1.0, 2], "b": [Q(50.0, "percent"), Q(25.0, "percent")]})
    model = LinearRegression().fit(pd.DataFrame(CORNERS, columns=["a", "b"]), [0, 2, 0])
    total = UncertaintyPropagator(model).predict_aggregate(
        X, X_std=1, weights="b", how="sum"
    )
    assert total.mean == pytest.approx(2)


@pytest.mark.parametrize("quantity", [Q, u.Quantity])
def test_a_labelled_data_array_keeps_its_units(quantity):
    X = xr.DataArray(quantity(ROWS[:2], "m"), dims=["row", "f"])
    spread = xr.DataArray(quantity([[1, 2], [0, 0]], "cm"), {"f": [0, 1]}, ["f", "row"])
    assert MODEL.predict_moments(X, X_std=spread).std == pytest.approx([0.02, 0.04])
    effect = Effect("e", std=quantity(50, "cm/m"), sensitivity=spread)
    assert MODEL.predict_moments(X, effects=[effect]).std == pytest.approx([0.01, 0.02])


def test_labels_and_weights_in_several_units():
    totals = MODEL.predict_aggregate(ROWS, X_std=1, by=[1 * u.m, 1 * u.km, 1000 * u.m])
    assert totals.mean == pytest.approx([5, 12.5])
    with pytest.raises(ValueError, match="units of one kind"):
        MODEL.predict_aggregate(ROWS, X_std=1, weights=[1 * u.m, 1 * u.s, 1 * u.m])


@pytest.mark.parametrize("kind", [UncertaintyPropagator, MonteCarloPropagator])
def test_bounds_around_a_missing_value(kind):
    X = np.where(MASK, np.nan, ROWS)
    model = kind(PIPELINE, random_state=0)
    with pytest.raises(ValueError, match=r"row 1, feature 0 are \(1, 3\).*midpoint"):
        model.predict_moments(X, bounds=(ROWS - 1, ROWS + 1))
    result = model.predict_moments(X, bounds=(X - 1, X + 1))
    assert result.var == pytest.approx([13 / 3, 3, 13 / 3], rel=0.03)


@pytest.mark.parametrize("make", [pl.Series, pa.array])
def test_group_labels_keep_their_time_zone(make):
    """The clocks go back, so two of these hours read the same."""
    hours = pd.date_range("2024-10-27", periods=3, freq="h", tz="UTC")
    hours = hours.tz_convert("Europe/Berlin")
    totals = MODEL.predict_aggregate(ROWS, X_std=1, by=make(pd.Series(hours[::-1])))
    labels = totals.to_frame().index
    assert [label.isoformat() for label in labels] == [x.isoformat() for x in hours]
    assert totals.mean == pytest.approx([15, 10, 5])
    with pytest.raises(ValueError, match="no label for row 2"):
        MODEL.predict_aggregate(ROWS, X_std=1, by=make(pd.Series([*hours[:2], None])))
