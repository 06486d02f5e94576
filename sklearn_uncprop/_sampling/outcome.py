"""The answers that follow from plain draws."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._blocks import blocks
from .._errors import Fault
from .._estimate import (
    CovarianceEstimate,
    E,
    MomentEstimate,
    ShareEstimate,
    SlopeEstimate,
    ValueEstimate,
    merged_parts,
)
from .._forms.pooling import are_related
from .._inputs import Lines, StudentAxes, TableAxes
from .._job import Job
from .._outcome import Outcome
from .._positive import positive_between_entries
from .._statistics import Statistic
from .._typing import Array
from .plain_moments import plain_moments
from .plain_statistics import plain_statistic
from .procedure import Settings
from .sources import JointSource, RowSource, Source, TableSource, WholeTableSource

_MAX_ROWS = 32  # that are drawn together
_MAX_TOTALS = 256
_NO_BUDGET = (
    "MonteCarloPropagator has no budget. UncertaintyPropagator(model, method='auto') "
    "gives one for any model."
)


class PlainOutcome(Outcome):
    """Degrees of freedom act on the inputs (JCGM 101, 6.4.9), and not on moments."""

    def __init__(self, settings: Settings, job: Job, may_pass_on: bool) -> None:
        super().__init__(job, may_pass_on)
        self._settings = settings

    def moments(self) -> MomentEstimate:
        task = partial(plain_moments, self._settings, self.job.with_cov)
        return self._by_parts(lambda _: task, with_dof=False)

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        self._settings.require_draws_in_tails(statistic.fewest_draws)
        own_dof = self._own_dof()
        has_dof = self.job.uncertainty.has_dof or own_dof is not None

        def task_for(entries: Array) -> Callable[[Source], ValueEstimate]:
            return partial(plain_statistic, self._settings, statistic[entries], has_dof)

        return self._by_parts(task_for, self.job.uncertainty.has_dof, own_dof)

    def covariance(self) -> CovarianceEstimate:
        job = self.job
        is_related = are_related(job.uncertainty, job.target.as_totals())
        is_related |= job.survey.rows_interact
        source = JointSource(_table_source(job, with_dof=False))
        moments = self._checked(plain_moments(self._settings, False, source))
        between = positive_between_entries(source.covariance(), is_related)
        return CovarianceEstimate.of(moments, between)

    def draws(self, count: int, dof: Array | None) -> Array:
        job = self.job
        tables = job.tables(StudentAxes.of(job.uncertainty), job.target.size > 1)
        return tables.predictions(job.target, job.seed.entropy, count, self._own_dof())

    def shares(self, lines: Lines) -> ShareEstimate:
        raise ValueError(_NO_BUDGET)

    def slopes(self, is_measured: Array) -> SlopeEstimate:
        raise ValueError(_NO_BUDGET)

    def _own_dof(self) -> Array | None:
        own = self.job.model.own_error
        if own is None or not own.has_dof:
            return None
        return self.job.table_error(self.job.is_of_totals).dof()

    def _by_parts(
        self,
        task_for: Callable[[Array], Callable[[Source], E]],
        with_dof: bool,
        own_dof: Array | None = None,
    ) -> E:
        """Run on each part of the target the task for that part's entries."""
        job = self.job
        everyone = np.arange(job.target.size)
        # The parts never depend on n_jobs.
        size = _MAX_TOTALS if job.is_of_totals else min(len(everyone) // 8, _MAX_ROWS)
        if job.survey.rows_interact:
            size = len(everyone)
        parts = [everyone[part] for part in blocks(len(everyone), size)]

        def task(entries: Array) -> Callable[[], E]:
            if job.is_of_totals or job.survey.rows_interact:
                source: Source = _table_source(job.only(entries), with_dof)
            else:
                source = self._row_source(entries, with_dof)
            source.own_dof = None if own_dof is None else own_dof[entries]
            return partial(task_for(entries), source)

        return self._checked(merged_parts(job.runner.run(task, parts), parts))

    def _row_source(self, rows: Array, with_dof: bool) -> RowSource:
        around = self.job.around[rows]
        uncertainty = around.inputs.uncertainty
        axes = StudentAxes.of(uncertainty) if with_dof else uncertainty.axes
        return RowSource(around, axes, self._settings.sampler, self.job.seed.entropy)

    def _checked(self, estimate: E) -> E:
        unsettled = self.job.entries[estimate.shortfall > 1]
        if unsettled.size:
            text = (
                f"{len(unsettled)} of {self.job.n_asked} rows, the first being row "
                f"{unsettled[0]}, {self._settings.describe_cap()}. Read the result's "
                "standard errors; lower significant_digits, or pass a larger n_samples."
            )
            self.faults.append(Fault(unsettled, text))
        return estimate


def _table_source(job: Job, with_dof: bool) -> TableSource:
    axes = (StudentAxes if with_dof else TableAxes).of(job.uncertainty)
    tables = job.tables(axes)
    kind = WholeTableSource if job.survey.rows_interact else TableSource
    return kind(tables, job.target, job.seed.entropy)
