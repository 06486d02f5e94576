"""Totals and covariances through trees whose rows share normal errors, by a series.

Each row's own variance is exact. The series, cut at a degree D, gives the covariances
between rows. One row's series converges slowly, but in a total the high orders cancel.

Let d_n be what the degree n adds between the rows of a total, and b_n the most that it
could add, if all rows' terms pointed one way:

    b_n = (Σ_i |a_i| ‖c_n(i)‖)² − Σ_i a_i² ‖c_n(i)‖².

The same formula, with each row's dropped terms, bounds all that is left out.
The error is estimated as that bound times the *coherence* |d_n| / b_n, the larger of
the last two degrees'. Coherence falls with the degree, unless rows are equal: then it
stays 1, and the estimate is the bound.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from .._errors import log_refusal, unsupported
from .._estimate import (
    CONFIDENCE,
    CovarianceEstimate,
    MomentEstimate,
    merged,
    variances,
)
from .._exact.bound_rows import BoundRows, on_blocks, row_blocks
from .._exact.row_moments import moments_of_form
from .._forms import monomials
from .._forms.pooling import (
    CANCELLED,
    pooled_covariance,
    pooled_totals,
    pooling_order,
    with_fewest_axes,
)
from .._forms.shared_series import RowSeries
from .._forms.trees import TreeTerm
from .._forms.trees.series import tree_series
from .._job import Job
from .._typing import Array
from .drawn_totals import drawn_total

_DEGREES = (4, 8, 12, 20, 32, 48)  # tried in turn
_LEAST_DEGREE = 3
_MAX_TERMS = 2**13  # beyond which it is quicker to draw a total
_MAX_TERMS_BETWEEN = 2**16
_COEFFICIENTS = 2**22  # that one block hands over
_HELD = 2**26  # coefficients of all rows, which a covariance needs at once
_FOR_ROWS = 0.02  # of the tolerance, for each row's own variance
_BEST_OF_SAMPLING = 3e-3  # the rtol that the sampler can hardly pass, with steps
_UNSETTLED = "The series in the shared errors has not settled within rtol"


def series_totals(job: Job, rtol: float) -> MomentEstimate:
    """Raise the degree until each total settles, or draw it, or else leave it out."""
    job = _with_fewest_axes(job, with_between=False)
    estimates = []
    left = np.arange(job.target.size)
    for degree in _degrees(job, _MAX_TERMS):
        part = job.only(left)
        part = part.in_order(pooling_order(part.uncertainty, part.target.as_totals()))
        estimates.append(_Series(part, degree, rtol).totals().among(left))
        left = left[estimates[-1].shortfall > 1]
        if not left.size:
            break
    series = merged(estimates)
    left = np.flatnonzero(~_is_kept(series, rtol))
    drawn = [drawn_total(job.only(one), series[one], rtol) for one in left[:, None]]
    best = merged([series, *drawn])
    is_kept = _is_kept(best, rtol)
    if not is_kept.all():
        log_refusal(unsupported(_UNSETTLED))
    return best[is_kept]


def series_covariance(job: Job, rtol: float) -> CovarianceEstimate:
    """Each covariance is good to ``rtol`` times the two standard deviations."""
    job = _with_fewest_axes(job, with_between=True)
    affordable = _HELD / (3 * len(job.inputs) * job.survey.n_outputs)
    for degree in _degrees(job, min(_MAX_TERMS_BETWEEN, affordable)):
        estimate = _Series(job, degree, rtol).covariance()
        if estimate.shortfall.max() <= 1:
            break
    if not _is_kept(estimate, rtol).all():
        raise unsupported(_UNSETTLED)
    return estimate


def _is_kept(estimate: MomentEstimate, rtol: float) -> Array:
    """Keep what is within ``rtol``, or at least better than sampling could make it."""
    return estimate.shortfall <= max(1, _BEST_OF_SAMPLING / rtol)


def _with_fewest_axes(job: Job, with_between: bool) -> Job:
    totals = job.target.as_totals()
    uncertainty = with_fewest_axes(job.uncertainty, totals, with_between)
    return replace(job, target=totals).described_by(uncertainty)


def _degrees(job: Job, max_terms: float) -> list[int]:
    n_axes = len(job.uncertainty.shared_relations)
    candidates = range(_LEAST_DEGREE, _DEGREES[-1] + 1)
    affordable = [d for d in candidates if monomials.count(n_axes, d) <= max_terms]
    if not affordable:
        raise unsupported("The shared errors are too many for a series")
    highest = affordable[-1]
    return [degree for degree in _DEGREES if degree < 0.8 * highest] + [highest]


@dataclass(frozen=True)
class _Block:
    """Rows' series with 3k outputs: the k proper, and their last two degrees alone."""

    series: RowSeries
    #: (N, 4, k): the variance, Σ c_J² in each of those degrees, and that beyond them.
    squares: Array


def _block(degree: int, rtol: float, rows: BoundRows) -> _Block:
    moments = moments_of_form(replace(rows, rtol=rtol))
    terms = cast(tuple[TreeTerm, ...], rows.form.terms)
    found = tree_series(terms, rows.uncertainty, moments, degree, rtol)
    c = found.c
    n_rows, k = moments.mean.shape
    n_axes = len(rows.uncertainty.shared_relations)
    degrees = monomials.graded(n_axes, degree)[1:].sum(axis=1)
    last = [c * (degrees == n) for n in (degree - 1, degree)]

    own = np.zeros((n_rows, 3 * k, 3 * k))
    own[:, :k, :k] = moments.second - c @ c.transpose(0, 2, 1)
    mean, own_error, zeros = np.zeros((3, n_rows, 3 * k))
    mean[:, :k] = moments.mean
    own_error[:, :k] = moments.error
    series = RowSeries(mean, np.concatenate([c, *last], axis=1), own, own_error, zeros)
    of_last = [np.einsum("nkj,nkj->nk", each, each) for each in last]
    squares = [variances(moments.second), *of_last, found.dropped]
    return _Block(series, np.stack(squares, axis=1))


class _Series:
    """One pass over a job's rows, at one degree."""

    def __init__(self, job: Job, degree: int, rtol: float) -> None:
        self._job = job
        self._totals = job.target.as_totals()
        self._degree = degree
        self._rtol = rtol
        self._k = job.survey.n_outputs
        # For each total, sums over its rows of what the blocks have.
        self._norms = np.zeros((self._totals.size, 4, self._k))  # Σ |a| √squares
        self._squares = np.zeros(self._norms.shape)  # Σ a² squares
        self._own_error = np.zeros((self._totals.size, self._k))  # Σ a² own_error

    def totals(self) -> MomentEstimate:
        k = self._k
        pooled = pooled_totals(self._rows(), self._job.uncertainty, self._totals)
        return self._judged(pooled.mean[:, :k], pooled.cov)

    def covariance(self) -> CovarianceEstimate:
        k = self._k
        pooled = pooled_covariance(self._rows(), self._job.uncertainty, self._totals)
        assert pooled.between is not None
        moments = self._judged(pooled.mean[:, :k], pooled.cov)
        std = np.sqrt(self._with_floor(moments.var))
        worst = moments.shortfall.copy()
        for total, between in enumerate(pooled.between):
            bounds = self._norms[total, 1:] * self._norms[:, 1:]
            error = _estimated_rest(between[:, k:].reshape(-1, 2, k), bounds)
            error[total] = 0
            ratios = CONFIDENCE * error / (self._rtol * std[total] * std)
            worst[total] = max(worst[total], ratios.max())
        moments = replace(moments, shortfall=worst)
        return CovarianceEstimate.of(moments, pooled.between[:, :, :k].copy())

    def _rows(self) -> Iterator[RowSeries]:
        job = self._job
        n_terms = monomials.count(len(job.uncertainty.shared_relations), self._degree)
        size = _COEFFICIENTS / (3 * self._k * (n_terms + 3 * self._k))
        parts = row_blocks(job, most=size)
        task = partial(_block, self._degree, _FOR_ROWS * self._rtol)
        for block, rows in zip(on_blocks(task, job, parts), parts):
            groups = self._totals.groups[rows]
            a = np.abs(self._totals.a[rows, None, None])
            own_error = block.series.own_error[:, : self._k]
            np.add.at(self._norms, groups, a * np.sqrt(block.squares))
            np.add.at(self._squares, groups, a**2 * block.squares)
            np.add.at(self._own_error, groups, a[:, 0] ** 2 * own_error)
            yield block.series

    def _judged(self, mean: Array, cov: Array) -> MomentEstimate:
        """``cov`` is between all 3k outputs."""
        k = self._k
        all_variances = variances(cov)
        var = all_variances[:, :k]
        added = all_variances[:, k:].reshape(-1, 2, k) - self._squares[:, 1:3]  # d_n
        bounds = np.maximum(self._norms**2 - self._squares, 0)[:, 1:]  # b_n
        error = _estimated_rest(added, bounds) + self._own_error
        ratios = CONFIDENCE * error / (self._rtol * self._with_floor(var))
        return MomentEstimate(
            entries=np.arange(len(mean)),
            calls=np.zeros(len(mean), dtype=int),
            shortfall=ratios.max(axis=1),
            mean=mean,
            var=var,
            cov=cov[:, :k, :k] if self._job.with_cov else None,
            mean_error=np.zeros(mean.shape),
            var_error=error,
        )

    def _with_floor(self, var: Array) -> Array:
        return np.maximum(var, CANCELLED * self._norms[:, 0] ** 2) + 1e-290


def _estimated_rest(added: Array, bounds: Array) -> Array:
    """From the last two d_n, (G, 2, k), and their b_n and the rest's, (G, 3, k)."""
    coherence = np.ones(added.shape)  # where there is nothing to tell it by
    np.divide(np.abs(added), bounds[:, :2], out=coherence, where=bounds[:, :2] > 0)
    return np.minimum(coherence.max(axis=1), 1) * bounds[:, 2]
