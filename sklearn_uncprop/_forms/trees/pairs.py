"""Sum over pairs of boxes, weighted by the probability of their intersection.

With each edge written as a probability, l for the lower one and u for the upper,

    P(box i ∩ box j) = Π_axes max(0, min(u_i, u_j) − max(l_i, l_j)).

An edge can be counted from either tail, as F or as −S. A pair takes the tail nearer to
its less likely box, so that its rounding is small beside that box's probability.
"""

import numpy as np
from scipy import spatial

from ..._typing import Array
from ..query import blocks

_TILE = 2**16  # pairs measured at once, to stay in the cache
_NEIGHBOURS = 32  # boxes that are screened together


class Pairs:
    """The pairs of boxes, (boxes, r, 2, 3), which are sorted likeliest first."""

    def __init__(self, boxes: Array, whole: Array, values: Array) -> None:
        is_cut = np.isfinite(boxes[..., 0]).any(axis=(0, 2))
        z, below, above = boxes[:, is_cut].transpose(3, 1, 2, 0)  # (axes, 2, boxes)
        from_below = below + (above - whole[is_cut, :1, 2:])
        from_above = above + (below - whole[is_cut, 1:, 1:2])
        self._limits = np.ascontiguousarray(z)
        self._edges = np.stack(
            [from_below, from_above], axis=2
        )  # (axes, 2, tail, boxes)
        self._tail = (from_below[:, 1] > -from_above[:, 0]).astype(np.intp)
        self._values = values

    def with_earlier(self, stage: slice, dtype: type) -> Array:
        """Return Σ values_i values_j' P(i ∩ j) for i in the stage and j < i, (k, k)."""
        limits = self._limits[..., : stage.stop]
        edges: Array = self._edges[..., : stage.stop].astype(dtype, order="C")
        total = np.zeros((self._values.shape[1],) * 2)
        for i in self._neighbours(stage):
            own = limits[..., i]
            lowest, highest = own[:, :1].min(axis=2), own[:, 1:].max(axis=2)
            meets = (limits[:, 1] > lowest) & (limits[:, 0] < highest)
            near = np.flatnonzero(meets.all(axis=0)[: i.max()])
            for part in blocks(len(near), _TILE / len(i)):
                j = near[part]
                probability = _intersections(edges, self._tail[:, i], i, j)
                late = np.searchsorted(j, i.min())
                probability[:, late:] *= j[late:] < i[:, None]
                total += self._values[i].T @ (probability @ self._values[j])
        return total

    def _neighbours(self, stage: slice) -> list[Array]:
        """Group boxes that lie close together, so that a group meets few others."""
        numbers = np.arange(stage.start, stage.stop)
        if len(numbers) * stage.stop <= _TILE or not self._edges.size:
            return [numbers]
        corners = self._edges[:, :, 0, stage].reshape(-1, len(numbers)).T
        numbers = numbers[spatial.KDTree(corners, _NEIGHBOURS).indices]
        size = max(_NEIGHBOURS, _TILE / stage.stop)
        return [numbers[part] for part in blocks(len(numbers), size)]


def _intersections(edges: Array, tails: Array, i: Array, j: Array) -> Array:
    """Return P(box i ∩ box j), (len(i), len(j)), from the ``tails`` of the boxes i."""
    probability = np.ones((len(i), len(j)), edges.dtype)
    lower, upper = np.empty((2, *probability.shape), edges.dtype)
    for own, others, tail in zip(edges, edges.take(j, axis=3), tails):
        own_lower, own_upper = own[:, tail, i, None]
        others[0].take(tail, axis=0, out=lower, mode="clip")  # "raise" makes a copy
        others[1].take(tail, axis=0, out=upper, mode="clip")
        np.maximum(lower, own_lower, out=lower)
        np.minimum(upper, own_upper, out=upper)
        np.maximum(upper, lower, out=upper)
        upper -= lower
        probability *= upper
    return probability
