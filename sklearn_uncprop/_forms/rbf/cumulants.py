"""Theorem 5 for narrow axes of any shape, in the form that Theorem 4 has.

On an axis of width σ, let e = σ z and K_β(d) = log E exp(d e − β e² / 2). Then

    log l_i = K_1(d_i) − d_i² / 2,      log(L_ij / (l_i l_j)) = C(d_i, d_j) + b_i + b_j,

    b = K_2(d) − K_1(d) − K_2(0) / 2,   C(d, d') = Σ_{p,q≥1} κ_{p+q} d^p d'^q / (p! q!),

where the κ, the derivatives of K_2 at 0, are cumulants of e under the weight exp(−e²).
Their Hankel matrix has a low numerical rank, so C = Σ_c ± a_c(d) a_c(d') with few
columns c. On a normal axis only κ_2 is left, and there is one column.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._marginals import Marginal
from ..._typing import Array
from ..query import EPS
from .expansion import FAR

_MAX_ORDER = 40
_GAUSS_REACH = 1.5  # length scales over which a Gauss rule resolves exp(−e²)


class Couplings(NamedTuple):
    """The sums of the terms above over some axes."""

    log_mean: Array  # (n,)
    b: Array  # (n,)
    b_size: Array  # (n,), of the terms that cancelled in b
    a: Array  # (columns, n)
    strengths: Array  # (columns,): each one's sign, times the size of a_c²


def normal_couplings(sigma: Array, d: Array) -> Couplings:
    """Take widths, (r,), and offsets, (r, n)."""
    s = sigma**2
    rates = np.array([1 / (1 + s), s**2 / ((1 + s) * (1 + 2 * s))]) / 2
    exponent, bend = rates @ (d * d)
    constant = np.log1p(s**2 / (1 + 2 * s)).sum() / 4
    a = d * np.sqrt(s / (1 + 2 * s))[:, None]
    log_mean = -exponent - np.log1p(s).sum() / 2
    return Couplings(log_mean, constant - bend, constant + bend, a, np.ones(len(a)))


def couplings(marginal: Marginal, sigma: Array, d: Array) -> Couplings | None:
    """Do the same for any shape; None if the offsets are past the series' radius."""
    extent = np.abs(d).max(axis=1) + 1e-100  # the series are in t = d / extent
    first, second = _log_series(marginal, sigma, extent)  # (r, orders)
    sizes = np.abs(second) * 2.0 ** np.arange(_MAX_ORDER + 1)  # as |t + t'| ≤ 2
    largest = second[:, 2].max()
    order = int(np.flatnonzero(~(sizes <= EPS * largest).all(axis=0)).max(initial=2))
    if order > _MAX_ORDER - 4:
        return None

    t = np.empty((len(d), order + 1, d.shape[1]))  # its powers
    t[:, 0] = 1
    t[:, 1] = d / extent[:, None]
    for power in range(2, order + 1):
        np.multiply(t[:, power - 1], t[:, 1], out=t[:, power])
    difference = second - first
    difference[:, 0] -= second[:, 0] / 2
    series = np.array([first, difference])[:, :, : order + 1].reshape(2, -1)
    K, b = series @ t.reshape(-1, d.shape[1])

    p = np.arange(1, order)
    total = p[:, None] + p
    hankel = (
        second[:, total.clip(max=order)] * special.comb(total, p) * (total <= order)
    )
    values, vectors = np.linalg.eigh(hankel)  # (r, P) and (r, P, P)
    kept = np.abs(values) > 8 * EPS * largest
    vectors *= np.sqrt(np.abs(values))[:, None, :]
    a = np.vstack([v.T[k] @ own[1:-1] for v, k, own in zip(vectors, kept, t)])
    squares = d * d
    return Couplings(
        K - squares.sum(axis=0) / 2,
        b,
        sigma**2 @ squares + sigma @ sigma,
        a,
        values[kept] / (largest or 1),
    )


def _log_series(marginal: Marginal, sigma: Array, extent: Array) -> Array:
    """Return the Taylor coefficients of K_1 and K_2 in d / extent, (2, r, orders)."""
    z, w = _rule(marginal, bool(marginal.reach * sigma.max() <= _GAUSS_REACH))
    e = (sigma[:, None] * z).clip(-FAR, FAR)  # (r, Q)
    terms = (extent[:, None] * e)[:, :, None] / np.arange(1, _MAX_ORDER + 1)
    np.cumprod(terms, axis=2, out=terms)
    exponents = np.multiply.outer([-0.5, -1], e**2)  # (2, r, Q)
    moments = ((w * np.exp(exponents))[:, :, None] @ terms)[:, :, 0]
    # E[e] is exactly 0, and the weight's own mean is nearly 1: take the departures.
    departures = w * np.expm1(exponents)
    moments[..., 0] = np.sum(departures * terms[..., 0], axis=2)
    excess = departures.sum(axis=2, keepdims=True)
    moments /= 1 + excess

    # From M' = K' M:  p k_p = p m_p − Σ_{0<j<p} j k_j m_{p−j}.
    orders = np.arange(1, _MAX_ORDER + 1)
    scaled = moments * orders
    for i in range(1, _MAX_ORDER):
        earlier = moments[..., i - 1 :: -1]
        scaled[..., i] -= np.einsum("baj,baj->ba", scaled[..., :i], earlier)
    return np.concatenate([np.log1p(excess), scaled / orders], axis=2)


@lru_cache(maxsize=32)
def _rule(marginal: Marginal, is_short: bool) -> tuple[Array, Array]:
    if is_short:
        return marginal.gauss_rule(_MAX_ORDER)[:2]
    nodes, weights = marginal.composite_rule()
    return nodes, weights / weights.sum()
