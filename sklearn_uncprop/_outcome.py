"""What a back end must answer, and the one way in which back ends take turns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ._errors import Fault, UnsupportedModelError, listed, log_refusal, unsupported
from ._estimate import (
    CovarianceEstimate,
    E,
    Estimate,
    MomentEstimate,
    OwnErrorEstimate,
    ShareEstimate,
    SlopeEstimate,
    ValueEstimate,
    merged,
)
from ._inputs import Lines, TableAxes
from ._job import Job
from ._model import averaged_error, unsettled
from ._statistics import Statistic
from ._typing import Array

_DEFAULT_RTOL = 1e-2


class NotApplicable(Exception):
    """A back end, which is not the last, is not meant for this model or question."""


class Outcome(ABC):
    """The distribution of a job's target, as one back end finds it.

    A method may refuse all entries, by raising UnsupportedModelError. If another back
    end follows, it may also pass some entries on, by leaving them out.
    """

    def __init__(self, job: Job, may_pass_on: bool) -> None:
        self.job = job
        self.may_pass_on = may_pass_on
        #: What the user must be told about the answers so far.
        self.faults: list[Fault] = []

    @abstractmethod
    def moments(self) -> MomentEstimate:
        """Those of rows include any ``model_var``; those of totals need not."""

    @abstractmethod
    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        """``dof``, (N, k), are the effective degrees of freedom, if there are any."""

    @abstractmethod
    def covariance(self) -> CovarianceEstimate:
        """Answer for all entries, or for none."""

    @abstractmethod
    def shares(self, lines: Lines) -> ShareEstimate:
        """Split the variance among the groups of lines."""

    @abstractmethod
    def slopes(self, is_measured: Array) -> SlopeEstimate:
        """Differentiate rows. Only entries that are measured, (N, m), need a slope."""

    def own_error(self, input_var: Array, with_between: bool) -> OwnErrorEstimate:
        """Answer for all entries. A tolerance is relative to it plus ``input_var``.

        It changes little from table to table, so any back end may draw a few.
        """
        job = self.job
        rtol = self.sampling_rtol
        tables = job.tables(TableAxes.of(job.uncertainty), is_joint=True)
        estimate = averaged_error(
            tables, job.seed.entropy, rtol, input_var, with_between
        )
        self.faults += unsettled(estimate, job.entries, rtol)
        return estimate

    def draws(self, count: int, dof: Array | None) -> Array:
        """Return joint draws of all entries, (N, k, count)."""
        raise unsupported("Draws need sampling")

    def is_normal(self) -> bool:
        """Tell whether the prediction is known to be normal."""
        return False

    @property
    def sampling_rtol(self) -> float:
        return self.job.rtol or _DEFAULT_RTOL

    def name_shortfalls(self, estimate: Estimate, method: str, advice: str) -> None:
        """Note the entries for which a method has not reached ``sampling_rtol``."""
        short = self.job.entries[estimate.entries[~(estimate.shortfall <= 1)]]
        if short.size:
            text = (
                f"{method} stopped short of rtol={self.sampling_rtol:g} for "
                f"{len(short)} of {self.job.n_asked} rows: {listed(short)}. {advice} "
                "Pass a larger rtol, or use MonteCarloPropagator with more draws."
            )
            self.faults.append(Fault(short, text))


#: Makes an outcome from a job, and from whether it may pass entries on.
BackEnd = Callable[[Job, bool], Outcome]


@dataclass(frozen=True)
class Inquiry:
    """The questions that go into one result, and the faults of their answers."""

    job: Job
    back_ends: Sequence[BackEnd]
    faults: list[Fault] = field(default_factory=list)

    def ask(self, question: Callable[[Outcome], E]) -> E:
        """Let each back end in turn answer for the entries that are left."""
        answers = []
        left = np.arange(self.job.target.size)
        for back_end in self.back_ends:
            is_last = back_end is self.back_ends[-1]
            outcome = back_end(self.job.only(left), not is_last)
            try:
                answer = question(outcome)
            except NotApplicable:
                continue
            except UnsupportedModelError as refusal:
                if is_last:
                    raise
                log_refusal(refusal)
                continue
            self.faults.extend(outcome.faults)
            answers.append(answer.among(left))
            if len(answer.entries) == len(left):
                break
            left = np.delete(left, answer.entries)
        return merged(answers)

    def statistic(self, statistic: Statistic, dof: Array | None) -> ValueEstimate:
        """Ask for a statistic, whose arrays are of all the entries asked about."""

        def question(outcome: Outcome) -> ValueEstimate:
            places = self.job.entries.searchsorted(outcome.job.entries)
            return outcome.statistic(
                statistic[places], None if dof is None else dof[places]
            )

        return self.ask(question)

    def is_normal(self) -> bool:
        return self.back_ends[0](self.job, False).is_normal()

    def draws(self, count: int, dof: Array | None) -> Array:
        return self.back_ends[-1](self.job, False).draws(count, dof)
