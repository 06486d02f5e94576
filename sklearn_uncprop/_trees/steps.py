"""The quantiles of a function with steps, from its values at weighted points.

Such a quantile lies on an atom. Where the distribution function F is within a hair of
the level p at that atom, no number of points decides between it and the next. So a
limit L is right if it is within ε of the quantile, or if its probability is within δ:

    not too high:   F((L − ε)⁻) ≤ p   or   F(L⁻) ≤ p + δ,
    not too low:    F(L + ε) ≥ p      or   F(L) ≥ p − δ.

For ε = rtol · σ and δ = rtol · φ(Φ⁻¹(p)), the two agree if the law is normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._estimate import CONFIDENCE
from .._marginals import NORMAL
from .._statistics import N_BATCHES
from .._typing import Array

_BINS = 2**11


@dataclass(frozen=True)
class Limit:
    value: float
    shortfall: float
    level: float
    level_error: float  # the standard error of F there


def event_probability(event: Array, weights: Array) -> tuple[float, float]:
    """Return the probability of the marked points, and its standard error."""
    if 2 * np.count_nonzero(event) > len(event):  # the rarer event has the digits
        p, error = event_probability(~event, weights)
        return 1 - p, error
    inside = weights * event
    sums = inside.reshape(N_BATCHES, -1).sum(axis=1)
    p = sums.sum()
    gaps = sums - p * weights.reshape(N_BATCHES, -1).sum(axis=1)
    between_batches = gaps @ gaps * N_BATCHES / (N_BATCHES - 1)
    # The batches may all agree, and yet one point more or less is always possible.
    one_point = inside @ inside / p if p else 0.0
    return p, np.sqrt(between_batches + one_point**2)


class Steps:
    """The distribution of values f, (n,), whose weights add up to 1."""

    def __init__(self, f: Array, weights: Array) -> None:
        self._f = f
        self._weights = weights
        # Sorting all values would take longer than finding them did. So they are
        # binned, and only the bins that are asked about get sorted.
        self._lowest = f.min()
        self._per_bin = max((f.max() - self._lowest) / (_BINS - 1), 1e-300)
        bins = ((f - self._lowest) / self._per_bin).astype(np.intp)
        self._below_bin = np.r_[0, np.bincount(bins, weights).cumsum()]
        self._bins = bins.astype(np.int16)
        self._sorted: dict[int, tuple[Array, Array]] = {}

    def quantile(self, level: float) -> float:
        """Return the least value whose F is at least ``level``."""
        level = min(max(level, 1e-300), self._below_bin[-1])
        index = int(self._below_bin.searchsorted(level)) - 1
        if index not in self._sorted:
            (inside,) = (self._bins == index).nonzero()
            inside = inside[self._f[inside].argsort()]
            F = self._below_bin[index] + self._weights[inside].cumsum()
            self._sorted[index] = self._f[inside], F
        values, F = self._sorted[index]
        return values[min(F.searchsorted(level), len(F) - 1)]

    def limit(self, level: float, rtol: float, epsilon: float, unseen: float) -> Limit:
        """Judge a quantile. ``unseen`` is a probability that the points may miss."""
        f = self._f
        L = self.quantile(level)
        delta = rtol * float(NORMAL.pdf(special.ndtri(level)))
        errors = []

        def shortfall(event: Array, sign: int, bound: float) -> float:
            """Test that sign · (P(event) − bound) is positive."""
            p, error = event_probability(event, self._weights)
            errors.append(error + unseen / CONFIDENCE)
            return CONFIDENCE * errors[-1] / max(sign * (p - bound), 1e-300)

        too_high = shortfall(f < L, -1, level + delta)
        too_low = shortfall(f <= L, 1, level - delta)
        level_error = min(errors)
        if too_high > 1:
            too_high = min(too_high, shortfall(f < L - epsilon, -1, level))
        if too_low > 1:
            too_low = min(too_low, shortfall(f <= L + epsilon, 1, level))
        return Limit(L, max(too_high, too_low), level, level_error)

    def error(self, limit: Limit) -> float:
        """Return a limit's standard error. It shows if another atom may be the one."""
        reach = CONFIDENCE * limit.level_error
        lowest = self.quantile(limit.level - reach)
        highest = self.quantile(limit.level + reach)
        return max(limit.value - lowest, highest - limit.value) / CONFIDENCE
