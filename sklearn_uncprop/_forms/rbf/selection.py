"""Choose the method for each row. These are all the rules.

1. Rows of similar width go together.
2. Each ``Method`` says whether it applies, and counts its own work. The one with the
   least goes first.
3. Every method states its error. Rows that miss the tolerance go on to the next, or to
   a longer series if their variance was smaller than expected. They keep their best
   result.

Each choice is logged at level DEBUG. The benchmark ``choice`` times every method alone,
and so checks the counts of work.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..query import FULL_PRECISION, FormMoments, Query
from .frame import Mixture
from .method import Job, Method, unknown_moments
from .narrow_pairs import NARROW, SINGLE_NARROW
from .one_matrix import ONE_MATRIX
from .pairwise import EXTENDED_PAIRWISE, PAIRWISE
from .series import EXTENDED_SERIES, SERIES, first_order_moments
from .sweep import SWEEP

_LOG = logging.getLogger("sklearn_uncprop")
_PLAN_FROM = 3e7  # the work of a job that repays a look at a few rows first

SERIES_METHODS = SERIES, EXTENDED_SERIES
METHODS = (
    *SERIES_METHODS,
    ONE_MATRIX,
    SINGLE_NARROW,
    NARROW,
    PAIRWISE,
    EXTENDED_PAIRWISE,
    SWEEP,
)


def available_methods(mixture: Mixture) -> list[Method]:
    return [
        method
        for method in METHODS
        if method.has_precision_for(mixture) and method.applies_to(mixture)
    ]


def work_without_series(mixture: Mixture, query: Query) -> float:
    """Return the least work per row among the other methods."""
    methods = [m for m in available_methods(mixture) if m not in SERIES_METHODS]
    return _Plan(Job.guessed(mixture, query), methods).work_per_row


def mixture_moments(
    mixture: Mixture, query: Query, only: Sequence[Method] | None = None
) -> FormMoments:
    """Return the moments and their error.

    With ``only``, no other method is used, and even the first is held to the query's
    effort. Rows that are left out have an infinite error.
    """
    # Overflow and 0 × inf show as an infinite error, which the next method mends.
    with np.errstate(all="ignore"):
        if len(mixture.widths) == 1:
            return _start(mixture, query, only)
        result = FormMoments.zeros(mixture.n_rows, mixture.n_outputs, query)
        for rows in _similar_widths(mixture):
            result[rows] = _start(mixture[rows], query, only)
        return result


def _similar_widths(mixture: Mixture) -> Iterator[Array]:
    """Group the rows by octave, and very narrow ones by four octaves."""
    octaves = np.floor(np.log2(np.maximum(mixture.widths.max(axis=1), 1e-200)))
    keys = np.where(octaves < -8, octaves // 4 * 4, octaves)
    return (np.flatnonzero(keys == key) for key in np.unique(keys))


def _start(
    mixture: Mixture, query: Query, only: Sequence[Method] | None
) -> FormMoments:
    """Make a first plan, and spend a little on a better one if the job is large."""
    methods = available_methods(mixture)
    effort = np.inf
    if only is not None:
        methods = [method for method in methods if method in only]
        effort = query.effort
    plan = _Plan(Job.guessed(mixture, query), methods)
    if plan.work_per_row * mixture.n_rows > _PLAN_FROM and SERIES in methods:
        plan = plan.improved(effort)
    return plan.run(effort)


class _Plan:
    """A job, the methods that are left for it, and the cheapest of those."""

    def __init__(self, job: Job, methods: Sequence[Method]) -> None:
        self.job = job
        self.methods = methods
        self.method: Method | None = None
        self.work_per_row = np.inf
        for method in methods:
            work = method.work_per_row(job)
            if work < self.work_per_row:
                self.method = method
                self.work_per_row = work

    def improved(self, effort: float) -> "_Plan":
        """Measure the sizes that were guessed, if the series might then win."""
        job = self.job
        mixture = job.mixture
        guess = job.expected_share
        at_best = _Plan(replace(job, expected_share=1e7 * guess), self.methods)
        if at_best.method is not SERIES or at_best.work_per_row > effort:
            return self
        saving = (self.work_per_row - at_best.work_per_row) * mixture.n_rows
        if saving > mixture.work_of_norm:
            norm = sum(frame.expansion.norm for frame in mixture.frames)
            job = replace(job, squared_norm=job.query.per_variance(np.square(norm)))
        share = max(_pilot_share(job), guess / 1e6)
        return _Plan(replace(job, expected_share=share), self.methods)

    def run(self, effort: float) -> FormMoments:
        job = self.job
        method = self.method
        if method is None or self.work_per_row > effort:
            return unknown_moments(job)
        _log_choice(method, job)
        result = method.moments(job)
        errors = result.relative_error(job.query)
        if errors.max() <= job.query.rtol:
            return result

        missed = errors > acceptable_error(job.mixture, job.query)
        shares = job.shares(result)
        if method in SERIES_METHODS:
            is_too_short = missed & (shares < job.expected_share)
            self._try_again(result, is_too_short, shares, self.methods)
            missed &= ~is_too_short
        else:  # a variance may be all rounding error
            shares = np.where(errors < 0.1, shares, job.expected_share)
        others = [other for other in self.methods if other is not method]
        self._try_again(result, missed, shares, others)
        return result

    def _try_again(
        self,
        result: FormMoments,
        missed: Array,
        shares: Array,
        methods: Sequence[Method],
    ) -> None:
        """Plan anew for the rows marked as missed, and overwrite those that improve."""
        rows = np.flatnonzero(missed)
        if not rows.size:
            return
        query = self.job.query
        job = replace(
            self.job,
            mixture=self.job.mixture[rows],
            expected_share=_low_end(shares[rows]),
        )
        again = _Plan(job, methods).run(query.effort)
        is_better = again.relative_error(query) < result[rows].relative_error(query)
        result[rows[is_better]] = again[is_better]


def _pilot_share(job: Job) -> float:
    """Find the share of ‖f‖² that most variances exceed, from a few of the rows."""
    stride = max(1 + job.mixture.n_rows // 24, 4)
    sample = replace(job, mixture=job.mixture[::stride])
    return _low_end(job.shares(first_order_moments(sample)))


def _low_end(shares: Array) -> float:
    """Pick a value that seven in eight exceed; the others get a second pass."""
    return 0.9 * float(np.sort(shares)[len(shares) // 8])


def _log_choice(method: Method, job: Job) -> None:
    _LOG.debug(
        "RBF model, %d centres, %d axes, %d rows: %s",
        job.mixture.n_centres,
        len(job.mixture.marginals),
        job.mixture.n_rows,
        method.describe(job),
    )


def acceptable_error(mixture: Mixture, query: Query) -> float:
    """Return the relative error below which no costlier method is tried.

    With weights a million times the model's range, ``predict`` has lost digits too,
    and full precision is 200 times less.
    """
    if query.rtol > FULL_PRECISION or mixture.n_centres <= 3:
        return query.rtol
    sums = sum(frame.expansion.weight_sums for frame in mixture.frames)
    ranges = sum(frame.expansion.ranges for frame in mixture.frames)
    return query.rtol * (200 if np.all(sums > 1e6 * ranges) else 1)
