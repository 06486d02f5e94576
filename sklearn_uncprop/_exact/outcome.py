"""The answers that follow from a model's form."""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from .._errors import WARNING_LEVEL, Fault, UnsupportedModelError, listed
from .._estimate import (
    CovarianceEstimate,
    MomentEstimate,
    OwnErrorEstimate,
    ShareEstimate,
    SlopeEstimate,
    ValueEstimate,
    exact_moments,
    exact_values,
)
from .._first_order import first_order
from .._forms.form import Form, dense
from .._forms.pooling import Pooled
from .._inputs import Lines
from .._outcome import Outcome
from .._statistics import Statistic
from .._typing import Array
from .affine_law import affine_statistic, why_no_affine_law
from .bound_rows import answer_rows
from .own_error import exact_own_error
from .precision import precision_faults
from .row_moments import row_moments
from .row_shares import row_shares
from .slopes import read_exact_columns, row_slopes
from .total_shares import rtol_for_rows, total_shares
from .totals import exact_totals

_M = TypeVar("_M", bound=MomentEstimate)


class ExactOutcome(Outcome):
    """It may pass single rows on. One refused row refuses all totals."""

    def moments(self) -> MomentEstimate:
        self.job.survey.exact()  # it shows the outputs, which spares a call of predict
        if self.job.is_of_totals:
            moments = self._checked(self._of_pooled(exact_totals(self.job.bare)))
            if not self.job.model.with_variance:
                return moments
            return replace(moments, model_var=self.own_error(moments.var, False).var)
        task = partial(
            row_moments, self._level, self.job.with_cov, self.job.model.own_error
        )
        return self._checked(answer_rows(task, self.job, self.may_pass_on))

    def own_error(self, input_var: Array, with_between: bool) -> OwnErrorEstimate:
        estimate = exact_own_error(self.job, self._level, with_between)
        # The error counts against the whole variance, with the inputs' part.
        share = estimate.var / (estimate.var + input_var + 1e-290)
        short = self.job.entries[estimate.shortfall * share.max(axis=1) > 1]
        if short.size:
            text = (
                f"The model's own variance has a relative error above {self._level:g} "
                f"for {listed(short)}, as its terms cancel. Give the model more noise."
            )
            self.faults.append(Fault(short, text))
        return replace(estimate, shortfall=np.zeros(len(share)))

    def covariance(self) -> CovarianceEstimate:
        pooled = exact_totals(self.job, with_between=True)
        assert pooled.between is not None
        moments = self._checked(self._of_pooled(pooled))
        return CovarianceEstimate.of(moments, pooled.between)

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        if obstacle := self._why_not_normal():
            own_error = self.job.model.own_error
            if self._form.terms or (own_error and not own_error.is_constant):
                raise _no_law(obstacle, statistic)
            if dof is not None and np.isfinite(dof).any():
                raise _no_law(f"{obstacle}, and dof is given", statistic)
            return self._affine_statistic(statistic)
        moments = self.moments()
        entries = moments.entries
        dof = np.full(moments.mean.shape, np.inf) if dof is None else dof[entries]
        value = statistic[entries].exactly(moments.mean, moments.whole_std, dof)
        return exact_values(entries, value)

    def is_normal(self) -> bool:
        try:
            return self._why_not_normal() is None and not self.job.inputs.is_cut.any()
        except UnsupportedModelError:
            return False

    def slopes(self, is_measured: Array) -> SlopeEstimate:
        form = self._form
        if not self.may_pass_on:
            form.gradient()  # a model without one is refused before any work
        measured = np.flatnonzero(is_measured.any(axis=0))
        exact = np.setdiff1d(measured, self.job.uncertainty.columns)
        task = partial(row_slopes, read_exact_columns(self.job, exact, is_measured))
        return answer_rows(task, self.job, self.may_pass_on)

    def shares(self, lines: Lines) -> ShareEstimate:
        if lines.n_groups < 2:
            return ShareEstimate.undivided(self.moments(), lines.n_groups)
        if not self._form.terms:
            return self._affine_shares(lines)
        if self.job.is_of_totals:
            return self._shares_of_totals(lines)
        task = partial(row_shares, lines, self._level, self.may_pass_on)
        return self._checked(answer_rows(task, self.job, self.may_pass_on))

    @property
    def _form(self) -> Form:
        return self.job.survey.exact().form

    @property
    def _level(self) -> float:
        """The relative error of a variance that is tolerated."""
        return self.job.rtol or WARNING_LEVEL

    def _of_pooled(self, pooled: Pooled) -> MomentEstimate:
        shortfall = pooled.error / self._level
        return exact_moments(pooled.mean, pooled.cov, self.job.with_cov, shortfall)

    def _checked(self, estimate: _M) -> _M:
        numbered = estimate.among(self.job.entries)
        self.faults += precision_faults(numbered, self._level, self.job.n_asked)
        return replace(estimate, model_shortfall=None)

    def _affine_statistic(self, statistic: Statistic) -> ValueEstimate:
        slope = dense(self._form.slope)
        if obstacle := why_no_affine_law(slope, self.job.uncertainty):
            raise _no_law(obstacle, statistic)
        moments = self.moments()
        job = self.job.only(moments.entries)
        estimate = affine_statistic(
            statistic[moments.entries], moments, slope, job.uncertainty, job.target
        )
        left = np.delete(job.entries, estimate.entries)
        if left.size and not (self.may_pass_on and estimate.entries.size):
            obstacle = (
                "an input is not normal, and the series for it does not reach full "
                f"accuracy in row {left[0]}"
            )
            raise _no_law(obstacle, statistic)
        return estimate.among(moments.entries)

    def _affine_shares(self, lines: Lines) -> ShareEstimate:
        moments = self.moments()
        job = self.job.only(moments.entries)
        slope = dense(self._form.slope)
        gradient = np.broadcast_to(slope, (len(job.inputs), *slope.shape))
        law = first_order(lines, job.uncertainty, job.target, gradient)
        parts = lines.by_group(law.contribution + law.cross)
        shares = parts / np.where(moments.var > 0, moments.var, np.inf)[:, None]
        return ShareEstimate.of(moments, shares, shares, np.zeros(moments.var.shape))

    def _shares_of_totals(self, lines: Lines) -> ShareEstimate:
        moments = self.moments()
        job = self.job
        task = partial(row_shares, lines, self._level, True)
        try:
            rows = answer_rows(task, job, False)
            rtol = rtol_for_rows(job, moments, rows)
            if job.rtol is not None and rtol < job.rtol / 2:
                job = replace(job, rtol=rtol)
                rows = answer_rows(task, job, False)
                moments = self._of_pooled(exact_totals(job))
            return total_shares(job, lines, moments, rows)
        except UnsupportedModelError:
            if self.may_pass_on:
                raise
        n_totals, k = moments.var.shape
        unknown = np.full((n_totals, lines.n_groups, k), np.nan)
        return ShareEstimate.of(moments, unknown, unknown, np.zeros((n_totals, k)))

    def _why_not_normal(self) -> str | None:
        """An affine model of normal inputs is normal, and so is any total of it."""
        form = self._form
        uncertainty = self.job.uncertainty
        if not uncertainty.std.any():
            return None
        if form.terms:
            return f"{form.terms[0].source} is not affine"
        sizes = np.ravel(abs(form.slope).sum(axis=1))
        for marginal, size in zip(uncertainty.marginals, sizes):
            if size and not marginal.is_normal:
                return f"an input is {marginal.name}"
        own_error = self.job.model.own_error
        if own_error is not None and not own_error.is_constant:
            return "the model's own variance changes with the inputs"
        return None


def _no_law(obstacle: str, statistic: Statistic) -> UnsupportedModelError:
    return UnsupportedModelError(
        f"Two moments do not fix this prediction's distribution, because "
        f"{obstacle}. {statistic.assumption_advice}"
        'With method="auto", or MonteCarloPropagator, no assumption is needed.'
    )
