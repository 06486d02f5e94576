"""Make a sampled covariance positive semi-definite.

Setting negative eigenvalues to 0 projects onto a convex set that holds the true matrix,
so it brings the estimate no further from that. It is done on the correlations, so that
a small variance counts as much as a large one.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ._estimate import variances
from ._typing import Array

_ROUNDING = 1e-13  # a negative eigenvalue of the correlations that is left alone


def positive_between_outputs(cov: Array) -> Array:
    """Repair (N, k, k)."""
    if cov.shape[1] == 1:
        return np.maximum(cov, 0)
    std = np.sqrt(variances(cov))
    scale = std[:, :, None] * std[:, None, :]
    correlation = cov / np.where(scale > 0, scale, np.inf)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    negative = np.where(eigenvalues < -_ROUNDING, eigenvalues, 0)
    excess = (vectors * negative[:, None, :]) @ vectors.transpose(0, 2, 1)
    excess = (excess + excess.transpose(0, 2, 1)) / 2
    return np.where(scale > 0, cov - excess * scale, 0)


def positive_between_entries(between: Array, is_related: Array) -> Array:
    """Repair (N, N, k). Entries that share no error, (N, N), have no covariance."""
    repaired = between * is_related[:, :, None]
    n_sets, labels = connected_components(is_related, directed=False)
    for label in np.flatnonzero(np.bincount(labels, minlength=n_sets) > 1):
        members = np.ix_(labels == label, labels == label)
        for matrix in np.moveaxis(repaired, 2, 0):
            if not _is_positive(matrix[members]):
                matrix[members] = positive_between_outputs(matrix[members][None])[0]
    diagonal = np.einsum("nnk->nk", repaired)  # a view
    np.maximum(diagonal, 0, out=diagonal)
    return repaired


def _is_positive(cov: Array) -> bool:
    """Try Cholesky's factorisation, which is many times faster than eigenvalues."""
    nudged = cov + np.diag(_ROUNDING * cov.diagonal() + 1e-300)
    return not linalg.lapack.dpotrf(nudged, overwrite_a=True)[1]
