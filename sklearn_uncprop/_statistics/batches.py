"""Means and quantiles of weighted points, whole and in consecutive batches.

Each batch of a Sobol sequence is a net of its own. The scatter between batches gives a
standard error that errs on the safe side, as together they form a finer net.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Array, Rows

N_BATCHES = 16


@dataclass(frozen=True)
class Approximation:
    value: Array
    error: Array  # its standard error

    def __getitem__(self, entries: Rows) -> "Approximation":
        return Approximation(self.value[entries], self.error[entries])

    def __add__(self, other: "Approximation") -> "Approximation":
        """Add one that was found independently."""
        error = np.hypot(self.error, other.error)
        return Approximation(self.value + other.value, error)


def batch_mean(x: Array, weights: Array) -> Approximation:
    """Average over the last axis, with weights that add up to 1."""
    weights = weights.reshape(N_BATCHES, -1)
    batches = x.reshape(*x.shape[:-1], N_BATCHES, -1)
    sums = np.einsum("...bi,bi->...b", batches, weights)
    mean = sums.sum(axis=-1)
    sums -= mean[..., None] * weights.sum(axis=1)
    return Approximation(mean, sums.std(axis=-1, ddof=1) * N_BATCHES**0.5)


@dataclass(frozen=True)
class Quantiles:
    whole: Array  # (N, k, levels)
    by_batch: Array  # (N, k, batches, levels)

    @classmethod
    def of(cls, x: Array, weights: Array, levels: Array) -> "Quantiles":
        """``x`` is (N, k, n)."""
        batches = x.reshape(*x.shape[:2], N_BATCHES, -1)
        by_batch = quantiles(batches, weights.reshape(N_BATCHES, -1), levels)
        return cls(quantiles(x, weights, levels), by_batch)

    def __sub__(self, other: "Quantiles") -> "Quantiles":
        return Quantiles(self.whole - other.whole, self.by_batch - other.by_batch)

    @property
    def scatter(self) -> Array:
        """The variance of one batch's quantiles, (N, k, levels)."""
        gaps = self.by_batch - self.whole[:, :, None]
        return np.sum(gaps**2, axis=2) / (N_BATCHES - 1)


def quantiles(x: Array, weights: Array, levels: Array) -> Array:
    """Invert the distribution function along the last axis, (..., levels)."""
    order = np.argsort(x, axis=-1)
    sorted_weights = np.take_along_axis(np.broadcast_to(weights, x.shape), order, -1)
    cumulative = sorted_weights.cumsum(axis=-1).reshape(-1, x.shape[-1])
    ranks = np.array([row.searchsorted(levels * row[-1]) for row in cumulative])
    places = np.take_along_axis(order, ranks.reshape(*x.shape[:-1], -1), -1)
    return np.take_along_axis(x, places, -1)
