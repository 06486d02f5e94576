"""From arrays with an axis of outputs to results shaped like ``predict``'s."""

from typing import Any

import numpy as np

from .._typing import Array
from .moments import Moments


def like_predict(arrays: dict[str, Array], is_vector: bool) -> dict[str, Any]:
    """Drop the last axis, of outputs, if ``predict`` has none."""
    return {
        name: values[..., 0] if is_vector and values.ndim > 1 else values
        for name, values in arrays.items()
    }


def moments_from(
    arrays: dict[str, Array], is_vector: bool, method: str, index: Any
) -> Moments:
    """Build from ``mean``, ``cov`` and any optional fields."""
    arrays = dict(arrays)
    cov = arrays.pop("cov").copy()
    variances = cov.reshape(len(cov), -1)[:, :: cov.shape[1] + 1]  # a view
    # Only after a PrecisionWarning can rounding have left one below zero.
    arrays["var"] = np.maximum(variances, 0, out=variances).copy()
    return Moments(
        cov=cov, method=method, _index=index, **like_predict(arrays, is_vector)
    )


def like_covariance(between: Array, is_vector: bool) -> Array:
    """Turn (k, N, N) into (N, N) or (N, N, k), as a GP's ``return_cov`` has it."""
    return between[0] if is_vector or len(between) == 1 else np.moveaxis(between, 0, 2)
