"""Line up covariance matrices with the rows and features of ``X_mean``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._containers import column_labels, is_frame, is_instance, is_pandas
from .._typing import Array
from .alignment import numbers_and_units
from .floats import as_floats
from .labels import positions, warn_if_unpaired
from .nesting import labelled
from .row_labels import row_order, rows_first
from .table import Table
from .units import converted


def covariance_matrices(value: Any, table: Table, argument: str = "X_cov") -> Array:
    """Return (1, m, m) or (N, m, m), in the order and the units of ``X_mean``."""
    n_rows, n_features = table.shape
    value = labelled(_stack_in_row_order(value, table, argument))
    if isinstance(value, Mapping):
        raise ValueError(
            f"{argument} takes matrices, not a dict. For independent features, pass "
            "their standard deviations (the square roots of the variances) as X_std."
        )
    if isinstance(value, list | tuple) and any(is_frame(labelled(c)) for c in value):
        cov = as_floats(
            [_matrices(labelled(c), table, argument) for c in value], argument
        )
    else:
        cov = _matrices(value, table, argument)

    square = (n_features, n_features)
    if cov.shape in (square, (1, *square), (n_rows, *square)):
        return cov.reshape(-1, *square)
    hint = ""
    if cov.shape in ((), (n_features,), (1, n_features), table.shape):
        hint = (
            " If these are variances of independent features, pass their square "
            "roots as X_std."
        )
    raise ValueError(
        f"{argument} has shape {cov.shape}, but must be {square} for all rows or "
        f"{(n_rows, *square)} for one matrix per row.{hint}"
    )


def _stack_in_row_order(value: Any, table: Table, argument: str) -> Any:
    """Align the rows of a DataArray that has one matrix for each."""
    if not is_instance(value, "xarray", "DataArray") or value.ndim != 3:
        return value
    value = rows_first(value, table)
    index = value.indexes.get(value.dims[0])
    order = None if index is None else row_order(index, table, argument)
    return value if order is None else value[order]


def _matrices(value: Any, table: Table, argument: str) -> Array:
    """Align and convert; a wrong shape is left for the caller to report."""
    cov, units = numbers_and_units(value, argument)
    square = (table.shape[1],) * 2
    if is_frame(value) and (places := _places(value, table, argument)) is not None:
        cov = _spread_out(cov, places, np.zeros(square))
        if units is not None:
            units = _spread_out(units, places, np.full(square, None))
    elif cov.shape[-2:] == square:
        table.warn_if_reordered(argument)
    if units is None or cov.shape[-2:] != square or cov.ndim > 3:
        return cov
    stack = cov.reshape(-1, *square)
    stack = converted(stack, units, table.units, "covariance", argument, table.feature)
    return stack.reshape(cov.shape)


def _spread_out(entries: Array, places: Any, matrix: Array) -> Array:
    matrix[places] = entries
    return matrix


def _places(frame: Any, table: Table, argument: str) -> Any:
    """Index the entries of a labelled matrix in the full one; None if by position."""
    if frame.shape[0] != frame.shape[1]:
        return None
    labels = column_labels(frame) or []
    row_labels = list(frame.index) if is_pandas(frame) else labels
    columns = positions(labels, table, argument)
    rows = positions(row_labels, table, argument)
    if columns is None and rows is None:
        has_text = any(isinstance(label, str) for label in labels)
        warn_if_unpaired(labels if has_text else row_labels, table, argument)
        return None
    # Where only one side pairs, the other is in the same order.
    rows = rows or columns or []
    columns = columns or rows
    if set(rows) != set(columns):
        raise ValueError(
            f"{argument} has rows {row_labels} but columns {labels}. Label both with "
            "the same features."
        )
    return np.ix_(rows, columns)
