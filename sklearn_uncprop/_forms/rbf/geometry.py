"""Where the centres lie, seen from each row along its independent axes.

In length scales, let centre i have the offset d_ia along axis a, and the squared
distance ρ_i in the directions that no axis moves. With the axes' widths σ_a,

    k_i(z) = exp(−ρ_i / 2) Π_a exp(−(d_ia − σ_a z_a)² / 2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..._inputs import Axes
from ..._inputs.uncertainty import rows_of
from ..._marginals import Marginal
from ..._typing import Array, Rows
from ..query import EPS, blocks
from .principal_axes import principal_axes

_BLOCK = 2**17
_MAX_SLACK = 500  # roundings that a shortcut may cost an exponent


def distance_factors(points: Array) -> tuple[Array, Array]:
    """Return matrices with (left @ right')[i, j] = −‖x_i − x_j‖² / 2."""
    halves, ones = -np.einsum("ia,ia->i", points, points) / 2, np.ones(len(points))
    left = np.column_stack([points, halves, ones])
    return left, np.column_stack([points, ones, halves])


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

    def __call__(self, points: Array) -> Array:
        return self._weighted(points, self.weights)

    def gradient(self, points: Array) -> Array:
        """Return Σ_i α_i k_i (c_i − y) / λ², (N, p, k)."""
        n, k = self.weights.shape
        if np.abs(self.scaled_centres).max() > _MAX_SLACK:  # the two sums would cancel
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
    def squared_norm(self) -> Array:
        """Bound α'Kα, the squared norm in the kernel's Hilbert space, (k,)."""
        centres, weights = self.scaled_centres, self.weights
        left, right = distance_factors(centres)
        half = np.zeros(weights.shape[1])
        for i in blocks(len(centres), 128):  # the upper triangle
            for start in range(i.start, len(centres), 512):
                j = slice(start, start + 512)
                tile = left[i] @ right[j].T
                np.exp(np.minimum(tile, 0, out=tile), out=tile)
                if start == i.start:
                    tile[:, : len(tile)] /= 2
                half += np.sum(weights[i] * (tile @ weights[j]), axis=0)
        slack = 16 * EPS * (1 - left[:, -2].min())
        return 2 * np.abs(half) + slack * np.abs(weights).sum(axis=0) ** 2


class Frame:
    """One expansion and its axes, for all rows."""

    def __init__(
        self,
        expansion: Expansion,
        points: Array,
        directions: Array,
        widths: Array,
        rotation: Array | None,
    ) -> None:
        self.expansion, self.points = expansion, points
        self.directions, self.widths, self.rotation = directions, widths, rotation
        self.weights = expansion.weights
        self.n_centres, n_features = expansion.centres.shape
        spanned = np.einsum("nrp,nrp->n", directions, directions)
        self.is_complete = bool(spanned.min() > n_features - 0.5)

        # Matrix products give all offsets at once, but round in proportion to the
        # coordinates and not to the offsets. ``slack`` counts those roundings.
        centres, self._scaled = expansion.scaled_centres, expansion.scaled(points)
        lengths = np.einsum("np,np->n", centres, centres)
        self._table = np.vstack([centres.T, np.ones(self.n_centres), lengths])
        # A distant mean matters only as far as its axes reach back to the centres.
        distance = min(np.abs(self._scaled).max(), 10 * widths.max())
        radius = np.sqrt(lengths.max()) + distance
        self.slack = float(radius if self.is_complete else radius + 2 * radius**2)
        self._by_products = self.slack <= _MAX_SLACK
        if not self._by_products:
            self.slack = float(min(radius, 10 * widths.max()))

    def weights_as(self, dtype: type) -> Array:
        return self.weights if dtype is np.float64 else self.expansion.precise_weights

    def locate(
        self, rows: Rows, centres: slice, shrink: Array | None, dtype: type
    ) -> tuple[Array, Array | None]:
        """Return d · shrink, (r, N, n), and ρ, (N, n) or None where it is zero."""
        directions = rows_of(self.directions, rows)
        is_plain = self._by_products and dtype is np.float64
        if is_plain and self.is_complete and shrink is not None:
            return self._offsets(rows, centres, directions * shrink[:, :, None]), None

        residual = None
        if is_plain:
            offsets = self._offsets(rows, centres, directions)
            if not self.is_complete:
                points = self._scaled[rows]
                lengths = np.einsum("np,np->n", points, points)
                left = np.column_stack([-2 * points, lengths, np.ones(len(points))])
                residual = left @ self._table[:, centres]
                residual -= np.einsum("ari,ari->ri", offsets, offsets)
        else:
            gaps: Array = self.expansion.centres[centres].T.astype(dtype)
            gaps = gaps - self.points[rows][:, :, None]
            gaps /= self.expansion.length_scale[:, None]  # (N, p, n)
            along = directions @ gaps
            offsets = np.ascontiguousarray(along.transpose(1, 0, 2))
            if not self.is_complete:
                gaps -= directions.transpose(0, 2, 1) @ along
                residual = np.einsum("rpi,rpi->ri", gaps, gaps)
        if shrink is not None:
            offsets *= shrink.T[:, :, None]
        return offsets, residual

    def _offsets(self, rows: Rows, centres: slice, directions: Array) -> Array:
        points = self._scaled[rows]
        n_axes, n_features = directions.shape[1:]
        left = np.empty((n_axes, len(points), n_features + 1))
        left[:, :, :-1] = directions.transpose(1, 0, 2)
        left[:, :, -1] = -np.einsum("arp,rp->ar", left[:, :, :-1], points)
        offsets = left.reshape(-1, n_features + 1) @ self._table[:-1, centres]
        return offsets.reshape(n_axes, len(points), -1)


@dataclass(frozen=True)
class Mixture:
    """The sum of several expansions."""

    frames: list[Frame]
    marginals: tuple[Marginal, ...]
    #: Whether all frames have the same rotation, and so the same axes z.
    is_aligned: bool
    #: Whether the frames can locate the centres in extended precision.
    allows_extended: bool = True

    @classmethod
    def of(
        cls, parts: list[tuple[str, Expansion, Array, Array]], axes: Axes
    ) -> "Mixture":
        """Build from each part's name, expansion, points and slope."""
        slopes = [slope / expansion.length_scale for _, expansion, _, slope in parts]
        found, is_aligned = principal_axes(slopes, [part[0] for part in parts], axes)
        frames = [Frame(p[1], p[2], *principal) for p, principal in zip(parts, found)]
        return cls(frames, axes.marginals, is_aligned)

    @property
    def n_rows(self) -> int:
        return len(self.frames[0].points)

    @property
    def n_outputs(self) -> int:
        return self.frames[0].weights.shape[1]

    @cached_property
    def n_centres(self) -> int:
        return sum(frame.n_centres for frame in self.frames)

    @cached_property
    def normal(self) -> Array:
        """Mark the normal axes, (r,)."""
        return np.array([marginal.is_normal for marginal in self.marginals])

    @cached_property
    def widths(self) -> Array:
        """The largest width of each axis in any frame, (N or 1, r)."""
        widths = self.frames[0].widths
        for frame in self.frames[1:]:
            widths = np.maximum(widths, frame.widths)
        return widths

    @cached_property
    def roundings(self) -> float:
        """How many roundings a centre's contribution typically suffers."""
        return 4 + self.n_centres**0.5 / 4 + max(frame.slack for frame in self.frames)
