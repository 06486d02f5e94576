"""The two quantiles that cut off a weighted sample's tails, with their standard errors.

Values are (N, k, n), and results (N, k, 2).
"""

import numpy as np
from scipy import special

from .._typing import Array
from .sample import N_BATCHES

_BAND = np.linspace(-1, 1, 65)


def limits_beside(
    f: Array, control: Array | None, weights: Array, tail: float
) -> tuple[Array, Array]:
    """Return Q(f) − Q(control), or Q(f) alone."""
    levels = np.array([tail, 1 - tail])
    pooled, each = _pooled_and_by_batch(f, weights, levels)
    gain: Array | float = N_BATCHES
    if control is not None:
        # The difference rests on the points that lie between the two, if only on one.
        limits = pooled[:, :, None]
        differ = (f[..., None] < limits) != (control[..., None] < limits)
        gain = np.minimum(1 + differ.sum(axis=2), N_BATCHES)
        own, own_each = _pooled_and_by_batch(control, weights, levels)
        pooled, each = pooled - own, each - own_each
    scatter = np.sum((each - pooled[:, :, None]) ** 2, axis=2) / (N_BATCHES - 1)
    return pooled, np.sqrt(scatter / gain)


def smoothed_limits(
    f: Array, control: Array, weights: Array, tail: float, reach: float
) -> tuple[Array, Array]:
    """Return Q(f) − Q(control) for smooth distributions, from far fewer points.

    Q(Φ(t)) is nearly a straight line in t, so a parabola is fitted to it within
    ``reach`` of each limit. The gap to a quartic estimates what that costs.
    """
    t = np.add.outer(special.ndtri([tail, 1 - tail]), reach * _BAND)
    levels = special.ndtr(t.ravel())
    both = (_pooled_and_by_batch(x, weights, levels) for x in (f, control))
    pooled, each = ((a - b).reshape(*a.shape[:-1], *t.shape) for a, b in zip(*both))
    taper = np.sqrt(1 - _BAND**2)
    parabola, quartic = (
        np.linalg.pinv(np.vander(_BAND, size) * taper[:, None])[-1] * taper
        for size in (3, 5)
    )
    error = np.std(each @ parabola, axis=2, ddof=1) / N_BATCHES**0.5
    return pooled @ parabola, np.hypot(error, pooled @ (quartic - parabola))


def _pooled_and_by_batch(
    x: Array, weights: Array, levels: Array
) -> tuple[Array, Array]:
    batches = x.reshape(*x.shape[:2], N_BATCHES, -1)
    each = _quantiles(batches, weights.reshape(N_BATCHES, -1), levels)
    return _quantiles(x, weights, levels), each


def _quantiles(x: Array, weights: Array, levels: Array) -> Array:
    """Invert the distribution function along the last axis, (..., levels)."""
    order = np.argsort(x, axis=-1)
    below = np.take_along_axis(np.broadcast_to(weights, x.shape), order, -1).cumsum(-1)
    flat = below.reshape(-1, x.shape[-1])
    ranks = np.array([own.searchsorted(levels * own[-1]) for own in flat])
    places = np.take_along_axis(order, ranks.reshape(*x.shape[:-1], -1), -1)
    return np.take_along_axis(x, places, -1)
