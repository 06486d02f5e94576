"""What a question is about: the rows themselves, or weighted totals of them.

A target's *entries* are its rows or its totals. It reduces arrays that have a first
axis of rows to arrays that have one of entries.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ._inputs import RowRelation
from ._typing import Array

#: Of a covariance without cancellation: what is left if the sums cancel to 9 digits.
_ROUNDING = 1e-18


class Target(ABC):
    size: int  # the number of entries
    labels: Any  # (size,) or None, what results call the entries

    def labelled(self, labels: Any) -> "Target":
        return replace(self, labels=labels)  # type: ignore[type-var]

    @property
    @abstractmethod
    def absolute(self) -> "Target":
        """The same entries with the weights |a|, for sizes that must not cancel."""

    @abstractmethod
    def as_totals(self) -> "Totals":
        """Return the same entries as totals, if only of one row each."""

    @abstractmethod
    def rows_in(self, entries: Array) -> Array:
        """Return the rows that make up these ascending entries, entry by entry."""

    @abstractmethod
    def only(self, entries: Array) -> "Target":
        """Return the target of these entries, over the table ``rows_in(entries)``."""

    @abstractmethod
    def sum(self, values: Array) -> Array:
        """Return each entry's Σ a_i x_i."""

    @abstractmethod
    def count(self, values: Array) -> Array:
        """Return each entry's Σ x_i, for whole numbers, (N,)."""

    @abstractmethod
    def covariance(self, relation: RowRelation, x: Array, y: Array) -> Array:
        """Return the covariance of Σ a_i x_i z_i and Σ a_i y_i z_i, for related z."""

    @abstractmethod
    def common(self, values: Array, rtol: float = 1e-12) -> Array:
        """Return the value that an entry's rows agree on, or NaN if they differ."""


@dataclass(frozen=True)
class EachRow(Target):
    size: int
    labels: Any = None

    @property
    def absolute(self) -> "EachRow":
        return self

    def as_totals(self) -> "Totals":
        return Totals(np.arange(self.size), np.ones(self.size), self.size)

    def rows_in(self, entries: Array) -> Array:
        return entries

    def only(self, entries: Array) -> "EachRow":
        return EachRow(len(entries))

    def sum(self, values: Array) -> Array:
        return values

    def count(self, values: Array) -> Array:
        return values

    def covariance(self, relation: RowRelation, x: Array, y: Array) -> Array:
        return x * y

    def common(self, values: Array, rtol: float = 1e-12) -> Array:
        return values


@dataclass(frozen=True)
class Totals(Target):
    """Total g is the sum of a_i f_i over the rows i of group g."""

    groups: Array  # (N,), in which every number below ``size`` occurs
    a: Array  # (N,)
    size: int
    labels: Any = None

    @cached_property
    def absolute(self) -> "Totals":
        return replace(self, a=np.abs(self.a))

    @cached_property
    def squared(self) -> "Totals":
        """The same with the weights a², for the variances of independent rows."""
        return replace(self, a=self.a**2)

    def as_totals(self) -> "Totals":
        return self

    @cached_property
    def _membership(self) -> sparse.csr_array:
        """(size, N), with a 1 for each row of a total."""
        places = self.groups, np.arange(len(self.groups))
        return sparse.csr_array((np.ones(len(self.groups)), places))

    @property
    def n_rows(self) -> Array:
        """Of each total, (size,)."""
        return np.diff(self._membership.indptr)

    def rows_in(self, entries: Array) -> Array:
        return self._membership[entries].indices

    def only(self, entries: Array) -> "Totals":
        rows = self.rows_in(entries)
        groups = entries.searchsorted(self.groups[rows])
        return Totals(groups, self.a[rows], len(entries))

    def with_all_rows(self, entries: Array) -> "Totals":
        """Keep these totals, and the rows of the others with a weight of 0."""
        is_kept = np.isin(self.groups, entries)
        groups = entries.searchsorted(self.groups) * is_kept
        return Totals(groups, self.a * is_kept, len(entries))

    def sum(self, values: Array) -> Array:
        return self.unweighted_sum(self._weighted(values))

    def unweighted_sum(self, values: Array) -> Array:
        sums = self._membership @ values.reshape(len(values), -1)
        return sums.reshape(self.size, *values.shape[1:])

    def count(self, values: Array) -> Array:
        return np.rint(self.unweighted_sum(values)).astype(int)

    def covariance(self, relation: RowRelation, x: Array, y: Array) -> Array:
        flat = self._weighted(y).reshape(len(y), -1)
        related = relation.times(flat, self.groups).reshape(y.shape)
        cov = self.unweighted_sum(self._weighted(x) * related)
        sizes = [self.unweighted_sum(np.abs(self._weighted(each))) for each in (x, y)]
        return np.where(np.abs(cov) < _ROUNDING * sizes[0] * sizes[1], 0, cov)

    def common(self, values: Array, rtol: float = 1e-12) -> Array:
        is_counted = self.a != 0
        by_total = np.lexsort([~is_counted, self.groups])
        first = values[by_total[self._membership.indptr[:-1]]]
        differs = ~np.isclose(values, first[self.groups], rtol=rtol, atol=0)
        differs[~is_counted] = False
        return np.where(self.unweighted_sum(differs) > 0, np.nan, first)

    def _weighted(self, values: Array) -> Array:
        """Multiply by a. A row of weight 0 is left out, even if it holds NaN."""
        a = self.a.reshape(-1, *[1] * (values.ndim - 1))
        return a * values if self.a.all() else np.where(a != 0, a * values, 0)
