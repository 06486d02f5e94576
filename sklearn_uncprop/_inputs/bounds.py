"""From absolute limits to half-widths."""

from typing import Any

import numpy as np

from .._containers import is_instance
from .._typing import Array
from .alignment import per_entry
from .table import Table

_FORM = (
    "bounds must be (lower, upper), two sets of absolute limits; not offsets, and not "
    "one pair per feature."
)


def half_widths_from_bounds(bounds: Any, table: Table) -> Array:
    """Return (N, m) half-widths, having checked that ``X_mean`` is the midpoint."""
    is_quantity = is_instance(bounds, "pint", "Quantity") and np.ndim(bounds) > 0
    if not (is_quantity or isinstance(bounds, tuple | list | np.ndarray)):
        raise ValueError(f"{_FORM} Got {type(bounds).__name__}; or use half_width.")
    if len(bounds) != 2:
        raise ValueError(f"{_FORM} Got {len(bounds)} items; or use half_width.")
    lower, given = per_entry(bounds[0], table, "bounds[0]", "point")
    upper, upper_given = per_entry(bounds[1], table, "bounds[1]", "point")
    for column in np.flatnonzero(given != upper_given).tolist():
        raise ValueError(
            f"bounds has only one limit for {table.feature(column)}. Give both."
        )

    columns = np.flatnonzero(given)
    means = table.numbers(columns)
    lower, upper = (np.broadcast_to(b[:, columns], means.shape) for b in (lower, upper))
    present = np.isfinite(means)

    def first(faulty: Array) -> tuple[str, float, float, float] | None:
        for row, i in np.argwhere(faulty)[:1]:
            where = table.entry(row, columns[i])
            return where, lower[row, i], upper[row, i], means[row, i]
        return None

    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    if fault := first(is_bounded & ~present):
        raise ValueError(
            "bounds for {} are ({:g}, {:g}), but X_mean is {:g} there. Set it to their "
            "midpoint; or, for a value that is missing, set both to NaN.".format(*fault)
        )
    if fault := first(present & ~is_bounded):
        raise ValueError(
            "bounds for {} are ({:g}, {:g}). Both must be finite; for an exact value, "
            "set both to it.".format(*fault)
        )
    if fault := first(present & (lower > upper)):
        raise ValueError(
            "bounds for {} have lower {:g} above upper {:g}. ".format(*fault)
            + f"{_FORM} Swap them, or use half_width."
        )
    with np.errstate(invalid="ignore"):  # the limits of a missing mean are ignored
        half_width, midpoint = (upper - lower) / 2, (upper + lower) / 2
        slack = 1e-6 * half_width + _rounding(lower, upper, means) * np.abs(midpoint)
        off_centre = np.abs(midpoint - means) > slack
    if fault := first(present & off_centre):
        where, low, high, mean = fault
        raise ValueError(
            f"X_mean must be the midpoint of bounds, but for {where} it is {mean:.12g} "
            f"and the midpoint of ({low:.12g}, {high:.12g}) is "
            f"{(low + high) / 2:.12g}. {_FORM} For X_mean ± a, pass half_width=a."
        )
    result = np.zeros(table.shape)
    result[:, columns] = np.where(present, half_width, 0.0)
    return result


def _rounding(*arrays: Array) -> float:
    """The relative rounding to allow: that of float32 if any came from float32."""
    with np.errstate(over="ignore"):
        short = any(np.array_equal(a, a.astype(np.float32), True) for a in arrays)
    return 4 * float(np.finfo(np.float32 if short else np.float64).eps)
