"""Quantiles of smooth distributions, from far fewer points than they otherwise take.

A quantile Q(Φ(t)) is nearly a straight line in t. So a parabola is fitted to it, in a
band of t around the level that is wanted, which averages the noise of the points.

Near a turning point of the model Q has a corner, and the parabola is biased. That shows
as a gap to a quartic, and as a misfit across the band. Both count as errors, and the
quantile is taken unsmoothed where that is the more accurate.
"""

import numpy as np
from scipy import special

from .._typing import Array
from .batches import N_BATCHES, Approximation, Quantiles

_BAND = np.linspace(-1, 1, 65)
_MIDDLE = len(_BAND) // 2
_TAPER = 1 - _BAND**2


def _fitting(degree: int) -> Array:
    """Return the matrix from values on the band to those of their fitted polynomial."""
    powers = np.vander(_BAND, degree + 1)
    root = np.sqrt(_TAPER)
    return powers @ (np.linalg.pinv(powers * root[:, None]) * root)


_PARABOLA = _fitting(2)
_QUARTIC = _fitting(4)


def smoothed_difference(
    f: Array, control: Array, weights: Array, levels: Array
) -> Approximation:
    """Return Q(f) − Q(control), (N, k, levels), for values (N, k, n)."""
    # More points need less smoothing.
    half_width = np.interp(np.log2(len(weights)), [15, 17, 19], [1, 0.7, 0.3])
    t = np.add.outer(special.ndtri(levels), half_width * _BAND)
    band = special.ndtr(t.ravel())
    difference = Quantiles.of(f, weights, band) - Quantiles.of(control, weights, band)
    whole = difference.whole.reshape(*f.shape[:2], *t.shape)
    by_batch = difference.by_batch.reshape(*f.shape[:2], N_BATCHES, *t.shape)

    parabola = whole @ _PARABOLA.T
    smoothed = parabola[..., _MIDDLE]
    noise = np.var(by_batch @ _PARABOLA[_MIDDLE], axis=2, ddof=1) / N_BATCHES
    gap = whole @ _QUARTIC[_MIDDLE] - smoothed
    misfit = (whole - parabola) ** 2 @ _TAPER / _TAPER.sum()
    smoothed_error = np.sqrt(noise + np.maximum(gap**2, misfit))

    plain = Quantiles(whole[..., _MIDDLE], by_batch[..., _MIDDLE])
    plain_error = np.sqrt(plain.scatter / N_BATCHES)
    # The smoothed value is at least as wrong as the plain one proves it to be.
    proven = np.abs(smoothed - plain.whole) - 2 * plain_error
    smoothed_error = np.maximum(smoothed_error, proven)
    value = np.where(smoothed_error < plain_error, smoothed, plain.whole)
    return Approximation(value, np.minimum(smoothed_error, plain_error))
