"""The parts of a job that are sampled on their own: a block of rows, or one total.

If rows interact, the whole job is one part.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._inputs import Lines, TableAxes, with_equal_relations_merged
from .._job import Job
from .._memory import Memory
from .._model import Neighbourhood, TableError
from .._targets import Target
from .._typing import Array
from .doubling import Sampler
from .response import Response, RowResponse
from .sampled_shares import Grouped
from .table_responses import InteractingResponse, TableResponse, TotalResponse

_MAX_ROWS = 512
_MAX_NUMBERS = 2**22  # in a block's factors


@dataclass(frozen=True)
class Part(ABC):
    around: Neighbourhood
    entropy: int
    rtol: float
    memory: Memory

    def sampler(self, response: Response) -> Sampler:
        return Sampler(response, self.entropy, self.rtol)

    @abstractmethod
    def response(self) -> Response:
        """Return the entries as functions of the fewest axes."""

    @abstractmethod
    def apart(self, lines: Lines) -> Grouped:
        """Return them as functions of axes that each belong to one group of lines."""

    def blended(self, lines: Lines) -> tuple[Response, Array]:
        """Allow axes that blend groups, and return each one's part, (N or 1, r, G)."""
        grouped = self.apart(lines)
        return grouped.response, grouped.members[None].astype(float)


class _Rows(Part):
    def response(self) -> Response:
        return RowResponse(
            self.around, self.around.inputs.uncertainty.axes, self.memory
        )

    def apart(self, lines: Lines) -> Grouped:
        axes, members = lines.axes(self.around.inputs.uncertainty)
        return Grouped(RowResponse(self.around, axes, Memory()), members)

    def blended(self, lines: Lines) -> tuple[Response, Array]:
        axes, fractions = lines.fewest_axes(self.around.inputs.uncertainty)
        return RowResponse(self.around, axes, self.memory), fractions


@dataclass(frozen=True)
class _OfTables(Part):
    error: TableError | None  # the model's own, which ``around`` is without

    @abstractmethod
    def _over(self, axes: TableAxes, groups: Array) -> TableResponse: ...

    def response(self) -> Response:
        axes = TableAxes.of(with_equal_relations_merged(self.around.inputs.uncertainty))
        return self._over(axes, np.zeros(len(axes.marginals), dtype=np.intp))

    def apart(self, lines: Lines) -> Grouped:
        split = lines.split(self.around.inputs.uncertainty)
        axes = TableAxes.of(split.uncertainty)
        response = self._over(axes, split.members.argmax(axis=1))
        return Grouped(response, np.eye(lines.n_groups, dtype=bool)[response.groups])


@dataclass(frozen=True)
class _Total(_OfTables):
    a: Array  # the weights of its rows

    def _over(self, axes: TableAxes, groups: Array) -> TableResponse:
        return TotalResponse(self.around, axes, self.a, groups, self.error)


@dataclass(frozen=True)
class _Interacting(_OfTables):
    target: Target

    def _over(self, axes: TableAxes, groups: Array) -> TableResponse:
        return InteractingResponse(self.around, axes, self.target, groups, self.error)


def split_entries(job: Job) -> list[Array]:
    """Return the entries of each part. They never depend on ``n_jobs``."""
    entries = np.arange(job.target.size)
    if job.survey.rows_interact:
        return [entries]
    if job.is_of_totals:
        return list(entries[:, None])
    most = min(_MAX_ROWS, _MAX_NUMBERS / (1 + len(job.uncertainty.columns) ** 2))
    size = min(most, max(len(entries) // 16, 8))
    return [entries[part] for part in blocks(len(entries), size)]


def part_of(job: Job, entries: Array, rtol: float) -> Part:
    entropy = job.seed.entropy
    if not job.is_of_totals and not job.survey.rows_interact:
        return _Rows(job.around[entries], entropy, rtol, job.memory)
    job = job.only(entries)
    around = job.bare.around
    error = job.table_error(job.is_of_totals) if job.model.with_variance else None
    if job.survey.rows_interact:
        return _Interacting(around, entropy, rtol, job.memory, error, job.target)
    return _Total(around, entropy, rtol, job.memory, error, job.target.as_totals().a)
