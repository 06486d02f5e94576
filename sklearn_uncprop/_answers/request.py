"""One question from a user: whom to ask, and how to shape and label the result."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, overload

from .._estimate import MomentEstimate
from .._inputs import Table
from .._job import Job
from .._outcome import Inquiry
from .._typing import Array

_FEW_LINES = 8


@dataclass(frozen=True)
class Request:
    inquiry: Inquiry
    table: Table
    #: From the shape of one row's prediction to the classes that it is by, if any.
    classes_for: Callable[[tuple[int, ...]], list[Hashable] | None]

    @property
    def job(self) -> Job:
        return self.inquiry.job

    @property
    def shape(self) -> tuple[int, ...]:
        """Of a result, which is like that of ``predict``."""
        survey = self.job.survey
        size = self.job.target.size
        return (size,) if survey.is_vector else (size, survey.n_outputs)

    @property
    def index(self) -> Any:
        return self.job.target.labels

    @property
    def outputs(self) -> list[Hashable] | None:
        return self.classes_for(self.shape[1:])

    @overload
    def shaped(self, values: Array) -> Array: ...

    @overload
    def shaped(self, values: None) -> None: ...

    def shaped(self, values: Array | None) -> Array | None:
        """Drop the last axis, of outputs, if ``predict`` has none."""
        if values is None:
            return None
        return values[..., 0].copy() if self.job.survey.is_vector else values

    def has_many_effects(self) -> bool:
        """Tell whether there are so many that an exact result is not to be counted on.

        Its errors are then zeros and not None, as programs expect to find them.
        """
        causes = self.job.uncertainty.causes
        n_lines = sum(len(cause.columns) for cause in causes)
        may_sample = len(self.inquiry.back_ends) > 1
        return may_sample and len(causes) > 1 and n_lines > _FEW_LINES

    @property
    def bare(self) -> "Request":
        """The same request without the model's own error. They share their faults."""
        return replace(self, inquiry=replace(self.inquiry, job=self.job.bare))

    def require_joint_law(self) -> None:
        """Refuse where the rows' joint distribution is not described."""
        if (own_error := self.job.model.own_error) is not None:
            own_error.require_parts()
            _ = self.job.survey.own_relations
        if self.table.carried is not None:
            self.table.carried.require_independent_rows()


def method_of(estimate: MomentEstimate) -> str:
    if estimate.is_sampled:
        return "monte carlo"
    return "series" if estimate.var_error.any() else "exact"
