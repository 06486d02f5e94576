"""The answers for tree ensembles that are not exact, and yet need hardly any calls."""

from functools import partial
from typing import NoReturn

import numpy as np

from .._errors import Fault, UnsupportedModelError, listed
from .._estimate import CovarianceEstimate, Estimate, MomentEstimate, ValueEstimate
from .._exact.bound_rows import answer_rows
from .._forms.trees import TreeTerm
from .._inputs import Lines
from .._outcome import DEFAULT_RTOL, NotApplicable, Outcome
from .._statistics import Statistic
from .._typing import Array
from .row_statistics import Question, row_statistics, with_digits_of_predict
from .totals import series_covariance, series_totals


class TreeOutcome(Outcome):
    """It gives rows' statistics, and the moments of totals whose rows share errors."""

    def moments(self) -> MomentEstimate:
        if not self.job.is_of_totals or not self.job.uncertainty.shared_causes:
            raise NotApplicable
        self._require_only_trees()
        estimate = series_totals(self.job, self._rtol)
        self._name_shortfalls(estimate, "The series")
        return estimate

    def covariance(self) -> CovarianceEstimate:
        if not self.job.uncertainty.shared_causes:
            raise NotApplicable
        self._require_only_trees()
        estimate = series_covariance(self.job, self._rtol)
        self._name_shortfalls(estimate, "The series")
        return estimate

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        job = self.job
        self._require_only_trees()
        if job.is_of_totals or not Question.can_be(statistic, job):
            raise NotApplicable
        question = Question.of(statistic, dof, job, self._rtol)
        estimate = answer_rows(partial(row_statistics, question), job, may_pass_on=True)
        self._name_shortfalls(estimate, "Sampling")
        return ValueEstimate(
            entries=estimate.entries,
            calls=estimate.calls,
            shortfall=estimate.shortfall,
            value=with_digits_of_predict(estimate, question, job),
            error=estimate.error,
        )

    def shares(self, lines: Lines) -> NoReturn:
        raise NotApplicable

    def slopes(self, is_measured: Array) -> NoReturn:
        raise NotApplicable

    @property
    def _rtol(self) -> float:
        return self.job.rtol or DEFAULT_RTOL

    def _name_shortfalls(self, estimate: Estimate, method: str) -> None:
        short = self.job.entries[estimate.entries[~(estimate.shortfall <= 1)]]
        if short.size:
            text = (
                f"{method} stopped short of rtol={self._rtol:g} for {len(short)} of "
                f"{self.job.n_asked} rows: {listed(short)}. Their stated errors say "
                "how well they are known. Pass a larger rtol, or use "
                "MonteCarloPropagator with more draws."
            )
            self.faults.append(Fault(short, text))

    def _require_only_trees(self) -> None:
        """Go on only if all that the errors do, they do through trees."""
        job = self.job
        if job.model.has_uncertain_curve or job.survey.rows_interact:
            raise NotApplicable
        try:
            form = job.survey.exact().form
        except UnsupportedModelError:
            raise NotApplicable from None
        are_trees = [isinstance(term, TreeTerm) for term in form.terms]
        if not are_trees or not all(are_trees) or np.any(abs(form.slope).sum() != 0):
            raise NotApplicable
