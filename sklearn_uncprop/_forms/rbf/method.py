"""What every way to the moments of a mixture has to state, and the job it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._blocks import blocks
from ..._typing import Array
from ..query import EPS, EXTENDED_EPS, FormMoments, Query
from . import costs
from .bumps import Bumps
from .frame import Mixture
from .truncation import Truncation, truncate


@dataclass(frozen=True)
class Job:
    """A query about some rows, with the sizes that make its tolerance absolute."""

    mixture: Mixture
    query: Query
    squared_norm: Array  # a bound on ‖f‖², like one row's variances
    expected_share: float  # the variance expected of the rows, as a share of ‖f‖²

    @classmethod
    def guessed(cls, mixture: Mixture, query: Query) -> "Job":
        """Take the sizes that cost nothing to find."""
        sums = sum(frame.expansion.weight_sums for frame in mixture.frames)
        # A variance is about σ² ‖f‖², and Σ|α| may exceed ‖f‖ a few thousand times.
        share = max(1e-7 * min(float(mixture.widths.max()), 1) ** 2, 1e-250)
        return cls(mixture, query, query.per_variance(np.square(sums)), share)

    @cached_property
    def truncation(self) -> Truncation | None:
        """Where a series meets the tolerance; None if it never does."""
        target = 0.8 * self.query.rtol * self.expected_share
        return truncate(self.mixture.marginals, self.mixture.largest_widths, target)

    def shares(self, moments: FormMoments) -> Array:
        """Return each row's least variance as a share of ‖f‖², (N,)."""
        shares = self.query.variances(moments.second) / self.squared_norm
        shares = np.where(self.squared_norm > 0, shares, 1).min(axis=1)
        return np.nan_to_num(shares).clip(0, 1)


@dataclass(frozen=True, eq=False)
class Method(ABC):
    """One way to the moments, in one precision."""

    name: str
    dtype: type = np.float64

    @abstractmethod
    def applies_to(self, mixture: Mixture) -> bool:
        """Tell whether its formula holds for this mixture."""

    @abstractmethod
    def work_per_row(self, job: Job) -> float:
        """Count its work, in the units of ``costs``; infinite if it cannot be done."""

    @abstractmethod
    def moments(self, job: Job) -> FormMoments:
        """Do the job, and state the error. That is infinite in rows that it fails."""

    def describe(self, job: Job) -> str:
        return self.name

    def has_precision_for(self, mixture: Mixture) -> bool:
        if self.dtype is not np.longdouble:
            return True
        return mixture.allows_extended and EXTENDED_EPS < EPS

    @property
    def slowdown(self) -> int:
        return costs.LONG_DOUBLE if self.dtype is np.longdouble else 1


def unknown_moments(job: Job) -> FormMoments:
    result = FormMoments.zeros(job.mixture.n_rows, job.mixture.n_outputs, job.query)
    result.error += np.inf
    return result


def row_by_row(
    one_row: Callable[[Mixture, Bumps, Query, type], FormMoments | None],
    job: Job,
    dtype: type,
) -> FormMoments:
    """Give each row's bumps to a function, which returns None if it fails."""
    result = unknown_moments(job)
    for row in blocks(job.mixture.n_rows, 1):
        bumps = Bumps.of(job.mixture, row, job.query, dtype)
        if not len(bumps.weights):  # they have all died away
            result.error[row] = 0
        elif (moments := one_row(job.mixture, bumps, job.query, dtype)) is not None:
            result[row] = moments
    return result
