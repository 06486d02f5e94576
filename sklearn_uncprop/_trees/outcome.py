"""The answers for tree ensembles that are not exact, and yet need hardly any calls."""

from functools import partial
from typing import NoReturn

from .._errors import UnsupportedModelError
from .._estimate import CovarianceEstimate, MomentEstimate, ValueEstimate
from .._exact.bound_rows import answer_rows
from .._forms.trees import TreeTerm
from .._inputs import Lines
from .._outcome import NotApplicable, Outcome
from .._statistics import Statistic
from .._typing import Array
from .row_statistics import Question, row_statistics, with_digits_of_predict
from .totals import series_covariance, series_totals

_ADVICE = "Their stated errors say how well they are known."


class TreeOutcome(Outcome):
    """It gives rows' statistics, and the moments of totals whose rows share errors."""

    def moments(self) -> MomentEstimate:
        if not self.job.is_of_totals or not self.job.uncertainty.shared_causes:
            raise NotApplicable
        self._require_only_trees()
        estimate = series_totals(self.job, self.sampling_rtol)
        self.name_shortfalls(estimate, "The series", _ADVICE)
        return estimate

    def covariance(self) -> CovarianceEstimate:
        if not self.job.uncertainty.shared_causes:
            raise NotApplicable
        self._require_only_trees()
        estimate = series_covariance(self.job, self.sampling_rtol)
        self.name_shortfalls(estimate, "The series", _ADVICE)
        return estimate

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        job = self.job
        self._require_only_trees()
        if job.is_of_totals or not Question.can_be(statistic, job):
            raise NotApplicable
        question = Question.of(statistic, dof, job, self.sampling_rtol)
        estimate = answer_rows(partial(row_statistics, question), job, may_pass_on=True)
        self.name_shortfalls(estimate, "Sampling", _ADVICE)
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
        if not are_trees or not all(are_trees) or abs(form.slope).sum() != 0:
            raise NotApplicable
