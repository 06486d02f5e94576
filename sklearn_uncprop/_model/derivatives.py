"""Sensitivity coefficients by central differences, for a model that has them.

Each feature is moved by steps of several lengths, and the one with the least error is
taken. That error has two parts. Higher differences show a step that is too long for the
curvature, or spans a kink. The model's rounding, over the step, shows one that is too
short: in float32 a short step may move nothing at all.
"""

from dataclasses import dataclass

import numpy as np

from .._estimate import SlopeEstimate
from .._forms.query import blocks
from .._inputs import rows_of
from .._typing import Array
from .neighbourhood import Neighbourhood, single_precision_step

#: In standard deviations. The long ones are for where rounding spoils the others.
_STEPS = np.array([2.0**-4, 2.0**-8, 2.0**-13])
_LONG_STEPS = np.array([2.0**8, 2.0**4, 1.0])
_STENCIL = np.array([-2, -1, 1, 2])
_SLOPE = np.array([1, -8, 8, -1]) / 12
_HIGHER = np.array([[-1, 2, -2, 1], [1, -4, -4, 1]]) / 4  # differences of order 3 and 4
_ALLOWED = 1e-3  # the error, relative to the slope


@dataclass(frozen=True)
class _Slopes:
    """Per standard deviation of each feature."""

    value: Array  # (N, u, k)
    error: Array  # (N, u, k)

    def is_known(self, std: Array) -> Array:
        """``std``, (N, k), is that of the prediction."""
        return self.error <= _ALLOWED * (np.abs(self.value) + std[:, None] / 100)


@dataclass(frozen=True)
class _Differences:
    steps: Array
    changes: Array  # (N, u, steps, stencil, k), NaN outside the model's domain

    @classmethod
    def of(cls, around: Neighbourhood, rows: Array, steps: Array) -> "_Differences":
        changes = _moved(around, rows, np.outer(steps, _STENCIL).ravel())
        n_rows, u, _, k = changes.shape
        return cls(steps, changes.reshape(n_rows, u, len(steps), len(_STENCIL), k))

    @property
    def higher(self) -> Array:
        """The size of the higher differences, (N, u, steps, k)."""
        return np.abs(_HIGHER @ self.changes).sum(axis=3)

    @property
    def moves(self) -> Array:
        """Whether a step changes the prediction along any feature, (N, steps, k)."""
        return self.changes.any(axis=(1, 3))

    def rounding(self, origin: Array) -> Array:
        """Estimate the noise of the predictions, (N, k), at the shortest step."""
        shortest = len(self.steps) - 1 - self.moves[:, ::-1].argmax(axis=1)
        roughest = np.nan_to_num(self.higher).max(axis=1, initial=0)
        seen = np.take_along_axis(roughest, shortest[:, None], axis=1)[:, 0]
        by_output = np.moveaxis(self.changes, 4, 1).reshape(*origin.shape, -1)
        return np.maximum(seen, single_precision_step(origin, by_output))

    def slopes(self, rounding: Array) -> _Slopes:
        steps = self.steps[:, None]
        errors = np.nan_to_num(self.higher + rounding[:, None, None], nan=np.inf)
        # A step that moves nothing at all has found a plateau, and not a slope of zero.
        errors = np.where(self.moves[:, None], errors / steps, np.inf)
        best = errors.argmin(axis=2)[:, :, None]
        value = np.take_along_axis(_SLOPE @ self.changes / steps, best, axis=2)
        return _Slopes(value[:, :, 0], errors.min(axis=2))


def numerical_slopes(around: Neighbourhood) -> SlopeEstimate:
    """Differentiate at the means. Exact entries, steps and kinks give NaN."""
    return _differentiated(around, _secants(around))


def usable_slopes(around: Neighbourhood) -> Array:
    """Return (N, u, k). Without a derivative, take the change over ± u (GUM 5.1.4)."""
    secants = _secants(around)
    fine = _differentiated(around, secants).slope[:, around.inputs.uncertainty.columns]
    std = around.inputs.uncertainty.std[:, :, None]
    return np.where(np.isnan(fine), secants / np.where(std > 0, std, 1), fine)


def secant_slopes(around: Neighbourhood) -> Array:
    """Return the slopes from one standard deviation below to one above, (N, u, k)."""
    std = around.inputs.uncertainty.std[:, :, None]
    return _secants(around) / np.where(std > 0, std, 1)


def _secants(around: Neighbourhood) -> Array:
    """Return half the change over ± u, (N, u, k)."""
    rows = np.flatnonzero(around.inputs.is_uncertain)
    changes = _moved(around, rows, np.array([-1, 1]))
    secants = np.zeros((len(around), changes.shape[1], around.n_outputs))
    secants[rows] = np.nan_to_num(changes[:, :, 1] - changes[:, :, 0]) / 2
    return secants


def _differentiated(around: Neighbourhood, secants: Array) -> SlopeEstimate:
    uncertainty = around.inputs.uncertainty
    u = len(uncertainty.columns)
    slope = np.full((*around.inputs.X.shape, around.n_outputs), np.nan)
    calls = np.zeros(len(around), dtype=int)
    rows = np.flatnonzero(around.inputs.is_uncertain)
    if rows.size:
        spread = np.linalg.norm(secants[rows], axis=1)
        short = _Differences.of(around, rows, _STEPS)
        rounding = short.rounding(around.origin[rows])
        slopes = short.slopes(rounding)
        calls[rows] = u * (2 + _STEPS.size * _STENCIL.size)

        is_rounded = ~slopes.is_known(spread) & (rounding > 0)[:, None]
        again = np.flatnonzero(is_rounded.any(axis=(1, 2)))
        if again.size:
            long = _Differences.of(around, rows[again], _LONG_STEPS)
            rival = long.slopes(rounding[again])
            is_better = rival.error < slopes.error[again]
            slopes.value[again] = np.where(is_better, rival.value, slopes.value[again])
            slopes.error[again] = np.minimum(rival.error, slopes.error[again])
            calls[rows[again]] += u * _LONG_STEPS.size * _STENCIL.size

        std = rows_of(uncertainty.std, rows)[:, :, None]
        is_exact = std == 0
        is_smooth = (slopes.is_known(spread) | is_exact).all(axis=1, keepdims=True)
        per_unit = slopes.value / np.where(is_exact, np.nan, std)
        slope[np.ix_(rows, uncertainty.columns)] = np.where(is_smooth, per_unit, np.nan)
    return SlopeEstimate(
        entries=np.arange(len(around)),
        calls=calls,
        shortfall=np.zeros(len(around)),
        slope=slope,
        is_affine=np.zeros(len(around), dtype=bool),
    )


def _moved(around: Neighbourhood, rows: Array, moves: Array) -> Array:
    """Move one feature at a time by multiples of its std. Return (N, u, moves, k)."""
    u = len(around.inputs.uncertainty.columns)
    k = around.n_outputs
    std = np.broadcast_to(rows_of(around.inputs.uncertainty.std, rows), (len(rows), u))
    changes = np.empty((len(rows), u, len(moves), k))
    for feature in range(u):
        for part in blocks(len(rows), around.capacity / len(moves)):
            values = around.inputs.means[rows[part], None].repeat(len(moves), axis=1)
            values[:, :, feature] += std[part, feature, None] * moves
            at_values = around.changes_at(rows[part], values, may_fail=True)
            changes[part, feature] = at_values[:, :, :k]
    return changes
