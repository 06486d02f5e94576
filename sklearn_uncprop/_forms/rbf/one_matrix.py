"""Theorem 4 as one matrix product, for rows with the same normal distribution.

With a_i = d_i √(s / (1 + 2s)) per axis, E_ij = expm1(−‖a_i − a_j‖² / 2) is the same
for all rows. With w_i = α_i l_i, and r_i = α_i √L_ii,

    variance = r'E r + (Σ r − Σ w)(Σ r + Σ w).
"""

import numpy as np

from ..._blocks import blocks
from ..._typing import Array
from ..query import EPS, FormMoments, Query
from . import costs
from .expansion import distance_factors
from .frame import Frame, Mixture
from .method import Job, Method

_BLOCK = 2**22  # numbers in r
_AT_ONCE = 2**14  # rows × centres in one NumPy call
_TILE = 256


class OneMatrix(Method):
    def applies_to(self, mixture: Mixture) -> bool:
        frame = mixture.frames[0]
        are_rows_alike = len(frame.widths) == len(frame.directions) == 1
        return (
            len(mixture.frames) == 1 and are_rows_alike and bool(mixture.normal.all())
        )

    def work_per_row(self, job: Job) -> float:
        mixture = job.mixture
        n = mixture.n_centres
        k = mixture.n_outputs
        matrix = costs.LOOP + mixture.n_pairs * (costs.EXP + len(mixture.marginals))
        rows_per_matrix = max(1, min(mixture.n_rows, _BLOCK / (n * k)))
        return matrix / rows_per_matrix + 3 * n * costs.EXP + mixture.n_pairs * k

    def moments(self, job: Job) -> FormMoments:
        return _moments(job.mixture, job.query, self.dtype)


ONE_MATRIX = OneMatrix("ONE_MATRIX")


def _moments(mixture: Mixture, query: Query, dtype: type) -> FormMoments:
    frame = mixture.frames[0]
    alpha = mixture.frames[0].weights(dtype)
    n, k = alpha.shape
    s = frame.widths[0] ** 2
    centres = frame.expansion.scaled_centres @ frame.directions[0].T  # (n, r)
    a = centres * np.sqrt(s / (1 + 2 * s))
    left, right = distance_factors(a, a)

    result = FormMoments.zeros(mixture.n_rows, k, query)
    noise = np.zeros(result.mean.shape)
    for rows in blocks(mixture.n_rows, _BLOCK / (n * k)):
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
    variances = query.variances(result.second)
    noise = query.per_variance(noise)
    result.error[:] = mixture.pair_rounding_error(variances, noise, EPS)
    # Squared distances from matrix products round with the squared coordinates.
    far = frame.expansion.radius**2 / mixture.roundings
    result.error += mixture.rounding_error(variances, noise, EPS * far)
    return result


def _roots(frame: Frame, centres: Array, a: Array) -> tuple[Array, ...]:
    """Return r, (N, k, n), and Σ w, Σ r − Σ w and the size of the terms, (N, k)."""
    alpha = frame.expansion.weights
    s = frame.widths[0] ** 2
    points = frame.scaled_points @ frame.directions[0].T
    # log √L_ii and log(l_i / √L_ii) are constants, less half a squared distance.
    metrics = np.sqrt([1 / (1 + 2 * s), s / ((1 + s) * (1 + 2 * s))])
    constants = -np.log1p([2 * s, s**2 / (1 + 2 * s)]).sum(axis=1) / 4
    factors = [distance_factors(points * m, centres * m) for m in metrics]
    lengths = np.einsum("ia,ia->i", a, a)
    squares = alpha**2

    r = np.empty((len(points), *alpha.T.shape))
    mean, gap, noise = np.empty((3, *r.shape[:2]))
    for rows in blocks(len(points), _AT_ONCE / len(alpha)):
        log_rms, log_ratio = (
            left[rows] @ right.T + constant
            for (left, right), constant in zip(factors, constants)
        )
        if not frame.is_complete:
            _, rho = frame.locate(rows, slice(None), np.float64)
            assert rho is not None
            log_rms -= rho / 2
        rms = np.exp(log_rms)
        excess = -np.expm1(log_ratio)
        np.multiply(rms[:, None, :], alpha.T, out=r[rows])
        gap[rows] = (rms * excess) @ alpha
        is_wide = excess.max() > 0.5  # then Σ r − gap would cancel
        mean[rows] = (rms * (np.exp(log_ratio) if is_wide else 1 - excess)) @ alpha
        noise[rows] = (rms**2 * (excess + lengths)) @ squares
    return r, mean, gap, noise
