"""Time one other library on a stored case, in that library's own environment.

    python -m peers.worker LIBRARY CASE.npz

Each function takes the case, and returns the variances of its first rows as a function
without arguments. Whatever does not depend on the rows is prepared outside it.
"""

import json
import sys
from types import SimpleNamespace

import numpy as np
from benchmarks.measure import seconds
from scipy.spatial.distance import cdist

PUNPY_DRAWS = 10_000


def gpy(case):
    from GPy.kern.src.psi_comp.rbf_psi_comp import psicomputations

    n_rows = rows_within(case, 2e6)
    scale = case.length_scale * np.ones(case.X.shape[1])

    def variance(mean, cov):
        # Its inputs must be uncorrelated, so each row is turned to its own axes.
        values, vectors = np.linalg.eigh(cov)
        inputs = SimpleNamespace(mean=0 * mean[None], variance=np.abs(values)[None])
        centres = (case.centres - mean) @ vectors
        _, first, second = psicomputations(1.0, scale, centres, inputs, True)
        return case.weights @ second[0] @ case.weights - (first[0] @ case.weights) ** 2

    return lambda: [variance(*row) for row in zip(case.X[:n_rows], case.cov)]


def gpflow(case):
    import tensorflow as tf
    from gpflow import expectations, inducing_variables, kernels
    from gpflow.probability_distributions import Gaussian

    kernel = kernels.SquaredExponential(lengthscales=float(case.length_scale))
    basis = kernel, inducing_variables.InducingPoints(case.centres)
    weights = tf.constant(case.weights)

    @tf.function(jit_compile=True)
    def variances(means, covs):
        inputs = Gaussian(means, covs)
        first = tf.linalg.matvec(expectations.expectation(inputs, basis), weights)
        second = expectations.expectation(inputs, basis, basis)
        return tf.linalg.matvec(tf.linalg.matvec(second, weights), weights) - first**2

    n_rows = rows_within(case, 1.6e7)
    means, covs = tf.constant(case.X[:n_rows]), tf.constant(case.cov[:n_rows])
    return lambda: variances(means, covs).numpy()


def punpy(case):
    from punpy import MCPropagation

    def predict(x):  # (features, draws), which is its fastest layout
        distances = cdist(np.atleast_2d(x.T), case.centres, "sqeuclidean")
        return np.exp(distances / (-2 * case.length_scale**2)) @ case.weights

    np.random.seed(0)  # noqa: NPY002, as it draws from the global generator
    propagation = MCPropagation(PUNPY_DRAWS, parallel_cores=0, MCdimlast=True)
    shape = {"normal": "gaussian", "uniform": "tophat"}[str(case.dist)]

    def variance(mean, cov):
        std = np.sqrt(np.diag(cov))
        if shape == "tophat":  # it takes the half-width
            found = propagation.propagate_random(
                predict, [mean], [std * np.sqrt(3)], pdf_shape=shape
            )
        else:  # and it needs a definite matrix
            found = propagation.propagate_cov(
                predict, [mean], [cov + 1e-9 * np.diag(std**2)], return_corr=False
            )
        return float(np.squeeze(found)) ** 2

    return lambda: [variance(*row) for row in zip(case.X[:3], case.cov)]


def rows_within(case, n_pairs):
    return max(1, int(n_pairs / len(case.centres) ** 2))


if __name__ == "__main__":
    library, path = sys.argv[1:]
    prepare = {"GPy": gpy, "GPflow": gpflow, "punpy": punpy}[library]
    run = prepare(SimpleNamespace(**np.load(path)))
    found = np.array(run())  # this also compiles
    print(json.dumps([seconds(run) / len(found), found[:3].tolist()]))
