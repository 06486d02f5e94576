"""Line up an argument with the rows and features of ``X_mean``."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._containers import (
    column_labels,
    is_frame,
    is_instance,
    is_pandas,
    is_series,
    to_floats,
)
from .._errors import warn_user
from .._typing import Array
from .labels import positions, warn_if_unpaired
from .quantities import split_units
from .row_labels import (
    in_row_order,
    is_numbering,
    names_rows,
    row_order,
    rows_first,
    runs_along,
)
from .table import Table, labelled
from .units import Kind, converted


def as_floats(value: Any, argument: str) -> Array:
    try:
        return to_floats(value)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a rectangular array of real numbers ({error})."
        ) from error


def _numbers_and_units(value: Any, argument: str) -> tuple[Array, Array | None]:
    bare, units = split_units(value, argument)
    return as_floats(bare, argument), units


def by_feature(value: Any, table: Table, argument: str) -> dict[int, Any] | None:
    """Split a dict, Series or DataFrame by feature; None if it is not by name."""
    if runs_along(value, table, axis=0):
        raise _by_row_error(argument)
    value = labelled(value)
    if isinstance(value, Mapping):
        labels = list(value)
    elif is_frame(value):
        labels = column_labels(value) or []
    elif is_pandas(value):
        labels = list(value.index)
    else:
        _check_not_by_row(value, table, argument)
        return None
    columns = positions(labels, table, argument, strict=isinstance(value, Mapping))
    if columns is None:
        _check_not_by_row(value, table, argument)
        warn_if_unpaired(labels, table, argument)
        return None
    is_numbered = is_pandas(value) and value.ndim == 1 and value.index.dtype.kind == "i"
    if is_numbered and value.index.equals(table.index) and labels != table.names:
        _check_not_by_row(value, table, argument)  # numbers may name rows as well
    return {column: value[label] for column, label in zip(columns, labels)}


def _check_not_by_row(value: Any, table: Table, argument: str) -> None:
    """With as many rows as features, one value for each row has the right shape."""
    n_rows, n_features = table.shape
    if n_rows != n_features or n_rows == 1:
        return
    if is_pandas(value) and names_rows(value.axes[-1], table):
        raise _by_row_error(argument)
    if not is_series(value) or len(value) != n_rows:
        return
    # Without labels on either side, only a name shows that it was a table's column.
    indexes = [table.index, value.index if is_pandas(value) else None]
    if all(index is None or is_numbering(index) for index in indexes):
        name = getattr(value, "name", None)
        if name and isinstance(name, str):
            warn_user(
                f"{argument} is the column {name!r}, and X_mean has as many rows as "
                "features. It is read as one value for each feature. If that is meant, "
                "pass an array; for one value per row, a dict by feature name."
            )


def _by_row_error(argument: str) -> ValueError:
    return ValueError(
        f"{argument} is labelled by row where it needs one entry for each feature. Say "
        "which features the values belong to, with a dict by feature name."
    )


def _features_across(frame: Any, table: Table) -> Any:
    """Transpose a pandas frame that has the feature names down its side."""
    if not is_pandas(frame) or len(frame) != table.shape[1]:
        return frame
    side = frame.index.tolist()
    if not all(isinstance(label, str) for label in side):
        return frame
    if table.index is not None and table.index.isin(side).all():
        return frame
    with suppress(ValueError):  # labels that pair only in part are no reason
        if not positions(list(frame.columns), table, "") and positions(side, table, ""):
            return frame.T
    return frame


def _is_one_per_row(value: Any, table: Table) -> bool:
    """With a single feature, N values can only be one for each row."""
    n_rows, n_features = table.shape
    if n_features > 1 or n_rows == 1 or isinstance(labelled(value), Mapping):
        return False
    if isinstance(value, list | tuple):
        return len(value) == n_rows and np.ndim(value[0]) == 0
    return np.shape(value) == (n_rows,)


def per_entry(
    value: Any, table: Table, argument: str, kind: Kind = "difference"
) -> tuple[Array, Array]:
    """Return values, (1, m) or (N, m), and which features were given, (m,).

    The values are in the order and the units of ``X_mean``.
    """
    n_rows, n_features = table.shape
    value = rows_first(value, table)
    if is_frame(frame := labelled(value)):
        value = in_row_order(_features_across(frame, table), table, argument)
    is_column = _is_one_per_row(value, table)
    named = {0: value} if is_column else by_feature(value, table, argument)
    if named is not None:
        values, units, given = _from_columns(named, table, argument)
    else:
        values, units = _numbers_and_units(labelled(value), argument)
        if values.shape not in ((), (n_features,), (1, n_features), table.shape):
            raise ValueError(
                f"{argument} has shape {values.shape}. Pass a scalar, one value per "
                f"feature ({n_features},), one per entry ({n_rows}, {n_features}), or "
                "a dict by feature name. One value per row goes in a column, repeated "
                "for each feature it applies to."
            )
        rows = len(values) if values.ndim == 2 else 1
        values = np.broadcast_to(values, (rows, n_features))
        given = np.ones(n_features, dtype=bool)
    return converted(values, units, table.units, kind, argument, table.feature), given


def _from_columns(
    named: dict[int, Any], table: Table, argument: str
) -> tuple[Array, Array | None, Array]:
    """Return the values, their units, and which features were given."""
    n_rows, n_features = table.shape
    columns = {}
    for column, entry in named.items():
        entry = in_row_order(entry, table, argument)
        numbers, _ = columns[column] = _numbers_and_units(entry, argument)
        if numbers.shape not in ((), (1,), (n_rows,)):
            raise ValueError(
                f"{argument} for {table.feature(column)} has shape {numbers.shape}. "
                f"Pass a scalar or one value per row, ({n_rows},)."
            )
    shape = (
        max((numbers.size for numbers, _ in columns.values()), default=1),
        n_features,
    )
    values, units, given = np.zeros(shape), None, np.zeros(n_features, dtype=bool)
    for column, (numbers, own) in columns.items():
        values[:, column], given[column] = numbers, True
        if own is not None:
            units = np.full(shape, None) if units is None else units
            units[:, column] = own
    return values, units, given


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
    cov, units = _numbers_and_units(value, argument)
    square = (table.shape[1],) * 2
    if is_frame(value) and (places := _places(value, table, argument)) is not None:
        cov = _spread_out(cov, places, np.zeros(square))
        if units is not None:
            units = _spread_out(units, places, np.full(square, None))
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
    rows, columns = rows or columns or [], columns or rows or []
    if set(rows) != set(columns):
        raise ValueError(
            f"{argument} has rows {row_labels} but columns {labels}. Label both with "
            "the same features."
        )
    return np.ix_(rows, columns)
