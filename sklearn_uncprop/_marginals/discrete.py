"""Distributions on separate values, their atoms.

scipy is asked only at whole numbers: between them its distribution functions may
interpolate or give NaN, and a shift by ``loc`` rounds the atoms off their places.
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from .marginal import Marginal

_MAX_ATOMS = 1_000_000


class Atoms:
    """Listed values and their probabilities, with the frozen interface's moments."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values = values[weights > 0]  # ascending
        self.weights = weights[weights > 0] / weights.sum()

    def mean(self) -> float:
        return self.weights @ self.values

    def std(self) -> float:
        return np.sqrt(self.weights @ (self.values - self.mean()) ** 2)

    def support(self) -> Array:
        return self.values[[0, -1]]


class Discrete(Marginal):
    """The law of ``loc`` plus Atoms, or plus a distribution on whole numbers."""

    is_discrete = True

    def __init__(self, name: str, law: Any, loc: float = 0.0) -> None:
        super().__init__(name, law)
        self._centre = self.mean  # of the law before its shift
        self._loc = loc
        self.mean += loc

    @cached_property
    def _atoms(self) -> tuple[Array, Array]:
        """The values before the shift, and their probabilities."""
        if isinstance(self.law, Atoms):
            return self.law.values, self.law.weights
        lower, upper = self.law.support()
        reach = np.ceil(min(750 * self.std + 200, _MAX_ATOMS / 2))
        values = np.round(self._centre) + np.arange(-reach, reach + 1)
        values = values[(lower <= values) & (values <= upper)]
        weights = self.law.pmf(values)
        return values[weights > 0], weights[weights > 0]

    @cached_property
    def _tails(self) -> tuple[Array, Array] | None:
        """The mass before and after each gap; None if not all atoms can be listed."""
        values, weights = self._atoms
        if not abs(weights.sum() - 1) < 1e-11:
            return None
        if np.any((values[[0, -1]] != self.law.support()) & (weights[[0, -1]] > 1e-99)):
            return None
        return np.r_[0, weights.cumsum()], np.r_[weights[::-1].cumsum()[::-1], 0]

    def _value(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return self._centre + self.std * z

    def _z(self, values: Array) -> Array:
        return (values - self._centre) / self.std

    def cdf(self, z: Array) -> Array:
        if self._tails is None:
            return self._ask(self.law.cdf, np.floor(self._value(z)))
        return self._tails[0][self._atoms[0].searchsorted(self._value(z), "right")]

    def sf(self, z: Array) -> Array:
        if self._tails is None:
            return self._ask(self.law.sf, np.floor(self._value(z)))
        return self._tails[1][self._atoms[0].searchsorted(self._value(z), "right")]

    def ppf(self, probability: Array) -> Array:
        if self._tails is None:
            return self._z(self._ask(self.law.ppf, probability))
        return self._z(self._atoms[0][self._tails[0][1:-1].searchsorted(probability)])

    def nearest(self, z: Array) -> tuple[Array, Array, Array]:
        """Return the nearest atom, and a point in the gap below it and above it."""
        if isinstance(self.law, Atoms):
            atoms = self._z(self.law.values)
            gaps = np.r_[atoms[0] - 1, (atoms[:-1] + atoms[1:]) / 2, atoms[-1] + 1]
            i = gaps[1:-1].searchsorted(z)
            return atoms[i], gaps[i], gaps[i + 1]
        whole = np.round(self._value(z)).clip(*self.law.support()).clip(-1e15, 1e15)
        return self._z(whole), self._z(whole - 0.5), self._z(whole + 0.5)

    def rounding(self, mean: Array, std: Array, z: Array) -> Array:
        """Bound how far rounding takes mean + std · z from the atom that was meant."""
        size = np.abs(mean) + np.abs(std) * (np.abs(z) + abs(self._centre) / self.std)
        # The 1e-11 allows for a summed mean, and for a scaler's centring.
        slack = 8 * np.finfo(float).eps * size + 1e-11 * np.abs(std)
        return np.minimum(slack, 1e-3 * np.abs(std))

    def place(self, mean: Array, std: Array, z: Array) -> Array:
        """Return mean + std · z at atoms z, as 2 rather than 2.0000000000000004.

        Within rounding, that is the distribution's own value or else a short decimal.
        """
        values = mean + std * z
        slack = self.rounding(mean, std, z)
        with np.errstate(all="ignore"):
            unit = 10 ** np.floor(-np.log10(100 * slack)).clip(0, 22)
            decimal = np.round(values * unit) / unit
        if isinstance(self.law, Atoms):
            own = self.law.values[self._z(self.law.values).searchsorted(z)]
        else:
            own = np.round(self._value(z))
        for meant in (decimal, own + self._loc):
            values = np.where(np.abs(meant - values) <= slack, meant, values)
        return values

    def composite_rule(
        self, breaks: Array | None = None, count: int = 16
    ) -> tuple[Array, Array]:
        values, weights = self._atoms
        self._check_mass(weights)
        return self._z(values), weights
