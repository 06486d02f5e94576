"""Every kind of table is cut, widened and rewritten alike."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from sklearn_uncprop._containers import (
    copy_of,
    has_short_floats,
    take_columns,
    take_rows,
    to_floats,
    widened,
    with_columns,
)

VALUES = np.arange(12.0).reshape(4, 3)
KINDS = {
    "array": np.array,
    "csr_array": sparse.csr_array,
    "csr_matrix": sparse.csr_matrix,
    "pandas": pd.DataFrame,
    "repeated": lambda a: pd.DataFrame(a, columns=list("aab")),
    "nullable": lambda a: pd.DataFrame(a).convert_dtypes(convert_integer=False),
    "polars": lambda a: pl.DataFrame(dict(zip("abc", a.T))),
    "pyarrow": lambda a: pa.table(dict(zip("abc", a.T))),
}
each_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


@each_kind
def test_rows_and_columns(make):
    table = copy_of(make(VALUES))
    for rows in (slice(2), slice(1, 9), np.array([3, 0, 0]), VALUES[:, 0] > 4):
        np.testing.assert_array_equal(to_floats(take_rows(table, rows)), VALUES[rows])
    taken = take_columns(table, np.array([2, 0]))
    np.testing.assert_array_equal(to_floats(taken), VALUES[:, [2, 0]])


@each_kind
@pytest.mark.parametrize("dtype", ["float32", "float64", "int32"])
def test_replacing_and_widening(make, dtype):
    table, is_short = make(VALUES.astype(dtype)), dtype == "float32"
    new = np.array([[0.1, 0.2], [np.nan, 0.3], [0.4, 0.5], [0.6, 0.7]])
    result = with_columns(table, np.array([2, 0]), new)
    expected = VALUES.astype(dtype if is_short else float)
    expected[:, [2, 0]] = new
    assert has_short_floats(table) == has_short_floats(result) == is_short
    assert not has_short_floats(widened(result))
    for found in (result, widened(result)):
        assert type(found) is type(table)
        np.testing.assert_array_equal(to_floats(found), expected)
    np.testing.assert_array_equal(to_floats(table), VALUES)
