"""Theorem 1: the covariance of e @ W is W' Γ W, whatever the distribution."""

from functools import reduce
from operator import add

import numpy as np

from .._blocks import blocks
from .._inputs import Cause, Uncertainty
from .._inputs.cause import for_effect
from .._inputs.covariance import ROUNDING
from .._typing import Array
from .compensated import exact_sum, two_product

_CANCELLATION = 1e-5  # a variance this far below its terms is summed exactly


def covariance(slope: Array, uncertainty: Uncertainty) -> Array:
    """Return the outputs' covariance, (N or 1, k, k), for a (u, k) slope."""
    parts = zip(uncertainty.places, uncertainty.causes)
    return reduce(add, (due_to(cause, slope[places]) for places, cause in parts))


def due_to(cause: Cause, slope: Array) -> Array:
    if cause.covariance is None:
        scaled = cause.axes.through(slope)
        return scaled.transpose(0, 2, 1) @ scaled

    cov = cause.covariance.matrix
    gain = cause.gain
    weights = np.zeros((len(gain), cov.shape[1], slope.shape[1]))
    weights[:, cause.columns] = gain[:, :, None] * slope
    result = weights.transpose(0, 2, 1) @ (cov @ weights)
    result = (result + result.transpose(0, 2, 1)) / 2

    # Correlations can cancel the variance, as in the difference of two readings.
    typical = cause.std**2 @ slope**2
    variances = result.diagonal(axis1=1, axis2=2)
    for row, output in np.argwhere(~(variances >= _CANCELLATION * typical)):
        matrix = cov[row % len(cov)]
        vectors = weights[row % len(weights)]
        variance = _exact_quadratic_form(matrix, vectors[:, output])
        rounding = ROUNDING * np.sqrt(len(slope)) * typical[row, output]
        if not variance >= -rounding:
            message = (
                "X_cov is not a covariance matrix: it gives the prediction the "
                f"variance {variance:g}. Pass check_input=True to find the fault."
            )
            raise ValueError(for_effect(message, cause.name))
        if variance <= 0:  # the matrix is indefinite by rounding only
            result[row, output] = result[row, :, output] = 0.0
        else:
            result[row, output, output] = variance
    return result


def total_variance(slope: Array, uncertainty: Uncertainty) -> Array:
    """Return the trace of ``covariance``, (N or 1,)."""
    if not uncertainty.may_correlate:
        return uncertainty.std**2 @ np.sum(slope**2, axis=1)
    std = uncertainty.std
    return np.einsum(
        "nij,ij,ni,nj->n", uncertainty.correlation, slope @ slope.T, std, std
    )


def _exact_quadratic_form(matrix: Array, vector: Array) -> float:
    parts = []
    for rows in blocks(len(vector), 2**18 / len(vector)):
        high, low = two_product(matrix[rows], vector)
        terms = [x for y in (high, low) for x in two_product(y, vector[rows, None])]
        leading = exact_sum(*terms)
        parts += [leading, exact_sum(*terms, np.array(-leading))]
    return exact_sum(np.array(parts))
