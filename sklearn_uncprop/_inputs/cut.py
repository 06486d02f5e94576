"""Cut a feature's normal distribution at its limits, by mapping quantiles.

With limits a < b in standard deviations, a standard normal z goes to the w for which

    Φ(w) = Φ(a) Φ(−z) + Φ(b) Φ(z).

That keeps the order of the values, and so the ranks of correlated and shared errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._typing import Array, Rows

#: Standard deviations. A normal error has the probability 6e-16 beyond.
REACH = 8.0


@dataclass(frozen=True)
class Cut:
    """The c features that are within reach of a limit, in some of N rows."""

    places: Array  # (c,), among the u uncertain features
    lower: Array  # (N, c)
    upper: Array  # (N, c)
    stated: Array  # (N, c), as in X_mean
    below: Array  # (N, c), the size of an error under that; 0 if the entry is not cut
    above: Array  # (N, c), and over it

    def __getitem__(self, rows: Rows) -> "Cut":
        return replace(
            self,
            lower=self.lower[rows],
            upper=self.upper[rows],
            stated=self.stated[rows],
            below=self.below[rows],
            above=self.above[rows],
        )

    @property
    def is_cut(self) -> Array:
        """(N, c)."""
        return self.below > 0

    def values(self, deviations: Array) -> Array:
        """Return the features, (N, n, c), for errors that know of no limit."""
        stated = self.stated[:, None]
        z = self._standardised(deviations)
        a = self._standardised(self.lower[:, None] - stated)
        b = self._standardised(self.upper[:, None] - stated)
        with np.errstate(invalid="ignore"):  # for entries that are not cut
            w = _cut_normal(z, a, b)
            sizes = np.where(w < 0, self.below[:, None], self.above[:, None])
            values = stated + w * sizes
        # A model may be undefined on the limit itself, as a logarithm is.
        least = np.nextafter(self.lower, np.inf)[:, None]
        most = np.nextafter(self.upper, -np.inf)[:, None]
        return np.where(
            self.is_cut[:, None], values.clip(least, most), stated + deviations
        )

    def _standardised(self, deviations: Array) -> Array:
        sizes = np.where(deviations < 0, self.below[:, None], self.above[:, None])
        return deviations / np.where(sizes > 0, sizes, 1)


def _cut_normal(z: Array, a: Array, b: Array) -> Array:
    """Each tail is found from its own logarithm, which keeps its digits."""
    up = log_ndtr(z)
    down = log_ndtr(-z)
    under = np.logaddexp(log_ndtr(a) + down, log_ndtr(b) + up)
    over = np.logaddexp(log_ndtr(-a) + down, log_ndtr(-b) + up)
    return np.where(under < over, 1, -1) * ndtri_exp(np.minimum(under, over))
