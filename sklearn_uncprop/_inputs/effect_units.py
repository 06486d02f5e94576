"""The units of an effect whose spread is not itself in those of ``X_mean``."""

from dataclasses import replace
from functools import partial
from typing import Any

from .._containers import column_labels, is_frame, is_pandas, to_floats
from .columns import with_named_sizes
from .floats import as_floats
from .nesting import map_leaves
from .quantities import units_in
from .table import Table
from .units import Unit


def for_fractions(table: Table, arguments: list[Any]) -> Table:
    """Have quantities converted to pure numbers, so that 0.1 % is 0.001."""
    units = units_in([with_named_sizes(x, table, "its size") for x in arguments])
    if not units:
        return table
    pure = (units.pop().pure(),) * table.shape[1]
    return replace(table, units=pure, whole=table.as_given)


def times_unit(sensitivity: Any, units: set[Unit], kind: str) -> Any:
    """Move the unit of a number into the sensitivity that multiplies it."""
    if len(units) > 1:
        raise ValueError(
            f"{kind} is in several units, {sorted(unit.text for unit in units)}. "
            "Convert it to one."
        )
    (unit,) = units
    return map_leaves(partial(_times, step=unit.step()), sensitivity)


def _times(leaf: Any, step: Any) -> Any:
    """Multiply by a quantity. A table is opened first, so that it keeps its labels."""
    if is_pandas(leaf):
        return map_leaves(partial(_times, step=step), leaf.astype(object))
    if is_frame(leaf):
        columns = to_floats(leaf).T
        return {
            label: column * step
            for label, column in zip(column_labels(leaf) or [], columns)
        }
    return (leaf if units_in(leaf) else as_floats(leaf, "sensitivity")) * step
