"""An RBF expansion as a term of a form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._inputs import Axes
from ..._typing import Array, Matrix
from ..form import Term, dense
from ..query import Estimate, Query, SobolQuery
from .averaging import sobol_moments
from .geometry import Expansion, Mixture
from .principal_axes import are_perpendicular
from .projection import project
from .selection import mixture_moments

_PRECISE_UP_TO = 8  # outputs


def precisely(weights: Array) -> Array:
    """Prepare weights for scaling: rounding huge ones would undo their cancellation."""
    return (
        weights.astype(np.longdouble) if weights.shape[1] <= _PRECISE_UP_TO else weights
    )


@dataclass(frozen=True)
class RBFTerm(Term):
    centres: Array  # (n, p)
    length_scale: Array  # (p,)
    #: Whether the term is the change of the expansion from its value at the mean.
    is_change: bool = False

    def mapped(self, matrix: Matrix) -> "RBFTerm":
        if matrix.shape[1] <= _PRECISE_UP_TO:
            return replace(self, weights=self.weights @ precisely(dense(matrix)))
        return replace(self, weights=self.weights @ matrix)

    @cached_property
    def expansion(self) -> Expansion:
        return Expansion(self.centres, self.length_scale, self.weights)

    def at_mean(self) -> Array:
        if self.is_change:
            return np.zeros((len(self.points), self.weights.shape[1]))
        return self.expansion(self.points)

    def gradient(self) -> Array:
        return self.slope @ self.expansion.gradient(self.points)

    def keeps_axes_apart(self) -> bool:
        return are_perpendicular(self.slope / self.length_scale)

    @classmethod
    def evaluate(cls, terms: Sequence["RBFTerm"], axes: Axes, query: Query) -> Estimate:
        merged = _merged(terms)
        if isinstance(query, SobolQuery):
            result = sobol_moments(
                lambda rows: _mixture([t[rows] for t in merged], axes[rows]), query
            )
        else:
            result, _ = mixture_moments(_mixture(merged, axes), query)
        for term in terms:
            if term.is_change:
                result.mean -= term.expansion(term.points)
        return result

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        mixture = _mixture([self], axes)
        rotation = mixture.frames[0].rotation
        rotated = axes if rotation is None else axes.rotated(rotation)
        return project(mixture, degree), rotated


def _mixture(terms: Sequence[RBFTerm], axes: Axes) -> Mixture:
    parts = [(t.source, t.expansion, t.points, t.slope) for t in terms]
    return Mixture.of(parts, axes)


def _merged(terms: Sequence[RBFTerm]) -> list[RBFTerm]:
    """Join terms that differ only in centres and weights, as ensemble members may."""
    merged: list[RBFTerm] = []
    for term in terms:
        for i, other in enumerate(merged):
            if all(
                np.array_equal(getattr(term, name), getattr(other, name))
                for name in ("length_scale", "slope", "points")
            ):
                stacked = np.vstack([other.centres, term.centres])
                centres, where = np.unique(stacked, axis=0, return_inverse=True)
                both = np.vstack([other.weights, term.weights])
                weights = np.zeros((len(centres), both.shape[1]), both.dtype)
                np.add.at(weights, where.ravel(), both)
                merged[i] = replace(other, centres=centres, weights=weights)
                break
        else:
            merged.append(term)
    return merged
