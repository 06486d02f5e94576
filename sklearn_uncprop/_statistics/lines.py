"""The law of a continuous function f(g) of normal variables, by parallel lines.

On the line g = b + t d, where b is perpendicular to the unit vector d, t is standard
normal. So P(f ≤ y) on that line follows from the roots of f − y:

    [f ≤ y at the start] + Σ_roots ± Φ(−t),    with + where f falls.

If d is near the gradient, that hardly differs between lines, and few of them suffice.

The search for a quantile needs no values of f: it uses parabolas v, each through three
nodes of a line. Only the last roots are moved onto f, by the secant method. What is
left of their gaps counts as an error, so a function with jumps is found out.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._marginals import NORMAL
from .._typing import Array, Rows
from .batches import Approximation, batch_mean
from .law import Law, inverted

_TOLERANCE = 1e-2  # of the search's last step, in units of the spread
_GAP = 3e-4  # at which a root is left alone; both are for cells of width 1
_SECANT_STEPS = 4
_NEAREST = 8
_GOLDEN = (5**0.5 - 1) / 2


class ParallelLines(ABC):
    """n lines through each of M functions."""

    weights: Array  # (M, n), which add up to 1
    #: Whether the functions are known to have no kinks, so that parabolas fit a turn.
    is_smooth = False

    @abstractmethod
    def on_grid(self, t: Array, shifts: Array) -> Array:
        """Evaluate at t, (T,), plus each line's shift, (n,). Return (M, n, T)."""

    @abstractmethod
    def at(self, laws: Array, lines: Array, t: Array) -> Array:
        """Evaluate single points. Their laws are in ascending order."""

    def control(self, levels: Array) -> Array | None:
        """Foretell how each line's probability differs from their mean, (M, q, n).

        Those means are the levels, (M, q). Over all possible lines it must average 0.
        """
        return None


@dataclass(frozen=True)
class _Roots:
    """Where the parabolas meet the values y, (M, q). Each array has one per root."""

    law: Array  # among the M, ascending
    question: Array  # among the M × q
    line: Array
    t: Array
    slope: Array  # dv/dt, never 0
    to_turn: Array  # the distance to the parabola's vertex, if that is within a cell

    def jumps(self, t: Array) -> Array:
        """Return what each adds to its line's probability, if it lies at t."""
        return -np.sign(self.slope) * special.ndtr(-t)

    @property
    def densities(self) -> Array:
        return NORMAL.pdf(self.t) / np.abs(self.slope)


@dataclass(frozen=True)
class _Turns:
    """The nodes at which lines turn back. Just beyond them, f may yet reach y."""

    law: Array  # among the M, ascending
    value: Array
    #: How much farther f may go: at a kink, half the second difference.
    depth: Array
    density: Array  # of t there, times the line's weight

    def between_nodes(self, y: Array) -> Array:
        """Estimate the error of P(f ≤ y), (M, q), for nodes a unit apart."""
        way = (y[self.law] - self.value[:, None]) / self.depth[:, None]
        share = np.where((way >= 0) & (way < 1), 1 - way, 0)  # (turns, q)
        errors = share * self.density[:, None] / 3
        questions = self.law[:, None] * y.shape[1] + np.arange(y.shape[1])
        return _sums(questions.ravel(), errors.ravel(), y.shape)

    def between_lines(self, y: Array) -> Array:
        """Estimate the probability, (M, q), that lines which were not drawn add.

        The nearest turns are taken to thin out exponentially on their way to y.
        """
        errors = np.zeros(y.shape)
        edges = self.law.searchsorted(np.arange(len(y) + 1))
        for law, question in np.argwhere(
            np.isfinite(y) & (np.diff(edges) > 0)[:, None]
        ):
            own = slice(edges[law], edges[law + 1])
            gaps = (y[law, question] - self.value[own]) * np.sign(self.depth[own])
            facing = np.flatnonzero(gaps > 0)
            nearest = facing[np.argsort(gaps[facing])[:_NEAREST]]
            if nearest.size and (spacing := np.ptp(gaps[nearest]) / 2) > 0:
                chance = np.exp(-min(gaps[nearest[0]], 99 * spacing) / spacing)
                errors[law, question] = chance * self.density[own][nearest].mean()
        return errors


@dataclass(frozen=True)
class _Crossing:
    by_line: Array  # (M, q, n), P(f ≤ y)
    density: Array  # (M, q)
    bias: Array  # (M, q), the likely error of the probability from inexact roots


class AlongLines(Law):
    def __init__(self, lines: ParallelLines, reach: float, n_cells: int) -> None:
        """Each line is cut into equal cells, for t within about ± reach."""
        self.size, n = lines.weights.shape
        #: The part of the last answer's error that is due to the cells' width, (M,).
        self.coarseness = np.zeros(self.size)
        self._lines = lines
        self._t = np.linspace(-reach, reach, 2 * n_cells + 1)
        self._width = 2 * reach / n_cells
        # With staggered nodes, a turn that one line misses is met by another.
        self._shifts = (np.arange(n) * _GOLDEN % 1 - 0.5) * self._width
        self._values = values = lines.on_grid(self._t, self._shifts)
        # On each cell, v = first + b u + a u² for u from 0 to 1.
        first = values[..., :-1:2]
        middle = values[..., 1::2]
        last = values[..., 2::2]
        self._a = 2 * (first + last) - 4 * middle
        overshoot = np.maximum(np.abs(self._a) - np.abs(last - first), 0) / 4
        self._least = np.minimum(first, last) - overshoot
        self._most = np.maximum(first, last) + overshoot

    def between(self, lower: Array, upper: Array) -> Approximation:
        limits = np.hstack([lower, upper])
        crossing = self._crossing(limits)
        below = crossing.by_line
        control = self._lines.control(self._mean(below).clip(0, 1))
        start, stop = np.split(below if control is None else below - control, 2, axis=1)
        bias = np.add(*np.hsplit(crossing.bias, 2))
        unmet = np.add(*np.hsplit(self._turns.between_lines(limits), 2))
        error = np.hypot(self._scatter(stop - start) + unmet, bias)
        self._note_coarseness(bias, error)
        return Approximation(self._mean(stop - start), error)

    def quantiles(self, levels: Array) -> Approximation:
        control = self._lines.control(levels)
        targets = levels if control is None else levels + self._mean(control)
        mean, spread = self._mean_and_spread
        low = self._least.min(axis=(1, 2))
        high = self._most.max(axis=(1, 2))
        y = inverted(
            self._cdf_and_density,
            targets,
            mean + spread * special.ndtri(levels),
            (low[:, None], high[:, None]),
            _TOLERANCE * spread * self._width**2,
        )
        crossing = self._crossing(y)
        below = crossing.by_line if control is None else crossing.by_line - control
        excess = self._mean(below) - levels
        # One more step of Newton's removes the excess, or at least most of it.
        bias = crossing.bias + np.abs(excess) / 4
        has_root = crossing.density > 1e-100 / np.maximum(spread, 1e-200)
        density = np.where(has_root, crossing.density, np.inf)
        error = np.hypot(self._scatter(below), bias) / density
        self._note_coarseness(bias / density, error)
        return Approximation(y - excess / density, np.where(has_root, error, spread))

    @cached_property
    def _mean_and_spread(self) -> tuple[Array, Array]:
        """Roughly, each (M, 1). A polynomial's wild tails must not count."""
        is_near = np.abs(self._t) < 3
        along = NORMAL.pdf(self._t[is_near])
        values = self._values[:, :64, is_near]
        weights = self._lines.weights[:, :64, None] * along
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        mean = np.sum(weights * values, axis=(1, 2))[:, None]
        gaps = np.sum(weights * np.abs(values - mean[:, :, None]), axis=(1, 2))
        return mean, np.sqrt(np.pi / 2) * gaps[:, None]

    def _mean(self, by_line: Array, which: Rows = slice(None)) -> Array:
        """Average over the lines, (M, q, n) to (M, q)."""
        return np.einsum("mqn,mn->mq", by_line, self._lines.weights[which])

    def _scatter(self, by_line: Array) -> Array:
        """Return the standard error of their mean."""
        n = by_line.shape[2]
        gaps = by_line - self._mean(by_line)[:, :, None]
        gaps *= n * self._lines.weights[:, None]
        return batch_mean(gaps, np.full(n, 1 / n)).error

    def _note_coarseness(self, bias: Array, error: Array) -> None:
        self.coarseness = bias.max(axis=1) / np.maximum(error.max(axis=1), 1e-300)

    def _cdf_and_density(self, which: Rows, y: Array) -> tuple[Array, Array]:
        """Those of the parabolas."""
        roots = self._roots(which, y)
        weights = self._lines.weights[roots.law, roots.line]
        F = self._mean(self._values[which, None, :, 0] <= y[:, :, None], which)
        F += _sums(roots.question, weights * roots.jumps(roots.t), y.shape)
        return F, _sums(roots.question, weights * roots.densities, y.shape)

    def _crossing(self, y: Array) -> _Crossing:
        roots = self._roots(slice(None), y)
        t, doubt = self._moved_onto_f(roots, y.ravel()[roots.question])
        n = self._lines.weights.shape[1]
        by_line = _sums(roots.question * n + roots.line, roots.jumps(t), (*y.shape, n))
        by_line += self._values[:, None, :, 0] <= y[:, :, None]
        densities = self._lines.weights[roots.law, roots.line] * roots.densities
        biases = densities * np.abs(roots.slope) * doubt
        return _Crossing(
            by_line,
            density=_sums(roots.question, densities, y.shape),
            bias=_sums(roots.question, biases, y.shape)
            + self._turns.between_nodes(y) * self._width / 2,
        )

    @cached_property
    def _turns(self) -> _Turns:
        rises = np.diff(self._values)
        law, line, node = np.nonzero(rises[..., :-1] * rises[..., 1:] < 0)
        t = self._t[node + 1] + self._shifts[line]
        share = 1 / 8 if self._lines.is_smooth else 1 / 2
        return _Turns(
            law,
            value=self._values[law, line, node + 1],
            depth=(rises[law, line, node] - rises[law, line, node + 1]) * share,
            density=self._lines.weights[law, line] * NORMAL.pdf(t),
        )

    def _moved_onto_f(self, roots: _Roots, y: Array) -> tuple[Array, Array]:
        """Return the roots of f − y by the secant method, and their likely errors."""
        t = roots.t.copy()
        slope = roots.slope.copy()
        gap = y - self._lines.at(roots.law, roots.line, t)
        gain = np.full(len(t), 0.5)  # the share of its gap that the last step has left
        enough = _GAP * self._width**2 * self._mean_and_spread[1][roots.law, 0]
        farthest = np.full(len(t), self._width / 2)
        for _ in range(_SECANT_STEPS):
            left = np.flatnonzero(np.abs(gap) > enough)
            if not left.size:
                break
            step = (gap[left] / slope[left]).clip(-farthest[left], farthest[left])
            rest = y[left] - self._lines.at(
                roots.law[left], roots.line[left], t[left] + step
            )
            secant = (gap[left] - rest) / step
            slope[left] = np.where(secant * slope[left] > 0, secant, slope[left])
            gain[left] = np.minimum(np.abs(rest / gap[left]), 1)
            is_closer = gain[left] < 1
            t[left] += step * is_closer
            gap[left] = np.where(is_closer, rest, gap[left])
            farthest[left] = np.where(is_closer, farthest[left], np.abs(step) / 2)
        # Beside a turn the slope is small, but the root cannot go past the turn.
        room = np.maximum(roots.to_turn, np.abs(t - roots.t))
        step = (gap / slope).clip(-room, room)
        return t + step * (gain < 1), np.abs(step) * gain / 2

    def _roots(self, which: Rows, y: Array) -> _Roots:
        n, n_cells = self._a.shape[1:]
        level = y[:, :, None, None]
        is_near = self._least[which, None] <= level
        is_near &= level <= self._most[which, None]
        question, place = np.divmod(np.flatnonzero(is_near), n * n_cells)
        line, cell = np.divmod(place, n_cells)
        law = np.arange(self.size)[which][question // y.shape[1]]

        node = (law * n + line) * len(self._t) + 2 * cell
        start = self._values.ravel()[node] - y.ravel()[question]
        end = self._values.ravel()[node + 2] - y.ravel()[question]
        a = self._a.ravel()[law * (n * n_cells) + place]
        b = end - start - a
        discriminant = b**2 - 4 * a * start
        # The signs at the ends decide, so a root on a node is counted just once.
        starts_above = start > 0
        ends_above = end > 0
        turns = (a * b < 0) & (np.abs(b) < 2 * np.abs(a)) & (discriminant > 0)
        returns = (starts_above == ends_above) & (starts_above == (a > 0)) & turns
        falls = starts_above & ~ends_above | returns
        rises = ends_above & ~starts_above | returns

        both = np.flatnonzero(np.column_stack([falls, rises]))
        kept = both >> 1
        sign = 2.0 * (both & 1) - 1
        a = a[kept]
        b = b[kept]
        start = start[kept]
        slope = sign * np.sqrt(np.maximum(discriminant[kept], 1e-300))  # dv/du
        is_direct = sign * b >= 0  # which form of the root has no cancellation
        u = np.where(is_direct, -2 * start, slope - b)
        u /= np.where(is_direct, b + slope, np.where(a != 0, 2 * a, 1))
        line = line[kept]
        t = self._t[0] + self._width * (cell[kept] + u.clip(0, 1)) + self._shifts[line]
        to_turn = self._width * np.abs(slope) / np.maximum(2 * np.abs(a), np.abs(slope))
        return _Roots(law[kept], question[kept], line, t, slope / self._width, to_turn)


def _sums(labels: Array, values: Array, shape: tuple[int, ...]) -> Array:
    sums = np.bincount(labels, values, math.prod(shape))
    return sums.astype(float, copy=False).reshape(shape)
