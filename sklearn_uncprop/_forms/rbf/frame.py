"""Where the centres lie, seen from each row along its independent axes.

In length scales, let centre i have the offset d_ia along axis a, and the squared
distance ρ_i in the directions that no axis moves. With the axes' widths σ_a,

    k_i(z) = exp(−ρ_i / 2) Π_a exp(−(d_ia − σ_a z_a)² / 2).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs import rows_of
from ..._marginals import Marginal
from ..._typing import Array, Rows
from ..query import EPS
from . import costs
from .expansion import MAX_SLACK, Expansion


@dataclass(frozen=True)
class Frame:
    """One expansion and its axes, for N rows."""

    expansion: Expansion
    points: Array  # (N, p)
    directions: Array  # (N or 1, r, p), orthonormal
    widths: Array  # (N or 1, r), σ
    rotation: Array | None  # (N or 1, r, r), the caller's z = rotation @ this frame's

    def __getitem__(self, rows: Rows) -> "Frame":
        return Frame(
            self.expansion,
            self.points[rows],
            rows_of(self.directions, rows),
            rows_of(self.widths, rows),
            None if self.rotation is None else rows_of(self.rotation, rows),
        )

    def weights(self, dtype: type) -> Array:
        is_long = dtype is np.longdouble
        return self.expansion.precise_weights if is_long else self.expansion.weights

    @cached_property
    def scaled_points(self) -> Array:
        return self.expansion.scaled(self.points)

    @cached_property
    def is_complete(self) -> bool:
        """Whether the axes span all directions, so that ρ is zero."""
        spanned = np.einsum("nrp,nrp->n", self.directions, self.directions)
        return bool(spanned.min() > self.points.shape[1] - 0.5)

    @cached_property
    def slack(self) -> float:
        """Count the roundings of an exponent whose offsets come from matrix products.

        Those round in proportion to the coordinates, and not to the offsets.
        """
        # A distant mean matters only as far as its axes reach back to the centres.
        distance = min(np.abs(self.scaled_points).max(), 10 * self.widths.max())
        radius = self.expansion.radius + float(distance)
        return radius if self.is_complete else radius + 2 * radius**2

    @property
    def roundings(self) -> float:
        if self.slack <= MAX_SLACK:
            return self.slack
        return min(self.slack, 10 * float(self.widths.max()))

    @cached_property
    def _common_offsets(self) -> Array:
        """The offsets from the origin, (r, n), if all rows have the same directions."""
        return self.directions[0] @ self.expansion.table[:-2]

    def locate(
        self, rows: slice, centres: slice, dtype: type
    ) -> tuple[Array, Array | None]:
        """Return new arrays: d, (r, N, n), and ρ, (N, n) or None where it is zero."""
        directions = rows_of(self.directions, rows)
        if self.slack > MAX_SLACK or dtype is np.longdouble:
            gaps: Array = self.expansion.centres[centres].T.astype(dtype)
            gaps = gaps - self.points[rows, :, None]
            gaps /= self.expansion.length_scale[:, None]  # (N, p, n)
            along = directions @ gaps
            d = along.transpose(1, 0, 2).copy()
            if self.is_complete:
                return d, None
            gaps -= directions.transpose(0, 2, 1) @ along
            return d, np.einsum("npi,npi->ni", gaps, gaps)

        x = self.scaled_points[rows]
        table = self.expansion.table[:, centres]
        along = np.einsum("nap,np->an", directions, x)[:, :, None]
        if len(self.directions) == 1:
            d = self._common_offsets[:, None, centres] - along
        else:
            left = np.concatenate([directions.swapaxes(0, 1), -along], axis=2)
            d = (left.reshape(along.size, -1) @ table[:-1]).reshape(*left.shape[:2], -1)
        if self.is_complete:
            return d, None
        left = np.column_stack([-2 * x, np.einsum("np,np->n", x, x), np.ones(len(x))])
        rho = left @ table
        rho -= np.einsum("ani,ani->ni", d, d)
        return d, rho


@dataclass(frozen=True)
class Mixture:
    """The frames of a sum of expansions, for the same rows."""

    frames: list[Frame]
    marginals: tuple[Marginal, ...]  # (r,)
    #: Whether all frames have the same rotation, and so the same axes z.
    is_aligned: bool
    #: Whether the frames can locate the centres in extended precision.
    allows_extended: bool = True

    def __getitem__(self, rows: Rows) -> "Mixture":
        return replace(self, frames=[frame[rows] for frame in self.frames])

    @property
    def n_rows(self) -> int:
        return len(self.frames[0].points)

    @property
    def n_outputs(self) -> int:
        return self.frames[0].expansion.weights.shape[1]

    @cached_property
    def n_centres(self) -> int:
        return sum(len(frame.expansion.centres) for frame in self.frames)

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
    def largest_widths(self) -> Array:
        """The largest width of each axis in any frame and row, (r,)."""
        return self.widths.max(axis=0)

    @cached_property
    def non_normal_widths(self) -> list[float]:
        """The largest widths of the axes that are not normal."""
        return self.largest_widths[~self.normal].tolist()

    @property
    def n_pairs(self) -> float:
        return self.n_centres**2 / 2

    @property
    def work_of_norm(self) -> float:
        """The work of finding the expansions' ``norm``, in the units of ``costs``."""
        return (6 * costs.PASS + self.n_outputs) * self.n_centres**2

    @cached_property
    def roundings(self) -> float:
        """How many roundings a centre's contribution typically suffers."""
        return 4 + self.n_centres**0.5 / 4 + max(f.roundings for f in self.frames)

    def rounding_error(self, variances: Array, noise: Array, eps: float) -> Array:
        """Turn independent errors in the centres' terms into an error of the variance.

        ``noise`` is Σ_i α_i² Var(k_i): the variance if the terms did not cancel.
        """
        deviation = 2 * eps * self.roundings * np.sqrt(noise)
        variances = np.abs(variances)
        return deviation * (2 * np.sqrt(variances) + deviation) + 8 * EPS * variances

    def pair_rounding_error(self, variances: Array, noise: Array, eps: float) -> Array:
        """Add the rounding of each pair's own term, which squares the weights."""
        own = eps * (8 + self.n_centres**0.5) * noise
        return own + self.rounding_error(variances, noise, eps)
