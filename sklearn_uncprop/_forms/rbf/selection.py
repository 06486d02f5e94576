"""Choose the method for each row. These are all the rules.

1. Rows of similar width go together.
2. Of the methods that apply (``available_methods``), the one with the least work
   (``work_per_row``) goes first. For the series, that is the work of as many terms as
   the tolerance needs.
3. Every method states its error. Rows that miss the tolerance go on to the next, or to
   a longer series if their variance was smaller than expected. They keep their best
   result.

Each choice is logged at level DEBUG. The benchmark ``choice`` times every method alone,
and so checks the counts of work.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..query import EPS, EXTENDED_EPS, FULL_PRECISION, Estimate, Query, blocks
from . import shared
from .bumps import Bumps
from .frame import Mixture
from .narrow_pairs import MAX_COUPLING, narrow_moments
from .pairwise import pairwise_moments
from .products import Products, products
from .series import series_moments
from .sweep import sweep_moments
from .truncation import Truncation, truncate

_LOG = logging.getLogger("sklearn_uncprop")

# Work is counted in the multiply-adds of a matrix product. Beside one of those:
_PASS = 10  # one arithmetic operation on an element of an array
_EXP = 150  # one exponential
_LOOP = 6e6  # the Python of a method that takes one row at a time
_LONG = 12  # the factor for long double, which has no BLAS
_PLAN_FROM = 3e7  # the work of a job that repays a look at a few rows first


class Method(Enum):
    """Five methods; three of them come in a second precision."""

    SERIES = series_moments, np.float64
    EXTENDED_SERIES = series_moments, np.longdouble
    SHARED = shared.shared_moments, np.float64
    SINGLE_NARROW = narrow_moments, np.float32
    NARROW = narrow_moments, np.float64
    PAIRWISE = pairwise_moments, np.float64
    EXTENDED_PAIRWISE = pairwise_moments, np.longdouble
    SWEEP = sweep_moments, np.float64


SERIES = frozenset({Method.SERIES, Method.EXTENDED_SERIES})
_NARROW = frozenset({Method.SINGLE_NARROW, Method.NARROW})
_EXTENDED = frozenset({Method.EXTENDED_SERIES, Method.EXTENDED_PAIRWISE})
_ALL = frozenset(Method)


def available_methods(mixture: Mixture) -> frozenset[Method]:
    methods, frame = _ALL, mixture.frames[0]
    is_single = len(mixture.frames) == 1
    if not mixture.is_aligned:
        methods -= SERIES | {Method.SWEEP}
    if not (mixture.allows_extended and EXTENDED_EPS < EPS):
        methods -= _EXTENDED
    if not is_single or np.square(frame.widths).sum(axis=1).min() > MAX_COUPLING:
        methods -= _NARROW
    is_shared = len(frame.widths) == len(frame.directions) == 1
    if not (is_single and is_shared and mixture.normal.all()):
        methods -= {Method.SHARED}
    return methods


def work_per_row(mixture: Mixture, terms: Products | None) -> dict[Method, float]:
    """Count each method's work. ``terms`` are the series', if it converges."""
    n, k, widths = mixture.n_centres, mixture.n_outputs, mixture.widths.max(axis=0)
    r, pairs, others = len(widths), n**2 / 2, widths[~mixture.normal].tolist()

    series = np.inf
    if terms and terms.n_arrays <= 2**15 and terms.count * k <= 2**22:  # memory
        passes = terms.n_arrays + 3 * (r + sum(terms.orders)) + 20 * len(others)
        # Its arrays outgrow the cache, and its matrices are thin.
        series = n * (_EXP + 2 * _PASS * passes) + 3 * (n + 300) * terms.count * k

    together = max(1, min(mixture.n_rows, shared.BLOCK / (n * k)))
    one_matrix = (_LOOP + pairs * (_EXP + r)) / together + 3 * n * _EXP + pairs * k

    columns = r + 2 * len(others)
    before = _LOOP * (1 + 2 * bool(others)) + n * columns * (k * columns + 20 * _PASS)
    coupling = min(widths.max() * mixture.frames[0].expansion.radius, 1)
    narrow = pairs * (columns + k + (6 + 20 * coupling) * _PASS)

    nodes = sum(min(10 + 40 * width, 1000) for width in others)
    pairwise = _LOOP * (len(mixture.frames) ** 2 + len(others)) + 4 * n * nodes * _EXP
    pairwise += pairs * (_EXP + r + k + 2 * nodes + 4 * _PASS * len(others))
    return {
        Method.SERIES: series,
        Method.EXTENDED_SERIES: _LONG * series,
        Method.SHARED: one_matrix,
        Method.SINGLE_NARROW: before + narrow / 2,
        Method.NARROW: before + narrow,
        Method.PAIRWISE: pairwise,
        Method.EXTENDED_PAIRWISE: _LONG * pairwise,
        Method.SWEEP: _sweep_work(n, k, widths.tolist()),
    }


def _sweep_work(n: int, k: int, widths: list[float]) -> float:
    work, columns = 0.0, 1.0
    for width in sorted(widths):
        nodes, rank = min(20 + 200 * width, 1000), min(6 + 30 * width, 50, n)
        work += 2 * _LOOP + n * nodes * (4 * _EXP + _PASS * min(nodes, n))
        if columns > n:  # QR runs at about the speed of a pass
            work += _PASS * n**2 * (columns + n)
        columns = min(columns, n) * rank
    return work + n * columns * k


def mixture_moments(
    mixture: Mixture, query: Query, only: frozenset[Method] | None = None
) -> Estimate:
    """Return the moments and their error.

    With ``only``, no other method is used, and even the first is held to the query's
    effort. Rows that are left out have an infinite error.
    """
    # Overflow and 0 × inf show as an infinite error, which the next method mends.
    with np.errstate(all="ignore"):
        if len(mixture.widths) == 1:
            return _start(mixture, query, only)
        result = Estimate.zeros(mixture.n_rows, mixture.n_outputs, query)
        for rows in _similar_widths(mixture):
            result[rows] = _start(mixture[rows], query, only)
        return result


def _similar_widths(mixture: Mixture) -> Iterator[Array]:
    """Group the rows by octave, and very narrow ones by four octaves."""
    octaves = np.floor(np.log2(np.maximum(mixture.widths.max(axis=1), 1e-200)))
    keys = np.where(octaves < -8, octaves // 4 * 4, octaves)
    return (np.flatnonzero(keys == key) for key in np.unique(keys))


def _start(mixture: Mixture, query: Query, only: frozenset[Method] | None) -> Estimate:
    """Make a first plan, and spend a little on a better one if the job is large."""
    methods = available_methods(mixture) & (_ALL if only is None else only)
    sums = sum(frame.expansion.weight_sums for frame in mixture.frames)
    # A variance is about σ² ‖f‖², and Σ|α| may exceed ‖f‖ a few thousand times.
    guess = max(1e-7 * min(float(mixture.widths.max()), 1) ** 2, 1e-250)
    plan = _Plan(mixture, query, methods, query.per_variance(np.square(sums)), guess)
    effort = np.inf if only is None else query.effort
    work = plan.least_work * mixture.n_rows
    if work > _PLAN_FROM and Method.SERIES in methods:
        at_best = replace(plan, variance=1e7 * guess)
        if at_best.method is Method.SERIES and at_best.least_work <= effort:
            saving = work - at_best.least_work * mixture.n_rows
            if saving > (6 * _PASS + mixture.n_outputs) * mixture.n_centres**2:
                norm = sum(frame.expansion.norm for frame in mixture.frames)
                plan = replace(plan, squared_norm=query.per_variance(np.square(norm)))
            plan = replace(plan, variance=max(plan.pilot(), guess / 1e6))
    return plan.run(effort)


@dataclass(frozen=True)
class _Plan:
    mixture: Mixture
    query: Query
    methods: frozenset[Method]
    squared_norm: Array  # a bound on ‖f‖², like one row's variances
    variance: float  # that expected of the rows, as a share of ‖f‖²

    @cached_property
    def _cut(self) -> Truncation | None:
        mixture, target = self.mixture, 0.8 * self.query.rtol * self.variance
        if not self.methods & SERIES:
            return None
        return truncate(mixture.marginals, mixture.widths.max(axis=0), target)

    @cached_property
    def _terms(self) -> Products | None:
        cut = self._cut
        return cut and products(
            cut.orders, cut.total, self.mixture.n_outputs, cut.needs_triples
        )

    @cached_property
    def _work(self) -> dict[Method, float]:
        counts = work_per_row(self.mixture, self._terms).items()
        return {m: work for m, work in counts if m in self.methods and work < np.inf}

    @property
    def method(self) -> Method | None:
        return min(self._work, key=self._work.__getitem__, default=None)

    @property
    def least_work(self) -> float:
        return min(self._work.values(), default=np.inf)

    @property
    def _accuracy(self) -> Array:
        """The error in f that the series' integration may add."""
        return self.query.rtol / 50 * np.sqrt(self.variance * self.squared_norm)

    def pilot(self) -> float:
        """Find the variance that most rows exceed, from the first order of a few."""
        sample = self.mixture[:: max(1 + self.mixture.n_rows // 24, 4)]
        first_order = products((1,) * len(sample.marginals), 1, sample.n_outputs)
        found = series_moments(
            sample, self.query, np.float64, first_order, self._accuracy
        )
        return _low_end(self._shares(found))

    def _shares(self, found: Estimate) -> Array:
        shares = self.query.variances(found.second) / self.squared_norm
        shares = np.where(self.squared_norm > 0, shares, 1).min(axis=1)
        return np.nan_to_num(shares).clip(0, 1)

    def run(self, effort: float) -> Estimate:
        mixture, query, method = self.mixture, self.query, self.method
        if method is None or self.least_work > effort:
            return _unknown(mixture, query)
        found = self._apply(method)
        errors = found.relative_error(query)
        if errors.max() <= query.rtol:
            return found

        missed, shares = errors > acceptable_error(mixture, query), self._shares(found)
        is_too_short = (method in SERIES) & (shares < self.variance)
        if method not in SERIES:  # a variance may be all rounding error
            shares = np.where(errors < 0.1, shares, self.variance)
        for group, methods in [
            (missed & is_too_short, self.methods),
            (missed & ~is_too_short, self.methods - {method}),
        ]:
            if (rows := np.flatnonzero(group)).size:
                variance = _low_end(shares[rows])
                plan = _Plan(mixture[rows], query, methods, self.squared_norm, variance)
                again = plan.run(query.effort)
                is_better = again.relative_error(query) < errors[rows]
                found[rows[is_better]] = again[is_better]
        return found

    def _apply(self, method: Method) -> Estimate:
        mixture, query, (function, dtype) = self.mixture, self.query, method.value
        _LOG.debug(
            "RBF model, %d centres, %d axes, %d rows: %s%s",
            *(mixture.n_centres, len(mixture.marginals), mixture.n_rows, method.name),
            f" to order {self._cut.total}" if self._cut and method in SERIES else "",
        )
        if method in SERIES:
            assert self._cut is not None
            found = function(mixture, query, dtype, self._terms, self._accuracy)
            moves = mixture.widths.any(axis=1, keepdims=True)
            found.error += self._cut.dropped * self.squared_norm * moves
            return found
        if method is Method.SHARED:
            return function(mixture, query, dtype)
        return _row_by_row(function, mixture, query, dtype)


def _low_end(shares: Array) -> float:
    """Pick a value that seven in eight exceed; the others get a second pass."""
    return 0.9 * float(np.sort(shares)[len(shares) // 8])


def _unknown(mixture: Mixture, query: Query) -> Estimate:
    result = Estimate.zeros(mixture.n_rows, mixture.n_outputs, query)
    result.error += np.inf
    return result


def _row_by_row(
    function: Callable[..., Estimate | None],
    mixture: Mixture,
    query: Query,
    dtype: type,
) -> Estimate:
    result = _unknown(mixture, query)
    for row in blocks(mixture.n_rows, 1):
        bumps = Bumps.of(mixture, row, query, dtype)
        if not len(bumps.weights):  # they have all died away
            result.error[row] = 0
        elif (found := function(mixture, bumps, query, dtype)) is not None:
            result[row] = found
    return result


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
