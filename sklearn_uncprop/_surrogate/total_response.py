"""One total as a function of a few axes, however many errors its rows have.

An error that has few distinct values in the table gets an axis for each. The others are
*hidden*: they are drawn at random, but for the direction in which the total changes to
first order, which becomes an axis. For hidden errors g with the correlation R, and a
direction B with B'RB = 1, the axis has the value t if g is replaced by

    g + R B (t − B'g).

For a normal t that leaves the law of g as it was. What the total owes to the rest of g
looks like noise on the function.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._forms.query import blocks
from .._inputs import RowRelation, TableAxes, from_normal
from .._marginals import NORMAL, Marginal
from .._model import Neighbourhood, secant_slopes
from .._typing import Array
from .response import Response

_MAX_VISIBLE = 24  # axes for distinct errors
_MAX_DIRECTIONS = 4  # for several outputs
_MAX_CALLS = 2**27
_FEWEST_ALLOWED = 2**12  # points, however many rows there are
_NUMBERS = 2**22


@dataclass(frozen=True)
class _Visible:
    """One axis of the table, with an axis of the response for each distinct value."""

    axis: int
    span: slice  # among the response's axes
    places: Array  # (N,), of each row among the d distinct values
    root: Array  # (d, d), of their correlation

    def fill(self, table: Array, z: Array) -> None:
        table[:, :, self.axis] = (self.root @ z[:, self.span].T)[self.places]


@dataclass(frozen=True)
class _Hidden:
    """Some axes of the table, h in all, with q axes of the response between them."""

    axes: Array  # (h,)
    span: slice
    table_axes: TableAxes
    directions: Array  # (N, h, q), B
    related: Array  # (N, h, q), R B

    def fill(self, table: Array, z: Array) -> None:
        t = np.ascontiguousarray(z[:, self.span])
        # The same t must bring the same noise, as Sobol indices compare such points.
        rng = np.random.default_rng([zlib.crc32(t.tobytes()), self.span.start])
        relations = [self.table_axes.relations[axis] for axis in self.axes]
        g = np.stack([each.draw(rng, len(table), len(t)) for each in relations], axis=2)
        gap = t - np.tensordot(g, self.directions, axes=([0, 2], [0, 1]))
        g += gap @ self.related.transpose(0, 2, 1)
        marginals = [self.table_axes.marginals[axis] for axis in self.axes]
        table[:, :, self.axes] = from_normal(marginals, g)


class TotalResponse(Response):
    """It has one entry, Σ a_i f_i. No axis of it spans two groups of the table's."""

    def __init__(
        self, around: Neighbourhood, axes: TableAxes, a: Array, groups: Array
    ) -> None:
        self._rows = np.flatnonzero(around.inputs.is_uncertain & (a != 0))
        self._around = around
        self._axes = axes
        self._a = a
        self.width = around.width
        self.centre = (a @ around.centre)[None]
        self.resolution = (np.abs(a) @ around.resolution)[None]
        self.moving = np.arange(min(len(self._rows), 1))
        self.calls = max(len(self._rows), 1)
        self.max_points = min(
            Response.max_points, max(_FEWEST_ALLOWED, _MAX_CALLS // self.calls)
        )
        self.marginals = ()
        #: The group of each of the response's axes.
        self.groups: list[int] = []
        self._sources: list[_Visible | _Hidden] = []
        is_hidden = self._add_visible(groups)
        if is_hidden.any():
            slopes = a[:, None, None] * axes.slopes(secant_slopes(around))
            for group in np.unique(groups[is_hidden]):
                hidden = np.flatnonzero(is_hidden & (groups == group))
                self._add_hidden(hidden, slopes[:, hidden], group)

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        may_fail = np.broadcast_to(may_fail, len(z))
        n_rows = len(self._around)
        r = len(self._axes.marginals)
        total = np.empty((1, self.width, len(z)))
        for points in blocks(len(z), _NUMBERS / (n_rows * max(r, self.width))):
            table = np.empty((n_rows, points.stop - points.start, r))
            for source in self._sources:
                source.fill(table, z[points])
            changes = self._around.changes(
                self._rows, self._axes, table[self._rows], may_fail[points]
            )
            total[0, :, points] = np.tensordot(self._a[self._rows], changes, 1)
        return total

    def outside_domain(self, entry: int) -> ValueError:
        return self._around.outside_domain(self._rows[0], or_others=True)

    def _add_visible(self, groups: Array) -> Array:
        """Take the axes with the fewest distinct values first. Mark those left over."""
        relations = self._axes.relations
        distinct = [relation.distinct(len(self._around)) for relation in relations]
        is_hidden = np.ones(len(relations), dtype=bool)
        for axis in np.argsort([len(firsts) for firsts, _ in distinct], kind="stable"):
            firsts, places = distinct[axis]
            if len(firsts) > 1 and len(self.marginals) + len(firsts) > _MAX_VISIBLE:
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
