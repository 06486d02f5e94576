"""A slow variance to judge the others by: quadrature, in long double."""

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
    moves = variances > 1e-14 * variances.max()
    weights = weights * np.exp(
        -np.sum(offsets[:, ~moves].astype(nodes.dtype) ** 2, 1) / 2
    )
    bumps = [  # (n, nodes) for each axis
        np.exp(-((d[:, None] - std * nodes) ** 2) / 2)
        for d, std in zip(offsets.T[moves], np.sqrt(variances[moves]))
    ]
    return float((_on_a_grid if len(bumps) <= 3 else _by_pairs)(bumps, weights, mass))


def _on_a_grid(bumps, weights, mass):
    terms, grid_mass = weights[:, None], np.ones(1)
    for each in bumps:
        terms = (terms[:, :, None] * each[:, None]).reshape(len(terms), -1)
        grid_mass = np.outer(grid_mass, mass).ravel()
    values = terms.sum(axis=0)
    return (values - values @ grid_mass) ** 2 @ grid_mass


def _by_pairs(bumps, weights, mass):
    """This rounds with the square of the weights, so it serves only for many axes."""
    first = np.prod([each @ mass for each in bumps], axis=0)
    total = 0
    for start in range(0, len(weights), 100):  # the upper triangle, in strips
        rows, rest, second = slice(start, start + 100), slice(start, None), 1
        for each in bumps:
            second = second * np.einsum("iq,jq->ij", each[rows] * mass, each[rest])
        covariance = second - np.outer(first[rows], first[rest])
        covariance[:, : len(covariance)] /= 2
        total += 2 * weights[rows] @ covariance @ weights[rest]
    return total
