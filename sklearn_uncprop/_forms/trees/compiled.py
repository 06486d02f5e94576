"""The inner loops of trees, for numba. Only ``loops.py`` may import this module.

Each does the work of a NumPy function, which says what the arguments mean. The loops
call nothing outside this file, as numba renews its cache only when this file changes.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ..._typing import Array

_TILE = 256  # boxes whose edges stay in the fastest cache
_VECTORS = 32  # numbers that one turn of a loop takes
_FAR, _BEYOND_FAR = 12.0, 2e-33  # a z, and a bound on the normal tail beyond it
_UNDERFLOW = 39.0  # a z whose normal tail is 0 in double precision
_SQRT_HALF = math.sqrt(0.5)
_UNIFORM_STD = math.sqrt(1 / 3)  # on [−1, 1]
#: Vector instructions need these: no NaN occurs, and sums may be taken in any order.
_VECTOR_MATH = {"nnan", "nsz", "reassoc"}


def _compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        settings = {"nogil": True, "error_model": "numpy", **options}
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # no directory can be written to
            return numba.njit(**settings)(function)

    return decorate


# The walk: see ``reach.find_reach``.


@_compiled(inline="always")
def _goes_left(splits: Any, node: int, x: float) -> bool:
    """See ``Nodes.goes_left``."""
    seen = np.float64(np.float32(x)) if splits.is_single else x
    if math.isnan(x) or (splits.marker.size > 0 and seen == splits.marker[node]):
        return splits.missing_left[node]
    if splits.category_row.size > 0 and splits.category_row[node] >= 0:
        code = int(min(max(x, -1.0), splits.left_categories.shape[1] - 1.0))
        return splits.left_categories[splits.category_row[node], code]
    return seen <= splits.threshold[node]


@_compiled()
def _boundary(threshold: float, is_single: bool) -> float:
    """See ``Nodes.boundary``."""
    if not is_single:
        return threshold
    last = np.float32(threshold)
    if last > threshold:
        last = np.nextafter(last, np.float32(-np.inf))
    following = np.nextafter(last, np.float32(np.inf))
    return (np.float64(last) + np.float64(following)) / 2


@_compiled()
def _edge(z: float, is_normal: bool) -> tuple[float, float]:
    """Return F(min(z, 0)) and −S(max(z, 0)), for a normal or a uniform axis."""
    if is_normal:
        tail = math.erfc(abs(z) * _SQRT_HALF) / 2
    else:
        tail = max(1 - abs(z) * _UNIFORM_STD, 0.0) / 2
    return (tail, -0.5) if z < 0 else (0.5, -tail)


@_compiled()
def walk(
    splits: Any,
    points: Array,
    spreads: Array,
    axis_of: Array,
    is_normal: Array,
    whole: Array,
    negligible: Array,
    found: Any,
) -> int:
    """Fill in the Reach ``found``. Return its leaves, or -1 if they do not fit.

    Every branch ends in one leaf, so the leaves still to come are the list of work.
    """
    # Each access to a tuple's array would count a reference to it.
    is_leaf = splits.is_leaf
    features = splits.feature
    thresholds = splits.threshold
    roots = splits.roots
    children = splits.children
    rows = found.row
    trees = found.tree
    nodes = found.node
    probability = found.probability
    misrouted = found.misrouted
    boxes = found.boxes.reshape(len(nodes), whole.size)
    everything = whole.reshape(whole.size)
    count = 0
    for row in range(len(points)):
        far = _FAR if negligible[row] > _BEYOND_FAR else np.inf
        for tree in range(len(roots)):
            if count == len(nodes):
                return -1
            root = roots[tree]
            branch = count
            count += 1
            probability[branch] = 1.0
            for i in range(whole.size):
                boxes[branch, i] = everything[i]

            node = root
            while branch < count:
                if is_leaf[node]:
                    rows[branch] = row
                    trees[branch] = tree
                    nodes[branch] = node
                    branch += 1
                    node = nodes[min(branch, count - 1)]
                    continue
                feature = features[node]
                x = points[row, feature]
                spread = spreads[row, feature]
                if spread == 0:
                    node = (
                        root + children[0 if _goes_left(splits, node, x) else 1, node]
                    )
                    continue

                axis = axis_of[feature]
                z = (_boundary(thresholds[node], splits.is_single) - x) / spread
                side_below = np.intp(spread < 0)  # 0 is left
                if abs(z) > far:  # as most splits are
                    has_tail = is_normal[axis] & (abs(z) < _UNDERFLOW)
                    misrouted[row, tree] += has_tail * _BEYOND_FAR
                    node = root + children[side_below ^ np.intp(z < 0), node]
                    continue

                lower, upper = 6 * axis, 6 * axis + 3  # where its edges begin
                child_below = root + children[side_below, node]
                child_above = root + children[1 - side_below, node]
                if z >= boxes[branch, upper]:
                    node = child_below
                    continue
                if z <= boxes[branch, lower]:
                    node = child_above
                    continue

                F, minus_S = _edge(z, is_normal[axis])
                below = max(F - boxes[branch, lower + 1], 0.0)
                below += max(minus_S - boxes[branch, lower + 2], 0.0)
                above = max(boxes[branch, upper + 1] - F, 0.0)
                above += max(boxes[branch, upper + 2] - minus_S, 0.0)
                per_length = probability[branch] / (below + above)
                is_above = above > below  # the likelier half
                node = child_above if is_above else child_below
                rarer = min(below, above) * per_length
                if not rarer > negligible[row]:
                    misrouted[row, tree] += rarer
                    continue

                if count == len(nodes):
                    return -1
                for i in range(whole.size):
                    boxes[count, i] = boxes[branch, i]
                nodes[count] = child_below if is_above else child_above
                probability[count] = rarer
                probability[branch] = max(below, above) * per_length
                box_below, box_above = (count, branch) if is_above else (branch, count)
                for i, coordinate in enumerate((z, F, minus_S)):
                    boxes[box_below, upper + i] = coordinate
                    boxes[box_above, lower + i] = coordinate
                count += 1
    return count


# The pairs: see ``pairs.sum_over_earlier``.


@_compiled(fastmath=_VECTOR_MATH)
def sum_over_earlier(
    edges: Array,
    tails: Array,
    axes: Array,
    values: Array,
    own: Array,
    others: Array,
    zero: Any,
) -> Array:
    k = values.shape[1]
    sums = np.zeros((len(own), k))
    tile = np.full((len(axes), 2, 2, _TILE), zero)
    tile_values = np.zeros((k, _TILE))
    overlap = np.full(_TILE, zero)
    precision = type(zero)
    for start in range(0, len(others), _TILE):
        size = min(_TILE, len(others) - start)
        for a in range(len(axes)):
            for end in range(2):
                for tail in range(2):
                    for j in range(size):
                        box = others[start + j]
                        tile[a, end, tail, j] = edges[axes[a], end, tail, box]
        for output in range(k):
            for j in range(size):
                tile_values[output, j] = values[others[start + j], output]

        for place in range(len(own)):
            i = own[place]
            n_earlier = size
            if others[start + size - 1] > i:
                n_earlier = np.searchsorted(others[start : start + size], i, "right")
            if n_earlier == 0:
                continue
            # Whole vectors are quicker than a loop's odd end.
            padded = (n_earlier + _VECTORS - 1) // _VECTORS * _VECTORS
            for j in range(padded):
                overlap[j] = 1 if j < n_earlier else 0
            if others[start + n_earlier - 1] == i:
                overlap[n_earlier - 1] = 0.5
            for a in range(len(axes)):
                tail = tails[axes[a], i]
                lower = precision(edges[axes[a], 0, tail, i])
                upper = precision(edges[axes[a], 1, tail, i])
                for j in range(padded):
                    length = min(upper, tile[a, 1, tail, j]) - max(
                        lower, tile[a, 0, tail, j]
                    )
                    overlap[j] *= max(length, zero)
            for output in range(k):
                total = 0.0
                for j in range(padded):
                    total += overlap[j] * tile_values[output, j]
                sums[place, output] += total
    return sums


# Values at points: see ``points.add_boxes``.


@_compiled(fastmath=_VECTOR_MATH)
def add_boxes(
    z: Array, axis: int, limits: Array, values: Array, sums: Array, is_met: Array
) -> None:
    inside = np.empty(z.shape[1], np.int32)
    for box in range(len(limits)):
        start = np.searchsorted(z[axis], limits[box, axis, 0], "right")
        stop = np.searchsorted(z[axis], limits[box, axis, 1], "right")
        size = stop - start
        if size <= 0:
            continue
        for j in range(size):
            inside[j] = 1
        for other in range(len(z)):
            lower = limits[box, other, 0]
            upper = limits[box, other, 1]
            if other != axis and (lower > -np.inf or upper < np.inf):
                coordinates = z[other, start:stop]
                for j in range(size):
                    inside[j] &= (lower < coordinates[j]) & (coordinates[j] <= upper)
        found = np.int32(0)
        for output in range(len(sums)):
            value = values[box, output]
            totals = sums[output, start:stop]
            for j in range(size):
                totals[j] += value if inside[j] else 0.0
                found = np.int32(found | inside[j])
        is_met[box] |= found != 0
