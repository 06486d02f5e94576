"""From the rows' series to weighted totals, and to the covariance between those.

Let R_e be the correlation between the rows' errors on the shared axis e. By Mehler's
formula, two rows then share the polynomial ψ_J to the extent

    R_J = Π_e R_e^{J_e},      entry by entry.

For labels, R is 0 or 1, and the formula holds for any distribution. With the rest of
each row's variance as its own,

    Var(Σ_i a_i f_i) = Σ_i a_i² own_i + Σ_J Σ_{i,l} a_i c_J(i) R_J(i, l) a_l c_J(l).

Many J have the same R_J, and are summed together.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs import (
    ALL_ROWS,
    MAX_DENSE_ROWS,
    HeldBlocks,
    RowRelation,
    Summation,
    Uncertainty,
    sums_by,
    with_equal_relations_merged,
    with_relations_blended,
)
from .._targets import Totals
from .._typing import Array
from . import monomials
from .shared_series import RowSeries

#: Errors are relative to at least this share of a variance without cancellation.
CANCELLED = 1e-8

_TYPICAL_DEGREE = 4
_PAIRS_PER_ROW = 30  # a coefficient costs as much as its products for so many pairs

#: The exponent of each distinct relation in R_J.
_Powers = tuple[int, ...]


@dataclass(frozen=True)
class Pooled:
    mean: Array  # (G, k)
    cov: Array  # (G, k, k), between outputs
    error: Array  # (G,), the largest relative error of a variance
    between: Array | None = None  # (G, G, k)


def with_fewest_axes(
    uncertainty: Uncertainty, totals: Totals, with_between: bool
) -> Uncertainty:
    """Merge the errors' axes. Blending merges more, but costs N² for N rows."""
    n_rows = len(totals.a)
    merged = with_equal_relations_merged(uncertainty)
    if len(merged.shared_causes) < 2:
        return merged
    n_pairs = n_rows**2 if with_between else np.sum(totals.n_rows.astype(float) ** 2)
    if n_pairs > MAX_DENSE_ROWS**2:
        return merged
    blended = with_relations_blended(merged, n_rows)

    def n_terms(each: Uncertainty) -> int:
        return monomials.count(len(each.shared_relations), _TYPICAL_DEGREE)

    by_rows = n_terms(merged) * n_rows * _PAIRS_PER_ROW
    by_pairs = n_terms(blended) * max(n_pairs, n_rows * _PAIRS_PER_ROW)
    return blended if 2 * by_pairs < by_rows else merged


def check_size(uncertainty: Uncertainty, totals: Totals, with_between: bool) -> None:
    for cause in uncertainty.shared_causes:
        cause.relation.check_size(totals.groups, with_between)


def pooling_order(uncertainty: Uncertainty, totals: Totals) -> Array:
    """Order the rows so that few sums are open at a time."""
    relations = [cause.relation for cause in uncertainty.shared_causes]
    keys = [key for relation in relations for key in relation.sort_keys()]
    finest_first = sorted(keys, key=np.max, reverse=True)
    running = [x for each in relations if (x := each.running_key()) is not None]
    return np.lexsort([*finest_first, *running[:1], totals.groups])


def pooled_totals(
    series: Iterable[RowSeries],
    uncertainty: Uncertainty,
    totals: Totals,
    also: RowRelation = ALL_ROWS,
) -> Pooled:
    """``series`` has the rows in consecutive blocks. ``also`` multiplies every R_J."""
    terms = Terms(uncertainty.shared_relations, also)
    by_row = _RowSums(totals)
    summations: dict[_Powers, Summation] = {}
    for rows, block in _with_rows(series):
        by_row.add(rows, block)
        x = totals.a[rows, None, None] * block.c
        for powers, places in terms.by_powers(x.shape[2]):
            if powers not in summations:
                summations[powers] = terms.relation(powers).summation(totals.groups)
            summations[powers].add(rows, x[:, :, places])
    cov = sum((each.result() for each in summations.values()), by_row.own)
    var = cov.diagonal(axis1=1, axis2=2)
    return Pooled(by_row.mean, cov, by_row.relative_error(var))


def pooled_covariance(
    series: Iterable[RowSeries],
    uncertainty: Uncertainty,
    totals: Totals,
    also: RowRelation = ALL_ROWS,
) -> Pooled:
    """Also find ``between``. The covariance between outputs is left at 0."""
    terms = Terms(uncertainty.shared_relations, also)
    by_row = _RowSums(totals)
    held = HeldBlocks(len(totals.a))
    for rows, block in _with_rows(series):
        by_row.add(rows, block)
        held.add(rows, totals.a[rows, None, None] * block.c)
    x = held.whole()
    k = x.shape[1]
    between = np.zeros((k, totals.size, totals.size))
    for powers, places in terms.by_powers(x.shape[2]):
        terms.relation(powers).add_between(x[:, :, places], totals.groups, between)
    var = np.einsum("kgg->gk", between)  # a view
    var += np.maximum(by_row.own.diagonal(axis1=1, axis2=2), 0)
    error = by_row.relative_error(np.maximum(var, CANCELLED * var.max(axis=0)))
    cov = var[:, :, None] * np.eye(k)
    return Pooled(by_row.mean, cov, error, np.moveaxis(between, 0, 2))


def are_related(uncertainty: Uncertainty, totals: Totals) -> Array:
    """Mark the pairs of totals that share any error, (G, G)."""
    check_size(uncertainty, totals, with_between=True)
    is_related = np.eye(totals.size, dtype=bool)
    ones = np.ones((len(totals.groups), 1, 1))
    for cause in uncertainty.shared_causes:
        squares = cause.relation.entrywise(cause.relation)  # which cannot cancel
        between = np.zeros((1, totals.size, totals.size))
        squares.add_between(ones, totals.groups, between)
        is_related |= between[0] > 0
    return is_related


def _with_rows(series: Iterable[RowSeries]) -> Iterator[tuple[slice, RowSeries]]:
    start = 0
    for block in series:
        stop = start + len(block.mean)
        yield slice(start, stop), block
        start = stop


class Terms:
    """Sorts the terms J of a series by their R_J."""

    def __init__(
        self, relation_of_axis: Sequence[RowRelation], also: RowRelation = ALL_ROWS
    ) -> None:
        self._also = also
        distinct = {id(relation): relation for relation in relation_of_axis}
        self._relations = list(distinct.values())
        places = [list(distinct).index(id(each)) for each in relation_of_axis]
        self._members = np.eye(len(distinct), dtype=np.intp)[places]  # (r, relations)
        self._sorted: dict[int, list[tuple[_Powers, Array]]] = {}

    def by_powers(self, n_terms: int) -> list[tuple[_Powers, Array]]:
        """Return the places of each kind of term, among the first ``n_terms``."""
        if n_terms not in self._sorted:
            self._sorted[n_terms] = self._sort(n_terms) if n_terms else []
        return self._sorted[n_terms]

    def relation(self, powers: _Powers) -> RowRelation:
        product = self._also
        for relation, power in zip(self._relations, powers):
            if power:
                product = product.entrywise(relation.raised(power))
        return product

    def _sort(self, n_terms: int) -> list[tuple[_Powers, Array]]:
        orders = monomials.first(len(self._members), 1 + n_terms)[1:]
        powers = orders @ self._members
        for column, relation in zip(powers.T, self._relations):
            column[:] = relation.least_power(column)
        kinds, kind, counts = np.unique(
            powers, axis=0, return_inverse=True, return_counts=True
        )
        places = np.split(np.argsort(kind.ravel(), kind="stable"), counts.cumsum()[:-1])
        return list(zip(map(tuple, kinds.tolist()), places))


class _RowSums:
    """What adds up row by row, for each total."""

    def __init__(self, totals: Totals) -> None:
        self._totals = totals
        self.mean = np.zeros(())  # Σ a mean
        self.own = np.zeros(())  # Σ a² own
        self._own_error = np.zeros(())  # Σ a² own_error
        self._dropped = np.zeros(())  # Σ |a| √dropped
        self._spread = np.zeros(())  # Σ |a| std

    def add(self, rows: slice, block: RowSeries) -> None:
        def summed(values: Array) -> Array:
            return sums_by(self._totals.groups[rows], values, self._totals.size)

        a = self._totals.a[rows, None]
        self.mean = self.mean + summed(a * block.mean)
        self.own = self.own + summed(a[:, :, None] ** 2 * block.own)
        self._own_error = self._own_error + summed(a**2 * block.own_error)
        self._dropped = self._dropped + summed(np.abs(a) * np.sqrt(block.dropped))
        self._spread = self._spread + summed(np.abs(a) * np.sqrt(block.var))

    def relative_error(self, var: Array) -> Array:
        scale = np.maximum(var, CANCELLED * self._spread**2) + 1e-290
        return np.max((self._own_error + self._dropped**2) / scale, axis=1)
