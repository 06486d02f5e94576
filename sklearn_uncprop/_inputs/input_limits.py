"""Read the argument ``limits``, and find the entries that it cuts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._marginals import Marginal, TwoSlopes
from .._typing import Array
from .alignment import per_entry
from .cut import REACH, Cut
from .labels import positions
from .table import Table
from .uncertainty import Uncertainty

_ROUNDING = 1e-12
_TAIL = 1e-15  # the probability beyond the reach of an unbounded shape
_FORM = "limits takes pairs by feature, as in {'rh': (0, 100), 'mass': (0, None)}"


@dataclass(frozen=True)
class InputLimits:
    columns: Array  # (c,), ascending positions in X_mean
    lower: Array  # (N, c), may be −∞
    upper: Array  # (N, c), may be +∞


def read_input_limits(limits: Any, table: Table) -> InputLimits:
    if not isinstance(limits, Mapping):
        raise ValueError(f"{_FORM}. Got a {type(limits).__name__}.")
    for name, pair in limits.items():
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(f"{_FORM}. For {name!r} it has {pair!r}.")
    columns = np.unique(positions(list(limits), table, "limits", strict=True) or [])
    columns = columns.astype(np.intp)
    lower = _side(limits, 0, table)[:, columns]
    upper = _side(limits, 1, table)[:, columns]
    if not (lower < upper).all():
        row, i = np.argwhere(~(lower < upper))[0]
        raise ValueError(
            f"The limits of {table.entry(row, columns[i])} are ({lower[row, i]:g}, "
            f"{upper[row, i]:g}). The first must be below the second, or be None."
        )
    return InputLimits(columns, lower, upper)


def _side(limits: Mapping[Any, Any], side: int, table: Table) -> Array:
    """Return the lower or the upper limits of all entries, (N, m)."""
    endless = np.inf if side else -np.inf
    given = {
        name: pair[side] for name, pair in limits.items() if pair[side] is not None
    }
    if not given:
        return np.broadcast_to(endless, table.shape)
    values, is_given = per_entry(given, table, "limits", "point")
    return np.broadcast_to(np.where(is_given, values, endless), table.shape)


def find_cut(
    limits: InputLimits, table: Table, uncertainty: Uncertainty, marked: Array | None
) -> Cut | None:
    """``marked``, (N, c), are the entries that stand for a missing value."""
    stated = table.numbers(limits.columns)
    if marked is not None:
        stated = np.where(marked, np.nan, stated)
    below = np.zeros(stated.shape)
    above = np.zeros(stated.shape)
    for i, column in enumerate(limits.columns):
        feature = _Limited(
            table, column, stated[:, i], limits.lower[:, i], limits.upper[:, i]
        )
        below[:, i], above[:, i] = feature.sizes_to_cut(_errors_on(column, uncertainty))
    kept = np.flatnonzero((below + above).any(axis=0))
    if not kept.size:
        return None
    columns = limits.columns[kept]
    return Cut(
        places=uncertainty.columns.searchsorted(columns),
        lower=limits.lower[:, kept],
        upper=limits.upper[:, kept],
        stated=table.numbers(columns),
        below=below[:, kept],
        above=above[:, kept],
    )


@dataclass(frozen=True)
class _Error:
    """What one cause adds to a feature."""

    marginal: Marginal
    std: Array  # (N or 1,), signed

    def sides(self, n_rows: int) -> Array:
        """Return how far it goes down and up, (2, N), in its sizes if it is normal."""
        marginal = self.marginal
        if marginal.is_normal:
            sides = np.ones((2, n_rows))
        elif isinstance(marginal, TwoSlopes):
            sides = marginal.slopes(np.arange(n_rows)).T
        else:
            ends = np.array([marginal.lower, marginal.upper])
            if not np.isfinite(ends).all():
                far = marginal.ppf(np.array([_TAIL, 1 - _TAIL]))
                ends = np.where(np.isfinite(ends), ends, far)
            sides = np.abs(ends)[:, None].repeat(n_rows, axis=1)
        return np.abs(self.std) * np.where(self.std < 0, sides[::-1], sides)

    @property
    def is_from_normal(self) -> bool:
        return self.marginal.is_normal or isinstance(self.marginal, TwoSlopes)


def _errors_on(column: int, uncertainty: Uncertainty) -> list[_Error]:
    errors = [
        _Error(cause.marginals[i], cause.std[:, i])
        for cause in uncertainty.causes
        for i in np.flatnonzero(cause.columns == column)
    ]
    return [error for error in errors if error.std.any()]


@dataclass(frozen=True)
class _Limited:
    """One feature. Every array is (N,)."""

    table: Table
    column: int
    stated: Array  # NaN if it is missing
    lower: Array
    upper: Array

    def sizes_to_cut(self, errors: list[_Error]) -> Array:
        """Return the sizes below and above, (2, N), of entries in reach; else 0."""
        n_rows = len(self.stated)
        normal = np.zeros((2, n_rows))
        others = np.zeros((2, n_rows))
        for error in errors:
            if error.is_from_normal:
                normal = np.hypot(normal, error.sides(n_rows))
            else:
                others += error.sides(n_rows)
        down, up = REACH * normal + others
        slack = _ROUNDING * (np.abs(self.stated) + down + up)
        self._refuse(
            (self.stated + up + slack < self.lower)
            | (self.stated - down - slack > self.upper),
            "is outside its limits, by more than its uncertainty allows. Check the "
            "value and the units",
        )
        crosses = self.stated - down + slack < self.lower
        crosses |= self.stated + up - slack > self.upper

        shapes = [error.marginal for error in errors if not error.marginal.is_normal]
        if shapes and not (len(errors) == 1 and errors[0].is_from_normal):
            self._refuse(
                crosses,
                f"can cross its limits, with an error that is {shapes[0].name}. Only a "
                "normal error is cut there, or one with minus and plus alone. State "
                "the error as normal, or give it a shape that stays inside",
            )
        self._refuse(
            crosses & ~normal.all(axis=0),
            "can cross its limits, with a minus or a plus of 0. Such an error cannot "
            "be cut. Give it two sizes above 0, or one that stays inside",
        )
        return np.where(crosses, normal, 0)

    def _refuse(self, is_wrong: Array, fault: str) -> None:
        if is_wrong.any():
            row = int(is_wrong.argmax())
            entry = self.table.entry(row, self.column)
            raise ValueError(f"The value {self.stated[row]:g} in {entry} {fault}.")
