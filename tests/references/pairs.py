"""The covariance between rows for any correlation, by quadrature over each pair."""

import itertools

import numpy as np


def pairwise_covariance(model, X, errors, count):
    """Return (N, N). Each normal error is (sizes (N or 1, m), correlation (N, N))."""
    n_rows, m = X.shape
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    z = np.array(list(itertools.product(nodes, repeat=2 * m)))
    w = np.prod(list(itertools.product(weights / weights.sum(), repeat=2 * m)), axis=1)
    cov = np.empty((n_rows, n_rows))
    for pair in itertools.combinations_with_replacement(range(n_rows), 2):
        joint = np.zeros((2 * m, 2 * m))
        for sizes, correlation in errors:
            s = np.broadcast_to(sizes, X.shape)[list(pair)].ravel()
            joint += np.outer(s, s) * np.kron(
                correlation[np.ix_(pair, pair)], np.eye(m)
            )
        values, vectors = np.linalg.eigh(joint)
        points = X[list(pair)].ravel() + z @ (vectors * np.sqrt(values.clip(0))).T
        first, second = (model.predict(x) for x in np.hsplit(points, 2))
        cov[pair] = cov[pair[::-1]] = w @ ((first - w @ first) * (second - w @ second))
    return cov
