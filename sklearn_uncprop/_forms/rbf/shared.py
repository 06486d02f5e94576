"""Theorem 4 as one matrix product, for rows that share a normal distribution.

With a_i = d_i √(s / (1 + 2s)) per axis, E_ij = expm1(−‖a_i − a_j‖² / 2) is the same
for all rows. With w_i = α_i l_i, and r_i = α_i √L_ii,

    variance = r'E r + (Σ r − Σ w)(Σ r + Σ w).
"""

import numpy as np

from ..._typing import Array
from ..query import Estimate, Query, blocks
from .geometry import Mixture, distance_factors

_BLOCK = 2**22  # numbers in r
_PASS = 2**14
_TILE = 512


def is_shared(mixture: Mixture) -> bool:
    frame = mixture.frames[0]
    return len(frame.widths) == len(frame.directions) == 1


def shared_moments(
    mixture: Mixture, rows: Array, query: Query
) -> tuple[Estimate, Array]:
    """Return the moments, and the magnitude of the terms that made them."""
    frame = mixture.frames[0]
    n, k = frame.weights.shape
    s = frame.widths[0] ** 2
    along = frame.expansion.scaled_centres @ frame.directions[0].T
    left, right = distance_factors(along * np.sqrt(s / (1 + 2 * s)))

    result = Estimate.zeros(len(rows), k, query)
    noise = np.zeros(result.mean.shape)
    for part in blocks(len(rows), _BLOCK / (n * k)):
        rms, log_ratios = _roots(mixture, rows[part])
        excess = -np.expm1(log_ratios)
        r = rms[:, None, :] * frame.weights.T  # (N, k, n)
        flat = r.reshape(-1, n)
        half = np.zeros((len(r), *query.shape(k)))
        for j in blocks(n, _TILE):
            summed = np.zeros((len(flat), j.stop - j.start))
            for i in blocks(j.start, 4 * _TILE):
                summed += flat[:, i] @ np.expm1(left[i] @ right[j].T)
            summed += flat[:, j] @ (np.expm1(left[j] @ right[j].T) / 2)
            half += query.pair(summed.reshape(len(r), k, -1), r[:, :, j])
        total, gap = r.sum(axis=2), (rms * excess) @ frame.weights
        half += query.pair(gap[:, :, None], (total - gap / 2)[:, :, None])
        result.mean[part] = (rms * np.exp(log_ratios)) @ frame.weights
        result.second[part] = query.symmetrised(half)
        noise[part] = (rms**2 * (excess - 2 * left[:, -2])) @ frame.weights**2
    return result, query.per_variance(noise)


def _roots(mixture: Mixture, rows: Array) -> tuple[Array, Array]:
    """Return √L_ii and log(l_i / √L_ii), each (N, n)."""
    frame = mixture.frames[0]
    s = frame.widths[0] ** 2
    rates = -np.array([np.ones(len(s)), s / (1 + s)]) / (2 * (1 + 2 * s))
    constants = -np.log1p([2 * s, s**2 / (1 + 2 * s)]).sum(axis=1) / 4
    logs = np.empty((2, len(rows), frame.n_centres))
    for part in blocks(len(rows), _PASS / frame.n_centres):
        offsets, residual = frame.locate(rows[part], slice(None), None, np.float64)
        offsets *= offsets
        logs[:, part] = np.tensordot(rates, offsets, 1) + constants[:, None, None]
        if residual is not None:
            logs[0, part] -= residual / 2
    return np.exp(logs[0]), logs[1]


def shared_cost(mixture: Mixture, n_rows: int) -> float:
    """Estimate the nanoseconds per row."""
    n, k = mixture.n_centres, mixture.n_outputs
    sharing = max(1, min(n_rows, _BLOCK / (n * k)))
    per_pair = 0.035 * k + (2 + 0.04 * len(mixture.marginals)) / sharing
    return 2e5 / sharing + n * (8 + 2 * len(mixture.marginals)) + per_pair * n**2 / 2
