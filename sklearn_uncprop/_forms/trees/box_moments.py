"""The moments of sums of values over boxes."""

from itertools import pairwise

import numpy as np

from ..._errors import WARNING_LEVEL
from ..._typing import Array
from ..query import EPS, FormMoments
from .boxes import Boxes, sums_between, without_residue
from .pairs import Pairs
from .reach import lengths

_MAX_CELLS = 2**22  # cells times boxes, in a sum over cells
_FIRST_STAGE = 128  # boxes; each later stage adds at least as many, or a fifth
_SINGLE = np.finfo(np.float32)


def box_moments(boxes: Boxes, tolerance: float) -> tuple[FormMoments, Array]:
    """Return the moments, and the part of their error that is not float64's, (N, k).

    Boxes join the sum g in stages, likeliest first, until the rest δ cannot move a
    variance by more than ``tolerance`` of it:

        |Var(g + δ) − Var(g)| = |Cov(δ, 2g + δ)| ≤ 2 · span · E|δ|.

    The mean has all boxes. It is off by at most ``boxes.mean_error``.
    """
    are_disjoint = boxes.overlap.max() <= 1
    if not are_disjoint:
        boxes = boxes.merged()
    values = boxes.values
    weighted = values * boxes.probability[:, None]
    thinness = np.einsum("ba->b", _thinness(boxes.boxes))
    # (boxes, k), the rounding per unit roundoff
    noise = (8 * boxes.overlap[boxes.row] * thinness)[:, None] * weighted * values
    shift = boxes.by_row(weighted)
    rounding = EPS * boxes.by_row(noise)
    if are_disjoint:
        spans = pairwise(boxes.starts.tolist())
        cov = np.array([values[a:b].T @ weighted[a:b] for a, b in spans])
        cov -= _outer(shift)
        error = np.zeros(shift.shape)
    else:
        cov, error = _in_stages(boxes, weighted, noise, tolerance)

    # Trees may cancel, as they can on a few atoms. Then add them before squaring.
    cancels = (rounding > WARNING_LEVEL * _diagonal(cov)).any(axis=1)
    for row in np.flatnonzero(cancels).tolist():
        if cells := _cells(boxes.of_row(row)):
            weights, cell_values, cell_noise = cells
            shift[row] = weights @ cell_values
            deviations = cell_values - shift[row]
            cov[row] = deviations.T * weights @ deviations
            rounding[row] = cell_noise @ deviations**2
            error[row] = 0
    avoidable = 2 * boxes.span * boxes.mean_error + error
    return FormMoments(boxes.constant + shift, cov, rounding + avoidable), avoidable


def _outer(x: Array) -> Array:
    return x[:, :, None] * x[:, None, :]


def _diagonal(cov: Array) -> Array:
    return cov.diagonal(axis1=1, axis2=2)


def _thinness(intervals: Array) -> Array:
    """A thin interval's probability is the difference of two nearly equal ones."""
    lower = intervals[..., 0, :]
    upper = intervals[..., 1, :]
    below_zero = upper[..., 1] * (upper[..., 1] > lower[..., 1])
    above_zero = -lower[..., 2] * (upper[..., 2] > lower[..., 2])
    return (below_zero + above_zero) / lengths(intervals)


def _in_stages(
    boxes: Boxes, weighted: Array, noise: Array, tolerance: float
) -> tuple[Array, Array]:
    """Return the covariances, and their errors from pruning and single precision."""
    n_rows, k = boxes.constant.shape
    counts = boxes.counts
    limits = [0]
    while limits[-1] < counts.max():
        limits.append(limits[-1] + max(_FIRST_STAGE, limits[-1] // 5))
    starts = boxes.starts[:-1, None] + np.minimum(limits[:-1], counts[:, None])
    starts = np.append(starts, len(weighted)).astype(np.intp)

    def by_stage(values: Array) -> Array:
        return sums_between(values, starts).reshape(n_rows, len(limits) - 1, k)

    # Each of these is (N, stages, k).
    shifts = by_stage(weighted).cumsum(axis=1)
    sizes = by_stage(np.abs(weighted))
    in_single = _SINGLE.eps / 2 * by_stage(noise)
    in_single += _SINGLE.tiny * np.outer(limits[1:], boxes.span) ** 2  # underflow

    pairs = Pairs(boxes)
    second, cov = np.zeros((2, n_rows, k, k))
    coarse, pruned = np.zeros((2, n_rows, k))
    rows = np.flatnonzero(counts)
    for stage, (start, stop) in enumerate(pairwise(limits)):
        if_single = coarse[rows] + in_single[rows, stage]
        is_single = (if_single <= tolerance / 2 * _diagonal(cov[rows])).all(axis=1)
        coarse[rows[is_single]] = if_single[is_single]
        for row, single in zip(rows.tolist(), is_single.tolist()):
            dtype = np.float32 if single else np.float64
            second[row] += pairs.with_earlier(row, start, stop, dtype)

        half = second[rows]
        cov[rows] = half + half.transpose(0, 2, 1) - _outer(shifts[rows, stage])
        pruned[rows] = 2 * boxes.span * sizes[rows, stage + 1 :].sum(axis=1)
        is_enough = coarse[rows] + pruned[rows] <= tolerance * _diagonal(cov[rows])
        rows = rows[~is_enough.all(axis=1) & (counts[rows] > stop)]
        if not rows.size:
            break
    return cov, coarse + pruned


def _cells(boxes: Boxes) -> tuple[Array, Array, Array] | None:
    """Cut one row along all edges. Return each cell's probability, value and rounding.

    There is no result if the cells are too many.
    """
    weights = np.ones(1)
    noise = np.zeros(1)
    inside = np.ones((1, len(boxes.values)), dtype=bool)  # (cells, boxes)
    for intervals, whole in zip(boxes.boxes.swapaxes(0, 1), boxes.whole):
        edges = np.unique(np.vstack([*intervals.swapaxes(0, 1), whole]), axis=0)
        sides = np.stack([edges[:-1], edges[1:]], axis=1)
        sides = sides[lengths(sides) > 0]
        if inside.size * len(sides) > _MAX_CELLS:
            return None
        within = (intervals[:, 0, 0] <= sides[:, :1, 0]) & (
            sides[:, 1:, 0] <= intervals[:, 1, 0]
        )
        inside = (inside[:, None] & within).reshape(-1, inside.shape[1])
        weights = np.outer(weights, lengths(sides)).ravel()
        noise = np.add.outer(noise, _thinness(sides)).ravel()
    values = without_residue(inside @ boxes.values, inside @ np.abs(boxes.values))
    return weights, values, 8 * EPS * noise * weights
