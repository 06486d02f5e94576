"""Many narrow axes of any shape: two orders exactly, and the rest pair by pair.

Let l_i = E[k_i] be the mean of bump i, and w_i = α_i l_i. With a, b and the signs S
from ``cumulants``, the variance is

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
    original = _all_couplings(mixture, bumps)
    if original is None:
        return None
    w = bumps.weights.T * np.exp(bumps.log_scale + original.log_mean)  # (k, n)
    importance = np.einsum("ki,ki->i", w, w)  # (n,), of each bump to all outputs
    # Var(k_i) / l_i² = expm1(x_ii + 2 b_i), which is at most about this, (n,).
    relative_variances = _squared_norms(original.a) + 2 * np.abs(original.b)

    centred = _centred_in_place(original, importance)
    squared_norms = _squared_norms(centred.a)
    if not squared_norms.max() <= _MAX_COUPLING:
        return None

    v = w * np.exp(centred.b)  # (k, n)
    mean = w.sum(axis=1)
    gap = w @ np.expm1(centred.b)  # Σv − Σw, (k,)
    half_rest = _half_rest(centred, v, squared_norms.max(), dtype)
    # ``symmetrised`` doubles these: (Σv − Σw)(Σv + Σw) / 2, and half of the last sum.
    half = query.pair(gap[None, :, None], (mean + gap / 2)[None, :, None])
    half += query.pair(v[None], half_rest[None])
    second = query.symmetrised(half) + _two_orders(centred, v, query)

    # Roundings are taken as independent, so they add in quadrature.
    v_squared = v**2
    error_of_gap = EPS * mixture.roundings * np.sqrt(v_squared @ centred.b_size**2)
    from_gap = error_of_gap * (2 * abs(mean) + abs(gap))  # times Σv + Σw
    cosine = _typical_cosine(centred.a, importance)
    from_rest = _rounding_of_rest(v_squared, squared_norms, cosine, dtype)
    error = query.per_variance(from_gap + from_rest)[None]
    # Σ_i α_i² Var(k_i): the variance if the bumps did not cancel.
    uncancelled = query.per_variance(v_squared @ relative_variances)[None]
    error += mixture.rounding_error(query.variances(second), uncancelled, EPS)
    return FormMoments(mean[None], second, error)


def _squared_norms(a: Array) -> Array:
    """Return ‖a_i‖², (n,)."""
    return np.einsum("ci,ci->i", a, a)


def _centred_in_place(original: Couplings, importance: Array) -> Couplings:
    """Subtract from the a_i their weighted mean m, which overwrites ``original.a``.

    To keep x_ij + b_i + b_j as it was, b_i gains m'S a_i − m'S m / 2.
    """
    a = original.a
    m = a @ importance / max(importance.sum(), 1e-300)
    signed_m = np.sign(original.strengths) * m
    gain = signed_m @ a - signed_m @ m / 2
    a -= m[:, None]
    return original._replace(b=original.b + gain, b_size=original.b_size + np.abs(gain))


def _two_orders(centred: Couplings, v: Array, query: Query) -> Array:
    """Return ‖Σ_i v_i a_i‖²_S + ‖Σ_i v_i a_i a_i'‖²_S / 2, as ``query`` pairs them."""
    a = centred.a
    S = np.sign(centred.strengths)
    first = v @ a.T  # (k, columns)
    second = np.array([((a * own) @ a.T).ravel() for own in v])  # (k, columns²)
    orders = np.hstack([first, second / np.sqrt(2)])[None]
    signs = np.r_[S, np.outer(S, S).ravel()]
    return query.pair(orders, orders * signs)


def _half_rest(centred: Couplings, v: Array, largest: float, dtype: type) -> Array:
    """Prepare a and v for ``dtype``, and return their ``_half_remainder``, (k, n)."""
    # A weaker column adds under an eighth of the last place to the largest x.
    kept = np.abs(centred.strengths) > float(np.finfo(dtype).eps) / 8
    S = np.sign(centred.strengths[kept])
    scale = np.abs(v).max(axis=1, keepdims=True) + 1e-300  # to fit float32's range
    return scale * _half_remainder(centred.a[kept], S, v / scale, largest, dtype)


def _typical_cosine(a: Array, importance: Array) -> float:
    """Estimate the root mean square of x_ij / (‖a_i‖ ‖a_j‖) for i ≠ j.

    If the columns of a are uncorrelated, with variances λ_c, it is √(Σ λ_c²) / Σ λ_c.
    """
    column_variances = np.square(a) @ importance
    return np.linalg.norm(column_variances) / max(column_variances.sum(), 1e-300)


def _rounding_of_rest(
    v_squared: Array, squared_norms: Array, cosine: float, dtype: type
) -> Array:
    """Estimate the error of Σ_ij v_i v_j R(x_ij), (k,).

    R(x) ≈ x³ / 6, so allow each term the error ε v_i v_j x_ij³: six in the last place.
    With t_i = v_i² ‖a_i‖⁶, the root sum of their squares is

        ε √(Σ t_i²)        on the diagonal, where x_ii ≈ ‖a_i‖²;
        ε cosine³ Σ t_i    off it, where x_ij ≈ cosine ‖a_i‖ ‖a_j‖.

    The second counts twice, as (i, j) and (j, i) share one rounding.
    """
    last_place = float(np.finfo(dtype).eps)  # ε
    t = v_squared * squared_norms**3  # (k, n)
    on_diagonal = np.linalg.norm(t, axis=1)
    off_diagonal = 2 * cosine**3 * t.sum(axis=1)
    return last_place * (off_diagonal + on_diagonal)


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
    last_place = np.finfo(dtype).eps
    degree = 4  # raised until the next term is lost in rounding the first, x³ / 6
    while 6 * largest ** (degree - 2) / math.factorial(degree + 1) > last_place:
        degree += 1
    # degree! R(x) = x³ (x^(degree−3) + degree · x^(degree−4) + ...)
    coefficients = [float(math.perm(degree, i)) for i in range(1, degree - 2)]

    n_outputs, n = v.shape
    n_blocks = -(-v.shape[1] // _BLOCK)
    padded = np.zeros((len(a) + n_outputs, n_blocks * _BLOCK), dtype)
    padded[: len(a), :n] = a
    padded[len(a) :, :n] = v
    blocked = aligned_empty((n_blocks, len(padded), _BLOCK), dtype)
    blocked[:] = padded.reshape(-1, n_blocks, _BLOCK).transpose(1, 0, 2)
    right = blocked[:, : len(a)]
    weights = blocked[:, len(a) :]
    left = np.ascontiguousarray(right.transpose(0, 2, 1) * S.astype(dtype))

    sums = np.empty(weights.shape)
    parts = aligned_empty(weights.shape, dtype)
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
