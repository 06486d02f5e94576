"""Read labels that put the rows of ``X_mean`` in groups."""

import sys
from collections.abc import Callable, Mapping, Set
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._containers import (
    is_frame,
    is_instance,
    is_series,
    take_columns,
)
from .._typing import Array
from .floats import as_floats, with_numpy_mask
from .labels import positions
from .nesting import objects
from .quantities import split_units
from .row_labels import in_row_order
from .table import Table
from .units import in_one_unit


def read_groups(labels: Any, table: Table, argument: str) -> tuple[Array, Array]:
    """Return each row's group, (N,), as a position among the sorted distinct labels.

    ``labels`` has one for each row, or names a column of ``X_mean``. The categories of
    pandas, and a polars Enum, sort in the order that they were declared in.
    """
    n_rows = table.shape[0]
    form = f"{argument} takes one label for each of the {n_rows} rows of X_mean"
    # A bare number is not taken as a position: 0 and 1 may be meant as False and True.
    is_name = isinstance(labels, str) or (
        np.isscalar(labels) and labels in (table.names or ())
    )
    labels, units = per_row(labels, table, argument, is_name=is_name)
    if not hasattr(labels, "__len__") or isinstance(labels, Mapping | Set):
        got = type(labels).__name__ if hasattr(labels, "__len__") else repr(labels)
        raise ValueError(f"{form}, or the name of one of its columns. Got {got}.")
    shape = labels.shape if hasattr(labels, "shape") else (len(labels),)
    if shape != (n_rows,):
        raise ValueError(
            f"{form}, but its shape is {shape}. To group by two keys, give "
            "list(zip(first, second))."
        )
    if units is not None and units.ndim == 1 and len(set(units) - {None}) > 1:
        labels = in_one_unit(as_floats(labels, argument), units, argument)

    try:
        codes, distinct = _numbered(labels)
    except TypeError as error:
        raise ValueError(
            f"{argument} has labels that cannot be sorted ({error}). Use labels of one "
            "kind: numbers, text or dates."
        ) from error
    if (codes < 0).any():
        row = np.argmax(codes < 0)
        raise ValueError(
            f"{argument} has no label for row {row}. Drop such rows, or label them; a "
            "row that belongs with no other needs a label of its own."
        )
    return codes, distinct


def per_row(
    value: Any, table: Table, argument: str, *, is_name: bool
) -> tuple[Any, Array | None]:
    """Return an argument in the order of X_mean's rows, and apart from it its units."""
    if not is_name:
        return split_units(in_row_order(value, table, argument), argument)
    columns = positions([value], table, argument, strict=True)
    assert columns is not None
    unit = None if table.units is None else table.units[columns[0]]
    units = None if unit is None else np.array(unit, dtype=object)
    return _column(table, columns[0]), units


def _column(table: Table, position: int) -> Any:
    column = take_columns(table.data, [position])
    if is_instance(column, "pandas", "DataFrame"):
        return column.iloc[:, 0]
    if is_frame(column):
        return nw.from_native(column, eager_only=True)[:, 0].to_native()
    return (column if isinstance(column, np.ndarray) else column.toarray())[:, 0]


def _numbered(labels: Any) -> tuple[Array, Array]:
    """Return the codes, negative where a label is missing, and the distinct labels."""
    if hasattr(labels, "factorize"):  # pandas
        codes, distinct = sys.modules["pandas"].factorize(labels, sort=True)
        return codes.astype(np.intp), np.asarray(distinct)
    if is_instance(labels, "pyarrow", "Array"):
        labels = sys.modules["pyarrow"].chunked_array([labels])
    if is_series(labels):
        return _numbered_series(nw.from_native(labels, series_only=True))
    labels = with_numpy_mask(labels)
    # Not asarray on a list, which turns NaN beside text into "nan".
    values = np.asarray(labels) if hasattr(labels, "dtype") else objects(labels)
    codes, distinct = _numbered_array(values)
    if isinstance(labels, np.ma.MaskedArray):
        codes = np.where(np.ma.getmaskarray(labels), -1, codes)
    return codes, distinct


def _numbered_series(series: Any) -> tuple[Array, Array]:
    if isinstance(series.dtype, nw.Datetime) and series.dtype.time_zone:
        codes, distinct = _numbered_in_zone(series)
    elif isinstance(series.dtype, nw.Enum):
        declared_place = list(series.dtype.categories).index
        codes, distinct = _numbered_array(series.to_numpy(), declared_place)
    else:
        codes, distinct = _numbered_array(series.to_numpy())
    return np.where(series.is_null().to_numpy(), -1, codes), distinct


def _numbered_array(
    values: Array, key: Callable[[Any], int] | None = None
) -> tuple[Array, Array]:
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return np.where(values != values, -1, codes), distinct
    present = sorted((x for x in set(values) if not _is_missing(x)), key=key)
    code = {label: i for i, label in enumerate(present)}
    codes = np.array([code.get(label, -1) for label in values], dtype=np.intp)
    is_plain = len(set(map(type, present))) == 1 and np.isscalar(present[0])
    return codes, np.array(present) if is_plain else objects(present)


def _numbered_in_zone(times: Any) -> tuple[Array, Array]:
    """Number the instants, and label them in their time zone, which NumPy drops."""
    _, first, codes = np.unique(
        times.to_numpy(), return_index=True, return_inverse=True
    )
    return codes, objects(times[first].to_list())


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    if np.ma.is_masked(with_numpy_mask(label)):
        return True
    return label is None or type(label).__name__ == "NAType" or bool(label != label)
