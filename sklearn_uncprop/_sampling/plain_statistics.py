"""A statistic from batches of draws, for one entry at a time, as all are kept."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from .._estimate import ValueEstimate
from .._inputs import student_factor
from .._refinement import refine
from .._statistics import Limits, Statistic, finite_dof
from .._typing import Array
from .procedure import ADAPTIVE_BATCH, Batch, Settings, standard_error
from .sources import Source

_PER_TAIL = 50  # draws of a batch; JCGM 101, 7.9.4 b)
_USUAL_INTERVAL = Limits(0.95)


def plain_statistic(
    settings: Settings, statistic: Statistic, has_dof: bool, source: Source
) -> ValueEstimate:
    of_changes = statistic.about(source.centre, source.resolution)
    estimate = refine(
        _Draws(settings, of_changes[entry], has_dof, source, entry).extended()
        for entry in np.arange(len(source.centre))[:, None]
    )
    return replace(estimate, value=statistic.restored(estimate.value, source.centre))


@dataclass(frozen=True)
class _Draws:
    settings: Settings
    statistic: Statistic
    has_dof: bool  # then the variance may be infinite
    source: Source
    entry: Array  # (1,)
    # For each batch:
    draws: list[Array] = field(default_factory=list)  # (1, k, n)
    values: list[Array] = field(default_factory=list)  # (1, k, q)
    moments: list[Array] = field(default_factory=list)  # (1, k, 2), mean and std

    def extended(self) -> "_Draws":
        """Draw the next round, in place."""
        k = self.source.centre.shape[1]
        for batch in self._next_batches():
            changes, variances = np.split(self.source.draw(batch, self.entry), [k], 1)
            if variances.size:
                noise = self.source.generator(batch, 1).normal(size=(batch.size, k))
                changes = changes + np.sqrt(variances) * self._student(batch) * noise.T
            std = changes.std(axis=2)
            if self.has_dof:
                half_length = np.diff(_USUAL_INTERVAL.of_draws(changes))[..., 0] / 2
                std = np.minimum(std, half_length)
            self.draws.append(changes)
            self.values.append(self.statistic.of_draws(changes))
            self.moments.append(np.dstack([changes.mean(axis=2), std]))
        return self

    def _student(self, batch: Batch) -> Array | float:
        """Return the factors that turn the model's normal error into Student's t."""
        if self.source.own_dof is None:
            return 1.0
        dof = finite_dof(self.source.own_dof[self.entry])[:, :, None]
        g = self.source.generator(batch, 2).normal(size=batch.size)
        return student_factor(dof, g)

    def estimate(self) -> ValueEstimate:
        statistic = self.statistic
        n_draws = sum(each.shape[2] for each in self.draws)
        value = np.mean(self.values, axis=0)
        error = standard_error(np.array(self.values))
        error *= len(self.values) ** (1 / 2 - statistic.convergence)
        error = np.maximum(error, statistic.least_error(n_draws))

        std = np.mean(self.moments, axis=0)[:, :, 1]
        least = statistic.least_tolerance(self.source.resolution[self.entry])
        shortfall = self.settings.shortfall(error, statistic.unit(value, std), least)
        if not self.has_dof:
            of_moments = standard_error(np.array(self.moments))
            of_moments = self.settings.shortfall(of_moments, std[:, :, None])
            shortfall = np.maximum(shortfall, of_moments)
        if shortfall[0] <= 1 or not self._next_batches():  # this estimate is the last
            value = statistic.of_draws(np.concatenate(self.draws, axis=2))
        return ValueEstimate(
            entries=self.entry,
            calls=np.array([n_draws]),
            shortfall=shortfall,
            value=value,
            error=error,
        )

    def successors(self, estimate: ValueEstimate) -> Iterator["_Draws"]:
        if estimate.shortfall[0] > 1 and self._next_batches():
            yield self.extended()

    def _next_batches(self) -> list[Batch]:
        size = 2 ** math.ceil(math.log2(_PER_TAIL / self.statistic.tail))
        return self.settings.next_batches(len(self.draws), max(size, ADAPTIVE_BATCH))
