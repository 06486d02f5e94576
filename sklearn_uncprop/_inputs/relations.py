"""How the errors of one cause relate between rows.

A relation is a correlation matrix R between the rows' standardised errors, the same for
each of the cause's axes. It is never formed whole unless it has to be.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._blocks import blocks
from .._typing import Array, Rows
from .axes import rows_of
from .covariance import pivoted_cholesky
from .summation import CellSummation, HeldSummation, Summation, sums_by

#: Where R has no structure, every pair of rows costs time.
MAX_DENSE_ROWS = 10_000
_ROWS_AT_ONCE = 512  # of R


def require_few_rows(n_rows: float) -> None:
    if n_rows > MAX_DENSE_ROWS:
        raise ValueError(
            f"This needs the correlation of every pair among {n_rows:,.0f} rows, and "
            f"the limit is {MAX_DENSE_ROWS:,} rows. Ask about fewer rows at a time. "
            "Totals have no limit if errors are shared by label, or decay along one "
            "time."
        )


class RowRelation(ABC):
    """One whose R has no structure to use derives from ``DenseRelation``."""

    #: Whether any two rows may have correlated errors.
    is_shared = True

    @abstractmethod
    def __getitem__(self, rows: Rows) -> "RowRelation": ...

    @abstractmethod
    def correlation(self, rows: Array, others: Array) -> Array:
        """Return this block of R, (len(rows), len(others))."""

    def is_same_as(self, other: "RowRelation") -> bool:
        return self is other

    def distinct(self, n_rows: int) -> tuple[Array, Array]:
        """Return one row for each distinct error, and each row's place among those."""
        return np.arange(n_rows), np.arange(n_rows)

    def least_power(self, powers: Array) -> Array:
        """Return the least exponents that give the same entries as these do in R."""
        return powers

    def raised(self, power: int) -> "RowRelation":
        """Return the relation whose entries are those of R, to this power."""
        return self if power == 1 else _Product((self,), (power,))

    def entrywise(self, other: "RowRelation") -> "RowRelation":
        """Return the relation whose entries are the products of those of both."""
        return _Product((self, other), (1, 1))

    def sort_keys(self) -> list[Array]:
        """Return keys, each (N,), for an order that lets ``summation`` hold little."""
        return []

    def running_key(self) -> Array | None:
        """Return a key, (N,), if ``summation`` needs a group's rows in its order."""
        return None

    def summation(self, groups: Array) -> Summation:
        """Start on x' R x within each group, for an x that comes in blocks of rows."""
        return HeldSummation(groups, self.times)

    def check_size(self, groups: Array, with_between: bool) -> None:
        """Refuse before any work what ``times`` or ``add_between`` cannot afford."""
        if with_between:
            require_few_rows(len(groups))

    @abstractmethod
    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        """Return standard normal values, (N, count), whose rows correlate by R."""

    @abstractmethod
    def times(self, x: Array, groups: Array) -> Array:
        """Return R x for x, (N, p), as if rows of different groups were unrelated."""

    def add_between(self, x: Array, groups: Array, between: Array) -> None:
        """Add Σ_J x_J(i) R(i, l) x_J(l), over the rows i and l of each two groups.

        ``x`` is (N, k, J), and ``between`` (k, groups, groups).
        """
        everyone = np.arange(len(x))
        for part in blocks(len(x), _ROWS_AT_ONCE):
            rows = everyone[part]
            correlation = self.correlation(rows, everyone)
            for output, matrix in enumerate(between):
                products = correlation * (x[rows, output] @ x[:, output].T)
                np.add.at(matrix, groups[rows], sums_by(groups, products.T).T)


class DenseRelation(RowRelation):
    """A subclass need only give its rows and blocks of R. The rest costs N²."""

    def summation(self, groups: Array) -> Summation:
        self.check_size(groups, with_between=False)
        return super().summation(groups)

    def check_size(self, groups: Array, with_between: bool) -> None:
        sizes = [len(groups)] if with_between else np.bincount(groups)
        require_few_rows(float(np.linalg.norm(sizes)))

    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        if n_rows not in self._roots:
            self._roots[n_rows] = self._root(n_rows)
        root = self._roots[n_rows]
        return root @ rng.standard_normal((root.shape[1], count))

    def times(self, x: Array, groups: Array) -> Array:
        self.check_size(groups, with_between=False)
        product = np.empty(x.shape)
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, 1 + np.flatnonzero(np.diff(groups[order]))):
            for part in blocks(len(members), _ROWS_AT_ONCE):
                rows = members[part]
                product[rows] = self.correlation(rows, members) @ x[members]
        return product

    @cached_property
    def _roots(self) -> dict[int, Array]:
        return {}

    def _root(self, n_rows: int) -> Array:
        """Return F, (N, rank), with F F' = R."""
        require_few_rows(n_rows)
        rows = np.arange(n_rows)
        return pivoted_cholesky(self.correlation(rows, rows)[None])[0]


@dataclass(frozen=True)
class GivenMatrix(DenseRelation):
    matrix: Array  # (N, N)

    def __getitem__(self, rows: Rows) -> "GivenMatrix":
        return GivenMatrix(self.matrix[rows][:, rows])

    def correlation(self, rows: Array, others: Array) -> Array:
        return self.matrix[np.ix_(rows, others)]


@dataclass(frozen=True)
class _Product(DenseRelation):
    factors: tuple[RowRelation, ...]
    powers: tuple[int, ...]

    def __getitem__(self, rows: Rows) -> "_Product":
        return _Product(tuple(factor[rows] for factor in self.factors), self.powers)

    def correlation(self, rows: Array, others: Array) -> Array:
        product = np.ones((len(rows), len(others)))
        for factor, power in zip(self.factors, self.powers):
            product *= factor.correlation(rows, others) ** power
        return product


@dataclass(frozen=True)
class Independent(RowRelation):
    """The error is new in every row."""

    is_shared = False

    def __getitem__(self, rows: Rows) -> "Independent":
        return self

    def correlation(self, rows: Array, others: Array) -> Array:
        return np.equal.outer(rows, others).astype(float)

    def is_same_as(self, other: RowRelation) -> bool:
        return isinstance(other, Independent)

    def entrywise(self, other: RowRelation) -> RowRelation:
        return self

    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        return rng.standard_normal((n_rows, count))

    def times(self, x: Array, groups: Array) -> Array:
        return x


INDEPENDENT = Independent()


@dataclass(frozen=True)
class ByLabel(RowRelation):
    """Rows with equal labels have the same error, and others independent ones."""

    labels: Array  # (N or 1,), whole numbers from 0

    def __getitem__(self, rows: Rows) -> "ByLabel":
        return ByLabel(rows_of(self.labels, rows))

    def correlation(self, rows: Array, others: Array) -> Array:
        if len(self.labels) == 1:
            return np.ones((len(rows), len(others)))
        return np.equal.outer(self.labels[rows], self.labels[others]).astype(float)

    def is_same_as(self, other: RowRelation) -> bool:
        return isinstance(other, ByLabel) and np.array_equal(self.labels, other.labels)

    def distinct(self, n_rows: int) -> tuple[Array, Array]:
        _, firsts, places = np.unique(
            self.labels, return_index=True, return_inverse=True
        )
        return firsts, np.broadcast_to(places, n_rows)

    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        firsts, places = self.distinct(n_rows)
        return rng.standard_normal((len(firsts), count))[places]

    def least_power(self, powers: Array) -> Array:
        return np.minimum(powers, 0 if len(self.labels) == 1 else 1)

    def entrywise(self, other: RowRelation) -> RowRelation:
        if len(self.labels) == 1:
            return other
        if isinstance(other, ByLabel):
            return ByLabel(self._cells(other.labels))
        return other.entrywise(self)

    def sort_keys(self) -> list[Array]:
        return [self.labels] if len(self.labels) > 1 else []

    def summation(self, groups: Array) -> Summation:
        return CellSummation(groups, self._cells(groups))

    def check_size(self, groups: Array, with_between: bool) -> None:
        pass

    def times(self, x: Array, groups: Array) -> Array:
        cells = self._cells(groups)
        return sums_by(cells, x)[cells]

    def add_between(self, x: Array, groups: Array, between: Array) -> None:
        cells = self._cells(groups)
        sums = sums_by(cells, x).swapaxes(0, 1)  # (k, cells, J)
        _, firsts = np.unique(cells, return_index=True)
        labels = np.broadcast_to(self.labels, len(x))[firsts]
        # The cells are in the order of their labels, and then of their groups.
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(labels)]):
            members = groups[firsts[start:stop]]
            alike = sums[:, start:stop]
            columns = slice(None) if len(members) == between.shape[1] else members
            for part in blocks(len(members), _ROWS_AT_ONCE):
                band = between[:, members[part]]
                band[:, :, columns] += alike[:, part] @ alike.transpose(0, 2, 1)
                between[:, members[part]] = band

    def _cells(self, others: Array) -> Array:
        """Number the distinct pairs of a label and another one, (N,)."""
        pairs = self.labels.astype(np.int64) * (others.max() + 1) + others
        return np.unique(pairs, return_inverse=True)[1]


ALL_ROWS = ByLabel(np.zeros(1, dtype=np.intp))


@dataclass(frozen=True)
class Blend(RowRelation):
    """The sum of E normal errors on one feature, each with its own relation.

    With s_e as an error's part of the standard deviation, R = Σ_e s_e R_e s_e.
    """

    relations: tuple[RowRelation, ...]
    parts: Array  # (N, E), s; each row's squares add up to 1

    def __getitem__(self, rows: Rows) -> "Blend":
        return Blend(tuple(each[rows] for each in self.relations), self.parts[rows])

    def correlation(self, rows: Array, others: Array) -> Array:
        total = np.zeros((len(rows), len(others)))
        for relation, s in zip(self.relations, self.parts.T):
            total += np.outer(s[rows], s[others]) * relation.correlation(rows, others)
        return total

    def draw(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        total = np.zeros((n_rows, count))
        for relation, s in zip(self.relations, self.parts.T):
            total += s[:, None] * relation.draw(rng, n_rows, count)
        return total

    def times(self, x: Array, groups: Array) -> Array:
        total = np.zeros(x.shape)
        for relation, s in zip(self.relations, self.parts.T):
            total += s[:, None] * relation.times(s[:, None] * x, groups)
        return total
