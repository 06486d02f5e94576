"""What stands behind a Prediction: its job, and the back ends that may do it."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from ._answers import Request
from ._arguments import Arguments
from ._errors import warn_of
from ._inputs import Table, read_input_limits, read_weights
from ._job import Job, Seed
from ._memory import Memory
from ._model import FittedState, Model
from ._outcome import BackEnd, Inquiry
from ._parallel import Runner
from ._readers import output_labels, responding
from ._targets import Totals

_REMEMBERED = 2**23  # values of the model

_T = TypeVar("_T")


@dataclass(frozen=True)
class Plan:
    """A propagator's parameters, checked."""

    estimator: Any
    response_method: str
    back_ends: Sequence[BackEnd]  # in the order in which they are asked
    back_ends_for_draws: Sequence[BackEnd]
    runner: Runner
    rtol: float | None


@dataclass(frozen=True)
class Propagation:
    plan: Plan
    table: Table
    job: Job
    state: FittedState | None = None  # of the model, if it is kept between questions

    @classmethod
    def of(cls, plan: Plan, arguments: Arguments, seed: Seed) -> "Propagation":
        table, uncertainty = arguments.parsed(plan.estimator)
        response = responding(plan.estimator, plan.response_method)
        model = Model.of(response, arguments.model_uncertainty)
        limits = None
        if arguments.limits is not None:
            limits = read_input_limits(arguments.limits, table)
        job = Job.of(model, table, uncertainty, limits, plan.runner, seed, plan.rtol)
        return cls(plan, table, job)

    def for_many_questions(self) -> "Propagation":
        job = replace(self.job, memory=Memory(_REMEMBERED))
        return replace(self, job=job, state=FittedState(self.plan.estimator))

    def aggregated(self, by: Any, weights: Any, how: str) -> "Propagation":
        if self.job.is_of_totals:
            raise ValueError(
                "Totals cannot be aggregated again. Call aggregate on the prediction "
                "of the rows, with the labels and weights of the larger totals."
            )
        self._request(self.plan.back_ends).require_joint_law()
        groups, a, labels = deepcopy(read_weights(by, weights, how, self.table))
        totals = Totals(groups, a, int(groups.max()) + 1, labels)
        return replace(self, job=self.job.about(totals))

    def answer(self, question: Callable[[Request], _T], is_drawn: bool = False) -> _T:
        """Put a question, and warn once of all that falls short in its answer."""
        self.require_same_model()
        plan = self.plan
        request = self._request(
            plan.back_ends_for_draws if is_drawn else plan.back_ends
        )
        result = question(request)
        warn_of(request.inquiry.faults)
        return result

    def require_same_model(self) -> None:
        if self.state is not None and self.state.has_changed():
            raise ValueError(
                "The model has been refitted or changed since this prediction was "
                "made. Call propagate again."
            )

    def _request(self, back_ends: Sequence[BackEnd]) -> Request:
        classes_for = partial(
            output_labels, self.plan.estimator, self.plan.response_method
        )
        return Request(Inquiry(self.job, back_ends), self.table, classes_for)
