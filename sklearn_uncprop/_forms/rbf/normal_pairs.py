"""Theorem 4, for the normal axes of two sets of bumps.

While the axes are narrow, L_ij / (l_i l_j) − 1 = expm1(a_i · a'_j + b_i + b'_j), with
nothing to cancel. On wide axes those three terms are huge and do cancel; there
log L_ij is taken as minus a squared distance, and L_ij dwarfs l_i l_j.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..._typing import Array

_NARROW = 30  # the largest ‖a‖² for which expm1 is used


@dataclass(frozen=True)
class NormalBumps:
    offsets: Array  # (r, n)
    widths: Array  # (r,)
    rotation: Array | None  # (r, r)

    def log_mean(self) -> Array:
        """Return log l, (n,)."""
        s = self.widths**2
        return -((1 / (1 + s)) @ self.offsets**2 + np.log1p(s).sum()) / 2

    def log_excess(self) -> Array:
        """Return log(L_ii / l_i²), (n,)."""
        s = self.widths**2
        constant = np.log1p(s**2 / (1 + 2 * s)).sum() / 2
        return (s / ((1 + s) * (1 + 2 * s))) @ self.offsets**2 + constant

    def log_rms(self) -> Array:
        return self.log_mean() + self.log_excess() / 2

    def is_narrow(self) -> bool:
        s = self.widths**2
        largest = ((s / (1 + s)) @ self.offsets**2).max(initial=0)
        return bool(largest + np.log1p(s).sum() <= _NARROW)


class NormalPairs:
    """Tiles of Cov(k_i, k'_j), divided by exp(log_scales) on both sides."""

    def __init__(self, left: NormalBumps, right: NormalBumps, is_aligned: bool) -> None:
        self.is_narrow = left.is_narrow() and right.is_narrow()
        log_means = left.log_mean(), right.log_mean()
        self.log_scales = log_means
        if self.is_narrow:
            a, b, a2, b2 = (_aligned if is_aligned else _rotated)(left, right)
            self._left = np.vstack([a, b, np.ones_like(b)]).T.copy()
            self._right = np.vstack([a2, np.ones_like(b2), b2])
        else:
            self.log_scales = left.log_rms(), right.log_rms()
            self._left, self._right, self._constant = _distances(
                left, right, is_aligned
            )
        #: l in the same units.
        self.means = [np.exp(m - s) for m, s in zip(log_means, self.log_scales)]

    def tile(self, i: slice, j: slice, out: Array) -> Array:
        if self.is_narrow:
            return np.expm1(
                np.matmul(self._left[i], self._right[:, j], out=out), out=out
            )
        if out.dtype == np.float64:
            cdist(self._left[i], self._right[j], "sqeuclidean", out=out)
        else:
            out[:] = sum(
                (x[:, None] - y) ** 2 for x, y in zip(self._left[i].T, self._right[j].T)
            )
        out *= -0.5
        out += (self._constant - self.log_scales[0][i])[:, None]
        out -= self.log_scales[1][j]
        np.exp(out, out=out)
        out -= np.outer(self.means[0][i], self.means[1][j])
        return out


def _aligned(left: NormalBumps, right: NormalBumps) -> tuple[Array, ...]:
    """Return a, b, a' and b' when both sides have the same axes."""
    s = left.widths**2
    s2 = right.widths**2
    joint = 1 + s + s2
    constant = np.log1p(s * s2 / joint).sum() / 4
    result: list[Array] = []
    for side in (left, right):
        curvature = s * s2 / (2 * (1 + side.widths**2) * joint)
        a = (side.widths / np.sqrt(joint))[:, None] * side.offsets
        result += [a, constant - curvature @ side.offsets**2]
    return tuple(result)


def _moves(side: NormalBumps) -> Array:
    """Return B', (r, r): z moves the side's own coordinates by B z."""
    assert side.rotation is not None
    return side.rotation * side.widths


def _rotated(left: NormalBumps, right: NormalBumps) -> tuple[Array, ...]:
    """Do the same by completing the square in z, with G = B'B and t = B'd.

    a = (I + G + G')^{−1/2} t,   b = constant − t' (I + G)⁻¹ G' (I + G + G')⁻¹ t / 2.
    """
    moves = _moves(left), _moves(right)
    grams = [move @ move.T for move in moves]
    inverse = np.linalg.inv(np.eye(len(grams[0])) + grams[0] + grams[1])
    root = np.linalg.cholesky(inverse)
    damped = [m / np.sqrt(1 + side.widths**2) for m, side in zip(moves, (left, right))]
    overlaps = np.linalg.svd(damped[0].T @ damped[1], compute_uv=False)
    constant = -np.log1p(-(overlaps**2)).sum() / 4
    result: list[Array] = []
    for side, move, other in zip((left, right), moves, grams[::-1]):
        curvature = (move / (1 + side.widths**2)).T @ other @ inverse @ move
        bend = np.einsum("ai,ai->i", side.offsets, curvature @ side.offsets)
        result += [root.T @ move @ side.offsets, constant - bend / 2]
    return tuple(result)


def _distances(
    left: NormalBumps, right: NormalBumps, is_aligned: bool
) -> tuple[Array, Array, float]:
    """Return x, x' and c with log L_ij = c − ‖x_i − x'_j‖² / 2."""
    d = left.offsets
    d2 = right.offsets
    if is_aligned:  # the distance is (d² + d'² + (σ'd − σd')²) / (1 + s + s')
        joint = 1 + left.widths**2 + right.widths**2
        scale = 1 / np.sqrt(joint)[:, None]
        x = np.vstack([scale * right.widths[:, None] * d, scale * d, 0 * d])
        x2 = np.vstack([scale * left.widths[:, None] * d2, 0 * d2, scale * d2])
        return x.T.copy(), x2.T.copy(), -np.log(joint).sum() / 2
    # It is the residual of min_z ‖d − Bz‖² + ‖d' − B'z‖² + ‖z‖².
    size = len(d)
    stacked = np.vstack([_moves(left).T, _moves(right).T, np.eye(size)])
    basis, triangle = np.linalg.qr(stacked, mode="complete")
    x = d.T @ basis[:size, size:]
    x2 = -d2.T @ basis[size : 2 * size, size:]
    return x, x2, -np.log(np.abs(np.diag(triangle))).sum()
