"""Rows' polynomials in the axes of all causes, kept for use on whole tables."""

from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._estimate import MomentEstimate, merged
from .._forms import monomials
from .._forms.shared_series import RowSeries
from .._typing import Array
from .basis import Basis
from .doubling import Sampler
from .sample import Fit, Sample
from .sampled_moments import MomentJudge, at_rest

#: The numbers of tables for which ``out_of_reach`` is known.
TABLE_COUNTS = 4.0 ** np.arange(4, 10)
_REFITTED_UP_TO = 2**14  # points
_NUMBERS = 2**20


@dataclass(frozen=True, kw_only=True)
class RowPolynomials(MomentEstimate):
    """Each row's moments from its own sample, and its polynomial p."""

    centre: Array  # (N, k), the predictions at the means
    c: Array  # (N, k, J), of the changes from those
    #: (N, k, len(TABLE_COUNTS)), Var p − Var f in the tails that so many tables miss.
    out_of_reach: Array

    @property
    def var_of_p(self) -> Array:
        return np.sum(self.c[:, :, 1:] ** 2, axis=2)

    def series(self, basis: Basis, is_shared: Array) -> RowSeries:
        """``is_shared``, (r,), marks the axes that rows may have in common."""
        orders = basis.orders[1:]
        c = self.c[:, :, 1:]
        is_own = orders[:, ~is_shared].any(axis=1)
        listed = monomials.graded(int(is_shared.sum()), int(basis.degrees.max()))[1:]
        places = monomials.find(orders[~is_own][:, is_shared], listed)
        shared = np.zeros((*c.shape[:2], len(listed)))
        shared[:, :, places] = c[:, :, ~is_own]
        own = c[:, :, is_own] @ c[:, :, is_own].transpose(0, 2, 1)
        zeros = np.zeros(self.centre.shape)
        return RowSeries(self.centre + self.c[:, :, 0], shared, own, zeros, zeros)

    def deviations(self, basis: Basis, z: Array) -> Array:
        """Return p − E[p], (N, k, n), where each row has its own z, (N, n, r)."""
        n_rows, n_points, r = z.shape
        n_terms = len(basis.orders)
        p = np.empty((*self.centre.shape, n_points))
        for rows in blocks(n_rows, _NUMBERS / (n_terms * n_points)):
            count = rows.stop - rows.start
            psi = basis(z[rows].reshape(count * n_points, r))[1:]
            psi = psi.reshape(n_terms - 1, count, n_points).transpose(1, 0, 2)
            p[rows] = self.c[rows, :, 1:] @ psi
        return p


def fit_polynomials(basis: Basis, sampler: Sampler) -> RowPolynomials:
    """Sample the rows as for their moments, and keep their polynomials in ``basis``."""
    response = sampler.response
    c = np.zeros((*response.centre.shape, len(basis.orders)))
    out_of_reach = np.zeros((*response.centre.shape, len(TABLE_COUNTS)))
    moment_judge = MomentJudge(sampler.rtol, with_cov=True)

    def judge(sample: Sample) -> MomentEstimate:
        # A rough row loses its polynomial at some point. Then the last one stays.
        if sample.polynomial is not None and sample.size <= _REFITTED_UP_TO:
            kept = _truncated(sample.polynomial, sample.weights, basis)
            c[sample.entries] = kept
            out_of_reach[sample.entries] = _out_of_reach(kept, basis, sample)
        return moment_judge(sample)

    estimates = [at_rest(response, with_cov=True)]
    if response.moving.size:
        estimates.append(sampler.until_accurate(judge, response.moving))
    return RowPolynomials(
        **vars(merged(estimates)),
        centre=response.centre,
        c=c,
        out_of_reach=out_of_reach,
    )


def _truncated(fit: Fit, weights: Array, basis: Basis) -> Array:
    """Return the coefficients in ``basis``, up to the degree that suits plain draws.

    With each degree, more of a polynomial's variance lies where no table goes, and
    the tables cannot correct it there. So each degree must halve what is unexplained,
    as it does for a smooth function and not for a step.
    """
    degrees = fit.basis.degrees
    d = np.arange(1, max(min(degrees[-1], basis.degrees[-1]), 1) + 1)
    unexplained = fit.c**2 @ (degrees[:, None] > d)  # (N, k, degrees)
    unexplained += (fit.residuals**2 @ weights)[:, :, None]
    best = d[np.argmin(2.0**d * unexplained, axis=2)]
    kept = (fit.c * (degrees <= best[:, :, None]))[:, :, : len(basis.orders)]
    return np.pad(kept, [(0, 0), (0, 0), (0, len(basis.orders) - kept.shape[2])])


def _out_of_reach(c: Array, basis: Basis, sample: Sample) -> Array:
    """The lightest points lie furthest out. n tables miss a probability of 1 / n."""
    lightest = np.argsort(sample.weights)
    beyond = sample.weights[lightest].cumsum()
    lightest = lightest[beyond < 1 / TABLE_COUNTS[0]]
    is_missed = beyond[: len(lightest), None] < 1 / TABLE_COUNTS
    p = c[:, :, 1:] @ basis(sample.design.first(sample.size).z[lightest])[1:]
    f = sample.values[:, :, lightest] - c[:, :, :1]
    return (p**2 - f**2) @ (sample.weights[lightest, None] * is_missed)
