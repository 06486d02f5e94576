"""A weighted sum of bumps with one set of length scales."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..._blocks import blocks
from ..._typing import Array

FAR = 39.0  # length scales beyond which a bump is zero in float64
MAX_SLACK = 500  # roundings that a matrix product may cost an exponent
_BLOCK = 2**17


def distance_factors(x: Array, y: Array) -> tuple[Array, Array]:
    """Return matrices with (left @ right')[i, j] = −‖x_i − y_j‖² / 2."""
    x_halves, y_halves = (-np.einsum("ia,ia->i", p, p) / 2 for p in (x, y))
    left = np.column_stack([x, x_halves, np.ones(len(x))])
    return left, np.column_stack([y, np.ones(len(y)), y_halves])


@dataclass(frozen=True)
class Expansion:
    centres: Array  # (n, p)
    length_scale: Array  # (p,)
    precise_weights: Array  # (n, k), perhaps in extended precision

    @cached_property
    def weights(self) -> Array:
        return self.precise_weights.astype(np.float64, copy=False)

    @cached_property
    def origin(self) -> Array:
        return self.centres.sum(axis=0) / max(len(self.centres), 1)

    def scaled(self, points: Array) -> Array:
        return (points - self.origin) / self.length_scale

    @cached_property
    def scaled_centres(self) -> Array:
        return self.scaled(self.centres)

    @cached_property
    def table(self) -> Array:
        """The scaled centres c as columns of (c, 1, ‖c‖²), (p + 2, n)."""
        c = self.scaled_centres
        table = np.ones((c.shape[1] + 2, len(c)))
        table[:-2] = c.T
        table[-1] = np.einsum("ip,ip->i", c, c)
        return table

    @cached_property
    def radius(self) -> float:
        return float(self.table[-1].max()) ** 0.5

    def __call__(self, points: Array) -> Array:
        return self._weighted(points, self.weights)

    def gradient(self, points: Array) -> Array:
        """Return Σ_i α_i k_i (c_i − y) / λ², (N, p, k)."""
        n, k = self.weights.shape
        if self.radius > MAX_SLACK:  # the two sums would cancel
            gaps = ((self.centres - point) / self.length_scale for point in points)
            slopes = [
                (d.T * np.exp(-np.sum(d * d, axis=1) / 2)) @ self.weights for d in gaps
            ]
            return np.array(slopes) / self.length_scale[:, None]
        moments = np.column_stack([np.ones(n), self.scaled_centres])[:, :, None]
        sums = self._weighted(points, (moments * self.weights[:, None]).reshape(n, -1))
        sums = sums.reshape(len(points), -1, k)
        slopes = sums[:, 1:] - self.scaled(points)[:, :, None] * sums[:, :1]
        return slopes / self.length_scale[:, None]

    def _weighted(self, points: Array, weights: Array) -> Array:
        values = np.empty((len(points), weights.shape[1]))
        for rows in blocks(len(points), _BLOCK / max(len(self.centres), 1)):
            kernel = cdist(
                self.scaled(points[rows]), self.scaled_centres, "sqeuclidean"
            )
            kernel *= -0.5
            values[rows] = np.exp(kernel, out=kernel) @ weights
        return values

    @cached_property
    def weight_sums(self) -> Array:
        """Σ|α|, (k,): a bound on ``norm`` that is free, but can be far too large."""
        return np.abs(self.weights).sum(axis=0)

    @cached_property
    def norm(self) -> Array:
        """Bound ‖f‖ = √(α'Kα), the norm in the kernel's Hilbert space, (k,)."""
        for dtype in (np.float32, np.float64):  # the first is enough for most weights
            found = np.abs(self._squared_norm(dtype))
            rounding = (
                4 * np.finfo(dtype).eps * (2 + self.radius**2) * self.weight_sums**2
            )
            if np.all(rounding <= 10 * found):
                break
        return np.minimum(np.sqrt(found + rounding), self.weight_sums)

    def _squared_norm(self, dtype: type) -> Array:
        c = self.scaled_centres
        scale = self.weight_sums + 1e-300
        left, right = np.array(distance_factors(c, c), dtype)
        weights: Array = (self.weights / scale).astype(dtype)
        half = np.zeros(len(scale))
        for i in blocks(len(c), 128):  # the upper triangle
            for start in range(i.start, len(c), 512):
                j = slice(start, start + 512)
                tile = left[i] @ right[j].T
                np.exp(tile.clip(-50, 0, out=tile), out=tile)  # subnormals are slow
                if start == i.start:
                    tile[:, : len(tile)] /= 2
                half += np.sum(weights[i] * (tile @ weights[j]), axis=0)
        return 2 * half * scale**2

    @cached_property
    def ranges(self) -> Array:
        """Roughly how far the sum varies among the centres, (k,)."""
        values = self(self.centres[:: max(1, len(self.centres) // 32)])
        return np.abs(values - values.mean(axis=0)).max(axis=0)
