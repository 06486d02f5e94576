"""An RBF expansion as a term of a form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs import Axes
from ..._typing import Array, Matrix
from .. import monomials
from ..form import NonPolynomialTerm, Term, dense
from ..query import FormMoments, Query, SobolQuery
from .along import by_recurrence
from .averaging import sobol_moments
from .conditioned import conditioned_moments, conditioned_shares
from .expansion import Expansion
from .placed import PlacedExpansion, merged, mixture_of
from .principal_axes import entangled
from .selection import mixture_moments
from .series import project

_PRECISE_UP_TO = 8  # outputs


def precisely(weights: Array) -> Array:
    """Prepare weights for scaling: rounding huge ones would undo their cancellation."""
    return (
        weights.astype(np.longdouble) if weights.shape[1] <= _PRECISE_UP_TO else weights
    )


@dataclass(frozen=True)
class RBFTerm(NonPolynomialTerm):
    expansion: Expansion  # of the same weights; its tables serve all blocks of rows

    is_shareable = True

    @classmethod
    def of(
        cls, source: str, points: Array, slope: Array, expansion: Expansion
    ) -> "RBFTerm":
        return cls(source, points, slope, expansion.precise_weights, expansion)

    def mapped(self, matrix: Matrix) -> "RBFTerm":
        if matrix.shape[1] <= _PRECISE_UP_TO:
            matrix = precisely(dense(matrix))
        expansion = replace(self.expansion, precise_weights=self.weights @ matrix)
        return self.of(self.source, self.points, self.slope, expansion)

    @property
    def centres(self) -> Array:
        return self.expansion.centres

    @property
    def length_scale(self) -> Array:
        return self.expansion.length_scale

    @property
    def placed(self) -> PlacedExpansion:
        return PlacedExpansion(self.source, self.points, self.slope, self.expansion)

    def __call__(self, points: Array) -> Array:
        return self.expansion(points)

    def gradient(self) -> Array:
        return self.slope @ self.expansion.gradient(self.points)

    @classmethod
    def moments_of_sum(
        cls, terms: Sequence["RBFTerm"], axes: Axes, query: Query
    ) -> FormMoments:
        parts = merged([term.placed for term in terms])
        fixed = entangled([part.scaled_slope for part in parts], axes)
        if fixed.any():
            if isinstance(query, SobolQuery):
                return conditioned_shares(parts, axes, query, fixed)
            return conditioned_moments(parts, axes, query, fixed)
        mixture = mixture_of(parts, axes)
        if isinstance(query, SobolQuery):
            return sobol_moments(mixture, query)
        return mixture_moments(mixture, query)

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        placed = self.placed
        if entangled([placed.scaled_slope], axes).any():
            r = len(axes.marginals)
            c, _ = by_recurrence(placed, axes, np.ones(r, dtype=bool), degree, 1e-24)
            listed = monomials.exponents(r, degree), monomials.graded(r, degree)
            return c[:, :, monomials.find(*listed)], axes
        mixture = mixture_of([placed], axes)
        rotation = mixture.frames[0].rotation
        rotated = axes if rotation is None else axes.rotated(rotation)
        return project(mixture, degree), rotated


def placed_expansions(terms: Sequence[Term]) -> list[PlacedExpansion]:
    """Pick the RBF terms among those of a form."""
    return [term.placed for term in terms if isinstance(term, RBFTerm)]
