"""Convert an argument to floats, with NaN for what is masked."""

from typing import Any

import numpy as np

from .._containers import is_instance, to_floats
from .._typing import Array
from .nesting import map_leaves


def as_floats(value: Any, argument: str) -> Array:
    try:
        return to_floats(masked_as_nan(value))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a rectangular array of real numbers ({error})."
        ) from error


def masked_as_nan(value: Any) -> Any:
    """Fill in the masked arrays in an argument, whose masks ``asarray`` would drop."""
    return map_leaves(_filled, value)


def with_numpy_mask(value: Any) -> Any:
    """Turn a masked array of astropy into one of NumPy."""
    if is_instance(value, "astropy.utils.masked", "Masked"):
        return np.ma.MaskedArray(np.asarray(value.unmasked), value.mask)
    return value


def _filled(leaf: Any) -> Any:
    leaf = with_numpy_mask(leaf)
    return to_floats(leaf)[()] if isinstance(leaf, np.ma.MaskedArray) else leaf
