"""The methods for a mixture: when each applies, what it costs, and its rounding."""

from enum import Enum, auto
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ..query import EPS, EXTENDED_EPS, Estimate, Query
from .geometry import Mixture
from .leading import leading_cost, leading_moments
from .pairwise import pairwise_cost, pairwise_moments
from .shared import is_shared, shared_cost, shared_moments
from .sweep import sweep_cost, sweep_moments

EXTENDED_SLOWDOWN = 40


class Method(Enum):
    SERIES = auto()
    EXTENDED_SERIES = auto()
    SHARED = auto()
    SINGLE_LEADING = auto()
    LEADING = auto()
    PAIRWISE = auto()
    EXTENDED_PAIRWISE = auto()
    SWEEP = auto()


SERIES = frozenset({Method.SERIES, Method.EXTENDED_SERIES})
_EXTENDED = frozenset({Method.EXTENDED_SERIES, Method.EXTENDED_PAIRWISE})
_LEADING = frozenset({Method.SINGLE_LEADING, Method.LEADING})
_ALL = frozenset(Method) - (frozenset() if EXTENDED_EPS < EPS else _EXTENDED)


def available_methods(mixture: Mixture) -> frozenset[Method]:
    methods = _ALL if mixture.is_aligned else _ALL - SERIES - {Method.SWEEP}
    if not mixture.allows_extended:
        methods -= _EXTENDED
    if len(mixture.frames) > 1 or not mixture.normal.all():
        return methods - _LEADING - {Method.SHARED}
    return methods if is_shared(mixture) else methods - {Method.SHARED}


def precision(method: Method) -> tuple[type, float]:
    return (np.longdouble, EXTENDED_EPS) if method in _EXTENDED else (np.float64, EPS)


def direct_costs(mixture: Mixture, n_rows: int, widths: Array) -> dict[Method, float]:
    """Estimate the nanoseconds per row of the methods that need no truncation."""
    pairwise, leading = pairwise_cost(mixture, widths), leading_cost(mixture, widths)
    return {
        Method.SHARED: shared_cost(mixture, n_rows),
        Method.SINGLE_LEADING: leading,
        Method.LEADING: 3 * leading,
        Method.PAIRWISE: pairwise,
        Method.EXTENDED_PAIRWISE: EXTENDED_SLOWDOWN * pairwise,
        Method.SWEEP: sweep_cost(mixture, widths),
    }


def direct_moments(
    method: Method, mixture: Mixture, rows: Array, query: Query
) -> Estimate:
    dtype, eps = precision(method)
    if method is Method.SHARED:
        estimate, noise = shared_moments(mixture, rows, query)
    else:
        of_row: Any = partial(pairwise_moments, dtype=dtype)
        if method in _LEADING:
            rest = np.float64 if method is Method.LEADING else np.float32
            of_row = partial(leading_moments, dtype=rest)
        elif method is Method.SWEEP:
            of_row = sweep_moments
        estimate = Estimate.zeros(len(rows), mixture.n_outputs, query)
        noise = np.zeros(estimate.error.shape)
        for i, row in enumerate(rows.tolist()):
            estimate[i : i + 1], noise[i : i + 1] = of_row(mixture, row, query)

    estimate.error += rounding_error(
        mixture, query.variances(estimate.second), noise, eps
    )
    if method is not Method.SWEEP and method not in _LEADING:
        # Each pair's term is rounded on its own, which squares the weights.
        estimate.error += eps * (8 + mixture.n_centres**0.5) * noise
    return estimate


def rounding_error(
    mixture: Mixture, variances: Array, noise: Array, eps: float
) -> Array:
    """Turn independent errors in the centres' terms into an error of the variance.

    ``noise`` is Σ_i α_i² Var(k_i): the variance if the terms did not cancel.
    """
    deviation = 2 * eps * mixture.roundings * np.sqrt(noise)
    variances = np.abs(variances)
    return deviation * (2 * np.sqrt(variances) + deviation) + 8 * EPS * variances
