"""What a linear fit does to errors, with no matrix of all pairs of rows.

The fit's coefficients are B' y, in a basis Φ. So errors with the covariance V give the
coefficients the covariance B' V B, and leave residuals r = M y, with M = I − Φ B'.
A sum of squares r' T r then has the expectation

    tr(T M V M') = tr(T V) − 2 tr(Φ' T V B) + tr(Φ' T Φ · B' V B).
"""

from dataclasses import dataclass

import numpy as np

from .._inputs import INDEPENDENT, RowRelation
from .._typing import Array


@dataclass(frozen=True)
class Pattern:
    """The matrix D R D between the n rows, for a diagonal D and a relation R."""

    scale: Array  # (n,), D
    relation: RowRelation = INDEPENDENT

    def times(self, x: Array) -> Array:
        """Multiply x, (n, p)."""
        scale = self.scale[:, None]
        one_group = np.zeros(len(x), dtype=np.intp)
        return scale * self.relation.times(scale * x, one_group)

    def square(self, x: Array) -> float:
        """Return x' D R D x, for x, (n,)."""
        return float(x @ self.times(x[:, None])[:, 0])

    def trace_with(self, other: "Pattern") -> float:
        relation: RowRelation = INDEPENDENT
        if self.relation.is_shared and other.relation.is_shared:
            relation = self.relation.entrywise(other.relation)
        return Pattern(self.scale, relation).square(other.scale)


@dataclass(frozen=True)
class Source:
    """A covariance V of the errors, as the fit sees it."""

    pattern: Pattern
    through_fit: Array  # (n, p), V B
    of_coefficients: Array  # (p, p), B' V B


@dataclass(frozen=True)
class SumOfSquares:
    """r' T r."""

    pattern: Pattern
    of_basis: Array  # (n, p), T Φ
    gram: Array  # (p, p), Φ' T Φ

    def expected(self, source: Source) -> float:
        direct = self.pattern.trace_with(source.pattern)
        absorbed = np.einsum("np,np->", self.of_basis, source.through_fit)
        added = np.sum(self.gram * source.of_coefficients)
        return float(direct - 2 * absorbed + added)


@dataclass(frozen=True)
class Smoother:
    """A weighted fit, B = W Φ S, in a basis for which Φ' W Φ = I."""

    basis: Array  # (n, p), Φ
    weights: Array  # (n,), W
    shrinkage: Array  # (p,), S; ones for least squares

    @classmethod
    def of_level(cls, scale: Array) -> "Smoother":
        """Fit one multiple of ``scale``, to values whose errors grow with it."""
        return cls(scale[:, None] / np.sqrt(len(scale)), scale**-2.0, np.ones(1))

    @property
    def dof(self) -> float:
        """Of the residuals: n − rank, for least squares."""
        used = np.sum(self.shrinkage * (2 - self.shrinkage))
        return float(np.count_nonzero(self.weights) - used)

    def coefficients(self, y: Array) -> Array:
        return self.shrinkage * ((self.weights * y) @ self.basis)

    def source(self, pattern: Pattern) -> Source:
        B = self.basis * self.shrinkage
        B *= self.weights[:, None]
        through_fit = pattern.times(B)
        return Source(pattern, through_fit, B.T @ through_fit)

    def sum_of_squares(self, pattern: Pattern) -> SumOfSquares:
        of_basis = pattern.times(self.basis)
        return SumOfSquares(pattern, of_basis, self.basis.T @ of_basis)
