"""The rule for degrees of freedom.

The deviation from the median is multiplied by an independent √(ν / χ²_ν). For a normal
prediction that gives Student's t.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._inputs import student_factor
from .._typing import Array, Rows
from .degrees_of_freedom import student_over_normal

#: The factor is slow to compute, and its logarithm is nearly linear between these.
_GRID = np.linspace(-8, 8, 513)
_COARSEST_MEDIAN = 0.3  # standard deviations


@dataclass(frozen=True)
class Widening:
    dof: Array  # (N, k), ν; infinite where nothing is widened
    median: Array  # (N, k)

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Widening":
        return cls(np.full(shape, np.inf), np.zeros(shape))

    def __getitem__(self, entries: Rows) -> "Widening":
        return Widening(self.dof[entries], self.median[entries])

    @property
    def is_needed(self) -> Array:
        return np.isfinite(self.dof)

    def __call__(self, values: Array, g: Array) -> Array:
        """Widen values, (N, k, n), by factors made from standard normal g, (n,)."""
        if not self.is_needed.any():
            return values
        widened = values.copy()
        for entry, output in np.argwhere(self.is_needed):
            median = self.median[entry, output]
            factor = _factor(self.dof[entry, output], g)
            widened[entry, output] = median + (values[entry, output] - median) * factor
        return widened

    def factors(self, g: Array) -> Array:
        """Return those factors, (N, k, n)."""
        about_zero = Widening(self.dof, np.zeros(self.dof.shape))
        return about_zero(np.ones((*self.dof.shape, len(g))), g)


def rtol_for_median(dof: Array, tail: float, rtol: float) -> float:
    """Widening by F moves a limit by F − 1 times the median's error."""
    F = max(student_over_normal(dof, tail).max(), 1 + 1e-9)
    return min(rtol * F / (3 * (F - 1)), _COARSEST_MEDIAN)


def _factor(dof: float, g: Array) -> Array:
    return np.exp(np.interp(g, _GRID, _log_factors(min(dof, 1e12))))


@lru_cache(maxsize=1024)  # each stage of sampling asks again
def _log_factors(dof: float) -> Array:
    return np.log(student_factor(np.array(dof), _GRID))
