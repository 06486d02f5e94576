"""A model, or the first steps of one, as a function of the input deviations e."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np
from scipy import sparse

from .._containers import take_rows, to_floats
from .._errors import unsupported
from .._inputs import Axes
from .._typing import Array, Data, Matrix, Rows
from .query import FormMoments, Query

_DENSE_UP_TO = 128  # columns; wider selections and scalings are sparse
_T = TypeVar("_T", bound="Term")


@dataclass(frozen=True)
class Term(ABC):
    """Nonlinear basis functions of y = points + e @ slope, weighted into outputs."""

    source: str  # the estimator it was read from, for messages
    points: Array  # (N, p)
    slope: Array  # (u, p)
    weights: Matrix  # (basis functions, k)

    #: Whether ``shared_series`` can expand this family in errors that rows share.
    is_shareable: ClassVar[bool] = False

    def __getitem__(self: _T, rows: Rows) -> _T:
        return replace(self, points=self.points[rows])

    def mapped(self: _T, matrix: Matrix) -> _T:
        """Combine the outputs linearly, by a (k, new k) matrix."""
        return replace(self, weights=self.weights @ matrix)

    @abstractmethod
    def __call__(self, points: Array) -> Array:
        """Evaluate at any points y, (N, k)."""

    @abstractmethod
    def gradient(self) -> Array:
        """Differentiate with respect to e at 0, (N, u, k)."""

    def check_shareable(self) -> None:
        if not self.is_shareable:
            raise unsupported(
                f"{self.source} has no exact method for the covariance between rows "
                "that share an error"
            )


@dataclass(frozen=True)
class NonPolynomialTerm(Term):
    """A term whose series in the axes has no end, so that it needs its own routines.

    Polynomials need none: they join the affine part, in a ``PolynomialPart``.
    """

    @classmethod
    @abstractmethod
    def moments_of_sum(
        cls: type[_T], terms: Sequence[_T], axes: Axes, query: Query
    ) -> FormMoments:
        """Answer a query about a sum of terms of this class."""

    @abstractmethod
    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        """Expand in the orthonormal polynomials up to ``degree``.

        That is all that a polynomial's covariance with this term depends on. Returns
        coefficients, (N, k, J) in the order of ``monomials.exponents``, and the axes
        they refer to: normal axes may have been rotated.
        """


@dataclass(frozen=True)
class Form:
    """The function  values + e @ slope + Σ terms(e),  with p outputs.

    ``values`` comes from the estimator's own ``transform`` or ``predict``, so exact
    columns can hold anything, and offsets never meet the deviations. It leaves out
    the terms: each of those adds its whole value, and not only its change.
    """

    values: Data  # (N, p)
    slope: Matrix  # (u, p)
    terms: tuple[Term, ...] = ()
    #: (N, p), while reading: how far rounding may part the estimator from the form.
    rounding: Array | None = None

    @classmethod
    def of_inputs(cls, X: Data, columns: Array) -> "Form":
        return cls(X, selection(X.shape[1], columns).T)

    @property
    def width(self) -> int:
        return self.slope.shape[1]

    def uncertain(self) -> Array:
        """Mark the outputs that depend on the deviations, (p,)."""
        matrices = [self.slope, *(term.weights for term in self.terms)]
        sizes = [np.ravel(abs(matrix).sum(axis=0)) for matrix in matrices]
        return sum(sizes[1:], sizes[0]) != 0

    def mapped(self, values: Data, matrix: Matrix) -> "Form":
        """Apply the affine map with this linear part, which took us to ``values``."""
        terms = (term.mapped(matrix) for term in self.terms)
        kept = tuple(term for term in terms if abs(term.weights).sum() != 0)
        rounding = None if self.rounding is None else self.rounding @ abs(matrix)
        return Form(values, self.slope @ matrix, kept, rounding)

    def allowing(self, rounding: Array) -> "Form":
        if self.rounding is not None:
            rounding = self.rounding + rounding
        return Form(self.values, self.slope, self.terms, rounding)

    def at_mean(self) -> Array:
        """Evaluate at e = 0."""
        return sum((term(term.points) for term in self.terms), to_floats(self.values))

    def __getitem__(self, rows: Rows) -> "Form":
        terms = tuple(term[rows] for term in self.terms)
        return Form(take_rows(self.values, rows), self.slope, terms)

    def gradient(self) -> Array:
        """Differentiate with respect to e at 0, (N, u, p)."""
        shape = self.values.shape[0], *self.slope.shape
        return sum(
            (t.gradient() for t in self.terms),
            np.broadcast_to(dense(self.slope), shape),
        )

    def weight_squares(self) -> Array:
        """Sum each output's squared weights, (p,)."""
        squares = (
            np.ravel((t.weights**2).sum(axis=0)).astype(float) for t in self.terms
        )
        return sum(squares, np.zeros(self.width))

    def exact(self, values: Data) -> "Form":
        """Make a form of outputs that no deviation reaches."""
        shape = self.slope.shape[0], values.shape[1]
        is_small = shape[1] <= _DENSE_UP_TO
        return Form(values, np.zeros(shape) if is_small else sparse.csr_array(shape))


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def selection(width: int, columns: Array, scale: Array | float = 1.0) -> Matrix:
    """Return the (width, len(columns)) matrix that picks and scales columns."""
    count = len(columns)
    if width <= _DENSE_UP_TO:
        matrix = np.zeros((width, count))
        matrix[columns, np.arange(count)] = scale
        return matrix
    entries = np.ones(count) * scale, columns, np.arange(count + 1)
    return sparse.csc_array(entries, shape=(width, count))


def side_by_side(forms: Sequence[Form], values: Data) -> Form:
    """Concatenate the outputs of several forms, whose values make up ``values``."""
    edges = np.cumsum([0, *(form.width for form in forms)])
    placed = [
        form.mapped(values, selection(edges[-1], np.arange(start, stop)).T)
        for form, start, stop in zip(forms, edges, edges[1:])
    ]
    return summed(placed, values)


def summed(forms: Sequence[Form], values: Data) -> Form:
    """Add forms with the same outputs, whose values add up to ``values``."""
    slope = sum((form.slope for form in forms[1:]), forms[0].slope)
    terms = tuple(term for form in forms for term in form.terms)
    known = [form.rounding for form in forms if form.rounding is not None]
    return Form(values, slope, terms, sum(known[1:], known[0]) if known else None)
