"""Many narrow axes of any shape: two orders exactly, and the rest pair by pair.

With w_i = α_i l_i, and a, b and the signs S from ``cumulants``, the variance is

    Σ_ij w_i w_j expm1(x_ij + b_i + b_j),      x_ij = a_i' S a_j.

The a_i are centred, which only changes b. With v_i = w_i exp(b_i) and
R(x) = exp(x) − 1 − x − x² / 2, that is

    (Σv − Σw)(Σv + Σw) + ‖Σ_i v_i a_i‖²_S + ‖Σ_i v_i a_i a_i'‖²_S / 2
                       + Σ_ij v_i v_j R(x_ij).

Only the last sum costs n², or rounds with the square of the weights. Its terms are
so small that single precision often suffices.
"""

import math

import numpy as np

from ..._typing import Array
from ..query import EPS, FormMoments, Query
from ..workspace import aligned_empty
from . import costs
from .bumps import Bumps
from .cumulants import Couplings, couplings, normal_couplings
from .frame import Mixture
from .method import Job, Method, row_by_row

_MAX_COUPLING = 1.0  # the largest ‖a‖², and so the largest x
_BLOCK = 128  # products this small stay on one BLAS thread, and so in its cache
_BLOCKS_AT_ONCE = 4


class NarrowPairs(Method):
    def applies_to(self, mixture: Mixture) -> bool:
        if len(mixture.frames) > 1:
            return False
        narrowest_row = np.square(mixture.widths).sum(axis=1).min()
        return not narrowest_row > _MAX_COUPLING

    def work_per_row(self, job: Job) -> float:
        mixture = job.mixture
        n = mixture.n_centres
        k = mixture.n_outputs
        n_non_normal = len(mixture.non_normal_widths)
        columns = len(mixture.marginals) + 2 * n_non_normal  # of a
        overhead = costs.LOOP * (3 if n_non_normal else 1)
        two_orders = n * columns * (k * columns + 20 * costs.PASS)
        radius = mixture.frames[0].expansion.radius
        coupling = min(mixture.largest_widths.max() * radius, 1)
        remainder = mixture.n_pairs * (columns + k + (6 + 20 * coupling) * costs.PASS)
        if self.dtype is np.float32:
            remainder /= 2
        return overhead + two_orders + remainder

    def moments(self, job: Job) -> FormMoments:
        return row_by_row(_row_moments, job, self.dtype)


SINGLE_NARROW = NarrowPairs("SINGLE_NARROW", np.float32)
NARROW = NarrowPairs("NARROW")


def _row_moments(
    mixture: Mixture, bumps: Bumps, query: Query, dtype: type
) -> FormMoments | None:
    """Return one row's moments, or None if its axes are too wide."""
    if (found := _all_couplings(mixture, bumps)) is None:
        return None
    log_mean, b, b_size, a, strengths = found
    S = np.sign(strengths)
    w = bumps.weights.T * np.exp(bumps.log_scale + log_mean)  # (k, n)
    lengths = np.einsum("ci,ci->i", a, a)  # about Var(k_i) / l_i²

    sizes = np.einsum("ki,ki->i", w, w)
    centre = a @ sizes / max(sizes.sum(), 1e-300)
    shift = (S * centre) @ a - (S * centre) @ centre / 2
    b, b_size = b + shift, b_size + np.abs(shift)
    a -= centre[:, None]
    centred_lengths = np.einsum("ci,ci->i", a, a)
    if not centred_lengths.max() <= _MAX_COUPLING:
        return None

    v, mean, gap = w * np.exp(b), w.sum(axis=1), w @ np.expm1(b)
    eps = float(np.finfo(dtype).eps)
    kept = np.abs(strengths) > eps / 8
    scale = np.abs(v).max(axis=1, keepdims=True) + 1e-300  # to fit float32's range
    rest = _half_remainder(a[kept], S[kept], v / scale, centred_lengths.max(), dtype)
    second_order = np.array([((a * own) @ a.T).ravel() for own in v]) / np.sqrt(2)
    orders = np.hstack([v @ a.T, second_order])[None]  # (1, k, columns + columns²)
    half = query.pair(gap[None, :, None], (mean + gap / 2)[None, :, None])
    half += query.pair(v[None], (scale * rest)[None])
    second = query.symmetrised(half)
    second += query.pair(orders, orders * np.r_[S, np.outer(S, S).ravel()])

    # Off the diagonal, x_ij is below ‖a_i‖ ‖a_j‖ by a typical cosine.
    spread = np.square(a, out=a) @ sizes
    cosine = np.linalg.norm(spread) / max(spread.sum(), 1e-300)
    squares = v**2
    cubes = squares * centred_lengths**3
    in_b = EPS * mixture.roundings * np.sqrt(squares @ b_size**2)
    in_rest = eps * (2 * cosine**3 * cubes.sum(axis=1) + np.linalg.norm(cubes, axis=1))
    error = query.per_variance(in_b * (2 * abs(mean) + abs(gap)) + in_rest)[None]
    noise = query.per_variance(squares @ (lengths + 2 * np.abs(found.b)))[None]
    error += mixture.rounding_error(query.variances(second), noise, EPS)
    return FormMoments(mean[None], second, error)


def _all_couplings(mixture: Mixture, bumps: Bumps) -> Couplings | None:
    parts = []
    for marginal in dict.fromkeys(mixture.marginals):
        axes = np.array([other is marginal for other in mixture.marginals])
        own = bumps.widths[axes, 0], bumps.offsets[axes]
        part = (
            normal_couplings(*own) if marginal.is_normal else couplings(marginal, *own)
        )
        if part is None:
            return None
        parts.append(part)
    *sums, a, strengths = zip(*parts)
    log_mean, b, b_size = np.sum(sums, axis=1)
    return Couplings(log_mean, b, b_size, np.vstack(a), np.concatenate(strengths))


def _half_remainder(a: Array, S: Array, v: Array, largest: float, dtype: type) -> Array:
    """Return Σ_j R(x_ij) v_j over the upper triangle, (k, n), for |x| ≤ largest."""
    degree, eps = 4, np.finfo(dtype).eps
    while 6 * largest ** (degree - 2) / math.factorial(degree + 1) > eps:
        degree += 1
    # degree! R(x) = x³ (x^(degree−3) + degree · x^(degree−4) + ...)
    coefficients = [float(math.perm(degree, i)) for i in range(1, degree - 2)]

    (n_outputs, n), n_blocks = v.shape, -(-v.shape[1] // _BLOCK)
    padded = np.zeros((len(a) + n_outputs, n_blocks * _BLOCK), dtype)
    padded[: len(a), :n], padded[len(a) :, :n] = a, v
    blocked = aligned_empty((n_blocks, len(padded), _BLOCK), dtype)
    blocked[:] = padded.reshape(-1, n_blocks, _BLOCK).transpose(1, 0, 2)
    right, weights = blocked[:, : len(a)], blocked[:, len(a) :]
    left = np.ascontiguousarray(right.transpose(0, 2, 1) * S.astype(dtype))

    sums, parts = np.empty(weights.shape), aligned_empty(weights.shape, dtype)
    buffers = aligned_empty((2, _BLOCKS_AT_ONCE, _BLOCK, _BLOCK), dtype)
    for i in range(n_blocks):
        for start in range(i, n_blocks, _BLOCKS_AT_ONCE):
            others = slice(start, min(start + _BLOCKS_AT_ONCE, n_blocks))
            x, total = buffers[:, : others.stop - start]
            np.matmul(left[others], right[i], out=x)
            np.add(x, coefficients[0], out=total)
            for coefficient in coefficients[1:]:
                total *= x
                total += coefficient
            for _ in range(3):
                total *= x
            np.matmul(weights[others], total, out=parts[others])
        parts[i] /= 2  # the diagonal block is met twice
        parts[i:].sum(axis=0, dtype=np.float64, out=sums[i])
    flat = sums.transpose(1, 0, 2).reshape(n_outputs, -1)[:, :n]
    return flat / math.factorial(degree)
