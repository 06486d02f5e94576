"""The answers that follow from a sample of any model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .._estimate import (
    CovarianceEstimate,
    E,
    MomentEstimate,
    ShareEstimate,
    SlopeEstimate,
    ValueEstimate,
    merged_parts,
)
from .._forms.pooling import check_size, pooling_order, with_fewest_axes
from .._inputs import Lines, TableAxes
from .._job import Job
from .._model import numerical_slopes
from .._outcome import Outcome
from .._statistics import Statistic, Widening
from .._typing import Array
from .basis import Basis
from .joint_covariance import joint_covariance
from .parts import Part, part_of, split_entries
from .response import RowResponse
from .row_polynomials import RowPolynomials, fit_polynomials
from .sampled_moments import sample_moments
from .sampled_shares import sample_shares
from .sampled_statistics import sample_median, sample_statistic
from .sampled_totals import Correction, total_covariance, total_moments

_MAX_TERMS = 130  # in a row's polynomial for tables, unless it is linear
_KEPT = 2**25  # coefficients of all rows
_USUAL_TAIL = 0.025
_ADVICE = (
    "Their standard errors say how well they are known. A prediction that only rare "
    "inputs change has a tiny variance, which few draws show."
)


class FittedOutcome(Outcome):
    """It answers for every entry."""

    def moments(self) -> MomentEstimate:
        if self._is_pooled:
            return self._checked(total_moments(self._correction(with_between=False)))
        task = partial(_moments, self.job.with_cov)
        return self._checked(self._by_parts(self.job, lambda _: task))

    def covariance(self) -> CovarianceEstimate:
        if self.job.survey.rows_interact:
            return self._checked(self._by_parts(self.job, lambda _: _covariance))
        return self._checked(total_covariance(self._correction(with_between=True)))

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        def task_for(entries: Array) -> Callable[[Part], ValueEstimate]:
            own_dof = None if dof is None else dof[entries]
            return partial(_statistic, statistic[entries], own_dof)

        return self._checked(self._by_parts(self.job, task_for))

    def shares(self, lines: Lines) -> ShareEstimate:
        if lines.n_groups < 2:
            return ShareEstimate.undivided(self.moments(), lines.n_groups)
        shares = self._by_parts(self.job, lambda _: partial(_shares, lines))
        if self._is_pooled:  # their variance is the one that moments() gives
            moments = total_moments(self._correction(with_between=False))
            errors = shares.share_error
            shares = ShareEstimate.of(
                moments.resting_on(shares), shares.first, shares.total, errors
            )
        return self._checked(shares)

    def slopes(self, is_measured: Array) -> SlopeEstimate:
        quiet = replace(self.job, runner=self.job.runner.quiet)
        return self._by_parts(quiet, lambda _: _slopes)

    def draws(self, count: int, dof: Array | None) -> Array:
        job = self.job
        tables = job.tables(TableAxes.of(job.uncertainty), job.target.size > 1)
        values = tables.predictions(job.target, job.seed.entropy, count)
        if dof is None or np.isinf(dof).all():
            return values
        median = self._by_parts(job, lambda entries: partial(_median, dof[entries]))
        g = np.random.default_rng([job.seed.entropy, 1]).standard_normal(count)
        return Widening(dof, self._checked(median).value[:, :, 0])(values, g)

    @property
    def _is_pooled(self) -> bool:
        """Whether the entries are totals whose variances follow from their rows'."""
        return self.job.is_of_totals and not self.job.survey.rows_interact

    def _by_parts(
        self, job: Job, task_for: Callable[[Array], Callable[[Part], E]]
    ) -> E:
        """Run on each part of a job the task for that part's entries."""

        def task(entries: Array) -> Callable[[], E]:
            return partial(task_for(entries), part_of(job, entries, self.sampling_rtol))

        parts = split_entries(job)
        return merged_parts(job.runner.run(task, parts), parts)

    def _correction(self, with_between: bool) -> Correction:
        job = self.job
        totals = job.target.as_totals()
        check_size(job.uncertainty, totals, with_between)
        uncertainty = with_fewest_axes(job.uncertainty, totals, with_between)
        job = replace(job, target=totals).described_by(uncertainty)
        if not with_between:
            job = job.in_order(pooling_order(uncertainty, totals))
        axes = TableAxes.of(job.uncertainty)
        n_terms = min(_MAX_TERMS, _KEPT / job.around.centre.size)
        basis = Basis.up_to(axes.marginals, max(n_terms, len(axes.marginals) + 1))
        rows = self._by_parts(
            job.of_rows, lambda entries: partial(_polynomials, basis, axes[entries])
        )
        tables = job.tables(axes)
        return Correction(job, self.sampling_rtol, tables, basis, rows, with_between)

    def _checked(self, estimate: E) -> E:
        """Name entries that fall short, and add the calls that vetted the model."""
        self.name_shortfalls(estimate, "Sampling", _ADVICE)
        vetting = self.job.target.count(self.job.around.calls)
        return replace(estimate, calls=estimate.calls + vetting * (estimate.calls > 0))


# The tasks that workers run.


def _moments(with_cov: bool, part: Part) -> MomentEstimate:
    return sample_moments(with_cov, part.sampler(part.response()))


def _statistic(statistic: Statistic, dof: Array | None, part: Part) -> ValueEstimate:
    return sample_statistic(statistic, dof, part.sampler(part.response()))


def _median(dof: Array, part: Part) -> ValueEstimate:
    return sample_median(dof, _USUAL_TAIL, part.sampler(part.response()))


def _shares(lines: Lines, part: Part) -> ShareEstimate:
    response, fractions = part.blended(lines)
    return sample_shares(fractions, partial(part.apart, lines), part.sampler(response))


def _slopes(part: Part) -> SlopeEstimate:
    around = part.around
    if not around.rows_interact:
        return numerical_slopes(around)
    # A prediction has a slope in every row's reading, and a budget has room for one.
    return SlopeEstimate.of(np.full((*around.inputs.X.shape, around.n_outputs), np.nan))


def _covariance(part: Part) -> CovarianceEstimate:
    return joint_covariance(part.sampler(part.response()))


def _polynomials(basis: Basis, axes: TableAxes, part: Part) -> RowPolynomials:
    response = RowResponse(part.around, axes, part.memory)
    return fit_polynomials(basis, part.sampler(response))
