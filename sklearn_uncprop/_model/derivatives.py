"""Sensitivity coefficients by central differences, for a model that has them.

Each feature is moved by steps of several lengths, and the one with the least error is
taken. That error has two parts. Higher differences show a step that is too long for the
curvature, or spans a kink. The model's rounding, over the step, shows one that is too
short: in float32 a short step may move nothing at all.

Rounded values can lie on a straight line by chance. So each step is also checked at a
few points between its own, and against the longer steps.

Steps longer than a standard deviation help against rounding, but would also hide a
jump, a kink or a bend near the mean. They count only where the shorter ones show none.

Arrays are of N rows, u uncertain features and k outputs.
"""

from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._estimate import SlopeEstimate
from .._inputs import rows_of
from .._typing import Array
from .neighbourhood import Neighbourhood, single_precision_step

#: In standard deviations. The long ones are for where rounding spoils the others.
_STEPS = np.array([2.0**-4, 2.0**-8, 2.0**-13])
_LONG_STEPS = np.array([2.0**8, 2.0**4, 1.0])
_SECANT = np.array([-1, 1])
_STENCIL = np.array([-2, -1, 1, 2])
#: No lattice of up to some hundred values to a step holds all of these.
_CHECKS = np.array([-1.5486, -0.4142, 1.3028])
_POINTS = np.r_[_STENCIL, _CHECKS]
#: From the stencil to the checks, by the quartic that is 0 at the mean.
_TO_CHECKS = np.vander(_CHECKS, 5)[:, :4] @ np.linalg.inv(np.vander(_STENCIL, 5)[:, :4])
_SLOPE = np.array([1, -8, 8, -1]) / 12
_HIGHER = np.array([[-1, 2, -2, 1], [1, -4, -4, 1]]) / 4  # differences of order 3 and 4
_ALLOWED = 1e-3  # the error, relative to the slope
#: Rounding to multiples of q gives higher differences of at most this times q.
_ROUGHEST = 11 / 4
#: One that is not zero is at least q / 2, so others are less than this times as large.
_BEYOND_ROUNDING = 8
#: A gap in ``has_break`` that is not zero is at least q / 32, 1 / 88 of the roughest.
_BREAK = 100
_STAIRS = 0.1
_DISAGREEMENT = 3  # times a longer step's error, beyond which it refutes a shorter one


@dataclass(frozen=True)
class _Slopes:
    """Per standard deviation of each feature."""

    value: Array  # (N, u, k)
    error: Array  # (N, u, k)

    def best(self) -> "_Slopes":
        """Choose among steps, which are an axis before the last."""
        best = self.error.argmin(axis=2)[:, :, None]
        value = np.take_along_axis(self.value, best, axis=2)
        return _Slopes(value[:, :, 0], self.error.min(axis=2))

    def checked_by_longer(self) -> "_Slopes":
        """Raise each step's error to what the longer ones prove."""
        errors = self.error.copy()
        for step in range(1, errors.shape[2]):
            gaps = np.abs(self.value[:, :, :step] - self.value[:, :, step, None])
            proven = np.fmax.reduce(gaps - _DISAGREEMENT * self.error[:, :, :step], 2)
            errors[:, :, step] = np.fmax(errors[:, :, step], proven)
        return _Slopes(self.value, errors)

    def is_known(self, output_std: Array) -> Array:
        """``output_std`` is (N, k). A slope under 1% of it may be less accurate."""
        negligible = output_std[:, None] / 100
        return self.error <= _ALLOWED * (np.abs(self.value) + negligible)


@dataclass(frozen=True)
class _Differences:
    steps: Array  # from the longest to the shortest
    changes: Array  # (N, u, steps, stencil, k), NaN outside the model's domain
    misfit: Array  # (N, u, steps, k), summed over the checks

    @classmethod
    def of(cls, around: Neighbourhood, rows: Array, steps: Array) -> "_Differences":
        changes = _moved(around, rows, np.outer(steps, _POINTS).ravel())
        n_rows, u, _, k = changes.shape
        changes = changes.reshape(n_rows, u, len(steps), len(_POINTS), k)
        changes, checks = np.split(changes, [len(_STENCIL)], axis=3)
        return cls(steps, changes, np.abs(checks - _TO_CHECKS @ changes).sum(axis=3))

    def __getitem__(self, rows: Array) -> "_Differences":
        return _Differences(self.steps, self.changes[rows], self.misfit[rows])

    def followed_by(self, shorter: "_Differences") -> "_Differences":
        changes = np.concatenate([self.changes, shorter.changes], axis=2)
        misfit = np.concatenate([self.misfit, shorter.misfit], axis=2)
        return _Differences(np.r_[self.steps, shorter.steps], changes, misfit)

    @property
    def higher(self) -> Array:
        """The size of the higher differences, (N, u, steps, k)."""
        return np.abs(_HIGHER @ self.changes).sum(axis=3)

    @property
    def _roughness(self) -> Array:
        return np.maximum(self.higher, self.misfit)

    @property
    def moves(self) -> Array:
        """Whether a step changes the prediction along any feature, (N, steps, k)."""
        return self.changes.any(axis=(1, 3))

    def rounding(self, origin: Array) -> Array:
        """Estimate the noise of the predictions, (N, k), at the shortest step."""
        shortest = len(self.steps) - 1 - self.moves[:, ::-1].argmax(axis=1)
        roughest = np.nan_to_num(self._roughness).max(axis=1, initial=0)
        seen = np.take_along_axis(roughest, shortest[:, None], axis=1)[:, 0]
        by_output = np.moveaxis(self.changes, 4, 1).reshape(*origin.shape, -1)
        return np.maximum(seen, single_precision_step(origin, by_output))

    def has_break(self) -> Array:
        """Mark a jump or a kink at the mean, (N, u, k).

        Rounding is rough everywhere. A break is rough only across the mean: on each
        side, the two shortest steps agree on the slope. If both sides are flat, it
        cannot be told from one step of rounding, and is not marked.
        """
        # The change from one step out to two steps out, (N, u, steps, sides, k).
        outward = self.changes[:, :, :, [0, 3]] - self.changes[:, :, :, [1, 2]]
        expected = outward[:, :, -2] * (self.steps[-1] / self.steps[-2])
        gap = np.abs(outward[:, :, -1] - expected).max(axis=2)
        return expected.any(axis=2) & (self.higher[:, :, -1] > _BREAK * gap)

    def shape_errors(self, rounding: Array) -> Array:
        """Return the slopes' errors that rounding cannot explain, (N, u, steps, k)."""
        # ``rounding`` may be too small by chance, but no change is less than q.
        sizes = np.abs(self.changes)
        least_change = sizes.min(axis=(2, 3), initial=np.inf, where=sizes > 0)
        explained = np.maximum(
            _BEYOND_ROUNDING * rounding[:, None], _ROUGHEST * least_change
        )
        excess = np.nan_to_num(self.higher) - explained[:, :, None]
        return np.maximum(excess, 0) / self.steps[:, None]

    def slopes(self, rounding: Array, far: Array) -> _Slopes:
        """Return those of each step, (N, u, steps, k). See ``_far_changes``."""
        steps = self.steps[:, None]
        values = _SLOPE @ self.changes / steps
        errors = (self._roughness + rounding[:, None, None]) / steps
        # A plateau of rounding is no slope of zero, unlike the flat side of a kink.
        is_flat = ~self.changes.any(axis=3)
        is_enclosed = far.all(axis=2, keepdims=True)
        is_plateau = is_flat & (is_enclosed | ~self.moves[:, None])
        return _Slopes(values, np.where(is_plateau | np.isnan(errors), np.inf, errors))


def numerical_slopes(around: Neighbourhood) -> SlopeEstimate:
    """Differentiate at the means. Exact entries, steps and kinks give NaN."""
    return _differentiated(around, _far_changes(around))


def usable_slopes(around: Neighbourhood) -> Array:
    """Return (N, u, k). Without a derivative, take the secant (GUM 5.1.4)."""
    far = _far_changes(around)
    fine = _differentiated(around, far).slope[:, around.inputs.uncertainty.columns]
    std = around.inputs.uncertainty.std[:, :, None]
    return np.where(np.isnan(fine), _secants(far) / np.where(std > 0, std, 1), fine)


def secant_slopes(around: Neighbourhood) -> Array:
    """Return the slopes from one standard deviation below to one above, (N, u, k)."""
    std = around.inputs.uncertainty.std[:, :, None]
    return _secants(_far_changes(around)) / np.where(std > 0, std, 1)


def _far_changes(around: Neighbourhood) -> Array:
    """Return those at one standard deviation below and above, (N, u, 2, k)."""
    rows = np.flatnonzero(around.inputs.is_uncertain)
    changes = _moved(around, rows, _SECANT)
    far = np.zeros((len(around), *changes.shape[1:]))
    far[rows] = changes
    return far


def _secants(far: Array) -> Array:
    return np.nan_to_num(far[:, :, 1] - far[:, :, 0]) / 2


def _output_std(far: Array) -> Array:
    """Roughly, (N, k)."""
    return np.linalg.norm(_secants(far), axis=1)


def _differentiated(around: Neighbourhood, far: Array) -> SlopeEstimate:
    uncertainty = around.inputs.uncertainty
    slope = np.full((*around.inputs.X.shape, around.n_outputs), np.nan)
    calls = np.zeros(len(around), dtype=int)
    rows = np.flatnonzero(around.inputs.is_uncertain)
    if rows.size:
        output_std = _output_std(far[rows])
        slopes, n_steps = _best_slopes(around, rows, far[rows])
        calls_per_feature = _SECANT.size + n_steps * _POINTS.size
        calls[rows] = len(uncertainty.columns) * calls_per_feature

        input_std = rows_of(uncertainty.std, rows)[:, :, None]
        is_exact = input_std == 0
        per_unit = slopes.value / np.where(is_exact, np.nan, input_std)
        # The first-order law needs all of an output's slopes. If one feature is rough,
        # the output has no gradient, and the other slopes may hold on their axes alone.
        is_smooth = (slopes.is_known(output_std) | is_exact).all(axis=1, keepdims=True)
        slope[np.ix_(rows, uncertainty.columns)] = np.where(is_smooth, per_unit, np.nan)
    return SlopeEstimate.of(slope, calls=calls)


def _best_slopes(
    around: Neighbourhood, rows: Array, far: Array
) -> tuple[_Slopes, Array]:
    """Try the short steps, and the long ones if need be. Count each row's steps too."""
    short = _Differences.of(around, rows, _STEPS)
    rounding = short.rounding(around.origin[rows])
    slopes = short.slopes(rounding, far).checked_by_longer().best()
    n_steps = np.full(len(rows), _STEPS.size)

    may_be_rounding = (rounding > 0)[:, None] & ~short.has_break()  # (N, u, k)
    needs_long_steps = may_be_rounding & ~slopes.is_known(_output_std(far))
    again = np.flatnonzero(needs_long_steps.any(axis=(1, 2)))
    if again.size:
        rival = _long_slopes(
            around, rows[again], short[again], rounding[again], far[again]
        )
        is_better = may_be_rounding[again] & (rival.error < slopes.error[again])
        slopes.value[again] = np.where(is_better, rival.value, slopes.value[again])
        slopes.error[again] = np.where(is_better, rival.error, slopes.error[again])
        n_steps[again] += _LONG_STEPS.size
    return slopes, n_steps


def _long_slopes(
    around: Neighbourhood,
    rows: Array,
    short: _Differences,
    rounding: Array,
    far: Array,
) -> _Slopes:
    """Take the best of the long steps that have passed over nothing.

    On a smooth curve, the error due to its shape grows with the step. A step that
    claims less than a shorter one has shown sees only the trend far from the mean.
    """
    long = _Differences.of(around, rows, _LONG_STEPS)
    shape_errors = long.followed_by(short).shape_errors(rounding)
    shown_by_shorter = [
        shape_errors[:, :, step + 1 :].max(axis=2) for step in range(_LONG_STEPS.size)
    ]
    slopes = long.slopes(rounding, far)
    is_refuted = slopes.error < np.stack(shown_by_shorter, axis=2)
    # Stairs that are not far smaller than the output's spread are the model's shape.
    is_stairs = long.misfit[:, :, -1:] > _STAIRS * _output_std(far)[:, None, None]
    is_refuted |= is_stairs
    return _Slopes(slopes.value, np.where(is_refuted, np.inf, slopes.error)).best()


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
