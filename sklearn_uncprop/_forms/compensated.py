"""Sums of products without cancellation, for the rare ones that need it."""

import math

import numpy as np

from .._typing import Array

_CANCELLATION = 1e3  # a sum this much smaller than its terms is redone exactly


def two_product(a: Array, b: Array) -> tuple[Array, Array]:
    """Return a·b rounded, and its rounding error (Dekker's algorithm)."""

    def halves(x: Array) -> tuple[Array, Array]:
        scaled = x * (2.0**27 + 1)
        high = scaled - (scaled - x)
        return high, x - high

    a_high, a_low = halves(a)
    b_high, b_low = halves(b)
    product = a * b
    error = a_high * b_high - product + a_high * b_low + a_low * b_high
    return product, error + a_low * b_low


def exact_sum(*parts: Array) -> float:
    """Add all entries, rounding once."""
    return math.fsum(np.concatenate([part.ravel() for part in parts]).tolist())


def accurate_product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, with the entries that cancel summed exactly."""
    result = left @ right
    cancelled = np.abs(left) @ np.abs(right) > _CANCELLATION * np.abs(result)
    for i, j in np.argwhere(cancelled):
        result[i, j] = exact_sum(*two_product(left[i], right[:, j]))
    return result
