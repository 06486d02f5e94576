"""The variance of a total whose series has not settled, from its rows' boxes at points.

That happens where rows have little noise of their own. If they also have all shared
errors in common, the total is a function of few axes, where Sobol points are at their
best. Only the rows' own errors are drawn at random.

The rows' exact variances show what the points miss. It counts as an error, in the worst
case that all rows share it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from .._containers import to_floats
from .._estimate import CONFIDENCE, MomentEstimate, shortfall, variances
from .._exact.bound_rows import BoundRows, on_blocks, row_blocks
from .._exact.row_moments import moments_of_form
from .._forms.trees import TreeTerm, boxes_in_batches
from .._forms.trees.points import MAX_AXES, PIECE, BoxFunction, SortedPoints
from .._inputs import from_normal
from .._job import Job
from .._marginals import NORMAL
from .._parallel import Runner
from .._statistics import batch_mean
from .._surrogate.design import design_for
from .._typing import Array

_MOST_POINTS = 2**18
_MAX_NUMBERS = 2**23  # values of one row
_NEGLIGIBLE = 1e-12  # the probability of branches that are not followed


def drawn_total(job: Job, series: MomentEstimate, rtol: float) -> MomentEstimate:
    """Try to improve on the series of a job's one total. Its mean is exact."""
    if len(job.uncertainty.columns) > MAX_AXES or not _shares_all(job):
        return series
    job = replace(job, runner=Runner(1))  # so that n_jobs changes no digit
    totals = job.target.as_totals()
    weight_of = dict(zip(job.inputs.numbers.tolist(), totals.a))
    n_shared = len(job.uncertainty.shared_relations)
    design = design_for((NORMAL,) * n_shared, job.seed.entropy, False)
    size = PIECE
    while size <= min(_MOST_POINTS, _MAX_NUMBERS / job.survey.n_outputs):
        z, weights, _ = design.first(size)
        weights = weights / weights.sum()
        draws = _Draws(z, weights, job.seed.entropy, weight_of, rtol)
        total, missed = np.zeros((2, 1))
        for part in on_blocks(partial(_sum_rows, draws), job, row_blocks(job)):
            total = total + part.deviations
            missed = missed + part.missed
        cov = (total * weights @ total.T)[None]
        error = (batch_mean(total**2, weights).error + missed**2 / CONFIDENCE)[None]
        ratio = shortfall(error, rtol * variances(cov))
        if ratio[0] <= 1:
            return replace(
                series,
                calls=np.array([size * len(totals.a)]),
                shortfall=ratio,
                var=variances(cov),
                cov=cov if job.with_cov else None,
                var_error=error,
            )
        size *= 2 if ratio[0] < 1.3 else 4
    return series


def _shares_all(job: Job) -> bool:
    rows = np.arange(len(job.inputs))
    relations = [cause.relation for cause in job.uncertainty.shared_causes]
    return all((each.correlation(rows[:1], rows) == 1).all() for each in relations)


@dataclass(frozen=True)
class _Draws:
    shared: Array  # (n, R)
    weights: Array  # (n,), which add up to 1
    entropy: int
    weight_of: dict[int, float]  # each row's a, by its position in X_mean
    rtol: float


@dataclass(frozen=True)
class _Sums:
    deviations: Array  # (k, n), Σ a (f − E f)
    missed: Array  # (k,), Σ |a| √(how far the points clearly miss a row's variance)


def _sum_rows(draws: _Draws, rows: BoundRows) -> _Sums:
    exact = moments_of_form(replace(rows, rtol=draws.rtol / 100))
    var = variances(exact.second)
    offsets = to_floats(rows.form.values) - exact.mean
    deviations = np.zeros((var.shape[1], len(draws.weights)))
    missed = np.zeros(var.shape[1])

    terms = cast(tuple[TreeTerm, ...], rows.form.terms)
    uncertain = np.flatnonzero(rows.inputs.is_uncertain)
    negligible = np.full(len(var), _NEGLIGIBLE)
    points = _RowPoints(draws, rows)
    axes = rows.uncertainty.axes
    for batch, boxes in boxes_in_batches(terms, axes, uncertain, negligible):
        boxes = boxes.merged()
        for i, row in enumerate(batch):
            function = BoxFunction(boxes.of_row(i))
            f = np.hstack([function(piece) for piece in points.of(row)])
            f += (offsets[row] + boxes.constant[i])[:, None]
            sampled = batch_mean(f**2, draws.weights)
            margin = CONFIDENCE * sampled.error + exact.error[row]
            excess = np.maximum(np.abs(sampled.value - var[row]) - margin, 0)
            a = draws.weight_of[rows.inputs.numbers[row]]
            deviations += a * f
            missed += abs(a) * np.sqrt(excess)
    return _Sums(deviations, missed)


class _RowPoints:
    """Each row's standardised features. Rows without noise often have the same ones."""

    def __init__(self, draws: _Draws, rows: BoundRows) -> None:
        self._draws = draws
        self._rows = rows
        self._last: tuple[Array, list[SortedPoints]] | None = None

    def of(self, row: int) -> list[SortedPoints]:
        uncertainty = self._rows.uncertainty
        axes = uncertainty.by_cause[np.array([row])]
        is_shared = uncertainty.shared_axes
        factor = axes.factor[0] / np.where(axes.std[0] > 0, axes.std[0], 1)[:, None]
        own = np.flatnonzero(~is_shared & factor.any(axis=0))
        if not own.size and self._last and np.array_equal(factor, self._last[0]):
            return self._last[1]

        z = self._draws.shared @ factor[:, is_shared].T  # (n, u)
        if own.size:
            seed = [self._draws.entropy, self._rows.inputs.numbers[row], len(z)]
            g = np.random.default_rng(seed).standard_normal((len(z), len(own)))
            z += from_normal([axes.marginals[i] for i in own], g) @ factor[:, own].T
        pieces = [SortedPoints.of(part) for part in np.split(z, len(z) // PIECE)]
        self._last = factor, pieces
        return pieces
