"""Theorem 4 for many narrow normal axes: three orders exactly, the rest pairwise.

With w_i = α_i l_i, the variance is Σ_ij w_i w_j expm1(a_i · a_j + b_i + b_j). The a_i
are centred, which only changes b. With v_i = w_i exp(b_i), and R(x) the remainder of
exp(x) after its cubic term, the variance is

    (Σv − Σw)(Σv + Σw) + Σ_{j=1..3} ‖Σ_i v_i a_i^⊗j‖² / j! + Σ_ij v_i v_j R(a_i · a_j).

Only the last sum costs n², or rounds with the square of the weights. Its terms are
so small that single precision often suffices, and double serves huge weights.
"""

import math
from functools import cache

import numpy as np

from ..._inputs.uncertainty import rows_of
from ..._typing import Array
from ..query import EPS, Estimate, Query
from ..workspace import aligned_empty
from .geometry import Mixture

_BLOCK = 128  # products this small stay on one BLAS thread, and so in its cache
_BLOCKS_AT_ONCE = 4
_MAX_SQUARED_LENGTH = 1.0


def leading_moments(
    mixture: Mixture, row: int, query: Query, dtype: type
) -> tuple[Estimate, Array]:
    """Return one row's moments, and Σ_i α_i² Var(k_i); NaN if it is too wide."""
    frame, rows = mixture.frames[0], slice(row, row + 1)
    offsets, residual = frame.locate(rows, slice(None), None, np.float64)
    d, s = offsets[:, 0], rows_of(frame.widths, rows)[0] ** 2
    rates = np.array([1 / (1 + s), s**2 / ((1 + s) * (1 + 2 * s)), s / (1 + 2 * s)])
    exponent, bend, lengths = rates @ (d * d)
    exponent += np.log1p(s).sum() + (0 if residual is None else residual[0])
    w = frame.weights.T * np.exp(-exponent / 2)  # (k, n)
    sizes = np.einsum("ki,ki->i", w, w)

    a = np.multiply(d, np.sqrt(rates[2])[:, None], out=d)  # (r, n)
    centre = a @ sizes / max(sizes.sum(), 1e-300)
    curvature = np.log1p(s**2 / (1 + 2 * s)).sum() / 4
    b = curvature - bend / 2 + centre @ a - centre @ centre / 2
    a -= centre[:, None]
    if not sizes.all():
        a[:, sizes == 0] = b[sizes == 0] = 0
    centred_lengths = np.einsum("ai,ai->i", a, a)

    result = Estimate.zeros(1, mixture.n_outputs, query)
    if centred_lengths.max() > _MAX_SQUARED_LENGTH:
        return result, np.full(result.error.shape, np.nan)
    v, mean, gap = w * np.exp(b), w.sum(axis=1), w @ np.expm1(b)
    scale = np.abs(v).max(axis=1, keepdims=True) + 1e-300  # to fit float32's range
    rest = scale * _half_remainder(a, v / scale, centred_lengths.max(), dtype)
    orders = np.array([[_orders(a, own) for own in v]])
    half = query.pair(gap[None, :, None], (mean + gap / 2)[None, :, None])
    half += query.pair(v[None], rest[None])
    result.mean[0] = mean
    result.second[:] = query.symmetrised(half) + query.pair(orders, orders)

    # Off the diagonal, a_i · a_j is below ‖a_i‖ ‖a_j‖ by a typical cosine.
    squares, eps = v**2, np.finfo(dtype).eps
    spread = np.square(a, out=a) @ sizes
    cosine = np.linalg.norm(spread) / max(spread.sum(), 1e-300)
    quartics = squares * np.square(centred_lengths**2)
    errors = [
        EPS * mixture.roundings * np.sqrt(squares @ b**2) * (2 * abs(mean) + abs(gap)),
        eps * (4 * cosine**4 * quartics.sum(axis=1) + np.linalg.norm(quartics, axis=1)),
    ]
    result.error[0] = query.per_variance(np.sum(errors, axis=0))
    return result, query.per_variance(squares @ (lengths + 2 * curvature))[None]


def _orders(a: Array, v: Array) -> Array:
    """Return the distinct entries of Σ_i v_i a_i^⊗j for j = 1 to 3, over √j!.

    They are those of the third power of (a, 1). The entries p ≤ q ≤ r with the same
    middle index q form a rectangle, which is one matrix product.
    """
    size = len(a) + 1
    plain, weighted, scratch = aligned_empty((3, size, len(v)), np.float64)
    plain[:-1], plain[-1] = a, 1
    np.multiply(plain, v, out=weighted)
    parts = []
    for q in range(size):
        low, high = weighted[: q + 1], plain[q:]
        if len(low) < len(high):
            low = np.multiply(low, plain[q], out=scratch[: len(low)])
        else:
            high = np.multiply(high, plain[q], out=scratch[: len(high)])
        parts.append((low @ high.T).ravel())
    return np.concatenate(parts) * _order_scales(size)


@cache
def _order_scales(size: int) -> Array:
    """Return 1 / √J! for the entries with p ≤ q ≤ r, and 0 for the constant."""
    parts = []
    for q in range(size - 1):
        factorials = np.ones((q + 1, size - q))
        factorials[q, :] = factorials[:, 0] = 2  # p = q, or q = r
        factorials[q, 0] = 6
        parts.append(factorials.ravel() ** -0.5)
    return np.concatenate([*parts, np.ones(size - 1), [0]])


def _half_remainder(a: Array, v: Array, largest: float, dtype: type) -> Array:
    """Return Σ_j R(a_i · a_j) v_j over the upper triangle, (k, n)."""
    degree, eps = 5, np.finfo(dtype).eps
    while 24 * largest ** (degree - 3) / math.factorial(degree + 1) > eps:
        degree += 1
    # degree! R(x) = x⁴ (x^(degree−4) + degree · x^(degree−5) + ...)
    coefficients = [float(math.perm(degree, i)) for i in range(1, degree - 3)]

    (n_outputs, n), n_blocks = v.shape, -(-v.shape[1] // _BLOCK)
    padded = np.zeros((len(a) + n_outputs, n_blocks * _BLOCK), dtype)
    padded[: len(a), :n], padded[len(a) :, :n] = a, v
    blocked = aligned_empty((n_blocks, len(padded), _BLOCK), dtype)
    blocked[:] = padded.reshape(-1, n_blocks, _BLOCK).transpose(1, 0, 2)
    right, weights = blocked[:, : len(a)], blocked[:, len(a) :]
    left = right.transpose(0, 2, 1).copy()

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
            np.square(np.square(x, out=x), out=x)
            total *= x
            np.matmul(weights[others], total, out=parts[others])
        parts[i] /= 2  # the diagonal block is met twice
        parts[i:].sum(axis=0, dtype=np.float64, out=sums[i])
    flat = sums.transpose(1, 0, 2).reshape(n_outputs, -1)[:, :n]
    return flat / math.factorial(degree)


def leading_cost(mixture: Mixture, widths: Array) -> float:
    """Estimate the nanoseconds per row, in single precision."""
    if np.sum(widths**2) > _MAX_SQUARED_LENGTH:
        return np.inf
    n, r, k = mixture.n_centres, len(widths), mixture.n_outputs
    per_pair = 0.8 + 0.025 * r + 0.05 * k
    return (
        2e5 + n * r * (6 + k * r * (0.25 + 0.02 * r)) + per_pair * (n + _BLOCK) ** 2 / 2
    )
