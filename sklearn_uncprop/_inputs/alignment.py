"""Line up an argument with the rows and features of ``X_mean``."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._containers import (
    column_labels,
    is_frame,
    is_pandas,
    is_series,
)
from .._errors import warn_user
from .._typing import Array
from .columns import named_column
from .floats import as_floats
from .labels import positions, warn_if_unpaired
from .nesting import labelled
from .quantities import split_units
from .row_labels import (
    in_row_order,
    is_numbering,
    names_rows,
    rows_first,
    runs_along,
)
from .table import Table
from .units import Kind, converted


@dataclass(frozen=True)
class _Entries:
    """An argument in the order of X_mean, and still in the units that it came in."""

    values: Array  # (N or 1, m)
    units: Array | None  # broadcasts to the values
    given: Array  # (m,), the features that it has values for


def numbers_and_units(value: Any, argument: str) -> tuple[Array, Array | None]:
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

    The values are in the order and the units of ``X_mean``. In a dict, a string names
    the column that holds them.
    """
    if isinstance(value, str):
        raise ValueError(
            f"{argument} must be real numbers, not {value!r}. To name a column of "
            f"X_mean, say which feature it is for, as in {{'temp': {value!r}}}."
        )
    value = rows_first(value, table)
    if is_frame(frame := labelled(value)):
        value = in_row_order(_features_across(frame, table), table, argument)
    is_column = _is_one_per_row(value, table)
    named = {0: value} if is_column else by_feature(value, table, argument)
    if named is None:
        entries = _by_position(labelled(value), table, argument)
    else:
        entries = _from_columns(named, table, argument)
    values = converted(
        entries.values, entries.units, table.units, kind, argument, table.feature
    )
    return values, entries.given


def _by_position(value: Any, table: Table, argument: str) -> _Entries:
    n_rows, n_features = table.shape
    values, units = numbers_and_units(value, argument)
    if values.shape not in ((), (n_features,), (1, n_features), table.shape):
        raise ValueError(
            f"{argument} has shape {values.shape}. Pass a scalar, one value per "
            f"feature ({n_features},), one per entry ({n_rows}, {n_features}), or "
            "a dict by feature name. One value per row goes in a column, repeated "
            "for each feature it applies to."
        )
    if values.ndim:
        table.warn_if_reordered(argument)
    height = len(values) if values.ndim == 2 else 1
    values = np.broadcast_to(values, (height, n_features))
    return _Entries(values, units, given=np.ones(n_features, dtype=bool))


def _of_one_feature(
    entry: Any, table: Table, argument: str
) -> tuple[Array, Array | None]:
    if not isinstance(entry, str):
        return numbers_and_units(in_row_order(entry, table, argument), argument)
    column, units = named_column(entry, table, argument)
    return as_floats(column, f"The column {entry!r} in {argument}"), units


def _from_columns(named: dict[int, Any], table: Table, argument: str) -> _Entries:
    n_rows, n_features = table.shape
    numbers_by_column = {}
    units_by_column = {}
    for column, entry in named.items():
        numbers, column_units = _of_one_feature(entry, table, argument)
        if numbers.shape not in ((), (1,), (n_rows,)):
            raise ValueError(
                f"{argument} for {table.feature(column)} has shape {numbers.shape}. "
                f"Pass a scalar or one value per row, ({n_rows},)."
            )
        numbers_by_column[column] = numbers
        if column_units is not None:
            units_by_column[column] = column_units

    height = max((numbers.size for numbers in numbers_by_column.values()), default=1)
    values = np.zeros((height, n_features))
    given = np.zeros(n_features, dtype=bool)
    for column, numbers in numbers_by_column.items():
        values[:, column] = numbers
        given[column] = True
    if not units_by_column:
        return _Entries(values, None, given)
    units = np.full(values.shape, None)
    for column, column_units in units_by_column.items():
        units[:, column] = column_units
    return _Entries(values, units, given)
