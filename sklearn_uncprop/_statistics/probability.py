"""The probability that lower < y ≤ upper."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array, Rows
from .batches import Approximation, batch_mean
from .degrees_of_freedom import finite_dof
from .law import Law
from .statistic import Statistic, Unseen

_ALWAYS_ENOUGH = 1e-5
_NEIGHBOURS = 4  # points on each side of a limit that show the resolution there
_UNMET = 2.5e-7  # bounds the probability of an event that no scout has met


@dataclass(frozen=True)
class Between(Statistic):
    lower: Array  # (N, k), may be −∞
    upper: Array  # (N, k), may be +∞

    tail = 0.025
    may_be_rare = True

    def __getitem__(self, entries: Rows) -> "Between":
        return Between(self.lower[entries], self.upper[entries])

    def about(self, centre: Array, resolution: Array) -> "Between":
        # A value that only rounding has lifted above a limit still lies on it.
        lower, upper = (
            limit - centre + resolution + 1e-15 * np.abs(np.nan_to_num(limit))
            for limit in (self.lower, self.upper)
        )
        return Between(lower, upper)

    def restored(self, value: Array, centre: Array) -> Array:
        return value.clip(0, 1)

    def picked(self, at: tuple[Array, Array]) -> "Between":
        return Between(self.lower[at][:, None], self.upper[at][:, None])

    def standardised(self, mean: Array, std: Array) -> "Between":
        with np.errstate(over="ignore"):
            lower, upper = ((x[:, 0] - mean) / std for x in (self.lower, self.upper))
        return Between(lower[:, None], upper[:, None])

    def unstandardised(self, value: Array, mean: Array, std: Array) -> Array:
        return value.clip(0, 1)

    def arguments(self, size: int) -> Array:
        return np.hstack([self.lower, self.upper])

    def of_law(self, law: Law) -> Approximation:
        return law.between(self.lower, self.upper)

    def of_student(self, centre: Array, scale: Array, dof: Array) -> Array:
        divisor = np.where(scale > 0, scale, 1)
        with np.errstate(over="ignore"):
            low = (self.lower - centre) / divisor
            high = (self.upper - centre) / divisor
        # A difference of two upper tails keeps its digits as one of two lower tails.
        is_mirrored = low > 0
        start = np.where(is_mirrored, -high, low)
        stop = np.where(is_mirrored, -low, high)
        spread_out = _student_cdf(stop, dof) - _student_cdf(start, dof)
        return np.where(
            scale[:, :, None] > 0,
            spread_out[:, :, None],
            self._holds(centre[:, :, None]),
        )

    def of_draws(self, draws: Array) -> Array:
        return self._holds(draws).mean(axis=2, keepdims=True)

    def of_points(
        self, f: Array, control: Array | None, weights: Array
    ) -> Approximation:
        excess = self._holds(f).astype(float)
        if control is not None:
            excess -= self._holds(control)
        weights = weights / weights.sum()
        mean = batch_mean(excess, weights)
        # The batches may all agree, just because no point fell near enough to a limit.
        variance = mean.error**2
        for limit in self.lower, self.upper:
            if np.isfinite(limit).any():
                above = f - limit[:, :, None]
                sides = [
                    _chance_variance(x, f, control, weights) for x in (above, -above)
                ]
                variance += np.minimum(*sides)
        return Approximation(mean.value[:, :, None], np.sqrt(variance)[:, :, None])

    def unit(self, value: Array, std: Array) -> Array:
        p = value.clip(0, 1)
        return np.sqrt(p * (1 - p))

    def least_tolerance(self, resolution: Array) -> Array:
        return np.full((*resolution.shape, 1), _ALWAYS_ENOUGH)

    def overlooked(self, unseen: Unseen, std: Array) -> Array:
        surprises = self._holds(unseen.values) != self._holds(unseen.expected)
        surprises &= ~np.isnan(unseen.values)
        n_surprises = surprises.sum(axis=2, keepdims=True)
        return np.maximum(unseen.probability[n_surprises], _UNMET)

    def least_error(self, n_draws: int) -> float:
        return 1 / n_draws

    def _holds(self, y: Array) -> Array:
        return (self.lower[:, :, None] < y) & (y <= self.upper[:, :, None])


def _student_cdf(t: Array, dof: Array) -> Array:
    if np.isinf(dof).all():
        return special.ndtr(t)
    return np.where(np.isinf(dof), special.ndtr(t), special.stdtr(finite_dof(dof), t))


def _chance_variance(
    distance: Array, f: Array, control: Array | None, weights: Array
) -> Array:
    """Estimate the variance from points that could have crossed a limit, (N, k).

    It looks at the nearest points on the side where ``distance`` is positive. With a
    control, a point counts as far as the gap to the control would carry it across.
    """
    distance = np.where(distance > 0, distance, np.inf)
    nearest = np.argpartition(distance, _NEIGHBOURS, axis=2)[:, :, :_NEIGHBOURS]
    distance = np.take_along_axis(distance, nearest, axis=2)
    exists = np.isfinite(distance)
    chance = exists / _NEIGHBOURS
    if control is not None:
        gap = np.take_along_axis(f - control, nearest, axis=2)
        farthest = np.max(distance, axis=2, keepdims=True, where=exists, initial=1e-300)
        with np.errstate(over="ignore"):
            chance = np.minimum(chance, np.abs(gap) / farthest)
    return np.sum(weights[nearest] ** 2 * chance, axis=2)
