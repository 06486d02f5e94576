"""Evaluate a row's boxes at many points.

All rows use the same standardised points, so those are sorted once along each axis.
A box then looks only at the points within its thinnest side, which lie together.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .boxes import Boxes
from .loops import compiled_loops
from .reach import lengths

#: A sorted point takes r² numbers, for r uncertain features. So r has this limit.
MAX_AXES = 16
#: So many points are sorted together, and stay in the cache.
PIECE = 2**14


@dataclass(frozen=True)
class SortedPoints:
    """Single precision is enough: it moves an edge by 6e-8 of its z."""

    z: Array  # (r, r, n); z[a] has the coordinates of all points, sorted along axis a
    ranks: Array  # (r, n), each point's place in those orders

    @classmethod
    def of(cls, points: Array) -> "SortedPoints":
        """``points`` is (n, r)."""
        z = np.ascontiguousarray(points.T, dtype=np.float32)
        orders = z.argsort(axis=1)
        ranks = np.empty(orders.shape, dtype=np.intp)
        np.put_along_axis(ranks, orders, np.arange(len(points)), axis=1)
        return cls(np.array([z.take(order, axis=1) for order in orders]), ranks)


class BoxFunction:
    """One row's function, less its constant."""

    def __init__(self, boxes: Boxes) -> None:
        thinnest = lengths(boxes.boxes).argmin(axis=1)
        order = np.argsort(thinnest, kind="stable")
        self._starts = thinnest[order].searchsorted(np.arange(len(boxes.whole) + 1))
        with np.errstate(over="ignore"):
            self._limits = boxes.boxes[order, :, :, 0].astype(np.float32, order="C")
        self.values = boxes.values[order]  # (boxes, k)
        self.probability = boxes.probability[order]
        #: Whether any point so far has fallen into each box.
        self.is_met = np.zeros(len(order), dtype=bool)

    def __call__(self, points: SortedPoints) -> Array:
        """Return (k, n). Points in the same boxes get the very same digits."""
        loops = compiled_loops()
        add = loops.add_boxes if loops else add_boxes
        total = np.zeros((self.values.shape[1], points.ranks.shape[1]))
        for axis in np.flatnonzero(np.diff(self._starts)).tolist():
            own = slice(self._starts[axis], self._starts[axis + 1])
            sums = np.zeros(total.shape)
            limits = self._limits[own]
            values = self.values[own]
            add(points.z[axis], axis, limits, values, sums, self.is_met[own])
            total += sums.take(points.ranks[axis], axis=1, mode="clip")
        return total


def add_boxes(
    z: Array, axis: int, limits: Array, values: Array, sums: Array, is_met: Array
) -> None:
    """Add each box's values, (k,), to the sums, (k, n), of the points that it holds.

    ``z``, (r, n), is sorted along ``axis``. A box holds lower < z ≤ upper, for its
    ``limits``, (r, 2). Boxes that hold any point are marked in ``is_met``.
    """
    spans = z[axis].searchsorted(limits[:, axis], "right")
    for box in np.flatnonzero(spans[:, 1] > spans[:, 0]).tolist():
        start, stop = spans[box].tolist()
        inside = np.ones(stop - start, dtype=bool)
        for other, (lower, upper) in enumerate(limits[box].tolist()):
            if other != axis and lower > -np.inf:
                inside &= z[other, start:stop] > lower
            if other != axis and upper < np.inf:
                inside &= z[other, start:stop] <= upper
        (held,) = inside.nonzero()
        if held.size:
            is_met[box] = True
            for totals, value in zip(sums, values[box].tolist()):
                totals[start:stop][held] += value
