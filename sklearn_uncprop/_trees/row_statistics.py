"""Rows' intervals and probabilities, from their boxes at the points of a design.

A row takes more points until it is accurate enough. They are drawn too wide and
weighted back, so that they reach into the tails.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from scipy import special

from .._containers import to_floats
from .._estimate import CONFIDENCE, ValueEstimate, merged, shortfall
from .._exact.bound_rows import BoundRows
from .._forms.trees import TreeTerm, boxes_in_batches
from .._forms.trees.points import MAX_AXES, PIECE, BoxFunction, SortedPoints
from .._job import Job
from .._marginals import NORMAL
from .._statistics import (
    Approximation,
    Between,
    Limits,
    ShortestLimits,
    Statistic,
    Widening,
)
from .._surrogate.design import Design, design_for
from .._typing import Array
from .steps import Steps, probability_of

_MOST_POINTS = 2**20
_MAX_NUMBERS = 2**23  # values of one row
_CONVERGENCE = 0.65  # errors fall about as the number of points to the minus this
_NEGLIGIBLE = 1e-9  # of a tail's probability: branches that are not followed
_FAR_TAIL = 0.002
_COARSEST_MEDIAN = 0.3  # standard deviations
_AMBIGUOUS = 0.25  # of the tolerance: what the rounding of predict may change


@dataclass(frozen=True)
class Question:
    statistic: Statistic
    dof: Array  # (N, k), infinite where nothing is widened
    numbers: Array  # (N,), the ascending positions in X_mean of the rows of both
    entropy: int
    rtol: float
    rounding: Array  # (k,), how far predict may be from the exact sum of its trees

    @staticmethod
    def can_be(statistic: Statistic, job: Job) -> bool:
        is_small = (
            len(job.uncertainty.columns) <= MAX_AXES
            and 8 * PIECE * job.survey.n_outputs <= _MAX_NUMBERS
        )
        return is_small and isinstance(statistic, Limits | Between)

    @classmethod
    def of(
        cls, statistic: Statistic, dof: Array | None, job: Job, rtol: float
    ) -> "Question":
        form = job.survey.exact().form
        if dof is None:
            dof = np.full((len(job.inputs), form.width), np.inf)
        assert form.rounding is not None
        rounding = form.rounding.max(axis=0)
        return cls(statistic, dof, job.inputs.numbers, job.seed.entropy, rtol, rounding)

    @property
    def is_of_rare_events(self) -> bool:
        """If it may be, a wide design pays. Else a narrow one needs half the points."""
        return isinstance(self.statistic, Between) or self.statistic.tail < _FAR_TAIL


def row_statistics(question: Question, rows: BoundRows) -> ValueEstimate:
    """Leave out the rows for which the very digits of ``predict`` matter."""
    axes = rows.uncertainty.axes
    places = question.numbers.searchsorted(rows.inputs.numbers)
    has_dof = np.isfinite(question.dof).any()
    marginals = axes.marginals + (NORMAL,) * bool(has_dof)  # for the widening
    design = design_for(marginals, question.entropy, question.is_of_rare_events)
    points = _Points(design, len(axes.marginals))

    terms = cast(tuple[TreeTerm, ...], rows.form.terms)
    offsets = to_floats(rows.form.values)
    uncertain = np.flatnonzero(rows.inputs.is_uncertain)
    negligible = np.full(len(places), _NEGLIGIBLE * question.statistic.tail)
    estimates = [_no_rows(question)]
    for batch, boxes in boxes_in_batches(terms, axes, uncertain, negligible):
        boxes = boxes.merged()
        for i, row in enumerate(batch):
            case = _Row(
                question,
                question.statistic[places[[row]]],
                question.dof[places[row]],
                offsets[row] + boxes.constant[i],
                BoxFunction(boxes.of_row(i)),
                boxes.misrouted[i],
            )
            if estimate := case.until_accurate(points):
                estimates.append(estimate.among(np.array([row])))
    return merged(estimates)


def _no_rows(question: Question) -> ValueEstimate:
    q = 2 if isinstance(question.statistic, Limits) else 1
    none = np.zeros(0, dtype=np.intp)
    values = np.zeros((0, len(question.rounding), q))
    return ValueEstimate(
        entries=none, calls=none, shortfall=np.zeros(0), value=values, error=values
    )


@dataclass(frozen=True)
class _Piece:
    points: SortedPoints
    weights: Array
    spare: Array  # the normal values of the last axis


@dataclass(frozen=True)
class _Points:
    """A design, in sorted pieces. It keeps them for other rows, while it has room."""

    design: Design
    n_axes: int  # without any spare one

    def between(self, start: int, stop: int) -> Iterator[_Piece]:
        """Both ends are 0 or powers of 2."""
        while start < stop:
            end = max(2 * start, PIECE)
            size = (end - start) * (self.n_axes**2 // 2 + self.n_axes + 2)
            make = partial(self._sorted, start, end)
            yield from self.design.remembered(
                ("sorted", start, self.n_axes), size, make
            )
            start = end

    def _sorted(self, start: int, stop: int) -> list[_Piece]:
        z, weights, g = map(np.concatenate, zip(*self.design.points(start, stop)))
        pieces = []
        for first in range(0, stop - start, PIECE):
            own = slice(first, first + PIECE)
            points = SortedPoints.of(z[own, : self.n_axes])
            pieces.append(_Piece(points, weights[own], g[own, -1].copy()))
        return pieces


@dataclass(frozen=True)
class _Sample:
    f: Array  # (k, n), changes from the row's centre
    weights: Array  # (n,), which add up to 1
    spare: Array  # (n,)
    unseen: float  # bounds the probability of what lies beyond the points

    @cached_property
    def std(self) -> Array:
        deviations = self.f - (self.f @ self.weights)[:, None]
        return np.sqrt(deviations**2 @ self.weights)


@dataclass(frozen=True)
class _Row:
    question: Question
    statistic: Statistic  # of this row alone
    dof: Array  # (k,)
    centre: Array  # (k,)
    function: BoxFunction
    misrouted: float

    def until_accurate(self, points: _Points) -> ValueEstimate | None:
        most = min(_MOST_POINTS, _MAX_NUMBERS / len(self.centre))
        pieces: list[_Piece] = []
        values: list[Array] = []
        size = PIECE
        while True:
            for piece in points.between(len(pieces) * PIECE, size):
                pieces.append(piece)
                values.append(self.function(piece.points))
            weights = np.concatenate([piece.weights for piece in pieces])
            sample = _Sample(
                np.concatenate(values, axis=1),
                weights / weights.sum(),
                np.concatenate([piece.spare for piece in pieces]),
                points.design.unseen(size)[-1] + self.misrouted,
            )
            estimate = self._judged(sample)
            if estimate is None or estimate.shortfall[0] <= 1 or 2 * size > most:
                return estimate
            is_far = estimate.shortfall[0] > 3**_CONVERGENCE and 4 * size <= most
            size *= 4 if is_far else 2

    def _judged(self, sample: _Sample) -> ValueEstimate | None:
        std = sample.std
        of_median = 0.0
        if np.isfinite(self.dof).any():
            sample, of_median = self._widened(sample)
            std = std * self._student_over_normal
        if isinstance(self.statistic, Between):
            verdict = self._probability(sample, self.statistic)
        elif isinstance(self.statistic, ShortestLimits):
            verdict = self._shortest(sample, std)
        else:
            verdict = self._limits(sample, std)
        if verdict is None:
            return None
        result, worst = verdict
        return ValueEstimate(
            entries=np.zeros(1, dtype=np.intp),
            calls=np.array([len(sample.weights)]),
            shortfall=np.array([max(worst, of_median)]),
            value=self.statistic.restored(result.value[None], self.centre[None]),
            error=result.error[None],
        )

    def _limits(self, sample: _Sample, std: Array) -> tuple[Approximation, float]:
        rtol = self.question.rtol
        tail = self.statistic.tail
        values, errors = np.zeros((2, len(std), 2))
        worst = 0.0
        for output, f in enumerate(sample.f):
            steps = Steps(f, sample.weights)
            epsilon = max(rtol * std[output], self._resolution[output])
            unseen = sample.unseen + self._missed(output, std[output])
            for end, level in enumerate([tail, 1 - tail]):
                limit = steps.limit(level, rtol, epsilon, unseen)
                values[output, end] = limit.value
                errors[output, end] = steps.error(limit)
                worst = max(worst, limit.shortfall)
        return Approximation(values, errors), worst

    def _shortest(self, sample: _Sample, std: Array) -> tuple[Approximation, float]:
        summaries = self.statistic.of_points(sample.f[None], None, sample.weights)
        result = self.statistic.finished(summaries)
        allowed = np.maximum(self.question.rtol * std, self._resolution)
        worst = shortfall(result.error, allowed[None, :, None])[0]
        unseen = sample.unseen + max(map(self._missed, range(len(std)), std))
        worst = max(worst, 2 * unseen / self.statistic.tail)
        return Approximation(result.value[0], result.error[0]), worst

    def _probability(
        self, sample: _Sample, between: Between
    ) -> tuple[Approximation, float] | None:
        """Give up if so much lies on a limit that the rounding of predict decides."""
        values, errors, on_limits = np.zeros((3, len(self.centre), 1))
        for output, f in enumerate(sample.f):
            limits = np.r_[between.lower[0, output], between.upper[0, output]]
            lower, upper = limits = limits - self.centre[output]
            p, error = probability_of((lower < f) & (f <= upper), sample.weights)
            # A missed box matters if it would carry the farthest values across a limit.
            beyond = np.maximum(f.min() - limits, limits - f.max()).min()
            missed = self._missed(output, beyond if beyond > 0 else sample.std[output])
            values[output] = p
            errors[output] = error + (sample.unseen + missed) / CONFIDENCE
            rounding = self.question.rounding[output] + self._resolution[output]
            for limit in limits[np.isfinite(limits)]:
                on_limits[output] += sample.weights @ (np.abs(f - limit) <= rounding)
        allowed = np.maximum(
            self.question.rtol * between.unit(values, sample.std),
            between.least_tolerance(self._resolution),
        )
        if (on_limits > _AMBIGUOUS * allowed).any():
            return None
        return Approximation(values, errors), shortfall(errors, allowed).max()

    def _widened(self, sample: _Sample) -> tuple[_Sample, float]:
        """Also judge the medians: widening by F multiplies their errors by F − 1."""
        medians = np.zeros(len(self.dof))
        worst = 0.0
        for output in np.flatnonzero(np.isfinite(self.dof)):
            F = max(self._student_over_normal[output], 1 + 1e-9)
            rtol = min(self.question.rtol * F / (3 * (F - 1)), _COARSEST_MEDIAN)
            steps = Steps(sample.f[output], sample.weights)
            median = steps.limit(0.5, rtol, rtol * sample.std[output], sample.unseen)
            medians[output] = median.value
            worst = max(worst, median.shortfall)
        widening = Widening(self.dof[None], medians[None])
        return replace(sample, f=widening(sample.f[None], sample.spare)[0]), worst

    @cached_property
    def _student_over_normal(self) -> Array:
        tail = min(self.statistic.tail, 0.25)
        return special.stdtrit(np.minimum(self.dof, 1e18), tail) / special.ndtri(tail)

    @property
    def _resolution(self) -> Array:
        """The least change that double precision is sure to show, (k,)."""
        return 1e-14 * np.abs(self.centre)

    def _missed(self, output: int, least: float) -> float:
        """Return the probability of the boxes without a point, and of some value."""
        function = self.function
        is_large = np.abs(function.values[:, output]) >= least
        return float(function.probability @ (is_large & ~function.is_met))
