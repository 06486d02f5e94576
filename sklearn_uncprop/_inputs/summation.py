"""Σ_J x_J' R x_J over the rows of each group, for an x that comes in blocks of rows.

A block is (rows, k, J), and the result (groups, k, k). A later block may have more or
fewer terms J: those that it lacks, at the end, are 0.
"""

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from .._errors import unsupported
from .._typing import Array

MAX_HELD = 2**27  # coefficients


class Summation(Protocol):
    def add(self, rows: slice, x: Array) -> None:
        """Take the next rows. Those that are skipped count as 0."""

    def result(self) -> Array: ...


class HeldSummation:
    """It holds all rows, and so serves any R."""

    def __init__(self, groups: Array, times: Callable[[Array, Array], Array]) -> None:
        self._groups = groups
        self._times = times
        self._blocks = HeldBlocks(len(groups))

    def add(self, rows: slice, x: Array) -> None:
        self._blocks.add(rows, x)

    def result(self) -> Array:
        x = self._blocks.whole()
        related = self._times(x.reshape(len(x), -1), self._groups).reshape(x.shape)
        return sums_by(self._groups, x @ related.transpose(0, 2, 1))


class CellSummation:
    """R is 1 between the rows of a *cell*, and else 0. A cell lies within one group.

    A cell's sum is squared once its last row has come, so few sums are held.
    """

    def __init__(self, groups: Array, cells: Array) -> None:
        self._groups = groups
        self._cells = cells.astype(np.int32)
        self._last_row = np.zeros(cells.max() + 1, dtype=np.int32)
        np.maximum.at(self._last_row, cells, np.arange(len(cells), dtype=np.int32))
        self._open_cells = np.empty(0, dtype=np.int32)
        self._open_sums: list[Array] = []  # one array, from the first block on
        self._squares = np.zeros(())

    def add(self, rows: slice, x: Array) -> None:
        cells = np.r_[self._open_cells, self._cells[rows]]
        cells, places = np.unique(cells, return_inverse=True)
        sums = sums_by(places, stacked([*self._open_sums, x]))
        is_open = self._last_row[cells] >= rows.stop
        self._open_cells = cells[is_open]
        self._open_sums = [sums[is_open]]
        self._squares = self._with_squares_of(cells[~is_open], sums[~is_open])

    def result(self) -> Array:
        return self._with_squares_of(self._open_cells, self._open_sums[0])

    def _with_squares_of(self, cells: Array, sums: Array) -> Array:
        k = sums.shape[1]
        squares = self._squares + np.zeros((self._groups.max() + 1, k, k))
        groups = self._groups[self._last_row[cells]]
        np.add.at(squares, groups, sums @ sums.transpose(0, 2, 1))
        return squares


class HeldBlocks:
    def __init__(self, n_rows: int) -> None:
        self._n_rows = n_rows
        self._blocks: list[tuple[slice, Array]] = []

    def add(self, rows: slice, x: Array) -> None:
        if self._n_rows * x[0].size > MAX_HELD:
            raise unsupported(
                "The series of so many rows in these shared errors is past the limit "
                f"of {MAX_HELD:,} coefficients"
            )
        self._blocks.append((rows, x))

    def whole(self) -> Array:
        k = self._blocks[0][1].shape[1]
        longest = max(x.shape[2] for _, x in self._blocks)
        whole = np.zeros((self._n_rows, k, longest))
        for rows, x in self._blocks:
            whole[rows, :, : x.shape[2]] = x
        return whole


def stacked(series: Sequence[Array]) -> Array:
    """Join series, (N, k, J), that may end at different terms."""
    if len(series) == 1:
        return series[0]
    longest = max(x.shape[2] for x in series)
    padded = [np.pad(x, [(0, 0), (0, 0), (0, longest - x.shape[2])]) for x in series]
    return np.concatenate(padded)


def sums_by(labels: Array, values: Array, size: int | None = None) -> Array:
    """Add up the values, (N, ...), that have the same label from 0, 1, ...

    The result is (size, ...). By default it ends at the largest label.
    """
    if size is None:
        size = int(labels.max(initial=0)) + 1
    if size == 1:
        return values.sum(axis=0, keepdims=True)
    n_rows = len(labels)
    entries = np.ones(n_rows), labels, np.arange(n_rows + 1)
    membership = sparse.csc_array(entries, shape=(size, n_rows))
    sums = membership @ values.reshape(n_rows, math.prod(values.shape[1:]))
    return sums.reshape(size, *values.shape[1:])
