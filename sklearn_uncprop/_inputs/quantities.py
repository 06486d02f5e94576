"""Take the units off astropy and pint quantities, wherever they stand."""

import sys
from typing import Any

import numpy as np

from .._containers import is_frame, is_instance, is_pandas
from .._typing import Array
from .units import AstropyUnit, PintUnit, Unit

_PLAIN = {float, int, str, np.float64, type(None)}


def split_units(value: Any, argument: str) -> tuple[Any, Array | None]:
    """Return ``value`` without units, and the units, or None if it has none.

    The units are an object array of Unit or None that broadcasts to the value's shape.
    """
    if "pint" not in sys.modules and "astropy.units" not in sys.modules:
        return value, None
    if type(value) in _PLAIN or (type(value) is np.ndarray and value.dtype != object):
        return value, None
    if isinstance(value, list | tuple):
        return _split_items(value, argument)
    if is_pandas(value):
        return _split_pandas(value, argument)
    if is_instance(value, "xarray", "DataArray"):
        bare, units = split_units(value.data, argument)
        return (value, None) if units is None else (value.copy(data=bare), units)
    if is_instance(value, "astropy.uncertainty", "Distribution"):
        raise ValueError(
            f"{argument} holds an astropy Distribution, whose samples are not read. "
            "For a Distribution d, pass X_mean=d.pdf_mean() and X_std=d.pdf_std(), "
            "with its shape in dist. If features are correlated, substitute "
            "X_cov=[np.cov(row) for row in np.asarray(d.distribution)] for X_std."
        )
    if is_instance(value, "astropy.units", "Quantity"):
        return value.value, _single(AstropyUnit(str(value.unit), value.unit))
    if is_instance(value, "astropy.table", "Column") and value.unit is not None:
        return value.data, _single(AstropyUnit(str(value.unit), value.unit))
    if is_instance(value, "pint", "Measurement"):
        return value.magnitude, split_units(value.value, argument)[1]
    if is_instance(value, "pint", "Quantity"):
        return value.magnitude, _single(PintUnit.of(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        bare, units = split_units(value.tolist(), argument)
        return (value, None) if units is None else (bare, units)
    return value, None


def _single(unit: Unit) -> Array:
    return np.array(unit, dtype=object)


def _split_items(items: Any, argument: str) -> tuple[Any, Array | None]:
    if set(map(type, items)) <= _PLAIN:
        return items, None
    parts = [split_units(item, argument) for item in items]
    if all(units is None for _, units in parts):
        return items, None
    if len({np.shape(bare) for bare, _ in parts}) > 1:
        raise ValueError(
            f"{argument} must be rectangular, but its items differ in size."
        )
    units = [np.broadcast_to(np.asarray(u), np.shape(bare)) for bare, u in parts]
    return [bare for bare, _ in parts], np.stack(units)


def _may_hold_quantities(dtype: Any) -> bool:
    return dtype == np.dtype(object) or hasattr(dtype, "units")  # pint-pandas


def _split_pandas(value: Any, argument: str) -> tuple[Any, Array | None]:
    if not is_frame(value):
        if not _may_hold_quantities(value.dtype):
            return value, None
        bare, units = _split_items(list(value), argument)
        if units is None:
            return value, None
        return sys.modules["pandas"].Series(bare, value.index), units
    bare, units = value, None
    for column, dtype in enumerate(value.dtypes):
        if _may_hold_quantities(dtype):
            numbers, own = _split_pandas(value.iloc[:, column], argument)
            if own is not None:
                if units is None:
                    bare, units = value.copy(), np.full(value.shape, None)
                bare.isetitem(column, numbers.to_numpy())
                units[:, column] = own
    return bare, units
