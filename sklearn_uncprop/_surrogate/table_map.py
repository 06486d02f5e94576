"""All errors of a table as functions of a few axes.

An error that has few distinct values in the table gets an axis for each. The others are
*hidden*: they are drawn at random, but for the direction in which a total changes to
first order, which becomes an axis. For hidden errors g with the correlation R, and a
direction B with B'RB = 1, the axis has the value t if g is replaced by

    g + R B (t − B'g).

For a normal t that leaves the law of g as it was. What the total owes to the rest of g
looks like noise on the function.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs import RowRelation, TableAxes, from_normal
from .._marginals import NORMAL, Marginal
from .._typing import Array

_MAX_DIRECTIONS = 4  # for several outputs
_LINES_AT_ONCE = 64


@dataclass(frozen=True)
class _Visible:
    """One axis of the table, with an axis of the response for each distinct value."""

    axis: int
    span: slice  # among the response's axes
    places: Array  # (N,), of each row among the d distinct values
    root: Array  # (d, d), of their correlation

    def fill(self, table: Array, z: Array, lines: Array | None) -> None:
        table[:, :, self.axis] = (self.root @ z[:, self.span].T)[self.places]


@dataclass(frozen=True)
class _Hidden:
    """Some axes of the table, h in all, with q axes of the response between them."""

    axes: Array  # (h,)
    span: slice
    table_axes: TableAxes
    directions: Array  # (N, h, q), B
    related: Array  # (N, h, q), R B

    def fill(self, table: Array, z: Array, lines: Array | None) -> None:
        t = np.ascontiguousarray(z[:, self.span])
        if lines is None:
            # The same t must bring the same noise, for Sobol indices compare them.
            g = self._noise(zlib.crc32(t.tobytes()), len(t))
        else:
            g = self._noise_of_lines(lines)
        gap = t - np.tensordot(g, self.directions, axes=([0, 2], [0, 1]))
        g += gap @ self.related.transpose(0, 2, 1)
        marginals = [self.table_axes.marginals[axis] for axis in self.axes]
        table[:, :, self.axes] = from_normal(marginals, g)

    def _noise(self, seed: int, count: int) -> Array:
        """Draw g, (N, count, h)."""
        rng = np.random.default_rng([seed, self.span.start])
        relations = [self.table_axes.relations[axis] for axis in self.axes]
        n_rows = len(self.directions)
        return np.stack([each.draw(rng, n_rows, count) for each in relations], axis=2)

    def _noise_of_lines(self, lines: Array) -> Array:
        g = np.empty((len(self.directions), len(lines), len(self.axes)))
        bundles, places = np.divmod(lines, _LINES_AT_ONCE)
        for bundle in np.unique(bundles).tolist():
            is_in = bundles == bundle
            g[:, is_in] = self._noise(bundle, _LINES_AT_ONCE)[:, places[is_in]]
        return g


class TableMap:
    """None of its axes spans two groups of the table's axes."""

    def __init__(
        self,
        axes: TableAxes,
        n_rows: int,
        groups: Array,
        max_visible: int,
        slopes: Callable[[], Array],
    ) -> None:
        """``slopes`` gives those of a total along the table's axes, (N, r, k)."""
        self.marginals: tuple[Marginal, ...] = ()
        #: The group of each of the map's axes.
        self.groups: list[int] = []
        self._axes = axes
        self._n_rows = n_rows
        self._sources: list[_Visible | _Hidden] = []
        is_hidden = self._add_visible(groups, max_visible)
        self.has_hidden = bool(is_hidden.any())
        if self.has_hidden:
            all_slopes = slopes()
            for group in np.unique(groups[is_hidden]):
                hidden = np.flatnonzero(is_hidden & (groups == group))
                self._add_hidden(hidden, all_slopes[:, hidden], group)

    def __call__(self, z: Array, lines: Array | None = None) -> Array:
        """Turn n points of the map's axes into the table's, (N, n, r).

        Points with the same number in ``lines``, (n,), have the same noise.
        """
        table = np.empty((self._n_rows, len(z), len(self._axes.marginals)))
        for source in self._sources:
            source.fill(table, z, lines)
        return table

    def _add_visible(self, groups: Array, max_visible: int) -> Array:
        """Take the axes with the fewest distinct values first. Mark those left over."""
        relations = self._axes.relations
        distinct = [relation.distinct(self._n_rows) for relation in relations]
        is_hidden = np.ones(len(relations), dtype=bool)
        for axis in np.argsort([len(firsts) for firsts, _ in distinct], kind="stable"):
            firsts, places = distinct[axis]
            if len(firsts) > 1 and len(self.marginals) + len(firsts) > max_visible:
                break
            root = _root(relations[axis].correlation(firsts, firsts))
            span = self._more_axes(
                [self._axes.marginals[axis]] * len(firsts), groups[axis]
            )
            self._sources.append(_Visible(int(axis), span, places, root))
            is_hidden[axis] = False
        return is_hidden

    def _add_hidden(self, axes: Array, slopes: Array, group: int) -> None:
        """``slopes``, (N, h, k), are those of the total along these axes."""
        related = _times([self._axes.relations[axis] for axis in axes], slopes)
        cov = np.tensordot(slopes, related, axes=([0, 1], [0, 1]))  # of the outputs
        std = np.sqrt(np.maximum(cov.diagonal(), 0))
        # An output whose slopes cancel has no direction.
        is_moved = std > 1e-6 * np.linalg.norm(slopes, axis=(0, 1))
        scale = is_moved / np.where(is_moved, std, 1)
        eigenvalues, vectors = np.linalg.eigh(cov * np.outer(scale, scale))
        eigenvalues = eigenvalues[-_MAX_DIRECTIONS:]
        is_kept = eigenvalues > 1e-6
        mixing = scale[:, None] * vectors[:, -_MAX_DIRECTIONS:][:, is_kept]
        mixing /= np.sqrt(eigenvalues[is_kept])
        if not is_kept.any():  # an axis is still needed, to seed the noise
            mixing = np.zeros((len(cov), 1))
        span = self._more_axes([NORMAL] * mixing.shape[1], group)
        hidden = _Hidden(axes, span, self._axes, slopes @ mixing, related @ mixing)
        self._sources.append(hidden)

    def _more_axes(self, marginals: Sequence[Marginal], group: int) -> slice:
        start = len(self.marginals)
        self.marginals += tuple(marginals)
        self.groups += [int(group)] * len(marginals)
        return slice(start, len(self.marginals))


def _times(relations: Sequence[RowRelation], x: Array) -> Array:
    """Multiply each axis of x, (N, h, k), by its own R."""
    one_group = np.zeros(len(x), dtype=np.intp)
    each = [relation.times(x[:, i], one_group) for i, relation in enumerate(relations)]
    return np.stack(each, axis=1)


def _root(correlation: Array) -> Array:
    """Return the symmetric square root, which leaves independent errors as they are."""
    if np.array_equal(correlation, np.eye(len(correlation))):
        return correlation
    eigenvalues, vectors = np.linalg.eigh(correlation)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
