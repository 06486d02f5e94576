"""Expand the bumps along some axes of one shape in its orthonormal polynomials ψ_j.

With F[j, i] = E[k_i(z) ψ_j(z)], each function takes the widths σ, (r, N or 1), and the
offsets d, (r, N, n), which it may overwrite. It writes h[j] = F[j] / F[0] to ``out``,
(order, r, N, n), and returns Π_a F_a[0] as ``scale · exp(−exponent / 2)``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._marginals import Marginal
from ..._typing import Array
from ..query import EPS
from ..workspace import aligned_empty
from .axis_factor import axis_factor
from .expansion import FAR

MAX_NODE_SPAN = 6  # length scales that the nodes of a Gauss rule may span
_MAX_TAYLOR_ORDER = 24


class Mean(NamedTuple):
    exponent: Array  # (N, n)
    scale: Array | None = None  # (N, n)


Expand = Callable[[Marginal, Array, Array, Array], Mean]


def hermite(marginal: Marginal, sigma: Array, d: Array, out: Array) -> Mean:
    """Expand normal axes, but for the constants that ``hermite_scales`` supplies.

    With s = σ² and v = d / √(1 + s),  h[j] = He_j(v) √(ρ^j / j!),  ρ = s / (1 + s).
    """
    v = out[0] if len(out) else d
    np.multiply(d, (1 + sigma[:, :, None] ** 2) ** -0.5, out=v)
    exponent = np.einsum("ani,ani->ni", v, v)
    if exponent.max() > FAR**2:  # keep 0 × overflow out of the sums
        np.clip(v, -FAR, FAR, out=v)
    for j in range(1, len(out)):  # He_{j+1} = v He_j − j He_{j−1}
        np.multiply(out[j - 1], v, out=out[j])
        out[j] -= np.multiply(out[j - 2], j, out=d) if j > 1 else 1
    return Mean(exponent)


def hermite_scales(s: Array, orders: Array, log_factorials: Array) -> Array:
    """Return Π_a √(ρ^J / (J! (1 + s))), (N, J), for s, (N, r), and orders, (r, J)."""
    log_rho = np.log(s / (1 + s), out=np.full(s.shape, -1e4), where=s > 0)
    constant = np.log1p(s).sum(axis=1, keepdims=True)
    return np.exp((log_rho @ orders - log_factorials - constant) / 2)


def rule_for(marginal: Marginal, order: int, spare: int = 4) -> tuple[Array, Array]:
    """Return Gauss nodes, (Q,), and the projector on ψ_0 ... ψ_order, (order + 1, Q).

    The spare nodes keep the mean exact where a loose tolerance needs few orders.
    """
    count = min(order + spare, len(marginal.recurrence[1]))
    nodes, _, projector = marginal.gauss_rule(count)
    return nodes, projector[: order + 1]


def by_gauss_rule(
    marginal: Marginal,
    sigma: Array,
    d: Array,
    out: Array,
    accuracy: float,
    spare: int = 4,
) -> Mean:
    """Expand narrow axes of any shape, each bump to an absolute ``accuracy``.

    The rule is applied to k(z) / k(0) − 1 = expm1(d e − e² / 2), with e = σ z.
    """
    nodes, projector = rule_for(marginal, len(out), spare)
    e = sigma[:, :, None] * nodes  # (r, N or 1, Q)
    exponent = np.einsum("ani,ani->ni", d, d)
    if exponent.max() > FAR**2:
        np.clip(d, -FAR - MAX_NODE_SPAN, FAR + MAX_NODE_SPAN, out=d)
    if degree := _taylor_degree(float(np.abs(e).max()), accuracy):
        # The same sum, as a polynomial in d: multiplications instead of exponentials.
        taylor = e[..., None] / np.maximum(np.arange(degree + 1), 1)
        taylor[..., 0] = np.exp(-(e**2) / 2)
        np.cumprod(taylor, axis=3, out=taylor)
        taylor[..., 0] = np.expm1(-(e**2) / 2)
        matrix = projector @ taylor  # (r, N or 1, order + 1, degree + 1)
        basis = aligned_empty((degree + 1, *d.shape), d.dtype.type)
        basis[0] = 1
        basis[1] = d
        for power in range(2, degree + 1):
            np.multiply(basis[power - 1], d, out=basis[power])
    else:
        matrix = projector
        steps = e.transpose(2, 0, 1)[..., None]
        basis = steps * d
        basis -= steps**2 / 2
        np.expm1(basis, out=basis)
    F = aligned_empty((len(projector), *d.shape), d.dtype.type)  # over k(0)
    np.matmul(matrix, basis.transpose(1, 2, 0, 3), out=F.transpose(1, 2, 0, 3))
    F[0] += 1
    np.multiply(F[1:], np.divide(1, F[0], out=d), out=out)
    return Mean(exponent, F[0].prod(axis=0))


def _taylor_degree(e: float, accuracy: float) -> int:
    """Find the degree that suffices, or 0, by k(0) |d e|^p / p! ≤ |e|^p / √p!."""
    remainder = 2 * e * math.exp(min(e * e, 700))
    for degree in range(1, _MAX_TAYLOR_ORDER):
        remainder *= e / math.sqrt(degree + 1)
        if remainder <= accuracy:
            return degree
    return 0


def by_fitted_rule(marginal: Marginal, sigma: Array, d: Array, out: Array) -> Mean:
    """Expand axes of any shape and width, with a rule made for each row."""
    order = len(out)
    exponent = np.zeros(d.shape[1:])
    marginal.require_order(order)
    for (a, row), width in np.ndenumerate(np.broadcast_to(sigma, d.shape[:2])):
        # The rule has digits to spare for the extra polynomial factor.
        accuracy = EPS * min(width, 1) ** order
        axis = axis_factor(marginal, np.full(d.shape[2], width), d[a, row], accuracy)
        basis = marginal.polynomials(axis.nodes, order)[1:] * axis.roots
        mean = np.maximum(axis.mean, 1e-300)
        out[:, a, row] = (axis.factor @ basis.T).T / mean
        exponent[row] -= 2 * (axis.log_rms + np.log(mean))
    return Mean(exponent)
