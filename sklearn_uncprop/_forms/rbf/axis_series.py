"""Expand the bumps along one narrow axis in its orthonormal polynomials ψ_j.

With F[j, i] = E[k_i(z) ψ_j(z)], these functions give h[j] = F[j] / F[0], for j from 1.
Offsets d have the shape (N, n), and so has each array in ``out``.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import hermite_e

from ..._marginals import Marginal
from ..._typing import Array
from ..workspace import aligned_empty

_MAX_TAYLOR_ORDER = 24


def hermite(shrunk: Array, out: list[Array], scratch: Array) -> None:
    """Write He_1(v), He_2(v), ... for v = d / √(1 + s).

    On a normal axis h[j] = He_j(v) √(ρ^j / j!), with ρ = s / (1 + s). That factor
    is the same for all centres, so it is applied after the sum.
    """
    out[0][...] = shrunk
    for j in range(1, len(out)):
        np.multiply(out[j - 1], shrunk, out=out[j])
        out[j] -= np.multiply(out[j - 2], j, out=scratch) if j > 1 else 1


def powers(base: Array, out: list[Array]) -> None:
    """Write v, v², ...: a third of the work of ``hermite``."""
    out[0][...] = base
    for lower, higher in pairwise(out):
        np.multiply(lower, base, out=higher)


@cache
def hermite_coefficients(order: int) -> Array:
    """Return H with He_j(v) = Σ_i H[j, i] v^i."""
    table = np.zeros((order + 1, order + 1))
    for j, row in enumerate(table):
        row[: j + 1] = hermite_e.herme2poly(np.eye(j + 1)[j])
    return table


def by_gauss_rule(
    marginal: Marginal, widths: Array, offsets: Array, out: list[Array]
) -> Array:
    """Write h for any distribution, and return F[0] / k(0) − 1.

    The rule is applied to k(z) / k(0) − 1 = expm1(d e − e² / 2), with e = σ z.
    """
    nodes, _, projector = marginal.gauss_rule(len(out) + 1)
    steps = widths[:, None] * nodes  # (N or 1, nodes)
    largest = float(np.abs(steps).max() * max(offsets.max(), -offsets.min()))
    if order := _taylor_order(largest, float(np.finfo(offsets.dtype).eps)):
        # The same sum, as a polynomial in d: multiplications instead of exponentials.
        terms = steps[:, :, None] / np.maximum(np.arange(order + 1), 1)
        terms[:, :, 0] = np.exp(-(steps**2) / 2)
        np.cumprod(terms, axis=2, out=terms)
        terms[:, :, 0] = np.expm1(-(steps**2) / 2)
        table, sums = (
            aligned_empty((size, *offsets.shape), offsets.dtype.type)
            for size in (order + 1, len(projector))
        )
        table[0] = 1
        powers(offsets, list(table[1:]))
        np.matmul(projector @ terms, table.swapaxes(0, 1), out=sums.swapaxes(0, 1))
    else:
        changes = steps.T[:, :, None] * offsets
        changes -= steps.T[:, :, None] ** 2 / 2
        sums = np.tensordot(projector, np.expm1(changes, out=changes), 1)
    inverse = 1 / (1 + sums[0])
    for row, slot in zip(sums[1:], out):
        np.multiply(row, inverse, out=slot)
    return sums[0]


def _taylor_order(largest: float, eps: float) -> int:
    """Find the order that gives expm1(x) to rounding for |x| ≤ largest, or 0."""
    remainder = 1.0
    for order in range(1, _MAX_TAYLOR_ORDER):
        remainder *= largest / (order + 1)
        if remainder < eps:
            return order
    return 0
