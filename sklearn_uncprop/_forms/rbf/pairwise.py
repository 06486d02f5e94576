"""The variance as Σ_ij α_i α_j Cov(k_i, k_j), for many axes or wide ones.

This is Theorem 3 with the subtraction moved inside the sum. Over independent axes
the covariance C builds up without cancelling: an axis with moments l and L takes it to

    C ∘ L + (m m') ∘ (L − l l'),

where m is the product of the earlier axes' l. No n × n array is ever held.
"""

import numpy as np

from ..._typing import Array
from ..query import FormMoments, Query
from ..workspace import aligned_empty
from . import costs
from .axis_factor import AxisFactor, axis_factor
from .bumps import Bumps
from .frame import Mixture
from .method import Job, Method, row_by_row
from .normal_pairs import NormalBumps, NormalPairs

_TILE_ROWS, _TILE_COLUMNS = 96, 240  # small enough to stay on one BLAS thread


class Pairwise(Method):
    def applies_to(self, mixture: Mixture) -> bool:
        return True

    def work_per_row(self, job: Job) -> float:
        mixture = job.mixture
        n_non_normal = len(mixture.non_normal_widths)
        nodes = sum(min(10 + 40 * width, 1000) for width in mixture.non_normal_widths)
        overhead = costs.LOOP * (len(mixture.frames) ** 2 + n_non_normal)
        factors = 4 * mixture.n_centres * nodes * costs.EXP
        per_pair: float = costs.EXP + len(mixture.marginals) + mixture.n_outputs
        per_pair += 2 * nodes + 4 * costs.PASS * n_non_normal
        return self.slowdown * (overhead + factors + mixture.n_pairs * per_pair)

    def moments(self, job: Job) -> FormMoments:
        return row_by_row(_row_moments, job, self.dtype)


PAIRWISE = Pairwise("PAIRWISE")
EXTENDED_PAIRWISE = Pairwise("EXTENDED_PAIRWISE", np.longdouble)


def _row_moments(
    mixture: Mixture, bumps: Bumps, query: Query, dtype: type
) -> FormMoments:
    """Return the moments of one row."""
    result = FormMoments.zeros(1, mixture.n_outputs, query)
    accuracy = float(np.finfo(dtype).eps)
    factors = [
        axis_factor(marginal, bumps.widths[axis], bumps.offsets[axis], accuracy)
        for axis, marginal in enumerate(mixture.marginals)
        if not marginal.is_normal
    ]
    log_scale = bumps.log_scale + sum(factor.log_rms for factor in factors)
    sides = [
        (part, _normal_bumps(bumps, part, rotation, mixture.normal))
        for part, rotation in zip(bumps.parts, bumps.rotations)
        if part.stop > part.start
    ]

    second: Array = np.zeros(result.second.shape, dtype)
    for first, (left, left_normal) in enumerate(sides):
        for right, right_normal in sides[first:]:
            is_aligned = mixture.is_aligned or left == right
            pairs = NormalPairs(left_normal, right_normal, is_aligned)
            weights = [
                bumps.weights[part].T * np.exp(log_scale[part] + own)
                for part, own in zip((left, right), pairs.log_scales)
            ]
            second += _half_sum(pairs, factors, (left, right), weights, query)
    result.second[:] = query.symmetrised(second)

    log_mean = np.concatenate([side.log_mean() for _, side in sides])
    excess = np.concatenate([side.log_excess() for _, side in sides])
    means = np.exp(log_scale + log_mean)
    spread = np.concatenate(
        [np.full(p.stop - p.start, not s.is_narrow()) for p, s in sides]
    )
    spread = np.where(spread, 1, -np.expm1(-excess))
    for factor in factors:
        means *= factor.mean
        spread += factor.variance()
    result.mean[0] = means @ bumps.weights
    spread = np.minimum(spread, 1) * np.exp(2 * (log_scale + log_mean) + excess)
    noise = spread @ query.per_variance(bumps.weights**2)
    variances = query.variances(result.second)
    result.error[:] = mixture.pair_rounding_error(variances, noise, accuracy / 2)
    return result


def _normal_bumps(
    bumps: Bumps, part: slice, rotation: Array | None, normal: Array
) -> NormalBumps:
    if rotation is not None:
        rotation = rotation[np.ix_(normal, normal)]
    widths = bumps.widths[normal, part.start]
    return NormalBumps(bumps.offsets[normal, part], widths, rotation)


def _half_sum(
    pairs: NormalPairs,
    factors: list[AxisFactor],
    parts: tuple[slice, slice],
    weights: list[Array],
    query: Query,
) -> Array:
    """Sum over two parts; over the upper triangle if they are the same part."""
    left, right = weights  # (k, n)
    is_symmetric = parts[0] == parts[1]
    axes = []
    means = pairs.means
    for factor in factors:
        axes.append(_Axis(factor, parts, means))
        means = [mean * factor.mean[part] for mean, part in zip(means, parts)]

    buffers = aligned_empty((2, _TILE_ROWS * _TILE_COLUMNS), left.dtype.type)
    summed = np.zeros(left.shape, left.dtype)  # Σ_j C_ij right_j
    for first in range(0, left.shape[1], _TILE_ROWS):
        i = slice(first, min(first + _TILE_ROWS, left.shape[1]))
        start = i.start if is_symmetric else 0
        for offset in range(start, right.shape[1], _TILE_COLUMNS):
            j = slice(offset, min(offset + _TILE_COLUMNS, right.shape[1]))
            shape = i.stop - i.start, j.stop - j.start
            tile, scratch = buffers[:, : shape[0] * shape[1]].reshape(2, *shape)
            pairs.tile(i, j, tile)
            for axis in axes:
                axis.include(i, j, tile, scratch)
            own = right[:, j]
            if is_symmetric and offset == start:  # the diagonal block is met twice
                own = own.copy()
                own[:, : shape[0]] /= 2
            summed[:, i] += own @ tile.T
    return query.pair(left[None], summed[None])


class _Axis:
    """One non-normal axis, ready to be multiplied into tiles."""

    def __init__(
        self, axis: AxisFactor, parts: tuple[slice, slice], earlier: list[Array]
    ) -> None:
        self._is_centred = axis.is_centred
        self._earlier = earlier
        self._means = [axis.mean[part] for part in parts]
        self._whole = [axis.factor[part] for part in parts]
        if axis.is_centred:
            self._scaled = [m[:, None] * f for m, f in zip(earlier, self._whole)]
            self._whole = [np.column_stack(x) for x in zip(self._means, self._whole)]
            for sides in (self._whole, self._scaled):  # the fastest layout for BLAS
                sides[1] = np.ascontiguousarray(sides[1].T)

    def include(self, i: slice, j: slice, tile: Array, scratch: Array) -> None:
        if self._is_centred:
            tile *= np.matmul(self._whole[0][i], self._whole[1][:, j], out=scratch)
            tile += np.matmul(self._scaled[0][i], self._scaled[1][:, j], out=scratch)
            return
        second = (self._whole[0][i] @ self._whole[1][j].T).toarray()
        tile *= second
        second -= np.outer(self._means[0][i], self._means[1][j])
        tile += second * np.outer(self._earlier[0][i], self._earlier[1][j])
