"""Find the column or index level of ``X_mean`` that a name stands for."""

import difflib
from collections.abc import Hashable, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._containers import is_frame, is_instance, take_columns
from .._typing import Array
from .floats import as_floats
from .labels import positions
from .table import Table


def is_column(name: Any, table: Table) -> bool:
    """Tell whether a column or an index level has just this name."""
    if not np.isscalar(name):
        return False
    whole = table.as_given
    return name in (whole.names or ()) or name in _level_names(whole)


def named_column(name: Any, table: Table, argument: str) -> tuple[Any, Array | None]:
    """Return it in the table's own container, and apart from it its unit.

    A column goes before an index level of the same name.
    """
    whole = table.as_given
    levels = _level_names(whole)
    if name in levels and name not in (whole.names or ()):
        if levels.count(name) > 1:
            raise _repeated_error(name, argument)
        return whole.index.get_level_values(name), None
    position = _position(name, table, argument)
    unit = None if whole.units is None else whole.units[position]
    units = None if unit is None else np.array(unit, dtype=object)
    return _column(whole, position), units


def with_named_sizes(value: Any, table: Table, argument: str) -> Any:
    """Replace a name, or those in a dict, by the column's numbers, with its unit."""
    if isinstance(value, Mapping):
        return {
            feature: with_named_sizes(size, table, argument)
            for feature, size in value.items()
        }
    if not isinstance(value, str):
        return value
    column, units = named_column(value, table, argument)
    numbers = as_floats(column, f"The column {value!r} in {argument}")
    return numbers if units is None else numbers * units.item().step()


def _level_names(table: Table) -> list[Hashable]:
    names = () if table.index is None else table.index.names
    return [name for name in names if name is not None]


def _position(name: Any, table: Table, argument: str) -> int:
    whole = table.as_given
    names = whole.names or []
    if names.count(name) > 1:
        raise _repeated_error(name, argument)
    if name in names:
        return names.index(name)
    try:
        columns = positions([name], whole, argument, strict=True)  # in another case
    except ValueError:
        if whole.names == table.names and not _level_names(whole):
            raise
        raise _unknown_error(name, [*names, *_level_names(whole)], argument) from None
    assert columns is not None
    return columns[0]


def _column(table: Table, position: int) -> Any:
    column = take_columns(table.data, [position])
    if is_instance(column, "pandas", "DataFrame"):
        return column.iloc[:, 0]
    if is_frame(column):
        return nw.from_native(column, eager_only=True)[:, 0].to_native()
    return (column if isinstance(column, np.ndarray) else column.toarray())[:, 0]


def _repeated_error(name: Any, argument: str) -> ValueError:
    return ValueError(
        f"{argument} names {name!r}, a label that is repeated in X_mean. Make the "
        "labels unique, or pass the values."
    )


def _unknown_error(name: Any, known: list[Hashable], argument: str) -> ValueError:
    close = difflib.get_close_matches(str(name), map(str, known), n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    more = " and more" if len(known) > 20 else ""
    return ValueError(
        f"{argument} names an unknown column, {name!r}. {guess}The columns and index "
        f"levels of X_mean are {known[:20]}{more}."
    )
