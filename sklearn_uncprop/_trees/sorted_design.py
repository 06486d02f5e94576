"""The points at which all rows' boxes are evaluated."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._forms.trees.points import PIECE, SortedPoints
from .._surrogate.design import Design
from .._typing import Array


@dataclass(frozen=True)
class Piece:
    points: SortedPoints
    weights: Array
    z: Array  # (n, r), in the design's order and precision
    spare: Array  # (spare axes, n), the normal values of those after the first r


@dataclass(frozen=True)
class SortedDesign:
    """A design, in sorted pieces. It keeps them for other rows, while it has room."""

    design: Design
    n_axes: int  # without any spare ones

    def between(self, start: int, stop: int) -> Iterator[Piece]:
        """Both ends are 0 or powers of 2."""
        while start < stop:
            end = max(2 * start, PIECE)
            size = (end - start) * (self.n_axes**2 // 2 + 2 * self.n_axes + 2)
            make = partial(self._sorted, start, end)
            yield from self.design.remembered(
                ("sorted", start, self.n_axes), size, make
            )
            start = end

    def _sorted(self, start: int, stop: int) -> list[Piece]:
        z, weights, g = map(np.concatenate, zip(*self.design.points(start, stop)))
        pieces = []
        for first in range(0, stop - start, PIECE):
            own = slice(first, first + PIECE)
            own_z = z[own, : self.n_axes]
            spare = g[own, self.n_axes :].T.copy()
            pieces.append(Piece(SortedPoints.of(own_z), weights[own], own_z, spare))
        return pieces
