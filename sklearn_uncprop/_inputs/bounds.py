"""From absolute limits to half-widths."""

from dataclasses import dataclass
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
    one_sided = np.flatnonzero(given != upper_given)
    if one_sided.size:
        raise ValueError(
            f"bounds has only one limit for {table.feature(one_sided[0])}. Give both."
        )

    columns = np.flatnonzero(given)
    means = table.numbers(columns)
    limits = _Limits(
        lower=np.broadcast_to(lower[:, columns], means.shape),
        upper=np.broadcast_to(upper[:, columns], means.shape),
        means=means,
        columns=columns,
        table=table,
    )
    limits.check_values()
    limits.check_midpoints()
    half_widths = np.zeros(table.shape)
    half_widths[:, columns] = limits.half_widths
    return half_widths


@dataclass(frozen=True)
class _Fault:
    """An entry that a message is about."""

    where: str
    lower: float
    upper: float
    mean: float


@dataclass(frozen=True)
class _Limits:
    """The limits and the means of the c features that have limits, each (N, c)."""

    lower: Array
    upper: Array
    means: Array
    columns: Array  # (c,)
    table: Table

    @property
    def half_widths(self) -> Array:
        with np.errstate(invalid="ignore"):  # a missing mean has no finite limits
            return np.where(np.isfinite(self.means), (self.upper - self.lower) / 2, 0.0)

    def check_values(self) -> None:
        is_present = np.isfinite(self.means)
        is_bounded = np.isfinite(self.lower) & np.isfinite(self.upper)
        if fault := self._first(is_bounded & ~is_present):
            raise ValueError(
                f"bounds for {fault.where} are ({fault.lower:g}, {fault.upper:g}), but "
                f"X_mean is {fault.mean:g} there. Set it to their midpoint; or, for a "
                "value that is missing, set both to NaN."
            )
        if fault := self._first(is_present & ~is_bounded):
            raise ValueError(
                f"bounds for {fault.where} are ({fault.lower:g}, {fault.upper:g}). "
                "Both must be finite; for an exact value, set both to it."
            )
        if fault := self._first(is_present & (self.lower > self.upper)):
            raise ValueError(
                f"bounds for {fault.where} have lower {fault.lower:g} above upper "
                f"{fault.upper:g}. {_FORM} Swap them, or use half_width."
            )

    def check_midpoints(self) -> None:
        rounding = _rounding(self.lower, self.upper, self.means)
        with np.errstate(invalid="ignore"):
            midpoints = (self.upper + self.lower) / 2
            slack = 1e-6 * self.half_widths + rounding * np.abs(midpoints)
            is_off_centre = np.abs(midpoints - self.means) > slack
        if fault := self._first(np.isfinite(self.means) & is_off_centre):
            raise ValueError(
                f"X_mean must be the midpoint of bounds, but for {fault.where} it is "
                f"{fault.mean:.12g} and the midpoint of ({fault.lower:.12g}, "
                f"{fault.upper:.12g}) is {(fault.lower + fault.upper) / 2:.12g}. "
                f"{_FORM} For X_mean ± a, pass half_width=a."
            )

    def _first(self, is_faulty: Array) -> _Fault | None:
        if not is_faulty.any():
            return None
        row, i = np.argwhere(is_faulty)[0]
        where = self.table.entry(row, self.columns[i])
        return _Fault(where, self.lower[row, i], self.upper[row, i], self.means[row, i])


def _rounding(*arrays: Array) -> float:
    """The relative rounding to allow: that of float32 if any came from float32."""
    with np.errstate(over="ignore"):
        is_short = any(
            np.array_equal(array, array.astype(np.float32), equal_nan=True)
            for array in arrays
        )
    return 4 * float(np.finfo(np.float32 if is_short else np.float64).eps)
