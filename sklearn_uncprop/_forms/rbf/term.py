"""An RBF expansion as a term of a form."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs import Axes, Uncertainty
from ..._typing import Array, Matrix
from .. import monomials
from ..form import Term, dense
from ..query import Estimate, Query, SobolQuery
from .along import MAX_TERMS, bounding_widths, by_features, by_recurrence
from .averaging import sobol_moments
from .conditioned import conditioned_moments, conditioned_shares
from .expansion import Expansion
from .frame import Frame, Mixture
from .principal_axes import as_they_are, entangled, principal_axes, turned_within
from .selection import mixture_moments
from .series import project
from .truncation import MAX_ORDER, dropped_by_degree

_PRECISE_UP_TO = 8  # outputs


def precisely(weights: Array) -> Array:
    """Prepare weights for scaling: rounding huge ones would undo their cancellation."""
    return (
        weights.astype(np.longdouble) if weights.shape[1] <= _PRECISE_UP_TO else weights
    )


@dataclass(frozen=True)
class RBFTerm(Term):
    expansion: Expansion  # of the same weights; its tables serve all blocks of rows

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

    def __call__(self, points: Array) -> Array:
        return self.expansion(points)

    def gradient(self) -> Array:
        return self.slope @ self.expansion.gradient(self.points)

    def turned(self, axes: Axes, members: Array) -> Axes:
        return turned_within(members, self.slope / self.length_scale, axes)

    def keeps_axes_apart(self, axes: Axes) -> bool:
        slope = self.slope / self.length_scale
        return as_they_are(slope, axes) is not None or bool(
            entangled([slope], axes).any()
        )

    @classmethod
    def evaluate(cls, terms: Sequence["RBFTerm"], axes: Axes, query: Query) -> Estimate:
        terms = _merged(terms)
        if (fixed := entangled(_slopes(terms), axes)).any():
            if isinstance(query, SobolQuery):
                return conditioned_shares(terms, axes, query, fixed)
            return conditioned_moments(terms, axes, query, fixed)
        mixture = _mixture(terms, axes)
        if isinstance(query, SobolQuery):
            return sobol_moments(mixture, query)
        return mixture_moments(mixture, query)

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        if entangled(_slopes([self]), axes).any():
            r = len(axes.marginals)
            c, _ = by_recurrence(self, axes, np.ones(r, dtype=bool), degree, 1e-24)
            listed = monomials.exponents(r, degree), monomials.graded(r, degree)
            return c[:, :, monomials.find(*listed)], axes
        mixture = _mixture([self], axes)
        rotation = mixture.frames[0].rotation
        rotated = axes if rotation is None else axes.rotated(rotation)
        return project(mixture, degree), rotated

    def widths(self, axes: Axes) -> Array:
        """Return how far each axis moves the argument at most, in length scales."""
        moves = axes.through(self.slope / self.length_scale)
        return np.linalg.norm(moves, axis=2).max(axis=0)

    def check_shareable(self) -> None:
        pass

    @classmethod
    def degree_along(
        cls, terms: Sequence["RBFTerm"], uncertainty: Uncertainty, allowed: Array
    ) -> tuple[int, Array]:
        axes = uncertainty.by_cause.only(uncertainty.shared_axes)
        marginals, widths = zip(*(bounding_widths(s, axes) for s in _slopes(terms)))
        squared_norm = sum(term._norm for term in terms) ** 2
        dropped = dropped_by_degree(marginals[0], np.max(widths, axis=0))[:, None]
        dropped, degree = dropped * squared_norm, 1
        while (dropped[degree] > allowed).any() and degree < MAX_ORDER:
            if monomials.count(len(axes.marginals), degree + 1) > MAX_TERMS:
                break
            degree += 1
        return degree, dropped[degree]

    @property
    def _norm(self) -> Array:
        """Bound ‖f‖, closely if the rows are enough to repay that."""
        expansion = self.expansion
        is_repaid = 10 * len(self.points) + 1000 > len(expansion.centres)
        return expansion.norm if is_repaid else expansion.weight_sums

    def series_along(
        self, uncertainty: Uncertainty, degree: int, allowed: Array
    ) -> tuple[Array, Array]:
        axes, wanted = uncertainty.by_cause, uncertainty.shared_axes
        features, squared_norm = uncertainty.axes, self._norm**2
        if features.factor is None and (axes.feature[wanted] >= 0).all():
            principal = as_they_are(self.slope / self.length_scale, features)
            if principal is not None:
                c = by_features(self, features, principal, axes, wanted, degree)
                return c, 0 * allowed
        accuracy = max(np.min(allowed / (squared_norm + 1e-300)), 1e-30)
        c, error = by_recurrence(self, axes, wanted, degree, accuracy)
        return c, error * squared_norm


def _slopes(terms: Sequence[RBFTerm]) -> list[Array]:
    return [term.slope / term.length_scale for term in terms]


def _mixture(terms: Sequence[RBFTerm], axes: Axes) -> Mixture:
    found, is_aligned = principal_axes(_slopes(terms), axes)
    frames = [Frame(t.expansion, t.points, *own) for t, own in zip(terms, found)]
    return Mixture(frames, axes.marginals, is_aligned)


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
                expansion = Expansion(centres, term.length_scale, weights)
                merged[i] = RBFTerm.of(other.source, term.points, term.slope, expansion)
                break
        else:
            merged.append(term)
    return merged
