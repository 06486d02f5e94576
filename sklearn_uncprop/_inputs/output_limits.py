"""Read limits on a prediction, such as those of a specification."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from .floats import as_floats
from .quantities import split_units
from .row_labels import in_row_order
from .table import Table


@dataclass(frozen=True)
class OutputLimits:
    """Each has the result's ``shape``, or is None if it was not given."""

    lower: Array | None
    upper: Array | None
    shape: tuple[int, ...]

    def by_output(self) -> tuple[Array, Array]:
        """Return both as (N, k), infinite where there is none."""
        lower = np.full(self.shape, -np.inf) if self.lower is None else self.lower
        upper = np.full(self.shape, np.inf) if self.upper is None else self.upper
        return lower.reshape(len(lower), -1), upper.reshape(len(upper), -1)


def read_output_limits(
    lower: Any, upper: Any, shape: tuple[int, ...], index: Any
) -> OutputLimits:
    """``index`` labels the result's rows, by which labelled limits are aligned."""
    rows = Table(
        np.empty((shape[0], 1)), None, index if hasattr(index, "names") else None
    )
    limits = OutputLimits(
        _read(lower, "lower", shape, rows), _read(upper, "upper", shape, rows), shape
    )
    low, high = limits.by_output()
    if (low > high).any():
        row, output = np.argwhere(low > high)[0]
        raise ValueError(
            f"lower must not exceed upper, but row {row} has {low[row, output]:g} and "
            f"{high[row, output]:g}. Swap them."
        )
    return limits


def _read(
    value: Any, argument: str, shape: tuple[int, ...], rows: Table
) -> Array | None:
    if value is None:
        return None
    bare, units = split_units(in_row_order(value, rows, argument), argument)
    if units is not None:
        raise ValueError(
            f"{argument} has units, but a prediction has none. Give plain numbers, in "
            "the units that the model predicts."
        )
    numbers = as_floats(bare, argument)
    allowed = [(), shape]
    if len(shape) == 2:  # one limit for each output, or for each row
        allowed += [(1, shape[1]), (shape[0], 1)]
    if numbers.shape not in allowed:
        raise ValueError(
            f"{argument} must be one number, or have the shape of the result, {shape}. "
            f"Its shape is {numbers.shape}."
        )
    if np.isnan(numbers).any():
        raise ValueError(f"{argument} contains NaN. Where there is no limit, use ±inf.")
    return np.broadcast_to(numbers, shape).copy()
