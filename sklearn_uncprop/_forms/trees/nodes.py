"""The nodes of all trees of an ensemble, in flat arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array


class Splits(NamedTuple):
    """The fields of ``Nodes`` in fixed types, so that one compilation serves all.

    Those that may be None there are empty here.
    """

    roots: Array
    children: Array
    is_leaf: Array
    feature: Array
    threshold: Array
    missing_left: Array
    is_single: bool
    category_row: Array
    left_categories: Array
    marker: Array


def _typed(array: Array | None, dtype: type, ndim: int = 1) -> Array:
    if array is None:
        return np.empty((0,) * ndim, dtype)
    return np.require(array, dtype, ["C", "W", "A", "E"])


@dataclass(frozen=True)
class Nodes:
    """A split sends x ≤ threshold to its left child."""

    roots: Array  # (trees,), ascending; a tree's nodes follow its root
    children: Array  # (2, nodes), left and right, counted from the tree's root
    is_leaf: Array
    feature: Array
    threshold: Array
    missing_left: Array
    value: Array  # (nodes, outputs)
    #: Whether x is rounded to float32 before it is compared.
    is_single: bool
    #: For each node its row of ``left_categories``, or -1 for a numerical split.
    category_row: Array | None = None
    #: (splits, codes); the last code stands for any other.
    left_categories: Array | None = None
    #: For each node a value that counts as missing, or NaN.
    marker: Array | None = None

    def in_turns(self, n_outputs: int) -> "Nodes":
        """Let tree i, of one output, add to output i mod ``n_outputs``."""
        sizes = np.diff(self.roots, append=len(self.value))
        outputs = (np.arange(len(sizes)) % n_outputs).repeat(sizes)
        return replace(self, value=self.value * np.eye(n_outputs)[outputs])

    @property
    def categorical_features(self) -> Array:
        if self.category_row is None:
            return self.feature[:0]
        return self.feature[self.category_row >= 0]

    @cached_property
    def splits(self) -> Splits:
        return Splits(
            roots=_typed(self.roots, np.intp),
            children=_typed(self.children, np.intp),
            is_leaf=_typed(self.is_leaf, bool),
            feature=_typed(self.feature, np.intp),
            threshold=_typed(self.threshold, float),
            missing_left=_typed(self.missing_left, bool),
            is_single=bool(self.is_single),
            category_row=_typed(self.category_row, np.intp),
            left_categories=_typed(self.left_categories, bool, ndim=2),
            marker=_typed(self.marker, float),
        )

    def goes_left(self, nodes: Array, x: Array) -> Array:
        """Route exact values."""
        with np.errstate(over="ignore"):
            seen = x.astype(np.float32) if self.is_single else x
        left = seen <= self.threshold[nodes]
        missing = np.isnan(x)
        if self.marker is not None:
            missing |= seen == self.marker[nodes]
        if self.category_row is not None and self.left_categories is not None:
            rows = self.category_row[nodes]
            at = np.flatnonzero((rows >= 0) & ~missing)
            codes = x[at].clip(-1, self.left_categories.shape[1] - 1).astype(np.intp)
            left[at] = self.left_categories[rows[at], codes]
        return np.where(missing, self.missing_left[nodes], left)

    def boundary(self, nodes: Array) -> Array:
        """Return the real number at which the route changes."""
        threshold = self.threshold[nodes]
        if not self.is_single:
            return threshold
        # It lies half-way from the last float32 that goes left to the next one.
        last = threshold.astype(np.float32)
        last = np.where(last > threshold, np.nextafter(last, np.float32(-np.inf)), last)
        with np.errstate(over="ignore"):
            following = np.nextafter(last, np.float32(np.inf))
        return (last.astype(np.float64) + following) / 2

    def leaves_of(self, points: Array) -> Array:
        """Route exact points through all trees, (N, trees)."""
        nodes = np.tile(self.roots, (len(points), 1))
        while (pending := np.nonzero(~self.is_leaf[nodes]))[0].size:
            splits = nodes[pending]
            left = self.goes_left(splits, points[pending[0], self.feature[splits]])
            nodes[pending] = self.roots[pending[1]] + self.children[1 - left, splits]
        return nodes

    @cached_property
    def ranges(self) -> Array:
        """Each tree's largest minus its smallest leaf value, (trees, outputs)."""
        values = np.where(self.is_leaf[:, None], self.value, np.nan)
        highest = np.fmax.reduceat(values, self.roots)
        return highest - np.fmin.reduceat(values, self.roots)
