"""Each row's series along the axes that it may share with other rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._blocks import blocks
from .._inputs import Uncertainty
from .._marginals import NORMAL
from .._typing import Array
from . import affine, monomials, rbf
from .form import Form, dense
from .polynomial import PolynomialPart, check_size
from .query import FormMoments
from .rbf.placed import PlacedExpansion

_BLOCK = 2**20  # coefficients held at once


@dataclass(frozen=True)
class RowSeries:
    mean: Array  # (N, k)
    c: Array  # (N, k, J), as monomials.graded lists them, but for the constant
    own: Array  # (N, k, k), the rest of the covariance, which no other row shares
    own_error: Array  # (N, k), of its diagonal
    dropped: Array  # (N, k), a bound on the Σ c_J² that c lacks

    @property
    def var(self) -> Array:
        own = self.own.diagonal(axis1=1, axis2=2)
        return np.maximum(own, 0) + np.einsum("nkj,nkj->nk", self.c, self.c)


def shared_series(
    form: Form, uncertainty: Uncertainty, moments: FormMoments, accuracy: float
) -> Iterator[tuple[slice, RowSeries]]:
    """Yield pieces of rows. A series may drop ``accuracy`` times a typical variance."""
    n_rows, k = moments.mean.shape
    zeros = np.zeros((n_rows, k))
    if not uncertainty.shared_causes:
        no_series = np.zeros((n_rows, k, 0))
        yield (
            slice(0, n_rows),
            RowSeries(moments.mean, no_series, moments.second, moments.error, zeros),
        )
    elif not form.terms:
        slope = dense(form.slope)
        for rows in blocks(n_rows, _BLOCK / (slope.size * len(uncertainty.causes))):
            c, own = _affine(slope, uncertainty[rows], rows.stop - rows.start)
            yield rows, RowSeries(moments.mean[rows], c, own, zeros[rows], zeros[rows])
    else:
        yield from _nonlinear(form, uncertainty, moments, accuracy)


@dataclass(frozen=True)
class Coefficients:
    """Those of a piece of rows."""

    rows: slice
    c: Array  # (rows, k, J), without the constant
    dropped: Array  # (k,), a bound on the Σ c_J² that c lacks


def shared_coefficients(
    form: Form, uncertainty: Uncertainty, allowed: Array
) -> Iterator[Coefficients]:
    """Yield the series alone. Each output's may drop its part of ``allowed``, (k,)."""
    if form.terms:
        yield from _nonlinear_coefficients(form, uncertainty, allowed)
        return
    slope = dense(form.slope)
    n_rows = form.values.shape[0]
    for rows in blocks(n_rows, _BLOCK / (slope.size * len(uncertainty.causes))):
        c = _affine_coefficients(slope, uncertainty[rows], rows.stop - rows.start)
        yield Coefficients(rows, c, np.zeros(form.width))


def _affine(slope: Array, uncertainty: Uncertainty, n_rows: int) -> tuple[Array, Array]:
    k = slope.shape[1]
    own = np.zeros((n_rows, k, k))
    for places, cause in zip(uncertainty.places, uncertainty.causes):
        if not cause.relation.is_shared:
            own += affine.due_to(cause, slope[places])
    return _affine_coefficients(slope, uncertainty, n_rows), own


def _affine_coefficients(slope: Array, uncertainty: Uncertainty, n_rows: int) -> Array:
    parts = []
    for places, cause in zip(uncertainty.places, uncertainty.causes):
        if cause.relation.is_shared and len(places):
            # Only the covariance matters, so any shape may correlate.
            axes = replace(cause, marginals=(NORMAL,) * len(places)).axes
            per_axis = axes.through(slope[places])  # (N or 1, axes, k)
            parts.append(np.broadcast_to(per_axis, (n_rows, *per_axis.shape[1:])))
    return np.concatenate(parts, axis=1).transpose(0, 2, 1)


def _nonlinear(
    form: Form, uncertainty: Uncertainty, moments: FormMoments, accuracy: float
) -> Iterator[tuple[slice, RowSeries]]:
    variances = moments.second.diagonal(axis1=1, axis2=2)
    allowed = accuracy * np.maximum(variances, 0).mean(axis=0)
    shared = uncertainty.shared_axes  # (r,)
    for piece in _nonlinear_coefficients(form, uncertainty, allowed):
        rows = piece.rows
        is_active = uncertainty[rows].by_cause.factor.any(axis=1)  # (N or 1, r)
        yield (
            rows,
            _row_series(moments[rows], piece.c, piece.dropped, is_active, shared),
        )


def _nonlinear_coefficients(
    form: Form, uncertainty: Uncertainty, allowed: Array
) -> Iterator[Coefficients]:
    """Add the series of a form's polynomial and of its RBF expansions.

    The polynomial's is exact. The expansions' is cut at one degree, and its terms may
    be integrated by a rule. Those two errors lie in different terms, so their squared
    norms add. Each may be ``allowed``.
    """
    for term in form.terms:
        term.check_shareable()
    polynomial = PolynomialPart.of(form)
    expansions = rbf.placed_expansions(form.terms)
    assert len(polynomial.terms) + len(expansions) == len(form.terms)
    shared = uncertainty.shared_axes  # (r,)
    n_rows, k = form.values.shape
    for term in polynomial.terms:
        check_size(term.source, term.points.shape[1], len(shared), term.degree)

    degree = polynomial.degree
    beyond_degree = np.zeros(k)
    if expansions:
        needed, beyond_degree = rbf.degree_along(expansions, uncertainty, allowed)
        degree = max(degree, needed)

    n_terms = monomials.count(int(shared.sum()), degree)
    numbers_per_row = max(
        k * n_terms + len(shared) * len(uncertainty.columns),
        polynomial.numbers_per_row(len(shared)),
    )
    for rows in blocks(n_rows, _BLOCK / numbers_per_row):
        block = uncertainty[rows]
        c = np.zeros((rows.stop - rows.start, k, n_terms))
        if not polynomial.is_zero:
            kept, places = _shared_places(shared, polynomial.degree, degree)
            in_all_axes, _ = polynomial.coefficients(block.by_cause, rows)
            c[:, :, places] = in_all_axes[:, :, kept]
        integration_error = _add_expansions(
            c, [placed[rows] for placed in expansions], block, degree, allowed
        )
        yield Coefficients(rows, c[:, :, 1:], beyond_degree + integration_error)


def _add_expansions(
    c: Array,
    expansions: Sequence[PlacedExpansion],
    uncertainty: Uncertainty,
    degree: int,
    allowed: Array,
) -> Array:
    """Add their series to c. Return a bound on the squared norm of the error, (k,).

    The errors of n expansions may all point one way, so it is their norms that add:
    the bound is (Σ √e)², and each e may be ``allowed`` / n².
    """
    error_norm = np.zeros(allowed.shape)
    for placed in expansions:
        each_allowed = allowed / len(expansions) ** 2
        series, error = rbf.series_along(placed, uncertainty, degree, each_allowed)
        c += series
        error_norm += np.sqrt(error)
    return error_norm**2


def _shared_places(
    shared: Array, polynomial_degree: int, degree: int
) -> tuple[Array, Array]:
    """Find a polynomial's terms in shared axes alone, and their places in a series."""
    orders = monomials.exponents(len(shared), polynomial_degree)
    kept = np.flatnonzero(~orders[:, ~shared].any(axis=1))
    in_series = monomials.graded(int(shared.sum()), degree)
    return kept, monomials.find(orders[kept][:, shared], in_series)


def _row_series(
    moments: FormMoments, c: Array, dropped: Array, is_active: Array, shared: Array
) -> RowSeries:
    """Add the rest of the moments. ``is_active``, (N or 1, r), marks a row's axes."""
    has_shared = is_active[:, shared].any(axis=1, keepdims=True)
    dropped = dropped * has_shared + np.zeros(c.shape[:2])
    # If a row has no error of its own, the difference is all truncation.
    has_own = is_active[:, ~shared].any(axis=1, keepdims=True)
    own = (moments.second - c @ c.transpose(0, 2, 1)) * has_own[:, :, None]
    return RowSeries(moments.mean, c, own, moments.error * has_own, dropped)
