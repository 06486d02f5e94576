"""Continuous distributions whose distribution function can be computed."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._typing import Array
from .batches import Approximation

_MAX_STEPS = 80


class Law(ABC):
    """M distributions side by side. Arguments and results are (M, q)."""

    size: int  # M

    @abstractmethod
    def between(self, lower: Array, upper: Array) -> Approximation:
        """Return P(lower < Y ≤ upper), for limits that may be infinite."""

    @abstractmethod
    def quantiles(self, levels: Array) -> Approximation: ...


class ExactLaw(Law):
    """Its errors are those of truncation, and may be made negligible."""

    #: Whether all are known to be symmetric, with one peak.
    is_bell_shaped: bool

    @abstractmethod
    def density(self, y: Array) -> Array: ...


def inverted(
    cdf_and_density: Callable[[Array, Array], tuple[Array, Array]],
    levels: Array,
    start: Array,
    bracket: tuple[Array, Array],
    tolerance: Array,
) -> Array:
    """Solve F(y) = level, (M, q), by Newton's method. Bisect where that strays.

    The function takes the numbers of some of the M laws, and their y. The search ends
    with a step within ``tolerance``, (M, 1).
    """
    low, high = (np.broadcast_to(end, levels.shape).copy() for end in bracket)
    y = start.clip(low, high)
    last_step = high - low
    left = np.arange(len(y))
    for _ in range(_MAX_STEPS):
        here = y[left]
        F, density = cdf_and_density(left, here)
        excess = F - levels[left]
        low[left] = np.where(excess < 0, here, low[left])
        high[left] = np.where(excess < 0, high[left], here)
        with np.errstate(all="ignore"):
            newton = here - excess / density
        is_sound = (low[left] <= newton) & (newton <= high[left])
        is_sound &= np.abs(newton - here) <= np.maximum(
            0.9 * last_step[left], tolerance[left]
        )
        y[left] = np.where(is_sound, newton, (low[left] + high[left]) / 2)
        last_step[left] = np.abs(y[left] - here)
        left = left[(last_step[left] > tolerance[left]).any(axis=1)]
        if not left.size:
            break
    return y
