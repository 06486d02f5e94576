"""Least squares in the orthonormal polynomials ψ_J of a design's axes.

All rows have the same points, so the normal equations are solved once for all of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from .._errors import UnsupportedModelError
from .._forms import monomials
from .._marginals import Marginal
from .._typing import Array
from .design import Design

_MAX_DEGREE = 24
_MAX_TERMS = 512  # but for a linear fit, which always has one for each axis
_MAX_POINTS = 4096  # likewise; more would not improve the fit
_MAX_NUMBERS = 2**24  # points × terms
_POINTS_PER_TERM = 2.2
_LEAST_EIGENVALUE = 0.03  # of ψ'Wψ, which is the identity if the points cover every ψ


@dataclass(frozen=True)
class Basis:
    marginals: tuple[Marginal, ...]
    orders: Array  # (J, r), by rising degree, from the constant on

    @classmethod
    def up_to(cls, marginals: tuple[Marginal, ...], n_terms: float) -> "Basis":
        """Take as many whole degrees as fit."""
        r = len(marginals)
        degree = 0
        while r and degree < _MAX_DEGREE and monomials.count(r, degree + 1) <= n_terms:
            degree += 1
        orders = monomials.graded(r, degree)
        if degree > 1:
            highest = {marginal: _highest_order(marginal) for marginal in marginals}
            orders = orders[(orders <= [highest[m] for m in marginals]).all(axis=1)]
        return cls(marginals, orders)

    @cached_property
    def degrees(self) -> Array:
        return self.orders.sum(axis=1, dtype=np.intp)

    @cached_property
    def _steps(self) -> list[tuple[int, int, int]]:
        """Each ψ_J but the first is an earlier one times one axis's polynomial."""
        places = {J.tobytes(): i for i, J in enumerate(self.orders)}
        steps = []
        for J in self.orders[1:].copy():
            axis = int(J.argmax())
            order = int(J[axis])
            J[axis] = 0
            steps.append((places[J.tobytes()], axis, order))
        return steps

    def slopes(self, c: Array) -> Array:
        """Turn coefficients, (M, J), into those of each axis's derivative, (M, r, J').

        They are Hermite's, and so a rough guide for other shapes. Each term is divided
        by the root of its degree, so that it counts by its variance.
        """
        terms, axes, lower = self._lowered
        slopes = np.zeros((len(c), len(self.marginals), lower.max(initial=0) + 1))
        shares = self.orders[terms, axes] / self.degrees[terms]
        slopes[:, axes, lower] = c[:, terms] * np.sqrt(shares)
        return slopes

    @cached_property
    def _lowered(self) -> tuple[Array, Array, Array]:
        """List each term and axis in it, and the term that is an order lower there."""
        places = {J.tobytes(): i for i, J in enumerate(self.orders)}
        terms, axes = np.nonzero(self.orders)
        orders = self.orders[terms]
        orders[np.arange(len(terms)), axes] -= 1
        return terms, axes, np.array([places[J.tobytes()] for J in orders], dtype=int)

    def __call__(self, z: Array) -> Array:
        """Evaluate at points (n, r), as (J, n)."""
        tables = [
            marginal.polynomials(x, top)[1:] if top > 1 else [x]
            for marginal, x, top in zip(
                self.marginals, z.T.copy(), self.orders.max(axis=0).tolist()
            )
        ]
        values = np.empty((len(self.orders), len(z)))
        values[0] = 1
        for out, (earlier, axis, order) in zip(values[1:], self._steps):
            np.multiply(values[earlier], tables[axis][order - 1], out=out)
        return values


def _highest_order(marginal: Marginal) -> int:
    try:
        b = marginal.recurrence[1]
    except UnsupportedModelError:
        return 1  # z itself, by its standardisation
    # Errors are judged by fourth powers, so a heavy tail allows half of its orders.
    return max(1, min(len(b) // 2, int(np.count_nonzero(b))))


@dataclass(frozen=True)
class LeastSquares:
    basis: Basis
    values: Array  # (J, n), ψ at the points
    solver: Array  # (n, J), W ψ' (ψ W ψ')⁻¹

    @cached_property
    def _inflation(self) -> Array:
        """1 / (1 − leverage): from a residual to that of a fit without the point."""
        return 1 / np.maximum(1 - np.einsum("jn,nj->n", self.values, self.solver), 1e-6)

    def fit(self, f: Array) -> tuple[Array, Array]:
        """Return c, (N, k, J), and the leave-one-out residuals, for f, (N, k, n)."""
        flat = f.reshape(-1, f.shape[2])
        c = flat @ self.solver
        residuals = (flat - c @ self.values) * self._inflation
        return c.reshape(*f.shape[:2], -1), residuals.reshape(f.shape)


def least_squares(design: Design, n_points: int) -> LeastSquares | None:
    """Prepare the fullest fit to a design's first points, if one is worth its cost."""
    linear = len(design.marginals) + 1
    n_terms = min(n_points / _POINTS_PER_TERM, max(_MAX_TERMS, linear))
    is_needless = n_points > max(_MAX_POINTS, 8 * linear)
    if is_needless or n_terms < linear or n_points * linear > _MAX_NUMBERS:
        return None
    return design.remembered(
        n_points,
        int(2 * n_points * n_terms),
        lambda: _solved(Basis.up_to(design.marginals, n_terms), design, n_points),
    )


def _solved(basis: Basis, design: Design, n_points: int) -> LeastSquares:
    z, weights, _ = design.first(n_points)
    psi = basis(z)
    weighted = psi * (weights / weights.sum())
    gram = weighted @ psi.T
    size = 1
    for more in np.cumsum(np.bincount(basis.degrees))[1:]:
        shifted = gram[:more, :more] - _LEAST_EIGENVALUE * np.eye(more)
        if linalg.lapack.dpotrf(shifted)[1]:  # it is not positive definite
            break
        size = more
    solver = linalg.solve(gram[:size, :size], weighted[:size], assume_a="pos").T
    return LeastSquares(Basis(basis.marginals, basis.orders[:size]), psi[:size], solver)
