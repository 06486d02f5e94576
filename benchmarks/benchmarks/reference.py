"""A slow variance to judge the others by: Theorem 5 by quadrature, in long double."""

import numpy as np
from numpy.polynomial import hermite_e, legendre

N_NODES = 12  # ample for axes up to half a length scale wide


def standard_rule(dist, count):
    """Return nodes and weights for a distribution with mean 0 and variance 1."""
    if dist == "normal":
        nodes, weights = hermite_e.hermegauss(count)
    else:
        nodes, weights = legendre.leggauss(count)
    if dist == "uniform":
        nodes = nodes * np.sqrt(3)
    if dist == "triangular":  # a rule for each slope
        half = np.sqrt(6) * (1 + nodes) / 2
        nodes, weights = np.r_[-half, half], np.tile(weights * (1 - nodes), 2)
    return nodes, weights / weights.sum()


def reference_variance(offsets, weights, cov, dist):
    """Take the centres' offsets from the mean, (n, m), and cov, in length scales."""
    variances = np.diag(cov)
    if dist == "normal":
        variances, vectors = np.linalg.eigh(cov)
        offsets = offsets @ vectors
    nodes, mass = (x.astype(np.longdouble) for x in standard_rule(dist, N_NODES))
    mass /= mass.sum()
    bumps = [  # (n, nodes) for each axis
        np.exp(-((d[:, None] - std * nodes) ** 2) / 2)
        for d, std in zip(offsets.T, np.sqrt(np.maximum(variances, 0)))
    ]
    first = np.prod([each @ mass for each in bumps], axis=0)
    total = 0
    for start in range(0, len(weights), 100):  # the upper triangle, in strips
        rows, rest, second = slice(start, start + 100), slice(start, None), 1
        for each in bumps:
            second = second * np.einsum("iq,jq->ij", each[rows] * mass, each[rest])
        covariance = second - np.outer(first[rows], first[rest])
        covariance[:, : len(covariance)] /= 2
        total += 2 * weights[rows] @ covariance @ weights[rest]
    return float(total)
