"""Sum over the pairs of boxes that intersect."""

from collections.abc import Iterator

import numpy as np

from ..._typing import Array
from ..query import blocks

_SCREENED = 2**18  # pairs tested at once
_MEASURED = 2**12  # intersections measured at once


def second_moment(boxes: Array, values: Array) -> Array:
    """Return Σ_{i≠j} values_i values_j' P(box i ∩ box j), (k, k)."""
    boxes = boxes[:, np.isfinite(boxes[:, :, :, 0]).any(axis=(0, 2))]
    n_boxes, n_axes = boxes.shape[:2]
    if not boxes.size:
        return np.outer(*[values.sum(axis=0)] * 2) - values.T @ values
    # With lower edges negated, an intersection is a minimum: (boxes, edge, tail, axis).
    tails = boxes[..., 1:].transpose(0, 2, 3, 1) * np.array([-1, 1])[:, None, None]
    tails = tails.reshape(n_boxes, -1)

    half = np.zeros((values.shape[1],) * 2)
    for i, j in _intersecting(boxes[..., 0]):
        edges = tails.take(i, axis=0)
        edges = np.minimum(edges, tails.take(j, axis=0), out=edges).T
        sides = np.add(edges[: 2 * n_axes], edges[2 * n_axes :], order="C")
        np.maximum(sides, 0, out=sides)
        probability = np.prod(sides[:n_axes] + sides[n_axes:], axis=0)
        half += values.take(i, axis=0).T * probability @ values.take(j, axis=0)
    return half + half.T


def _intersecting(limits: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs i < j of boxes, (boxes, axes, 2), that meet. Few of them do.

    Edges are compared by rank, as short integers, many to an instruction.
    """
    count = len(limits)
    by_axis = limits.transpose(1, 2, 0).reshape(-1, 2 * count)
    ranks = np.array([np.unique(edges, return_inverse=True)[1] for edges in by_axis])
    ranks = ranks.reshape(-1, 2, count)
    ranks = ranks.astype(np.int16 if ranks.max() < 2**15 else np.int32)
    for rows in blocks(count, _SCREENED / count):
        later = slice(rows.start, None)
        meets = np.arange(rows.start, count) > np.arange(rows.start, rows.stop)[:, None]
        for lower, upper in ranks:
            meets &= lower[rows, None] < upper[later]
            meets &= upper[rows, None] > lower[later]
        i, j = np.divmod(np.flatnonzero(meets), meets.shape[1])
        for part in blocks(len(i), _MEASURED):
            yield rows.start + i[part], rows.start + j[part]
