"""Rows' intervals and probabilities, from their boxes at the points of a design.

A row takes more points until it is accurate enough. They are drawn too wide and
weighted back, so that they reach into the tails.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._blocks import blocks
from .._containers import to_floats
from .._estimate import CONFIDENCE, ValueEstimate, merged, shortfall
from .._exact.bound_rows import BoundRows
from .._forms.trees import TreeTerm, boxes_in_batches
from .._forms.trees.points import MAX_AXES, PIECE, BoxFunction
from .._job import Job
from .._marginals import NORMAL
from .._readers import OwnError
from .._statistics import (
    Approximation,
    Between,
    Limits,
    ShortestLimits,
    Statistic,
    Widening,
    rtol_for_median,
    student_over_normal,
)
from .._surrogate.design import design_for
from .._typing import Array
from .sorted_design import Piece, SortedDesign
from .steps import Steps, event_probability

_MOST_POINTS = 2**20
_MAX_NUMBERS = 2**23  # values of one row
_FAR_SHORT = 2.0  # a shortfall that twice the points will hardly mend
_NEGLIGIBLE = 1e-9  # of a tail's probability: branches that are not followed
_RESOLUTION = 1e-14  # relative to a prediction
_FAR_TAIL = 0.002
_AMBIGUOUS = 0.25  # of the tolerance: what the rounding of predict may change


@dataclass(frozen=True)
class Question:
    statistic: Statistic
    dof: Array  # (N, k), infinite where nothing is widened
    numbers: Array  # (N,), the ascending positions in X_mean of the rows of both
    entropy: int
    rtol: float
    rounding: Array  # (k,), how far predict may be from the exact sum of its trees
    own_error: OwnError | None  # which has no curve, as trees have none

    @staticmethod
    def can_be(statistic: Statistic, job: Job) -> bool:
        is_possible = (
            len(job.uncertainty.columns) <= MAX_AXES
            and job.survey.exact().form.rounding is not None
            and 8 * PIECE * job.survey.n_outputs <= _MAX_NUMBERS
        )
        return is_possible and isinstance(statistic, Limits | Between)

    @classmethod
    def of(
        cls, statistic: Statistic, dof: Array | None, job: Job, rtol: float
    ) -> "Question":
        form = job.survey.exact().form
        if dof is None:
            dof = np.full((len(job.inputs), form.width), np.inf)
        assert form.rounding is not None
        rounding = form.rounding.max(axis=0)
        return cls(
            statistic,
            dof,
            job.inputs.numbers,
            job.seed.entropy,
            rtol,
            rounding,
            job.model.own_error,
        )

    @property
    def is_of_rare_events(self) -> bool:
        """If it may be, a wide design pays. Else a narrow one needs half the points."""
        return isinstance(self.statistic, Between) or self.statistic.tail < _FAR_TAIL


@dataclass(frozen=True, kw_only=True)
class BoxEstimate(ValueEstimate):
    #: (N, k, q, r), for limits: a point z at which the prediction is nearest to each.
    at: Array | None = None


def with_digits_of_predict(
    estimate: BoxEstimate, question: Question, job: Job
) -> Array:
    """Ask the model for the limits that lie on atoms, and return all values.

    It adds its trees in another order, and perhaps in single precision. A limit that
    was off by that rounding would leave the whole atom out of the interval.
    """
    value = estimate.value.copy()
    if estimate.at is None or not len(value) or question.own_error is not None:
        return value
    around = job.only(estimate.entries).around
    axes = around.inputs.uncertainty.axes
    n_rows, k, q, r = estimate.at.shape
    for part in blocks(n_rows, around.capacity / (k * q)):
        rows = np.arange(part.start, part.stop)
        z = estimate.at[rows].reshape(len(rows), k * q, r)
        X = around.table(rows, around.inputs.values(rows, axes[rows], z), False)
        predicted = np.einsum("nkqk->nkq", job.model.predict(X).reshape(-1, k, q, k))
        rounding = question.rounding[:, None] + _RESOLUTION * np.abs(predicted)
        is_same_atom = np.abs(predicted - value[rows]) <= rounding
        value[rows] = np.where(is_same_atom, predicted, value[rows])
    return value


def row_statistics(question: Question, rows: BoundRows) -> BoxEstimate:
    """Leave out the rows for which the very digits of ``predict`` matter."""
    axes = rows.uncertainty.axes
    places = question.numbers.searchsorted(rows.inputs.numbers)
    # The first spare axis is for the model's own error, and the last for the widening.
    n_spare = (question.own_error is not None) + int(np.isfinite(question.dof).any())
    marginals = axes.marginals + (NORMAL,) * n_spare
    design = design_for(marginals, question.entropy, question.is_of_rare_events)
    points = SortedDesign(design, len(axes.marginals))

    terms = cast(tuple[TreeTerm, ...], rows.form.terms)
    offsets = to_floats(rows.form.values)
    uncertain = np.flatnonzero(rows.inputs.is_uncertain)
    negligible = np.full(len(places), _NEGLIGIBLE * question.statistic.tail)
    estimates = [_no_rows(question, points.n_axes)]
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


def _no_rows(question: Question, n_axes: int) -> BoxEstimate:
    are_limits = isinstance(question.statistic, Limits)
    none = np.zeros(0, dtype=np.intp)
    values = np.zeros((0, len(question.rounding), 2 if are_limits else 1))
    return BoxEstimate(
        entries=none,
        calls=none,
        shortfall=np.zeros(0),
        value=values,
        error=values,
        at=np.zeros((*values.shape, n_axes)) if are_limits else None,
    )


@dataclass(frozen=True)
class _Sample:
    f: Array  # (k, n), changes from the row's centre
    weights: Array  # (n,), which add up to 1
    spare: Array  # (spare axes, n)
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

    def until_accurate(self, points: SortedDesign) -> BoxEstimate | None:
        most = min(_MOST_POINTS, _MAX_NUMBERS / len(self.centre))
        pieces: list[Piece] = []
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
                np.concatenate([piece.spare for piece in pieces], axis=1),
                points.design.unseen(size)[-1] + self.misrouted,
            )
            estimate = self._judged(self._with_own_error(sample))
            if estimate is None:
                return None
            if estimate.shortfall[0] <= 1 or 2 * size > most:
                return self._located(estimate, sample, pieces)
            is_far = estimate.shortfall[0] > _FAR_SHORT and 4 * size <= most
            size *= 4 if is_far else 2

    def _with_own_error(self, sample: _Sample) -> _Sample:
        own_error = self.question.own_error
        if own_error is None:
            return sample
        variances = own_error.of_effects((self.centre + sample.f.T) ** 2).T
        return replace(sample, f=sample.f + np.sqrt(variances) * sample.spare[0])

    def _located(
        self, estimate: BoxEstimate, sample: _Sample, pieces: list[Piece]
    ) -> BoxEstimate:
        if not isinstance(self.statistic, Limits):
            return estimate
        limits = estimate.value[0] - self.centre[:, None]  # (k, 2)
        nearest = np.abs(sample.f[:, None] - limits[:, :, None]).argmin(axis=2)
        z = [pieces[i // PIECE].z[i % PIECE] for i in nearest.ravel()]
        return replace(estimate, at=np.reshape(z, (1, *limits.shape, -1)))

    def _judged(self, sample: _Sample) -> BoxEstimate | None:
        std = sample.std
        of_median = 0.0
        if np.isfinite(self.dof).any():
            sample, of_median = self._widened(sample)
            std = std * student_over_normal(self.dof, self.statistic.tail)
        if isinstance(self.statistic, Between):
            verdict = self._probability(sample, self.statistic)
        elif isinstance(self.statistic, ShortestLimits):
            verdict = self._shortest(sample, std)
        else:
            verdict = self._limits(sample, std)
        if verdict is None:
            return None
        result, worst = verdict
        return BoxEstimate(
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
            p, error = event_probability((lower < f) & (f <= upper), sample.weights)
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
        """Also return the worst shortfall of the medians."""
        medians = np.zeros(len(self.dof))
        worst = 0.0
        for output in np.flatnonzero(np.isfinite(self.dof)):
            rtol = rtol_for_median(
                self.dof[output], self.statistic.tail, self.question.rtol
            )
            steps = Steps(sample.f[output], sample.weights)
            median = steps.limit(0.5, rtol, rtol * sample.std[output], sample.unseen)
            medians[output] = median.value
            worst = max(worst, median.shortfall)
        widening = Widening(self.dof[None], medians[None])
        return replace(sample, f=widening(sample.f[None], sample.spare[-1])[0]), worst

    @property
    def _resolution(self) -> Array:
        """The least change that double precision is sure to show, (k,)."""
        return _RESOLUTION * np.abs(self.centre)

    def _missed(self, output: int, least: float) -> float:
        """Return the probability of the boxes without a point, and of some value."""
        function = self.function
        is_large = np.abs(function.values[:, output]) >= least
        return float(function.probability @ (is_large & ~function.is_met))
