"""The two limits of a coverage interval."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._marginals import NORMAL
from .._typing import Array
from .batches import N_BATCHES, Approximation, Quantiles
from .degrees_of_freedom import finite_dof
from .law import ExactLaw, Law
from .statistic import Statistic, Unseen

#: The candidates for a shortest interval give its lower tail the share Φ(s) of both.
_CANDIDATES = np.linspace(-4, 4, 33)
#: For an exact one they reach as far as rounding allows, and the best is refined.
_EXACT_CANDIDATES = np.r_[-7, -6, -5, _CANDIDATES, 5, 6, 7]
_BISECTIONS = 34


@dataclass(frozen=True)
class Limits(Statistic):
    """They leave equal probabilities on both sides."""

    coverage: float

    assumption_advice = (
        "Pass assume='normal' to treat it as normal, or assume='chebyshev' for a wider "
        "interval that holds for any distribution. "
    )

    @property
    def tail(self) -> float:  # type: ignore[override]
        return (1 - self.coverage) / 2

    @property
    def fewest_draws(self) -> int:
        return math.ceil(round(1 / self.tail, 6))

    @property
    def _tails(self) -> tuple[Array, Array]:
        """The probabilities below the lower limits, and above the upper ones."""
        return np.array([self.tail]), np.array([self.tail])

    @property
    def _levels(self) -> Array:
        below, above = self._tails
        return np.r_[below, 1 - above]

    def restored(self, value: Array, centre: Array) -> Array:
        return value + centre[:, :, None]

    def unstandardised(self, value: Array, mean: Array, std: Array) -> Array:
        return mean[:, None] + std[:, None] * value

    def of_law(self, law: Law) -> Approximation:
        return law.quantiles(np.tile(self._levels, (law.size, 1)))

    def of_student(self, centre: Array, scale: Array, dof: Array) -> Array:
        below, above = self._tails
        tails = np.r_[below, above]
        if np.isinf(dof).all():
            t = special.ndtri(tails)
        else:
            t = special.stdtrit(finite_dof(dof)[:, :, None], tails)
        signs = np.repeat([1, -1], len(below))
        return centre[:, :, None] + scale[:, :, None] * (signs * t)

    def of_draws(self, draws: Array) -> Array:
        """Apply JCGM 101, 7.7."""
        ordered = np.sort(draws, axis=2)
        count = draws.shape[2]
        span = min(int(self.coverage * count + 0.5), count - 1)
        first = self._first_rank(ordered, span)
        return np.take_along_axis(ordered, np.dstack([first, first + span]), axis=2)

    def _first_rank(self, ordered: Array, span: int) -> Array:
        return np.full(ordered.shape[:2], (ordered.shape[2] - span + 1) // 2 - 1)

    def of_points(
        self, f: Array, control: Array | None, weights: Array
    ) -> Approximation:
        of_f = Quantiles.of(f, weights, self._levels)
        if control is None:
            return Approximation(of_f.whole, np.sqrt(of_f.scatter / N_BATCHES))
        difference = of_f - Quantiles.of(control, weights, self._levels)
        # It rests on the points that f and the control put on different sides of a
        # limit. With fewer of those than batches, the batches do not average down.
        n_between = np.empty(of_f.whole.shape)
        for level in range(len(self._levels)):
            limit = of_f.whole[:, :, level, None]
            n_between[:, :, level] = np.sum((f < limit) != (control < limit), axis=2)
        n_effective = np.minimum(1 + n_between, N_BATCHES)
        error = np.sqrt(difference.scatter / n_effective)
        return Approximation(difference.whole, error)

    def unit(self, value: Array, std: Array) -> Array:
        return std[:, :, None]

    def least_tolerance(self, resolution: Array) -> Array:
        return 100 * resolution[:, :, None]

    def overlooked(self, unseen: Unseen, std: Array) -> Array:
        # An event moves a limit by its probability over the density there.
        density = NORMAL.pdf(special.ndtri(self.tail))
        shift = np.minimum(unseen.mean_shift, std * unseen.probability[-1])
        return shift[:, :, None] / density


@dataclass(frozen=True)
class ShortestLimits(Limits):
    """Its summaries are the lower, and then the upper limits of all candidates."""

    convergence = 1 / 3

    @property
    def _tails(self) -> tuple[Array, Array]:
        both = 1 - self.coverage
        return both * special.ndtr(_CANDIDATES), both * special.ndtr(-_CANDIDATES)

    def exactly(self, centre: Array, scale: Array, dof: Array) -> Array:
        return Limits(self.coverage).exactly(centre, scale, dof)

    def of_exact_law(self, law: ExactLaw) -> Approximation:
        """Find where the density is equal at both limits, near the best candidate."""
        if law.is_bell_shaped:
            return Limits(self.coverage).of_law(law)

        def limits_at(s: Array) -> Approximation:
            both = 1 - self.coverage
            levels = np.hstack([both * special.ndtr(s), 1 - both * special.ndtr(-s)])
            return law.quantiles(levels.clip(1e-16, 1 - 1e-16))

        rivals = limits_at(np.tile(_EXACT_CANDIDATES, (law.size, 1)))
        lower, upper = np.hsplit(rivals.value, 2)
        lengths = upper - lower
        doubts = np.add(*np.hsplit(rivals.error, 2))
        # Of mirror images, rounding must not choose: the lower one is taken.
        assured = lengths + doubts
        best = np.argmax(assured <= assured.min(axis=1, keepdims=True) + 1e-9, axis=1)
        near = (best[:, None] + [-1, 1]).clip(0, len(_EXACT_CANDIDATES) - 1)
        left, right = np.hsplit(_EXACT_CANDIDATES[near], 2)
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            limits = limits_at(middle)
            at_lower, at_upper = np.hsplit(law.density(limits.value), 2)
            is_shorter_above = at_lower < at_upper
            left = np.where(is_shorter_above, middle, left)
            right = np.where(is_shorter_above, right, middle)
        # A rival that is shorter, be it only by a poor series, leaves the choice open.
        excess = np.diff(limits.value) - lengths.min(axis=1, keepdims=True)
        return Approximation(limits.value, np.maximum(limits.error, excess))

    def _first_rank(self, ordered: Array, span: int) -> Array:
        count = ordered.shape[2]
        return np.argmin(ordered[:, :, span:] - ordered[:, :, : count - span], axis=2)

    def finished(self, summaries: Approximation) -> Approximation:
        """Take the shortest, and see how far the errors could move the choice."""
        shape = *summaries.value.shape[:2], 2, len(_CANDIDATES)
        limits = summaries.value.reshape(shape)
        errors = summaries.error.reshape(shape)
        lengths = limits[:, :, 1] - limits[:, :, 0]
        place = _place_of_least(lengths)
        value, cubic_term = _interpolated(limits, place)

        nearest = np.rint(place).astype(int)[:, :, None]
        error = np.take_along_axis(errors, nearest[..., None], axis=3)[..., 0]
        # The errors change slowly with s, so they tilt the lengths.
        distance = (_CANDIDATES - _CANDIDATES[nearest]).clip(-1, 1)
        tilt = np.linalg.norm(error, axis=2, keepdims=True) * distance
        moves = [
            _interpolated(limits, _place_of_least(lengths + sign * tilt))[0] - value
            for sign in (-1, 1)
        ]
        by_choice = np.abs(moves).max(axis=0)
        return Approximation(value, np.hypot(error, by_choice) + np.abs(cubic_term))


def _place_of_least(lengths: Array) -> Array:
    """Locate the minimum over the last axis, between candidates if it is smooth."""
    last = lengths.shape[2] - 1
    least = lengths.argmin(axis=2)
    near = (least[:, :, None] + np.arange(-2, 3)).clip(0, last)
    far_left, left, middle, right, far_right = np.moveaxis(
        np.take_along_axis(lengths, near, axis=2), 2, 0
    )
    is_smooth = (far_left > left) & (left > middle) & (middle < right)
    is_smooth &= right < far_right
    # The minimum of the cubic through these, by Newton's step and its correction.
    slope = (far_left - 8 * left + 8 * right - far_right) / 12
    curvature = np.where(is_smooth, left - 2 * middle + right, 1)
    third = (far_right - 2 * right + 2 * left - far_left) / 2
    step = -slope / curvature
    step -= third * step**2 / (2 * curvature)
    return least + np.where(is_smooth, step.clip(-1, 1), 0)


def _interpolated(limits: Array, place: Array) -> tuple[Array, Array]:
    """Return the limits at a place by a parabola, and the term that would follow."""
    nearest = np.rint(place).astype(int)
    near = (nearest[:, :, None, None] + np.arange(-2, 3)).clip(0, limits.shape[3] - 1)
    far_left, left, middle, right, far_right = np.moveaxis(
        np.take_along_axis(limits, near, axis=3), 3, 0
    )
    step = (place - nearest)[:, :, None]
    value = (
        middle + step * (right - left) / 2 + step**2 * (left - 2 * middle + right) / 2
    )
    third = (far_right - 2 * right + 2 * left - far_left) / 2
    return value, third * step * (step**2 - 1) / 6
