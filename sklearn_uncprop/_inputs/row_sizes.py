"""Read standard deviations that go by row and output."""

from typing import Any

import numpy as np

from .._typing import Array
from .floats import as_floats
from .groups import per_row
from .table import Table


def read_row_sizes(value: Any, table: Table, n_outputs: int, argument: str) -> Array:
    """Return (N, k), from a scalar, an array or the name of a column."""
    n_rows = table.shape[0]
    bare, units = per_row(value, table, argument, is_name=isinstance(value, str))
    if units is not None:
        raise ValueError(
            f"{argument} has a unit. Give it as numbers, in the unit of y."
        )
    sizes = as_floats(bare, argument)
    is_by_row = sizes.shape == (n_rows,)
    if is_by_row and n_rows == n_outputs > 1:
        raise ValueError(
            f"{argument} has {n_rows} values, which may go by row or by output. Give "
            "one for each value of y."
        )
    if is_by_row:
        sizes = sizes[:, None]
    elif sizes.shape not in ((), (n_outputs,), (n_rows, n_outputs)):
        raise ValueError(
            f"{argument} takes one number, or one for each value of y, but its shape "
            f"is {sizes.shape}."
        )
    sizes = np.broadcast_to(sizes, (n_rows, n_outputs))
    is_valid = ((sizes >= 0) & np.isfinite(sizes)).all(axis=1)
    if not is_valid.all():
        row = is_valid.argmin()
        raise ValueError(
            f"{argument} is {sizes[row].squeeze()} in row {row}. It must be finite and "
            "not negative; use 0 for an exact value."
        )
    return sizes
