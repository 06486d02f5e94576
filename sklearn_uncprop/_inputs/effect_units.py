"""The units of an effect whose spread is not itself in those of ``X_mean``."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._containers import column_labels, is_frame, is_pandas, to_floats
from .quantities import split_units
from .table import Table, labelled
from .units import AstropyUnit, Unit


def units_in(value: Any) -> set[Unit]:
    """Find the units that occur anywhere in an argument."""
    value = labelled(value)
    if isinstance(value, Mapping):
        return set().union(*map(units_in, value.values()))
    units = split_units(value, "It")[1]
    return set() if units is None else set(units.flat) - {None}


def for_fractions(table: Table, arguments: list[Any]) -> Table:
    """Have quantities converted to pure numbers, so that 0.1 % is 0.001."""
    units = set().union(*map(units_in, arguments))
    if not units:
        return table
    return replace(table, units=(units.pop().pure(),) * table.shape[1])


def times_unit(sensitivity: Any, units: set[Unit], kind: str) -> Any:
    """Move the unit of a number into the sensitivity that multiplies it."""
    if len(units) > 1:
        raise ValueError(
            f"{kind} is in several units, {sorted(unit.text for unit in units)}. "
            "Convert it to one."
        )
    (unit,) = units
    if isinstance(unit, AstropyUnit):
        return _times(sensitivity, unit.step())
    # A difference, since a point on a scale such as °C cannot be multiplied.
    step = unit.native(1.0, unit.text) - unit.native(0.0, unit.text)
    return _times(sensitivity, step)


def _times(value: Any, step: Any) -> Any:
    """Multiply by a quantity, and keep the labels."""
    value = labelled(value)
    if isinstance(value, Mapping):
        return {key: _times(entry, step) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_times(entry, step) for entry in value]
    if is_pandas(value):
        entries = value.to_numpy(dtype=object)
        products = np.fromiter((x * step for x in entries.flat), dtype=object)
        return type(value)(products.reshape(entries.shape), *value.axes)
    if is_frame(value):
        return _times(dict(zip(column_labels(value) or [], to_floats(value).T)), step)
    return (value if units_in(value) else to_floats(value)) * step
