"""Theorem 4 as one matrix product, for rows that share a normal distribution.

With a_i = d_i √(s / (1 + 2s)) per axis, E_ij = expm1(−‖a_i − a_j‖² / 2) is the same
for all rows. With w_i = α_i l_i, and r_i = α_i √L_ii,

    variance = r'E r + (Σ r − Σ w)(Σ r + Σ w).
"""

import numpy as np

from ..._typing import Array
from ..query import EPS, Estimate, Query, blocks
from .expansion import distance_factors
from .frame import Frame, Mixture

BLOCK = 2**22  # numbers in r
_PASS = 2**14
_TILE = 256


def shared_moments(mixture: Mixture, query: Query, dtype: type) -> Estimate:
    frame, alpha = mixture.frames[0], mixture.frames[0].weights(dtype)
    (n, k), s = alpha.shape, frame.widths[0] ** 2
    centres = frame.expansion.scaled_centres @ frame.directions[0].T  # (n, r)
    a = centres * np.sqrt(s / (1 + 2 * s))
    left, right = distance_factors(a, a)

    result = Estimate.zeros(mixture.n_rows, k, query)
    noise = np.zeros(result.mean.shape)
    for rows in blocks(mixture.n_rows, BLOCK / (n * k)):
        r, result.mean[rows], gap, noise[rows] = _roots(frame[rows], centres, a)
        flat = r.reshape(-1, n)
        half = query.pair(gap[:, :, None], (result.mean[rows] + gap / 2)[:, :, None])
        for j in blocks(n, _TILE):
            E = left[: j.stop] @ right[j].T
            np.expm1(E, out=E)
            E[j] /= 2  # the diagonal block is met twice
            summed = (flat[:, : j.stop] @ E).reshape(len(r), k, -1)
            half += query.pair(summed, r[:, :, j])
        result.second[rows] = query.symmetrised(half)
    variances, noise = query.variances(result.second), query.per_variance(noise)
    result.error[:] = mixture.pair_rounding_error(variances, noise, EPS)
    # Squared distances from matrix products round with the squared coordinates.
    far = frame.expansion.radius**2 / mixture.roundings
    result.error += mixture.rounding_error(variances, noise, EPS * far)
    return result


def _roots(frame: Frame, centres: Array, a: Array) -> tuple[Array, ...]:
    """Return r, (N, k, n), and Σ w, Σ r − Σ w and the size of the terms, (N, k)."""
    alpha, s = frame.expansion.weights, frame.widths[0] ** 2
    points = frame.scaled_points @ frame.directions[0].T
    # log √L_ii and log(l_i / √L_ii) are constants, less half a squared distance.
    metrics = np.sqrt([1 / (1 + 2 * s), s / ((1 + s) * (1 + 2 * s))])
    constants = -np.log1p([2 * s, s**2 / (1 + 2 * s)]).sum(axis=1) / 4
    factors = [distance_factors(points * m, centres * m) for m in metrics]
    lengths, squares = np.einsum("ia,ia->i", a, a), alpha**2

    r = np.empty((len(points), *alpha.T.shape))
    mean, gap, noise = np.empty((3, *r.shape[:2]))
    for rows in blocks(len(points), _PASS / len(alpha)):
        log_rms, log_ratio = (
            left[rows] @ right.T + constant
            for (left, right), constant in zip(factors, constants)
        )
        if not frame.is_complete:
            _, rho = frame.locate(rows, slice(None), np.float64)
            assert rho is not None
            log_rms -= rho / 2
        rms, excess = np.exp(log_rms), -np.expm1(log_ratio)
        np.multiply(rms[:, None, :], alpha.T, out=r[rows])
        gap[rows] = (rms * excess) @ alpha
        is_wide = excess.max() > 0.5  # then Σ r − gap would cancel
        mean[rows] = (rms * (np.exp(log_ratio) if is_wide else 1 - excess)) @ alpha
        noise[rows] = (rms**2 * (excess + lengths)) @ squares
    return r, mean, gap, noise
