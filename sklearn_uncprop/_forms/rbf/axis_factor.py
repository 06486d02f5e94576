"""The covariance of the bumps along one axis of any distribution and any width.

The one-dimensional integrals of Theorems 5 to 7 become sums over a rule with nodes
z_q and probabilities w_q that is exact to rounding:

    Cov(k_i, k_j) = Σ_q F[i, q] F[j, q],      F[i, q] = √w_q (k_i(z_q) − l_i).

Each bump is divided by its root mean square, so that nothing overflows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._blocks import blocks
from ..._marginals import Marginal
from ..._typing import Array, Matrix
from .expansion import FAR

_DENSE_UP_TO = 2**20  # entries of F, or nodes per centre, beyond which it is sparse
_DENSE_NODES = 1024
_NEGLIGIBLE = 1e-22


@dataclass(frozen=True)
class AxisFactor:
    log_rms: Array  # (n,), log √E[k²]
    mean: Array  # (n,), l / rms
    #: (n, Q), F / rms. If sparse, the mean has not been subtracted.
    factor: Matrix
    nodes: Array  # (Q,)
    roots: Array  # (Q,), √w

    @property
    def is_centred(self) -> bool:
        return not sparse.issparse(self.factor)

    def variance(self) -> Array:
        """Return Var(k) / rms², or the 1 that it is computed from, (n,)."""
        if self.is_centred:
            return np.einsum("iq,iq->i", self.factor, self.factor)
        return np.ones(len(self.mean))


def axis_factor(
    marginal: Marginal, widths: Array, offsets: Array, accuracy: float
) -> AxisFactor:
    """Factorise one axis of one row; ``widths`` and ``offsets`` are per centre."""
    nodes, weights = _rule(marginal, widths, offsets, accuracy)
    roots = np.sqrt(weights / weights.sum()).astype(offsets.dtype)
    if len(nodes) * len(offsets) > _DENSE_UP_TO and len(nodes) > _DENSE_NODES:
        found = _sparse_factor(nodes, roots, widths, offsets)
        if found is not None:
            return found

    steps = widths[:, None] * nodes.astype(offsets.dtype)  # (n, Q)
    # log k(z) − log k(0), which is small and accurate where the axis is narrow.
    is_narrow = widths * (np.abs(offsets) + widths) < 1
    logs = steps * (offsets[:, None] - steps / 2)
    wide = np.flatnonzero(~is_narrow)
    logs[wide] = -((offsets[wide, None] - steps[wide]) ** 2) / 2
    weighted = logs + np.log(roots)
    peak = weighted.max(axis=1)
    values = np.exp(weighted - peak[:, None])
    size = np.sqrt(np.einsum("iq,iq->i", values, values))
    values /= size[:, None]
    log_rms = peak + np.log(size)
    mean = values @ roots

    # Subtract k(0) first: expm1 keeps the digits that k(z) − l would lose.
    at_zero = np.where(is_narrow, np.exp(-np.where(is_narrow, log_rms, 0)), 0)
    at_zero = at_zero[:, None] * roots
    is_near = is_narrow[:, None] & (logs < 1)
    changes = np.where(
        is_near, at_zero * np.expm1(np.minimum(logs, 1)), values - at_zero
    )
    changes -= (changes @ roots)[:, None] * roots
    log_rms -= np.where(is_narrow, offsets**2 / 2, 0)
    return AxisFactor(log_rms, mean, changes, nodes, roots)


def _sparse_factor(
    nodes: Array, roots: Array, widths: Array, offsets: Array
) -> AxisFactor | None:
    """Keep only the nodes near each centre, if that is a small part of them."""
    if not (widths > 0).all():
        return None
    first = np.searchsorted(nodes, (offsets - FAR) / widths).clip(max=len(nodes) - 1)
    span = (np.searchsorted(nodes, (offsets + FAR) / widths) - first).max() + 1
    if 2 * span > len(nodes):
        return None
    log_roots = np.log(roots)
    log_rms = np.empty_like(offsets)
    parts = []
    for rows in blocks(len(offsets), 2**18 / span):
        columns = np.minimum(first[rows], len(nodes) - span)[:, None] + np.arange(span)
        gaps = offsets[rows, None] - widths[rows, None] * nodes[columns]
        weighted = log_roots[columns] - gaps**2 / 2
        peak = weighted.max(axis=1)
        values = np.exp(weighted - peak[:, None])
        size = np.sqrt(np.einsum("iq,iq->i", values, values))
        log_rms[rows] = peak + np.log(size)
        kept = values > _NEGLIGIBLE
        starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
        entries = (values / size[:, None])[kept], columns[kept], starts
        parts.append(sparse.csr_array(entries, shape=(len(values), len(nodes))))
    factor = sparse.vstack(parts, format="csr")
    return AxisFactor(log_rms, factor @ roots, factor, nodes, roots)


def _rule(
    marginal: Marginal, widths: Array, offsets: Array, accuracy: float
) -> tuple[Array, Array]:
    """Choose a rule that integrates any product of two of these bumps."""
    if marginal.is_normal or np.isfinite(marginal.reach):
        count = _gauss_count(marginal, widths, offsets, accuracy)
        if count:
            return marginal.gauss_rule(count)[:2]

    breaks = [np.zeros(0)]
    for width in np.unique(widths[widths > 0]).astype(np.float64):
        positions = offsets[widths == width].astype(np.float64)
        breaks.append(_cell_edges(positions) / width)
        # Outside the support a bump falls steeply from the end; follow it down.
        grading = 2.0 ** -np.arange(4) / width
        breaks += [marginal.lower + grading, marginal.upper - grading]
    edges = np.concatenate(breaks)
    return marginal.composite_rule(edges[np.isfinite(edges)])


def _cell_edges(positions: Array) -> Array:
    """Cover the reach of these bumps with cells two length scales wide."""
    half = int(FAR) // 2 + 2
    cells = np.unique(np.floor(positions / 2))
    return 2 * np.unique(cells[:, None] + np.arange(-half, half + 1))


def _gauss_count(
    marginal: Marginal, widths: Array, offsets: Array, accuracy: float
) -> int:
    """Find how many Gauss nodes reach ``accuracy``, or 0 if no small rule does.

    A product of two bumps varies like exp(τ z), on which Q nodes err by at most
    τ^{2Q} e^{τ |z|} (b_0 ⋯ b_{Q−1})² / (2Q)!. The covariance itself is about τ² or,
    at the top of a bump, σ⁴.
    """
    width = float(widths.max())
    if width == 0:
        return 1
    b = marginal.recurrence[1][:32]
    counts = np.arange(1, len(b) + 1)
    rate = 2 * float((widths * np.abs(offsets)).max()) + 2 * width * np.sqrt(counts)
    extent = np.minimum(marginal.reach, 2 * np.sqrt(counts))
    with np.errstate(divide="ignore"):
        constants = np.cumsum(np.log(b**2 / (2 * counts * (2 * counts - 1))))
    errors = constants + 2 * counts * np.log(rate) + rate * extent
    fits = errors < np.log(accuracy) + 4 * np.log(min(width, 1))
    return int(counts[fits.argmax()]) if fits.any() else 0
