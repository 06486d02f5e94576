"""The contract of a statistic."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._typing import Array, Rows
from .batches import Approximation
from .law import ExactLaw, Law


@dataclass(frozen=True)
class Unseen:
    """What a few points far out, the scouts, tell of events that the others miss."""

    values: Array  # (N, k, scouts), NaN outside the model's domain
    expected: Array  # (N, k, scouts), what the other points had suggested there
    probability: Array  # (scouts + 1,), bounds that of an event that so many have met
    mean_shift: Array  # (N, k), bounds the part of the mean that is overlooked


class Statistic(ABC):
    """q numbers for each entry and output.

    Sampling works on the changes from a centre. It first finds *summaries*: numbers,
    such as quantiles, that a control variate can correct by adding and subtracting.
    For most statistics they are the q numbers; ``finished`` turns them into those.
    """

    #: The probability of the tails that a sample must reach into.
    tail: float
    #: What a refusal offers in place of sampling, as a sentence with a space after it.
    assumption_advice = ""
    #: With n plain draws, the error falls as n to the minus this.
    convergence = 1 / 2

    @property
    def may_be_rare(self) -> bool:
        """Whether it may rest on events far out, which only wide points meet."""
        return self.tail < 0.005

    @property
    def fewest_draws(self) -> int:
        """The least that a batch of plain draws must hold."""
        return 1

    def __getitem__(self, entries: Rows) -> "Statistic":
        return self

    def about(self, centre: Array, resolution: Array) -> "Statistic":
        """Return the statistic of the changes from a centre, (N, k)."""
        return self

    @abstractmethod
    def restored(self, value: Array, centre: Array) -> Array:
        """Undo ``about`` in a result, (N, k, q)."""

    def picked(self, at: tuple[Array, Array]) -> "Statistic":
        """Turn M pairs of an entry and an output into M entries of one output."""
        return self

    def standardised(self, mean: Array, std: Array) -> "Statistic":
        """Return the statistic of (y − mean) / std, for such entries, (M,)."""
        return self

    @abstractmethod
    def unstandardised(self, value: Array, mean: Array, std: Array) -> Array:
        """Undo the change of units in a result, (M, q)."""

    def arguments(self, size: int) -> Array:
        """Return the numbers by which its entries' questions differ, (size, any)."""
        return np.empty((size, 0))

    @abstractmethod
    def of_law(self, law: Law) -> Approximation:
        """Return the summaries, (M, q), of a statistic that has one output."""

    def of_exact_law(self, law: ExactLaw) -> Approximation:
        """Return that statistic itself."""
        return self.of_law(law)

    @abstractmethod
    def of_student(self, centre: Array, scale: Array, dof: Array) -> Array:
        """Return the summaries of centre + scale · t, which is normal for dof = ∞."""

    def exactly(self, centre: Array, scale: Array, dof: Array) -> Array:
        """Return the statistic itself for that law, (N, k, q)."""
        return self.of_student(centre, scale, dof)

    @abstractmethod
    def of_draws(self, draws: Array) -> Array:
        """Return the statistic of plain draws, (N, k, n), as (N, k, q)."""

    @abstractmethod
    def of_points(
        self, f: Array, control: Array | None, weights: Array
    ) -> Approximation:
        """Return the summaries of f, (N, k, n), less those of any control variate."""

    def finished(self, summaries: Approximation) -> Approximation:
        return summaries

    @abstractmethod
    def unit(self, value: Array, std: Array) -> Array:
        """Return the standard deviation that tolerances refer to, (N, k, 1)."""

    @abstractmethod
    def least_tolerance(self, resolution: Array) -> Array:
        """Return an error that is always small enough, (N, k, 1)."""

    @abstractmethod
    def overlooked(self, unseen: Unseen, std: Array) -> Array:
        """Bound how far unseen events may move the result, (N, k, 1)."""

    def least_error(self, n_draws: int) -> float:
        """Return the standard error of plain draws that all agree."""
        return 0.0
