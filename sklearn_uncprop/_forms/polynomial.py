"""Polynomials in the inputs.

Substituting y = point + z @ B gives a polynomial in the independent axes z. Rewritten
in their orthonormal polynomials, its variance is the sum of its squared coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._blocks import blocks
from .._errors import unsupported
from .._inputs import Axes
from .._marginals import Marginal
from .._typing import Array, Matrix
from . import monomials
from .form import Form, NonPolynomialTerm, Term, dense
from .query import EPS, EXTENDED_EPS, FormMoments, Query

MAX_DEGREE = 30
MAX_WORKSPACE = 10_000_000  # numbers held while one row is expanded
_BLOCK = 2**18
# An expansion makes many temporaries. Larger ones leave the cache, and take new pages.
_EXPANSION_BLOCK = 2**15


def workspace(n_features: int, n_axes: int, degree: int) -> int:
    """Count the numbers that ``_substitute`` holds at once for one row and output."""
    return (max(n_features, n_axes) + 1) * max(
        monomials.count(n_axes, done) * monomials.count(n_features, degree - 1 - done)
        for done in range(degree)
    )


def check_size(source: str, n_features: int, n_axes: int, degree: int) -> None:
    if degree > MAX_DEGREE or workspace(n_features, n_axes, degree) > MAX_WORKSPACE:
        raise unsupported(
            f"{source} is too large to expand: degree {degree} in {n_features} "
            f"features, {n_axes} of them uncertain, is past the limit of degree "
            f"{MAX_DEGREE} and {MAX_WORKSPACE:,} intermediate coefficients"
        )


@dataclass(frozen=True)
class PolynomialTerm(Term):
    """Σ weights · monomials(y)."""

    degree: int
    #: Like ``weights``: each is uncertain by one rounding of this magnitude.
    magnitudes: Matrix

    is_shareable = True

    @classmethod
    def of_powers(
        cls, source: str, points: Array, slope: Array, powers: Array
    ) -> "PolynomialTerm":
        """Make one output for each monomial in ``powers``, (k, p)."""
        degree = max(1, int(powers.sum(axis=1).max()))
        rows = monomials.position_of_exponents(powers, degree)
        shape = monomials.count(points.shape[1], degree), len(rows)
        entries = np.ones(len(rows)), rows, np.arange(len(rows) + 1)
        weights = sparse.csc_array(entries, shape=shape)
        return cls(source, points, slope, weights, degree, weights)

    @classmethod
    def of_kernel(
        cls,
        source: str,
        points: Array,
        slope: Array,
        vectors: Array,
        dual: Array,
        degree: int,
    ) -> "PolynomialTerm":
        """Expand Σ_i dual_i (vectors_i · (1, y))^degree by the multinomial theorem."""
        check_size(source, points.shape[1], len(slope), degree)
        orderings = monomials.orderings(points.shape[1], degree)[:, None]

        def summed(vectors: Array, dual: Array) -> Array:
            total = np.zeros((len(orderings), dual.shape[1]), dtype=vectors.dtype)
            for rows in blocks(len(dual), _BLOCK / len(orderings)):
                total += monomials.evaluate(vectors[rows], degree).T @ dual[rows]
            return (orderings * total).astype(np.float64)

        weights = summed(vectors, dual)
        magnitudes = summed(np.abs(vectors), np.abs(dual))
        if np.median(np.abs(weights) - 1e-4 * magnitudes) < 0:
            weights = summed(vectors.astype(np.longdouble), dual)
            magnitudes = np.abs(weights) + magnitudes * (EXTENDED_EPS / EPS)
        return cls(source, points, slope, weights, degree, magnitudes)

    def mapped(self, matrix: Matrix) -> "PolynomialTerm":
        magnitudes = self.magnitudes @ abs(matrix)
        return replace(self, weights=self.weights @ matrix, magnitudes=magnitudes)

    def __call__(self, points: Array) -> Array:
        symbols = np.column_stack([np.ones(len(points)), points])
        return np.vstack(
            [
                monomials.evaluate(symbols[rows], self.degree) @ self.weights
                for rows in blocks(len(symbols), _BLOCK / self.weights.shape[0])
            ]
        )

    def gradient(self) -> Array:
        n_features = self.points.shape[1]
        weights = dense(self.weights)
        if self.degree == 1:
            return np.repeat([self.slope @ weights[1:]], len(self.points), axis=0)
        # Open one slot of the symmetric tensor, and fill the others with the point.
        tensor = weights / monomials.orderings(n_features, self.degree)[:, None]
        opened = (
            self.slope @ tensor[monomials.extensions(n_features, self.degree)[:, 1:]]
        )
        opened *= (
            self.degree
            * monomials.orderings(n_features, self.degree - 1)[:, None, None]
        )
        derivative = replace(
            self, weights=opened.reshape(len(opened), -1), degree=self.degree - 1
        )
        return derivative(self.points).reshape(-1, *opened.shape[1:])

    def in_axes(self, axes: Axes) -> tuple[Array, Array]:
        """Return the coefficients in z, (N, k, J), and their magnitudes."""
        directions = axes.through(self.slope)
        n_rows, n_features = self.points.shape
        change = np.zeros((n_rows, n_features + 1, directions.shape[1] + 1))
        change[:, 0, 0] = 1
        change[:, 1:, 0] = self.points
        change[:, 1:, 1:] = directions.transpose(0, 2, 1)
        result = _substitute(dense(self.weights), change, self.degree)
        magnitudes = _substitute(dense(self.magnitudes), np.abs(change), self.degree)
        return result, magnitudes


def _substitute(weights: Array, change: Array, degree: int) -> Array:
    """Rewrite Σ weights · monomials(y) for (1, y) = change @ (1, z).

    The polynomial is a symmetric tensor with ``degree`` slots. They change basis one
    at a time, and both the changed and the unchanged slots are stored without
    their permutations.
    """
    n_rows = len(change)
    n_features = change.shape[1] - 1
    n_axes = change.shape[2] - 1
    n_outputs = weights.shape[1]
    tensor = (weights.T / monomials.orderings(n_features, degree))[None, :, None, :]
    for done in range(degree):  # tensor: (N, k, changed slots, unchanged slots)
        extensions = monomials.extensions(n_features, degree - done)
        opened = tensor.take(extensions, axis=3)  # contiguous, unlike indexing
        changed = opened.reshape(len(opened), -1, n_features + 1) @ change
        changed = changed.reshape(n_rows, n_outputs, *opened.shape[2:4], n_axes + 1)
        parents, last = monomials.factorisation(n_axes, done + 1)
        tensor = changed.swapaxes(3, 4)[:, :, parents, last]
    return tensor[..., 0] * monomials.orderings(n_axes, degree)


@lru_cache(maxsize=16)
def _orthonormal_basis(marginals: tuple[Marginal, ...], degree: int) -> Matrix:
    """Return the sparse matrix that takes monomials in z to orthonormal products."""
    symbols = monomials.tuples(len(marginals), degree)
    total = sparse.eye_array(len(symbols), format="csr")
    for symbol, marginal in enumerate(marginals, start=1):
        table = marginal.power_coefficients(degree)
        is_axis = symbols == symbol
        power = is_axis.sum(axis=1)
        copy = is_axis.cumsum(axis=1)
        # z^power contributes to each lower order; lowering turns copies into 1s.
        rows, lower = np.nonzero(table[power])
        dropped = is_axis[rows] & (copy[rows] > lower[:, None])
        columns = monomials.position(np.where(dropped, 0, symbols[rows]))
        entries = table[power[rows], lower], (rows, columns)
        total = total @ sparse.csr_array(entries, shape=total.shape)
    return total


@dataclass(frozen=True)
class PolynomialPart:
    """The affine part of a form together with all its polynomial terms."""

    slope: Array  # (u, k)
    terms: Sequence[PolynomialTerm]

    @classmethod
    def of(cls, form: Form) -> "PolynomialPart":
        terms = [term for term in form.terms if isinstance(term, PolynomialTerm)]
        return cls(dense(form.slope), terms)

    @property
    def is_zero(self) -> bool:
        return not (self.terms or self.slope.any())

    @property
    def degree(self) -> int:
        return max((term.degree for term in self.terms), default=1)

    def numbers_per_row(self, n_axes: int) -> int:
        """Count what ``coefficients`` holds at once."""
        sizes = [workspace(t.points.shape[1], n_axes, t.degree) for t in self.terms]
        return self.slope.shape[1] * max([n_axes + 1, *sizes])

    def coefficients(self, axes: Axes, rows: slice) -> tuple[Array, Array]:
        """Expand these rows, as a term's ``project`` does; add rounding errors."""
        n_axes = len(axes.marginals)
        degree = self.degree
        shape = rows.stop - rows.start, self.slope.shape[1]
        result, magnitudes = np.zeros((2, *shape, monomials.count(n_axes, degree)))

        def places(own_degree: int) -> Array:
            padding = (0, 0), (degree - own_degree, 0)
            symbols = np.pad(monomials.tuples(n_axes, own_degree), padding)
            return monomials.position(symbols)

        result[:, :, places(1)[1:]] = axes.through(self.slope).transpose(0, 2, 1)
        magnitudes += np.abs(result)
        for term in self.terms:
            own, own_magnitudes = term[rows].in_axes(axes)
            where = slice(None) if term.degree == degree else places(term.degree)
            result[:, :, where] += own
            magnitudes[:, :, where] += own_magnitudes
        if degree > 1:
            basis = _orthonormal_basis(axes.marginals, degree)
            flat = -1, result.shape[2]
            result = (result.reshape(flat) @ basis).reshape(result.shape)
            magnitudes = (magnitudes.reshape(flat) @ abs(basis)).reshape(result.shape)
        return result, EPS * (degree + 1) * magnitudes

    def moments(
        self, n_rows: int, axes: Axes, query: Query, others: Sequence[NonPolynomialTerm]
    ) -> FormMoments:
        """Return its moments, plus its covariances with the ``others``."""
        n_axes = len(axes.marginals)
        total = FormMoments.zeros(n_rows, self.slope.shape[1], query)
        indices = monomials.exponents(n_axes, self.degree)[1:]
        for rows in blocks(n_rows, _EXPANSION_BLOCK / self.numbers_per_row(n_axes)):
            block_axes = axes[rows]
            full, noise = self.coefficients(block_axes, rows)
            own = full[:, :, 1:]
            noise = noise[:, :, 1:]
            second = query.pair(own, own, indices)
            for other in others:
                theirs, rotated = other[rows].project(block_axes, self.degree)
                ours = full
                if rotated is not block_axes:
                    ours, _ = self.coefficients(rotated, rows)
                cross = query.pair(ours[:, :, 1:], theirs[:, :, 1:], indices)
                second += query.symmetrised(cross)
            error = np.sum(noise * (2 * np.abs(own) + noise), axis=2)
            total[rows] = FormMoments(full[:, :, 0], second, query.per_variance(error))
        return total
