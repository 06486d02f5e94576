"""Each row's series along the axes that it may share with other rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._inputs import Uncertainty
from .._marginals import NORMAL
from .._typing import Array
from . import affine, monomials
from .form import Form, dense
from .polynomial import PolynomialPart, PolynomialTerm, check_size
from .query import Estimate, blocks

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
    form: Form, uncertainty: Uncertainty, moments: Estimate, accuracy: float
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
        for rows in blocks(
            n_rows, _BLOCK / (k * len(uncertainty.columns) * len(uncertainty.causes))
        ):
            c, own = _affine(
                dense(form.slope), uncertainty[rows], rows.stop - rows.start
            )
            yield rows, RowSeries(moments.mean[rows], c, own, zeros[rows], zeros[rows])
    else:
        yield from _nonlinear(form, uncertainty, moments, accuracy)


def _affine(slope: Array, uncertainty: Uncertainty, n_rows: int) -> tuple[Array, Array]:
    k = slope.shape[1]
    parts, own = [], np.zeros((n_rows, k, k))
    for places, cause in zip(uncertainty.places, uncertainty.causes):
        if cause.groups is None:
            own += affine.due_to(cause, slope[places])
        elif len(places):  # only the covariance matters, so any shape may correlate
            axes = replace(cause, marginals=(NORMAL,) * len(places)).axes
            moves = axes.through(slope[places])
            parts.append(np.broadcast_to(moves, (n_rows, *moves.shape[1:])))
    return np.concatenate(parts, axis=1).transpose(0, 2, 1), own


def _nonlinear(
    form: Form, uncertainty: Uncertainty, moments: Estimate, accuracy: float
) -> Iterator[tuple[slice, RowSeries]]:
    polynomials = [term for term in form.terms if isinstance(term, PolynomialTerm)]
    others = [term for term in form.terms if not isinstance(term, PolynomialTerm)]
    part, wanted = (
        PolynomialPart(dense(form.slope), polynomials),
        uncertainty.shared_axes,
    )
    (n_rows, k), n_shared = moments.mean.shape, int(wanted.sum())
    for term in polynomials:
        check_size(term.source, term.points.shape[1], len(wanted), term.degree)

    variances = moments.second.diagonal(axis1=1, axis2=2)
    allowed = accuracy * np.maximum(variances, 0).mean(axis=0)
    degree, dropped = part.degree, np.zeros(k)
    if others:
        needed, dropped = type(others[0]).degree_along(others, uncertainty, allowed)
        degree = max(degree, needed)
    n_terms = monomials.count(n_shared, degree)
    at_once = _BLOCK / (k * n_terms + len(wanted) * len(uncertainty.columns))
    for rows in blocks(n_rows, min(at_once, 4 * part.rows_per_block(len(wanted)))):
        block, lost = uncertainty[rows], dropped
        c = np.zeros((rows.stop - rows.start, k, n_terms))
        if polynomials or part.slope.any():
            orders = monomials.exponents(len(wanted), part.degree)
            kept = np.flatnonzero(~orders[:, ~wanted].any(axis=1))
            places = monomials.find(
                orders[kept][:, wanted], monomials.graded(n_shared, degree)
            )
            c[:, :, places] = part.coefficients(block.by_cause, rows)[0][:, :, kept]
        for other in others:
            found, error = other[rows].series_along(block, degree, allowed)
            c, lost = c + found, lost + error
        c = c[:, :, 1:]
        moves = block.by_cause.factor.any(axis=1)  # (N or 1, r)
        lost = lost * moves[:, wanted].any(axis=1, keepdims=True) + np.zeros(
            c.shape[:2]
        )
        # If a row has no error of its own, the difference is all truncation.
        has_own = moves[:, ~wanted].any(axis=1, keepdims=True)
        own = (moments.second[rows] - c @ c.transpose(0, 2, 1)) * has_own[:, :, None]
        yield (
            rows,
            RowSeries(moments.mean[rows], c, own, moments.error[rows] * has_own, lost),
        )
