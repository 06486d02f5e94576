"""Relations whose correlation falls as exp(−rate · distance), within equal labels.

In one dimension R is that of a Markov chain. With the rows in order of time, and ρ_i as
the correlation of row i with the one before, the recursion

    y_i = x_i + ρ_i y_{i−1}

gives y = L x, for the lower triangle L of R. So R x = L x + L' x − x costs N, not N².
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from .._typing import Array, Rows
from .relations import ByLabel, DenseRelation, RowRelation
from .summation import Summation, stacked, sums_by


@dataclass(frozen=True)
class _Decaying(RowRelation):
    places: Array  # (N, d)
    rate: float
    labels: tuple[Array, ...] = ()  # each (N,); related rows agree in all of them

    def __getitem__(self, rows: Rows) -> "_Decaying":
        labels = tuple(each[rows] for each in self.labels)
        return replace(self, places=self.places[rows], labels=labels)

    def correlation(self, rows: Array, others: Array) -> Array:
        distances = cdist(self.places[rows], self.places[others])
        correlation = _decayed(distances, self.rate)
        for labels in self.labels:
            correlation *= np.equal.outer(labels[rows], labels[others])
        return correlation

    def is_same_as(self, other: RowRelation) -> bool:
        return (
            isinstance(other, _Decaying)
            and self.rate == other.rate
            and np.array_equal(self.places, other.places)
            and np.array_equal(self.labels, other.labels)
        )

    def raised(self, power: int) -> RowRelation:
        return replace(self, rate=power * self.rate)

    def entrywise(self, other: RowRelation) -> RowRelation:
        if isinstance(other, ByLabel):
            more = (other.labels,) if len(other.labels) > 1 else ()
            return replace(self, labels=self.labels + more)
        if isinstance(other, _Decaying) and np.array_equal(self.places, other.places):
            labels = self.labels + other.labels
            return replace(self, rate=self.rate + other.rate, labels=labels)
        return super().entrywise(other)


class InSpace(DenseRelation, _Decaying):
    """It has two or more dimensions."""


class InTime(_Decaying):
    """It has one dimension."""

    @property
    def t(self) -> Array:
        return self.places[:, 0]

    def running_key(self) -> Array:
        return self.t

    def summation(self, groups: Array) -> Summation:
        is_later = np.where(np.diff(groups), np.diff(groups), np.diff(self.t)) >= 0
        if is_later.all():
            return _RunningSummation(self, groups)
        return super().summation(groups)

    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        chain = self._chain
        innovation = np.sqrt(1 - chain.rho**2)[:, None]
        g = np.empty((n_rows, count))
        g[chain.order] = chain.forward(innovation * rng.standard_normal(g.shape))
        return g

    def times(self, x: Array, groups: Array) -> Array:
        chain = _Chain.of(self.t, self.rate, [*self.labels, groups])
        x = x[chain.order]
        product = np.empty(x.shape)
        product[chain.order] = chain.forward(x) + chain.backward(x) - x
        return product

    @cached_property
    def _chain(self) -> "_Chain":
        return _Chain.of(self.t, self.rate, list(self.labels))


@dataclass(frozen=True)
class _Chain:
    """Rows in order of their cell, which is their set of labels, and then of time."""

    order: Array  # (N,)
    is_first: Array  # (N,), in its cell
    rho: Array  # (N,), 0 for the first of a cell

    @classmethod
    def of(cls, t: Array, rate: float, labels: list[Array]) -> "_Chain":
        order = np.lexsort([t, *labels])
        is_first = np.arange(len(t)) == 0
        for each in labels:
            is_first[1:] |= np.diff(each[order]) != 0
        steps = np.diff(t[order], prepend=0.0)
        rho = _decayed(np.where(is_first, 0, steps), rate) * ~is_first
        return cls(order, is_first, rho)

    def forward(self, x: Array) -> Array:
        """Return L x, for x, (N, p), in the chain's order."""
        return self._solved(x, "N")

    def backward(self, x: Array) -> Array:
        """Return L' x."""
        return self._solved(x, "T")

    def _solved(self, x: Array, transposed: str) -> Array:
        """The inverse of L has ones on its diagonal, and −ρ below."""
        if not x.size:
            return x
        band = np.ones((2, len(x)))
        band[1, :-1] = -self.rho[1:]
        return lapack.dtbtrs(band, x, uplo="L", trans=transposed, diag="U")[0]


class _RunningSummation:
    """For rows that come group by group, and within a group in order of time.

    Of the rows so far, only the latest y of each cell of the latest group is held.
    """

    def __init__(self, relation: InTime, groups: Array) -> None:
        self._relation = relation
        self._groups = groups
        self._held_rows = np.empty(0, dtype=np.intp)
        self._held_y: list[Array] = []  # one array, from the first block on
        self._sums = np.zeros(())

    def add(self, rows: slice, x: Array) -> None:
        everyone = np.r_[self._held_rows, np.arange(rows.start, rows.stop)]
        relation = self._relation
        labels = [each[everyone] for each in (*relation.labels, self._groups)]
        chain = _Chain.of(relation.t[everyone], relation.rate, labels)
        everyone = everyone[chain.order]
        groups = self._groups[everyone]
        x = stacked([*self._held_y, x])[chain.order]
        y = chain.forward(x.reshape(len(x), -1)).reshape(x.shape)

        # x' R x = x' y + y' x − x' x. The held rows have been counted before.
        half = np.einsum("nkj,nlj->nkl", x, y - x / 2)
        half[everyone < rows.start] = 0
        squares = half + half.transpose(0, 2, 1)
        self._sums = self._sums + sums_by(groups, squares, self._groups[-1] + 1)

        is_held = np.roll(chain.is_first, -1) & (groups == self._groups[rows.stop - 1])
        self._held_rows = everyone[is_held]
        self._held_y = [y[is_held]]

    def result(self) -> Array:
        return self._sums


def _decayed(distances: Array, rate: float) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(-rate * distances)
