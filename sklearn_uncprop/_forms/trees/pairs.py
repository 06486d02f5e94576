"""Sum over pairs of boxes, weighted by the probability of their intersection.

With each edge written as a probability, l for the lower one and u for the upper,

    P(box i ∩ box j) = Π_axes max(0, min(u_i, u_j) − max(l_i, l_j)).

An edge can be counted from either tail, as F or as −S. A pair takes the tail nearer to
its less likely box, so that its rounding is small beside that box's probability.
"""

import numpy as np
from scipy import spatial

from ..._blocks import blocks
from ..._typing import Array
from ..workspace import aligned_empty
from .boxes import Boxes
from .loops import compiled_loops

_TILE = 2**16  # pairs that NumPy measures at once, to stay in the cache
_NEIGHBOURS = 32  # boxes that are screened together
#: Compiled pairs are so cheap that screening pays only in longer stages.
_COMPILED_TILE = 2**22
_COMPILED_NEIGHBOURS = 128


class Pairs:
    """The pairs of boxes within each row, whose boxes are sorted likeliest first."""

    def __init__(self, boxes: Boxes) -> None:
        whole = boxes.whole
        # Each of these is (axes, 2, boxes).
        z, below, above = np.ascontiguousarray(boxes.boxes.transpose(3, 1, 2, 0))
        from_below = below + (above - whole[:, :1, 2:])
        from_above = above + (below - whole[:, 1:, 1:2])
        self._limits = z
        self._edges = np.stack([from_below, from_above], axis=2)  # a tail comes third
        self._tails = (from_below[:, 1] > -from_above[:, 0]).astype(np.uint8)
        self._values = np.ascontiguousarray(boxes.values)
        self._starts = boxes.starts.tolist()
        self._is_cut = boxes.by_row(np.isfinite(z).any(axis=1).T) > 0  # (N, axes)

        loops = compiled_loops()
        self._sum = loops.sum_over_earlier if loops else sum_over_earlier
        self._tile = _COMPILED_TILE if loops else _TILE
        self._group_size = _COMPILED_NEIGHBOURS if loops else _NEIGHBOURS

    def with_earlier(self, row: int, start: int, stop: int, dtype: type) -> Array:
        """Return Σ values_i values_j' P(i ∩ j), (k, k), over the boxes j ≤ i.

        The boxes i are a row's from ``start`` to ``stop``. The pair j = i counts half.
        """
        first = self._starts[row]
        earlier = np.arange(first, min(first + stop, self._starts[row + 1]))
        stage = earlier[start:]
        (axes,) = self._is_cut[row].nonzero()
        if len(stage) * len(earlier) <= self._tile or not axes.size:
            return self._between(axes, stage, earlier, dtype)

        limits = self._limits[axes, :, first : first + len(earlier)]
        total = np.zeros((self._values.shape[1],) * 2)
        for group in self._neighbours(axes, stage, len(earlier)):
            own = limits[..., group - first]
            lowest = own[:, :1].min(axis=2)
            highest = own[:, 1:].max(axis=2)
            meets = ((limits[:, 1] > lowest) & (limits[:, 0] < highest)).all(axis=0)
            near = first + np.flatnonzero(meets[: group.max() + 1 - first])
            total += self._between(axes, group, near, dtype)
        return total

    def _between(self, axes: Array, own: Array, others: Array, dtype: type) -> Array:
        values = self._values
        sums = self._sum(self._edges, self._tails, axes, values, own, others, dtype(0))
        return values.take(own, axis=0).T.dot(sums)

    def _neighbours(self, axes: Array, stage: Array, n_earlier: int) -> list[Array]:
        """Group boxes that lie close together, so that a group meets few others."""
        corners = self._edges[axes, :, 0, stage[0] : stage[-1] + 1]
        tree = spatial.KDTree(corners.reshape(-1, len(stage)).T, self._group_size)
        ordered = stage[tree.indices]
        size = max(self._group_size, _TILE / n_earlier)
        return [ordered[part] for part in blocks(len(stage), size)]


def sum_over_earlier(
    edges: Array,
    tails: Array,
    axes: Array,
    values: Array,
    own: Array,
    others: Array,
    zero: np.floating,
) -> Array:
    """Return Σ_j P(i ∩ j) values_j, (len(own), k), for each box i of ``own``.

    The sum is over the ascending ``others`` up to i, which itself counts half.
    Probabilities are measured on these ``axes``, in the precision of ``zero``.
    """
    sums = np.zeros((len(own), values.shape[1]))
    for part in blocks(len(others), _TILE / len(own)):
        j = others[part]
        overlap = _overlaps(edges, tails, axes, own, j, zero.dtype.type)
        late = np.searchsorted(j, own.min())
        if late < len(j):
            order = np.sign(own[:, None] - j[late:]).astype(zero.dtype)
            overlap[:, late:] *= (1 + order) / 2
        sums += overlap @ values[j]
    return sums


def _overlaps(
    edges: Array, tails: Array, axes: Array, i: Array, j: Array, dtype: type
) -> Array:
    """Return P(box i ∩ box j), (len(i), len(j)), from the tails of the boxes i."""
    overlap, lower, upper = aligned_empty((3, len(i), len(j)), dtype)
    overlap[:] = 1
    other_edges: Array = edges.take(j, axis=3).astype(dtype, copy=False)
    for axis in axes.tolist():
        tail = tails[axis, i]
        own_lower, own_upper = edges[axis][:, tail, i, None].astype(dtype)
        if tail.min() == tail.max():  # as it mostly is for neighbours
            other_lower, other_upper = other_edges[axis, :, tail[0]]
        else:  # the mode "raise" would make a copy
            other_lower = other_edges[axis, 0].take(tail, 0, out=lower, mode="clip")
            other_upper = other_edges[axis, 1].take(tail, 0, out=upper, mode="clip")
        np.maximum(other_lower, own_lower, out=lower)
        np.minimum(other_upper, own_upper, out=upper)
        np.maximum(upper, lower, out=upper)
        upper -= lower
        overlap *= upper
    return overlap
