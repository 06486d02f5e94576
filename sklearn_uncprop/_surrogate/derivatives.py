"""Sensitivity coefficients by central differences, for a model that has them."""

import numpy as np

from .._forms.query import blocks
from .._inputs.uncertainty import rows_of
from .._sampling import Neighbourhood
from .._typing import Array

#: In standard deviations. A long step suits a noisy model, and a short one a near kink.
_STEPS = np.array([2.0**-4, 2.0**-8, 2.0**-13])
_STENCIL = np.array([-2, -1, 1, 2])
_SLOPE = np.array([1, -8, 8, -1]) / 12
_ROUGHNESS = np.array([[-1, 2, -2, 1], [1, -4, -4, 1]]) / 4  # differences of order 3, 4
_SMOOTH = 1e-3  # the roughness allowed, relative to the slope
CALLS_PER_FEATURE = _STEPS.size * _STENCIL.size


def derivatives(around: Neighbourhood, rows: Array, var: Array) -> Array:
    """Differentiate at the means, (N, u, k); NaN at exact entries, steps and kinks."""
    (n_rows, k), u = var.shape, len(around.columns)
    f, std = _moved(around, rows, np.outer(_STEPS, _STENCIL).ravel())
    f = f.reshape(n_rows, u, len(_STEPS), len(_STENCIL), k) / _STEPS[:, None, None]

    slopes = _SLOPE @ f  # (N, u, steps, k), per standard deviation
    roughness = np.nan_to_num(np.abs(_ROUGHNESS @ f).sum(axis=3), nan=np.inf)
    # A step that moves nothing at all has found a plateau, and not a slope of zero.
    is_plateau = ~f.any(axis=(1, 3))[:, None]
    roughness = np.where(is_plateau, np.inf, roughness)
    best = roughness.argmin(axis=2)[:, :, None]
    slope, roughness = (
        np.take_along_axis(x, best, 2)[:, :, 0] for x in (slopes, roughness)
    )
    is_smooth = roughness <= _SMOOTH * (np.abs(slope) + np.sqrt(var)[:, None] / 100)
    exists = is_smooth.all(axis=1, keepdims=True) & (std > 0)[:, :, None]
    return np.divide(
        slope, std[:, :, None], out=np.full(slope.shape, np.nan), where=exists
    )


def secants(around: Neighbourhood, rows: Array) -> Array:
    """Return the slopes from one standard deviation below to one above, (N, u, k)."""
    f, std = _moved(around, rows, np.array([-1, 1]))
    return (
        np.nan_to_num(f[:, :, 1] - f[:, :, 0])
        / np.where(std > 0, 2 * std, 1)[:, :, None]
    )


def _moved(around: Neighbourhood, rows: Array, moves: Array) -> tuple[Array, Array]:
    """Move one feature at a time. Return the changes, (N, u, moves, k), and the std."""
    u, k = len(around.columns), around.centre.shape[1]
    std = np.broadcast_to(rows_of(around.uncertainty.std, rows), (len(rows), u))
    f = np.empty((len(rows), u, len(moves), k))
    for feature in range(u):
        for part in blocks(len(rows), around.capacity / len(moves)):
            values = around.means[rows[part], None].repeat(len(moves), axis=1)
            values[:, :, feature] += std[part, feature, None] * moves
            f[part, feature] = around.changes_at(rows[part], values, True)[:, :, :k]
    return f, std
