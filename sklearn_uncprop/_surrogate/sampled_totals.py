"""The moments of totals, and the covariances between them, for any model.

Each row gets a polynomial in the axes of all causes. The polynomials' total P has an
exact variance, by ``_forms/pooling.py``. Whole tables are then drawn for what the
model's total T adds to it. With both counted from E[P],

    mean = E[P] + E[T − P],      variance = Var P + E[T² − P²] − E[T − P]².

The tables have no scouts, but the rows' own samples had. So where the two disagree on
a row's variance, that counts as an error, in the worst case that all rows share it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._estimate import (
    CONFIDENCE,
    CovarianceEstimate,
    MomentEstimate,
    shortfall,
    variances,
)
from .._forms.pooling import Pooled, are_related, pooled_covariance, pooled_totals
from .._forms.shared_series import RowSeries
from .._job import Job
from .._model import Tables
from .._positive import positive_between_entries
from .._refinement import refine
from .._statistics import Approximation
from .._targets import Totals
from .._typing import Array
from .basis import Basis
from .row_polynomials import TABLE_COUNTS, RowPolynomials
from .sampled_moments import with_positive_cov

_FEWEST = 256  # tables
_MOST = 2**18
_CANCELLED = 1e-6  # of a variance without cancellation: errors are relative to this
_ROWS_AT_ONCE = 4096


class _Tally:
    """The sums of x and x² over the tables drawn so far, for each row or each total."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros((shape[0], 1), dtype=int)
        self._sums = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, which: Array, x: Array) -> None:
        self.count[which] += x.shape[2]
        self._sums[which] += x.sum(axis=2)
        self._squares[which] += np.einsum("nki,nki->nk", x, x)

    def mean(self) -> Approximation:
        mean = self._sums / self.count
        scatter = np.maximum(self._squares / self.count - mean**2, 0)
        return Approximation(mean, np.sqrt(scatter / (self.count - 1)))


class Correction:
    """What the tables drawn so far add to the results for the polynomials."""

    def __init__(
        self,
        job: Job,
        rtol: float,
        tables: Tables,
        basis: Basis,
        rows: RowPolynomials,
        with_between: bool,
    ) -> None:
        self.job = job
        self.rtol = rtol
        self.totals: Totals = job.target.as_totals()
        self.n_tables = 0
        self._tables = tables
        self._basis = basis
        self._rows = rows
        pool = pooled_covariance if with_between else pooled_totals
        self._of_p: Pooled = pool(self._series(), job.uncertainty, self.totals)

        n_totals, k = self._of_p.mean.shape
        self._row_excess = _Tally(rows.mean.shape)  # f² − p²
        self._gap = _Tally((n_totals, k))  # T − P
        self._excess = _Tally((n_totals, k))  # T² − P²
        self._products = np.zeros((n_totals, k, k))  # (T − P)(T + P)'
        self._between = np.zeros((k, n_totals, n_totals)) if with_between else None

    def draw(self, entries: Array) -> None:
        """Double the tables of these totals."""
        count = max(self.n_tables, _FEWEST)
        self.n_tables += count
        rows = np.arange(len(self.totals.a))
        totals = self.totals
        tables = self._tables
        if len(entries) < totals.size:
            rows = totals.rows_in(entries)
            tables = tables.only(totals, entries)
            totals = totals.only(entries)
        polynomials = self._rows[rows]
        for drawn in tables.drawn([self.job.seed.entropy, self.n_tables], count):
            f = drawn.changes - polynomials.c[:, :, :1]
            p = polynomials.deviations(self._basis, drawn.z)
            self._row_excess.add(rows, (f - p) * (f + p))
            gap = totals.sum(f - p)
            both = totals.sum(f + p)
            self._gap.add(entries, gap)
            self._excess.add(entries, gap * both)
            self._products[entries] += gap @ both.transpose(0, 2, 1)
            if self._between is not None:
                self._between += gap.transpose(1, 0, 2) @ both.transpose(1, 2, 0)

    def by_rows(self) -> MomentEstimate:
        """Add up the rows' own moments, as if they shared nothing."""
        rows = self._rows
        assert rows.cov is not None
        return self._judged(
            mean=self.totals.sum(rows.mean),
            # The rows' means have one design, so their errors do not average down.
            mean_error=self.totals.absolute.sum(rows.mean_error),
            cov=self.totals.squared.sum(rows.cov),
            var_error=self.totals.squared.sum(rows.var_error),
        )

    def by_tables(self) -> MomentEstimate:
        shift = self._gap.mean()
        products = self._products + self._products.transpose(0, 2, 1)
        cov = self._of_p.cov + products / (2 * self._gap.count[:, :, None])
        cov -= shift.value[:, :, None] * shift.value[:, None]
        unmet = self.totals.absolute.sum(np.sqrt(self._unmet())) ** 2
        bias = self._share_out_of_reach() * variances(cov)
        var_error = self._excess.mean().error + (unmet + bias) / CONFIDENCE
        return self._judged(self._of_p.mean + shift.value, shift.error, cov, var_error)

    @property
    def is_apart(self) -> Array:
        """Mark the totals whose rows share nothing: their variance needs no table."""
        return (self.totals.n_rows == 1) | (not self.job.uncertainty.shared_causes)

    def best(self) -> MomentEstimate:
        """Take each total's mean, and its variance, from the better source."""
        rows = self.by_rows()
        tables = self.by_tables()
        assert rows.cov is not None
        assert tables.cov is not None
        rows_win = rows.mean_error < tables.mean_error
        return self._judged(
            mean=np.where(rows_win, rows.mean, tables.mean),
            mean_error=np.minimum(rows.mean_error, tables.mean_error),
            cov=np.where(self.is_apart[:, None, None], rows.cov, tables.cov),
            var_error=np.where(
                self.is_apart[:, None], rows.var_error, tables.var_error
            ),
        )

    def shortfall_of_mean(self, mean_error: Array, var: Array) -> Array:
        return shortfall(mean_error, self.rtol * np.sqrt(self._with_floor(var)))

    def between(self) -> Array:
        """Return the covariance between the totals, (G, G, k)."""
        assert self._between is not None
        assert self._of_p.between is not None
        shift = self._gap.mean().value.T
        products = self._between + self._between.transpose(0, 2, 1)
        excess = products / (2 * self.n_tables)
        excess -= shift[:, :, None] * shift[:, None]
        return self._of_p.between + np.moveaxis(excess, 0, 2)

    def _series(self) -> Iterator[RowSeries]:
        for part in blocks(len(self._rows.c), _ROWS_AT_ONCE):
            yield self._rows[part].series(self._basis, self._tables.axes.is_shared)

    def _unmet(self) -> Array:
        """Return how far the tables clearly disagree with each row's own variance."""
        rows = self._rows
        excess = self._row_excess.mean()
        margin = CONFIDENCE * (excess.error + rows.var_error) + 1e-12 * rows.var
        return np.maximum(np.abs(rows.var - rows.var_of_p - excess.value) - margin, 0)

    def _share_out_of_reach(self) -> Array:
        """Return the part of the rows' variance that the tables cannot correct."""
        level = TABLE_COUNTS.searchsorted(self._row_excess.count, side="right") - 1
        missed = np.take_along_axis(self._rows.out_of_reach, level[:, :, None], axis=2)
        uncorrected = self.totals.squared.sum(np.abs(missed[:, :, 0]))
        whole = self.totals.squared.sum(self._rows.var)
        return uncorrected / np.where(whole > 0, whole, 1)

    def _with_floor(self, var: Array) -> Array:
        uncancelled = self.totals.absolute.sum(np.sqrt(self._rows.var)) ** 2
        return np.maximum(var, _CANCELLED * uncancelled)

    def _judged(
        self, mean: Array, mean_error: Array, cov: Array, var_error: Array
    ) -> MomentEstimate:
        var = variances(cov)
        of_var = shortfall(var_error, self.rtol * self._with_floor(var))
        calls = self._rows.calls + self._row_excess.count[:, 0] * (self._rows.calls > 0)
        return MomentEstimate(
            entries=np.arange(len(mean)),
            calls=self.totals.count(calls),
            shortfall=np.maximum(self.shortfall_of_mean(mean_error, var), of_var),
            mean=mean,
            var=var,
            cov=cov,
            mean_error=mean_error,
            var_error=var_error,
        )


@dataclass(frozen=True)
class _EachTotal:
    """A round of tables for the totals that still need them."""

    correction: Correction
    entries: Array

    def estimate(self) -> MomentEstimate:
        self.correction.draw(self.entries)
        return self.correction.best()

    def successors(self, estimate: MomentEstimate) -> Iterator["_EachTotal"]:
        correction = self.correction
        of_mean = correction.shortfall_of_mean(estimate.mean_error, estimate.var)
        can_improve = np.where(correction.is_apart, of_mean, estimate.shortfall) > 1
        pending = self.entries[can_improve[self.entries]]
        if pending.size and correction.n_tables < _MOST:
            yield _EachTotal(correction, pending)


@dataclass(frozen=True)
class _AllTotals:
    """A round of tables for all. A covariance errs by about what its variances do."""

    correction: Correction

    def estimate(self) -> MomentEstimate:
        self.correction.draw(np.arange(self.correction.totals.size))
        return self.correction.by_tables()

    def successors(self, estimate: MomentEstimate) -> Iterator["_AllTotals"]:
        if estimate.shortfall.max() > 1 and self.correction.n_tables < _MOST:
            yield self


def total_moments(correction: Correction) -> MomentEstimate:
    everyone = np.arange(correction.totals.size)
    return with_positive_cov(refine([_EachTotal(correction, everyone)]))


def total_covariance(correction: Correction) -> CovarianceEstimate:
    uncertainty = correction.job.uncertainty
    if not uncertainty.shared_causes:
        moments = correction.by_rows()
        diagonal = np.eye(len(moments.var))[:, :, None]
        return CovarianceEstimate.of(moments, diagonal * moments.var)
    moments = refine([_AllTotals(correction)])
    is_related = are_related(uncertainty, correction.totals)
    between = positive_between_entries(correction.between(), is_related)
    return CovarianceEstimate.of(moments, between)
