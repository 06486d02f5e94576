"""Take the units off astropy and pint quantities, wherever they stand."""

import sys
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._containers import is_instance
from .._typing import Array
from .nesting import labelled, map_leaves
from .units import AstropyUnit, PintUnit, Unit


def split_units(value: Any, argument: str) -> tuple[Any, Array | None]:
    """Return ``value`` without units, and the units, or None if it has none.

    The units are an object array of Unit or None that broadcasts to the value's shape.
    A dict has no shape, and is left as it is.
    """
    if "pint" not in sys.modules and "astropy.units" not in sys.modules:
        return value, None
    if is_instance(value, "xarray", "DataArray"):
        bare, units = split_units(value.data, argument)
        return (value, None) if units is None else (value.copy(data=bare), units)
    if isinstance(labelled(value), Mapping):
        return value, None
    bare = map_leaves(partial(_magnitude, argument=argument), value)
    if bare is value:
        return value, None
    if (unit := _unit(value)) is not None:
        return bare, np.array(unit, dtype=object)
    try:
        np.shape(bare)
    except ValueError:
        raise ValueError(
            f"{argument} must be rectangular, but its items differ in size."
        ) from None
    return bare, np.array(map_leaves(_unit_of_each_entry, value), dtype=object)


def units_in(value: Any) -> set[Unit]:
    """Find the units that occur anywhere in an argument."""
    units: set[Unit] = set()

    def note(leaf: Any) -> Any:
        if (unit := _unit(leaf)) is not None:
            units.add(unit)
        return leaf

    map_leaves(note, value)
    return units


def _magnitude(leaf: Any, argument: str) -> Any:
    if is_instance(leaf, "astropy.uncertainty", "Distribution"):
        raise ValueError(
            f"{argument} holds an astropy Distribution, whose samples are not read. "
            "For a Distribution d, pass X_mean=d.pdf_mean() and X_std=d.pdf_std(), "
            "with its shape in dist. If features are correlated, substitute "
            "X_cov=[np.cov(row) for row in np.asarray(d.distribution)] for X_std."
        )
    if is_instance(leaf, "astropy.units", "Quantity"):
        return leaf.value
    if is_instance(leaf, "astropy.table", "Column") and leaf.unit is not None:
        return leaf.data
    if any(is_instance(leaf, "pint", kind) for kind in ("Quantity", "Measurement")):
        return leaf.magnitude
    return leaf


def _unit(leaf: Any) -> Unit | None:
    if is_instance(leaf, "astropy.units", "Quantity") or (
        is_instance(leaf, "astropy.table", "Column") and leaf.unit is not None
    ):
        return AstropyUnit(str(leaf.unit), leaf.unit)
    if is_instance(leaf, "pint", "Measurement"):
        return PintUnit.of(leaf.value)
    if is_instance(leaf, "pint", "Quantity"):
        return PintUnit.of(leaf)
    return None


def _unit_of_each_entry(leaf: Any) -> Any:
    return np.full(np.shape(leaf), _unit(leaf), dtype=object)[()]
