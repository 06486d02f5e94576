"""From the rows' series to weighted totals, or to the covariance between rows.

Two rows share ψ_J only if they have the same error on every axis in J. Call the sets of
such rows the *cells* of J. Then, with the rest of each row's variance as its own,

    Cov(f_i, f_j) = Σ_J c_J(i) c_J(j),   over the J that have i and j in one cell,
    Var(Σ_i a_i f_i) = Σ_i a_i² own_i + Σ_J Σ_cells (Σ_{i in cell} a_i c_J(i))².

The rows come in an order that keeps cells together, and a cell is squared as soon as it
is complete. So time is linear in the rows, and few sums are held.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._errors import unsupported
from .._inputs import Uncertainty
from .._typing import Array, Found
from . import monomials
from .query import blocks
from .shared_series import RowSeries

_CANCELLED = 1e-8  # of a variance without cancellation: errors are relative to this
_MAX_COEFFICIENTS = 2**27  # of all rows, for their covariance

#: Positions among the causes that have labels. All others are common to all rows.
Pattern = tuple[int, ...]


def _labels(uncertainty: Uncertainty) -> tuple[list[Array], Array]:
    """Return each labelled cause's labels, and mark its shared axes, (r, causes)."""
    labels, members = [], []
    sizes = [cause.n_shared_axes for cause in uncertainty.shared_causes]
    origin = np.arange(len(sizes)).repeat(sizes)
    for index, cause in enumerate(uncertainty.shared_causes):
        if cause.groups is not None and cause.groups.any():
            labels.append(cause.groups)
            members.append(origin == index)
    return labels, np.reshape(members, (len(members), len(origin))).T.astype(bool)


def _patterns(members: Array, n_terms: int) -> Iterator[tuple[Pattern, Array]]:
    """Sort the first J by the labelled causes that they involve."""
    degree = 0
    while monomials.count(len(members), degree) <= n_terms:
        if not len(members):
            return
        degree += 1
    involved = (monomials.graded(len(members), degree)[1:] > 0) @ members
    distinct, which = np.unique(involved, axis=0, return_inverse=True)
    for index, pattern in enumerate(distinct):
        yield tuple(np.flatnonzero(pattern).tolist()), np.flatnonzero(which == index)


def _stacked(arrays: list[Array]) -> Array:
    """Join series, (N, k, J), that may end at different orders."""
    longest = max(x.shape[2] for x in arrays)
    return np.concatenate(
        [np.pad(x, ((0, 0), (0, 0), (0, longest - x.shape[2]))) for x in arrays]
    )


class _Cells(NamedTuple):
    #: (C, 2 + causes): the total, and the position at which it and each label begin.
    keys: Array
    ends: Array  # (C,), a position from which no row belongs to the cell
    sums: Array  # (C, k, J)

    def settled(self, start: int, stop: int) -> tuple["_Cells", Array, Array]:
        """Merge equal cells. Return the open ones; and the others' totals and squares.

        The cells hold all rows from ``start`` to ``stop``.
        """
        order = np.lexsort(self.keys.T)
        firsts = np.flatnonzero(
            np.diff(self.keys[order], axis=0, prepend=-1).any(axis=1)
        )
        keys, ends = self.keys[order[firsts]], self.ends[order[firsts]]
        sums = np.add.reduceat(self.sums[order], firsts) if firsts.size else self.sums
        done = (keys[:, 1:].max(axis=1) >= start) & (ends <= stop)
        squares = sums[done] @ sums[done].transpose(0, 2, 1)
        return _Cells(keys[~done], ends[~done], sums[~done]), keys[done, 0], squares


class _Piece(NamedTuple):
    stop: int
    additions: list[tuple[str, Array, Array]]  # a name, the totals, what they gain
    open_cells: dict[Pattern, _Cells]


@dataclass(frozen=True)
class Totals:
    """Weighted sums of rows. Each array follows ``order``."""

    order: Array  # (N,), positions in X_mean
    groups: Array  # (N,), ascending
    a: Array  # (N,)
    #: (N, 1 + causes): where the row's group begins and ends; then its labels' rows.
    begins: Array
    ends: Array
    members: Array
    start: int = 0

    @classmethod
    def of(cls, uncertainty: Uncertainty, groups: Array, a: Array) -> "Totals":
        labels, members = _labels(uncertainty)
        order = np.lexsort([*sorted(labels, key=np.max), groups])
        groups = groups[order]
        begins, ends = np.empty((2, len(order), 1 + len(labels)), dtype=np.int32)
        for i, own in enumerate([0, *(x[order] * (groups[-1] + 1) for x in labels)]):
            _, firsts, cell = np.unique(groups + own, True, True)
            lasts = np.zeros(len(firsts), dtype=np.intp)
            np.maximum.at(lasts, cell, np.arange(len(cell)))
            begins[:, i], ends[:, i] = firsts[cell], lasts[cell] + 1
        return cls(order, groups, a[order], begins, ends, members)

    def __getitem__(self, rows: slice) -> "Totals":
        names = "order", "groups", "a", "begins", "ends"
        arrays = {name: getattr(self, name)[rows] for name in names}
        return replace(self, **arrays, start=self.start + rows.start)

    def piece(self, series: RowSeries) -> _Piece:
        """Reduce the series of these rows as far as they alone allow."""
        a, stop = self.a[:, None], self.start + len(self.a)
        by_row = {
            "mean": a * series.mean,
            "cov": a[:, :, None] ** 2 * series.own,
            "own_error": a**2 * series.own_error,
            "dropped": np.abs(a) * np.sqrt(series.dropped),
            "spread": np.abs(a) * np.sqrt(series.var),
        }
        present, firsts = np.unique(self.groups, return_index=True)
        additions = [
            (n, present, np.add.reduceat(x, firsts)) for n, x in by_row.items()
        ]
        open_cells = {}
        for pattern, terms in _patterns(self.members, series.c.shape[2]):
            columns = [0, *(1 + cause for cause in pattern)]
            keys = np.column_stack([self.groups, self.begins[:, columns]])
            sums = a[:, :, None] * series.c[:, :, terms]
            cells = _Cells(keys, self.ends[:, columns].min(axis=1), sums)
            open_cells[pattern], totals, squares = cells.settled(self.start, stop)
            additions.append(("cov", totals, squares))
        return _Piece(stop, additions, open_cells)

    def combined(self, pieces: Iterable[_Piece]) -> Found:
        """Return each total's "mean", "cov" and relative "error"."""
        found: Found = {}
        held: dict[Pattern, _Cells] = {}
        for stop, additions, open_cells in pieces:
            for pattern in {**held, **open_cells}:
                both = [each[pattern] for each in (held, open_cells) if pattern in each]
                keys, ends, sums = map(list, zip(*both))
                cells = _Cells(np.vstack(keys), np.concatenate(ends), _stacked(sums))
                held[pattern], totals, squares = cells.settled(0, stop)
                additions.append(("cov", totals, squares))
            for name, totals, values in additions:
                if name not in found:
                    found[name] = np.zeros((self.groups[-1] + 1, *values.shape[1:]))
                np.add.at(found[name], totals, values)
        var = found["cov"].diagonal(axis1=1, axis2=2)
        scale = np.maximum(var, _CANCELLED * found.pop("spread") ** 2) + 1e-290
        error = found.pop("own_error") + found.pop("dropped") ** 2
        return found | {"error": (error / scale).max(axis=1)}


@dataclass(frozen=True)
class Covariances:
    """The covariance between all rows, by the same steps as ``Totals``."""

    order: Array
    labels: list[Array]
    members: Array

    @classmethod
    def of(cls, uncertainty: Uncertainty, n_rows: int) -> "Covariances":
        return cls(np.arange(n_rows), *_labels(uncertainty))

    def __getitem__(self, rows: slice) -> "Covariances":
        return self

    def piece(self, series: RowSeries) -> RowSeries:
        if len(self.order) * series.c[0].size > _MAX_COEFFICIENTS:
            raise unsupported(
                "The series of so many rows in these shared errors is past the limit "
                f"of {_MAX_COEFFICIENTS:,} coefficients"
            )
        return series

    def related(self) -> Array:
        """Mark the pairs of rows that share any error, (N, N)."""
        n_rows = len(self.order)
        is_related = np.eye(n_rows, dtype=bool) | (~self.members.any(axis=1)).any()
        for labels in self.labels:
            is_related |= labels[:, None] == labels
        return is_related

    def combined(self, pieces: Iterable[RowSeries]) -> Found:
        """Return "between", (k, N, N), and each row's "mean", "var" and "error"."""
        parts = list(pieces)
        c = _stacked([part.c for part in parts]).swapaxes(0, 1)  # (k, N, J)
        k, n_rows, _ = c.shape
        between = np.zeros((k, n_rows, n_rows))
        for pattern, terms in _patterns(self.members, c.shape[2]):
            own = c[:, :, terms]
            for rows in blocks(n_rows, 2**22 / (k * n_rows)):
                part = own[:, rows] @ own.transpose(0, 2, 1)
                for labels in (self.labels[cause] for cause in pattern):
                    part *= labels[rows, None] == labels
                between[:, rows] += part
        mean, var, error = (
            np.concatenate(each)
            for each in zip(*((p.mean, p.var, p.own_error + p.dropped) for p in parts))
        )
        np.einsum("knn->nk", between)[:] = var
        relative = error / np.maximum(var, _CANCELLED * var.max(axis=0) + 1e-290)
        return {
            "between": between,
            "mean": mean,
            "var": var,
            "error": relative.max(axis=1),
        }


Pool = Totals | Covariances
