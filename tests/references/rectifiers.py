"""A one-layer ReLU network under normal inputs, by 40-digit quadrature.

Given one unit's input, another's is normal with a known rectified mean, so each
pair takes one integral. Nothing here uses Owen's function.
"""

import mpmath as mp
import numpy as np

from references.store import Stored


def _rectified_mean(mean, std):
    if std == 0:
        return max(mean, 0)
    return mean * mp.ncdf(mean / std) + std * mp.npdf(mean / std)


def _product_mean(mean, std, other_mean, slope, rest):
    """Return E[relu(mean + std·x) · relu(other_mean + slope·x + rest·y)]."""
    if std == 0:
        return max(mean, 0) * _rectified_mean(other_mean, mp.hypot(slope, rest))
    start = max(-mean / std, -14)
    cuts = [start + step for step in (0, 1, 4)] + [-4, 0, 4, max(start + 8, 14)]
    cuts += [-other_mean / slope] if slope and abs(other_mean / slope) < 40 else []

    def integrand(x):
        return (
            mp.npdf(x)
            * (mean + std * x)
            * _rectified_mean(other_mean + slope * x, rest)
        )

    cuts = sorted({cut for cut in cuts if cut >= start})
    return (
        mp.quad(integrand, cuts, method="gauss-legendre", maxdegree=5)
        if start < 40
        else 0
    )


def network_moments(model, mean, root):
    """Return the mean and variance for inputs ``mean + root @ z``."""
    return rectified_moments(*model.coefs_, *model.intercepts_, mean, root)


@Stored
def rectified_moments(hidden_weights, output_weights, biases, intercept, mean, root):
    with mp.workdps(40):
        precise = np.vectorize(lambda x: mp.mpf(float(x)), otypes=[object])
        first, weights = precise(hidden_weights), precise(output_weights[:, 0])
        means = precise(mean) @ first + precise(biases)
        moves = precise(root).T @ first
        cov = moves.T @ moves
        std = [mp.sqrt(v) for v in cov.diagonal()]
        expected = weights @ [_rectified_mean(m, s) for m, s in zip(means, std)]
        square = 0
        for i, j in zip(*np.triu_indices(len(means))):
            slope = cov[i, j] / std[i] if std[i] else 0
            left = cov[j, j] - slope**2
            rest = mp.sqrt(left) if left > 1e-30 * cov[j, j] else 0
            pair = _product_mean(means[i], std[i], means[j], slope, rest)
            square += (1 if i == j else 2) * weights[i] * weights[j] * pair
        return float(expected + intercept[0]), float(square - expected**2)
