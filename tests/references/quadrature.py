"""Integrate through an estimator's own ``predict``, on a tensor grid."""

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy import special


def standard_rule(dist, count):
    """Return nodes and probabilities with mean 0 and variance 1."""
    if dist == "normal":
        nodes, weights = hermite_e.hermegauss(count)
    elif dist == "uniform":
        nodes, weights = legendre.leggauss(count)
    elif dist == "arcsine":
        nodes, weights = special.roots_chebyt(count)
    elif dist == "triangular":
        half, weights = special.roots_jacobi(count // 2 + 2, 1, 0)
        nodes, weights = np.r_[1 + half, -1 - half], np.r_[weights, weights]
    elif dist.dist.name == "gamma":
        nodes, weights = special.roots_genlaguerre(count + 6, dist.args[0] - 1)
    elif dist.dist.name == "beta":
        nodes, weights = special.roots_jacobi(count, dist.args[1] - 1, dist.args[0] - 1)
    weights = weights / weights.sum()
    nodes = nodes - weights @ nodes
    return nodes / np.sqrt(weights @ nodes**2), weights


class Grid:
    """The nodes for one row. ``dist`` has an entry per uncertain column."""

    def __init__(self, row, columns, dist, *, std=None, cov=None, count=14):
        rules = [standard_rule(each, count) for each in dist]
        self.axis_weights = [weights for _, weights in rules]
        z = np.stack(np.meshgrid(*[n for n, _ in rules], indexing="ij"), axis=-1)
        self.shape = z.shape[:-1]
        self.weights = np.prod(
            np.meshgrid(*self.axis_weights, indexing="ij"), 0
        ).ravel()
        z = z.reshape(-1, len(dist))
        self.points = shifted(
            row, columns, z * std if cov is None else z @ _root(cov).T
        )

    def moments(self, values):
        """Return the mean, (k,), and the covariance, (k, k)."""
        values = np.asarray(values, dtype=float).reshape(len(self.weights), -1)
        mean = self.weights @ values
        return mean, (values - mean).T * self.weights @ (values - mean)

    def conditional_variance(self, values, axes):
        """Return Var(E[f | these axes]), (k,)."""
        values = np.asarray(values, dtype=float).reshape(*self.shape, -1)
        for axis, weights in enumerate(self.axis_weights):
            if axis not in axes:
                averaged = np.tensordot(weights, values, (0, axis))
                values = np.broadcast_to(np.expand_dims(averaged, axis), values.shape)
        return np.diag(self.moments(values)[1])


def _root(cov):
    """Return a square root that leaves uncorrelated features on their own axes."""
    std = np.sqrt(np.diag(cov))
    values, vectors = np.linalg.eigh(cov / np.outer(std, std))
    values = np.where(values > 1e-14, values, 0)
    return std[:, None] * (vectors * np.sqrt(values) @ vectors.T)


def shifted(row, columns, deviations):
    """Repeat a one-row table, adding ``deviations`` to these columns."""
    if isinstance(row, np.ndarray):
        points = np.repeat(row.astype(float), len(deviations), axis=0)
        points[:, columns] += deviations
        return points
    points = row.iloc[np.zeros(len(deviations), dtype=int)].reset_index(drop=True)
    for column, deviation in zip(points.columns[columns], deviations.T):
        points[column] = points[column].to_numpy(dtype=float) + deviation
    return points


def assert_agrees(result, grid, estimator, row=0, rtol=1e-8):
    """Compare a row of ``Moments`` with the quadrature."""
    mean, cov = grid.moments(estimator.predict(grid.points))
    std = np.sqrt(np.diag(cov))
    floor = 1e-13 * np.abs(mean)  # the rounding of predict itself
    assert np.all(np.abs(np.ravel(result.mean[row]) - mean) <= rtol * std + 10 * floor)
    allowed = rtol * np.outer(std, std) + np.outer(floor, floor + std)
    assert np.all(np.abs(result.cov[row] - cov) <= allowed), (result.cov[row], cov)
    np.testing.assert_array_equal(np.ravel(result.var[row]), np.diag(result.cov[row]))
