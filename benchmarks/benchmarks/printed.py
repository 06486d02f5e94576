"""The paper's Theorems 3, 4, 6 and 7 as printed, vectorised in NumPy.

What does not depend on the row is computed once, and Theorem 4's quadratic form is
expanded into a matrix product.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr


class PrintedFormula:
    def __init__(self, centres, weights, length_scale):
        self.length_scale, self.weights = length_scale, weights
        self.centres = centres / length_scale
        self.separation = cdist(self.centres, self.centres, "sqeuclidean") / 2

    def moments(self, X, X_cov=None, X_std=None, dist=None):
        """Return the means and variances."""
        scale = self.length_scale * np.ones(X.shape[1])
        results = []
        for row, mean in enumerate(X / scale):
            if X_cov is None:
                first, second = self._independent(mean, X_std[row] / scale, dist)
            else:
                cov = X_cov if X_cov.ndim == 2 else X_cov[row]
                first, second = self._gaussian(mean, cov / np.outer(scale, scale))
            expectation = self.weights @ first
            results.append(
                (expectation, self.weights @ second @ self.weights - expectation**2)
            )
        return np.array(results).T

    def _gaussian(self, mean, cov):
        identity, d = np.eye(len(cov)), self.centres - mean
        first = np.exp(-np.sum(d @ np.linalg.inv(identity + cov) * d, axis=1) / 2)
        gram = d @ np.linalg.inv(identity / 2 + cov) @ d.T
        own = np.diag(gram)
        midpoints = (own[:, None] + own + 2 * gram) / 4
        second = np.exp(-(midpoints + self.separation) / 2)
        return (
            first / np.sqrt(np.linalg.det(identity + cov)),
            second / np.sqrt(np.linalg.det(identity + 2 * cov)),
        )

    def _independent(self, mean, std, dist):
        smoothed = {"uniform": _uniform, "triangular": _triangular}[dist]
        first, second = 1, np.exp(-self.separation / 2)
        for d, width in zip((self.centres - mean).T, std):
            first = first * smoothed(d, 1, width)
            second *= smoothed((d[:, None] + d) / 2, np.sqrt(0.5), width)
        return first, second


def _uniform(x, scale, std):
    b = np.sqrt(3) * std
    mass = ndtr((b - x) / scale) - ndtr((-b - x) / scale)
    return scale * np.sqrt(2 * np.pi) / (2 * b) * mass


def _triangular(x, scale, std):
    def ramp(t):
        u = (t - x) / scale
        return np.exp(-(u**2) / 2) + np.sqrt(2 * np.pi) * u * ndtr(u)

    b = np.sqrt(6) * std
    return (scale / b) ** 2 * (ramp(-b) + ramp(b) - 2 * ramp(0))
