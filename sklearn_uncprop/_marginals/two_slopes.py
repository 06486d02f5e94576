"""An error with one size below its median and another above.

It is minus·z for z < 0 and plus·z for z > 0, with z standard normal, after Barlow
(arXiv:physics/0306138). As a sum of two uncorrelated parts, it is
    a z + b |z|, with a = (plus + minus)/2, b = (plus − minus)/2.
"""

import numpy as np
from scipy import stats

from .._typing import Array
from .catalogue import NORMAL
from .marginal import Marginal

_MEAN_OF_ABS = np.sqrt(2 / np.pi)  # E|z|
_OF_ABS = Marginal("half normal", stats.halfnorm())
_OF_ABS_BY_SQUARE = Marginal("chi", stats.chi(3))  # its density is z² times that one


def two_slope_std(minus: Array, plus: Array) -> Array:
    return np.hypot(plus + minus, (plus - minus) * np.sqrt(1 - _MEAN_OF_ABS**2)) / 2


class TwoSlopes(Marginal):
    """The law of the normal z, which each row of a whole table bends in its own way.

    It does not count as normal, so its axis is never merged with another.
    """

    def __init__(self, minus: Array, plus: Array) -> None:
        """The sizes are (N or 1,)."""
        super().__init__("asymmetric", NORMAL.law, np.sqrt)
        std = two_slope_std(minus, plus)
        has_error = std > 0
        divisor = np.where(has_error, std, 1)
        self._slopes = np.column_stack([minus, plus]) / divisor[:, None]
        self._slopes[~has_error] = 1
        shapes = self._slopes[has_error]
        self.has_one_shape = np.allclose(shapes, shapes[:1], rtol=1e-12, atol=0)

    def slopes(self, rows: Array) -> Array:
        """Return minus and plus in standard deviations, (len(rows), 2)."""
        return self._slopes[rows if len(self._slopes) > 1 else np.zeros_like(rows)]

    def bent(self, z: Array, rows: Array) -> Array:
        """Turn z, (n,) or (len(rows), n), into errors in standard deviations."""
        below, above = self.slopes(rows).T[:, :, None]
        return z * np.where(z < 0, below, above)

    def shift(self, rows: Array) -> Array:
        """Return the mean of those errors, (len(rows),)."""
        below, above = self.slopes(rows).T
        return (above - below) / 2 * _MEAN_OF_ABS

    def polynomials(self, z: Array, order: int) -> Array:
        """Evaluate orthonormal functions with a kink at 0: 1, z, |z|, z |z|, z², ...

        They are polynomials in |z|, and z times such. Plain ones would converge slowly.
        """
        values = np.empty((order + 1, len(z)))
        values[0::2] = _in_abs(_OF_ABS, z, order // 2)
        if order:
            values[1::2] = z * _in_abs(_OF_ABS_BY_SQUARE, z, (order - 1) // 2)
        return values

    def ppf(self, probability: Array) -> Array:
        return NORMAL.ppf(probability)


def _in_abs(law: Marginal, z: Array, order: int) -> Array:
    return law.polynomials((np.abs(z) - law.mean) / law.std, order)
