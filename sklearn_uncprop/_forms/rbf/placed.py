"""An expansion at some rows, which is what the routines of this package work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs import Axes
from ..._typing import Array, Rows
from .expansion import Expansion
from .frame import Frame, Mixture
from .principal_axes import principal_axes


@dataclass(frozen=True)
class PlacedExpansion:
    """The function  expansion(points + e @ slope)  of the deviations e."""

    source: str  # the estimator it was read from, for messages
    points: Array  # (N, p)
    slope: Array  # (u, p)
    expansion: Expansion

    def __getitem__(self, rows: Rows) -> "PlacedExpansion":
        return replace(self, points=self.points[rows])

    @property
    def n_rows(self) -> int:
        return len(self.points)

    @property
    def n_outputs(self) -> int:
        return self.expansion.precise_weights.shape[1]

    @property
    def scaled_slope(self) -> Array:
        """The slope in length scales, (u, p)."""
        return self.slope / self.expansion.length_scale

    def widths(self, axes: Axes) -> Array:
        """Return how far each axis moves the argument at most, in length scales."""
        moves = axes.through(self.scaled_slope)
        return np.linalg.norm(moves, axis=2).max(axis=0)


def mixture_of(parts: Sequence[PlacedExpansion], axes: Axes) -> Mixture:
    """See each part along its principal axes. No axis may be ``entangled``."""
    principals, is_aligned = principal_axes([part.scaled_slope for part in parts], axes)
    frames = [
        Frame(part.expansion, part.points, *principal)
        for part, principal in zip(parts, principals)
    ]
    return Mixture(frames, axes.marginals, is_aligned)


def merged(parts: Sequence[PlacedExpansion]) -> list[PlacedExpansion]:
    """Join parts that differ only in centres and weights, as ensemble members may."""
    distinct: list[PlacedExpansion] = []
    for part in parts:
        for i, earlier in enumerate(distinct):
            if _have_one_argument(earlier, part):
                expansion = _sum(earlier.expansion, part.expansion)
                distinct[i] = replace(earlier, expansion=expansion)
                break
        else:
            distinct.append(part)
    return distinct


def _have_one_argument(first: PlacedExpansion, second: PlacedExpansion) -> bool:
    return (
        np.array_equal(first.expansion.length_scale, second.expansion.length_scale)
        and np.array_equal(first.slope, second.slope)
        and np.array_equal(first.points, second.points)
    )


def _sum(first: Expansion, second: Expansion) -> Expansion:
    """Add two expansions with the same length scales, keeping each centre once."""
    all_centres = np.vstack([first.centres, second.centres])
    all_weights = np.vstack([first.precise_weights, second.precise_weights])
    centres, places = np.unique(all_centres, axis=0, return_inverse=True)
    weights = np.zeros((len(centres), all_weights.shape[1]), all_weights.dtype)
    np.add.at(weights, places.ravel(), all_weights)
    return Expansion(centres, first.length_scale, weights)
