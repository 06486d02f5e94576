"""Give each row the cheapest method that reaches the tolerance.

Every method estimates its own error. Rows that miss the tolerance go on to the
cheapest method left, and keep their best result.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ..._inputs.uncertainty import rows_of
from ..._typing import Array
from ..query import EPS, EXTENDED_EPS, Estimate, Query, relative_error
from . import shared
from .geometry import Mixture
from .pairwise import pairwise_cost, pairwise_moments
from .products import products
from .series import series_cost, series_moments
from .sweep import sweep_cost, sweep_moments
from .truncation import Truncation, truncate

_TOLERANCE = 3e-10
#: For weights a million times the model's range, where predict has lost digits too.
_LOOSE_TOLERANCE = 1e-7
_EXTENDED_SLOWDOWN = 40
_MAX_EFFORT = 2e10  # nanoseconds that one row may cost to improve on a first result
_PILOT_FROM = 2e6  # nanoseconds of work that justify a look at a few rows first


class Method(Enum):
    SERIES = auto()
    EXTENDED_SERIES = auto()
    SHARED = auto()
    PAIRWISE = auto()
    EXTENDED_PAIRWISE = auto()
    SWEEP = auto()


_SERIES = {Method.SERIES, Method.EXTENDED_SERIES}
_EXTENDED = {Method.EXTENDED_SERIES, Method.EXTENDED_PAIRWISE}


def available_methods(mixture: Mixture) -> set[Method]:
    methods = set(Method)
    if not mixture.is_aligned:
        methods -= {*_SERIES, Method.SWEEP}
    if not shared.applies(mixture):
        methods.discard(Method.SHARED)
    return methods if EXTENDED_EPS < EPS else methods - _EXTENDED


def mixture_moments(mixture: Mixture, query: Query) -> Estimate:
    solver = _Solver(mixture, query)
    # Overflow and 0 × inf show as an infinite error, which the next method mends.
    with np.errstate(all="ignore"):
        for rows in _similar_widths(mixture):
            solver.start(rows)
    return solver.result


def _similar_widths(mixture: Mixture) -> Iterator[Array]:
    """Group the rows, so that a few wide ones do not set the order for all."""
    rows = np.arange(mixture.n_rows)
    if len(mixture.widths) == 1:
        yield rows
        return
    octaves = np.floor(np.log2(np.maximum(mixture.widths.max(axis=1), 1e-200)))
    yield from _grouped(rows, np.where(octaves < -8, octaves // 4 * 4, octaves))


def _grouped(rows: Array, keys: Array) -> Iterator[Array]:
    return (rows[keys == key] for key in np.unique(keys))


class _Solver:
    def __init__(self, mixture: Mixture, query: Query) -> None:
        self.mixture, self.query = mixture, query
        self.tolerance = _TOLERANCE * query.strictness
        self.result = Estimate.zeros(mixture.n_rows, mixture.n_outputs, query)
        self.achieved = np.full(mixture.n_rows, np.nan)  # relative errors
        # ‖f‖² ≤ (Σ|α|)², which is free but can be far too large.
        sizes = sum(np.abs(frame.weights).sum(axis=0) for frame in mixture.frames)
        self.weight_sums = sizes
        self.squared_norm = query.per_variance(sizes**2)

    def start(self, rows: Array) -> None:
        widths = rows_of(self.mixture.widths, rows).max(axis=0)
        methods = available_methods(self.mixture)
        target = self.tolerance * 1e-7 * min(widths.max(), 1) ** 2
        if Method.SERIES in methods and widths.any():
            costs, _ = self._costs(len(rows), widths, target, methods)
            work = min(costs.values()) * len(rows)
            if work > _PILOT_FROM:
                if work > 20 * self.mixture.n_centres**2:
                    self._tighten_norm()
                target = self._pilot(rows) or target
        self._refine(rows, methods, max(target, 1e-280), np.inf)

    def _tighten_norm(self) -> None:
        frames = self.mixture.frames
        norm = sum(np.sqrt(frame.expansion.squared_norm) for frame in frames)
        tighter = self.query.per_variance(np.square(norm))
        self.squared_norm = np.minimum(self.squared_norm, tighter)

    def _pilot(self, rows: Array) -> float:
        """Find the truncation that suits most rows, from a few first-order results."""
        sample = rows[:: max(1, len(rows) // 24)]
        n_axes, k = len(self.mixture.marginals), self.mixture.n_outputs
        layout = products((1,) * n_axes, 1, k)
        rough, _ = series_moments(
            self.mixture, sample, layout, self.query, np.float64, False
        )
        targets = np.sort(self._targets(self.query.variances(rough.second)))
        return float(targets[len(targets) // 8])

    def _targets(self, variances: Array) -> Array:
        """Return the truncation that each row needs, given its variances."""
        ratios = np.where(self.squared_norm > 0, variances / self.squared_norm, np.inf)
        return np.nan_to_num(self.tolerance / 2 * ratios.min(axis=1), nan=0).clip(0, 1)

    def _costs(
        self, n_rows: int, widths: Array, target: float, methods: set[Method]
    ) -> tuple[dict[Method, float], Truncation | None]:
        mixture, cut = self.mixture, None
        costs = dict.fromkeys(Method, np.inf)
        if methods & _SERIES and (cut := truncate(mixture.marginals, widths, target)):
            layout = products(cut.orders, cut.total, mixture.n_outputs)
            costs[Method.SERIES] = series_cost(mixture, layout)
            costs[Method.EXTENDED_SERIES] = costs[Method.SERIES] * _EXTENDED_SLOWDOWN
        if Method.SERIES not in methods or costs[Method.SERIES] * n_rows > 1e5:
            costs[Method.SHARED] = shared.shared_cost(mixture, n_rows)
            costs[Method.PAIRWISE] = pairwise_cost(mixture, widths)
            costs[Method.EXTENDED_PAIRWISE] = (
                costs[Method.PAIRWISE] * _EXTENDED_SLOWDOWN
            )
            costs[Method.SWEEP] = sweep_cost(mixture, widths)
        return {method: costs[method] for method in Method if method in methods}, cut

    def _refine(
        self, rows: Array, methods: set[Method], target: float, effort: float
    ) -> None:
        widths = rows_of(self.mixture.widths, rows).max(axis=0)
        costs, cut = self._costs(len(rows), widths, target, methods)
        method = min(costs, key=costs.__getitem__, default=None)
        if method is None or costs[method] > effort:
            return
        estimate, rounding = self._run(method, rows, cut)
        relative = estimate.relative_error(self.query)
        better = ~(relative >= self.achieved[rows])
        self.result[rows[better]] = estimate[better]
        self.achieved[rows[better]] = relative[better]

        failed = self.achieved[rows] > self.tolerance
        if failed.any():
            failed &= self.achieved[rows] > self._enough
        if not failed.any():
            return
        variances = self.query.variances(estimate.second)
        targets = self._targets(variances)
        # A series that was only cut too early is worth another try.
        again = (method in _SERIES) & (targets < target / 2)
        again &= relative_error(rounding, variances) < self._enough / 2
        if method not in _SERIES:  # its variance may be all rounding error
            targets = np.where(relative < 0.1, targets, target)
        keys = 2 * np.floor(np.log2(-np.log(targets + 1e-300)) * 4) + again
        for group in _grouped(np.flatnonzero(failed), keys[failed]):
            left = methods if again[group[0]] else methods - {method}
            self._refine(rows[group], left, float(targets[group].min()), _MAX_EFFORT)

    @cached_property
    def _enough(self) -> float:
        """The error below which a costlier method is not tried."""
        ranges = 0
        for frame in self.mixture.frames:
            centres = frame.expansion.centres
            values = frame.expansion(centres[:: max(1, len(centres) // 32)])
            ranges = ranges + np.abs(values - values.mean(axis=0)).max(axis=0)
        is_huge = (self.weight_sums > 1e6 * ranges) & (self.mixture.n_centres > 3)
        loose = _LOOSE_TOLERANCE if np.all(is_huge) else _TOLERANCE
        return loose * self.query.strictness

    def _run(
        self, method: Method, rows: Array, cut: Truncation | None
    ) -> tuple[Estimate, Array]:
        """Apply a method. Also return the part of its error that is rounding."""
        mixture, query = self.mixture, self.query
        dtype, eps = (
            (np.longdouble, EXTENDED_EPS) if method in _EXTENDED else (np.float64, EPS)
        )
        if method in _SERIES:
            assert cut is not None
            return self._run_series(rows, cut, dtype, eps)
        if method is Method.SHARED:
            estimate, noise = shared.shared_moments(mixture, rows, query)
        elif method is Method.SWEEP:
            estimate, noise = self._by_row(
                rows, lambda row: sweep_moments(mixture, row, query)
            )
        else:
            estimate, noise = self._by_row(
                rows, lambda row: pairwise_moments(mixture, row, query, dtype)
            )
        estimate.error = self._rounding(estimate, noise, eps)
        if method is not Method.SWEEP:  # each pair's term is rounded on its own
            estimate.error += eps * (4 + mixture.n_centres**0.5 / 2) * noise
        return estimate, estimate.error

    def _run_series(
        self, rows: Array, cut: Truncation, dtype: type, eps: float
    ) -> tuple[Estimate, Array]:
        mixture, query = self.mixture, self.query
        layout = products(cut.orders, cut.total, mixture.n_outputs)
        estimate, noise = series_moments(mixture, rows, layout, query, dtype, False)
        rounding = self._rounding(estimate, noise, eps)
        # The free bound on the noise is pessimistic; measure it where that matters.
        relative = relative_error(rounding, query.variances(estimate.second))
        doubtful = relative > self.tolerance / 2
        if (
            doubtful.any()
            and (doubtful := doubtful & (relative > self._enough / 2)).any()
        ):
            _, noise[doubtful] = series_moments(
                mixture, rows[doubtful], layout, query, dtype, True
            )
            rounding = self._rounding(estimate, noise, eps)
        moves = rows_of(mixture.widths, rows).any(axis=1, keepdims=True)
        estimate.error = rounding + cut.dropped * self.squared_norm * moves
        return estimate, rounding

    def _rounding(self, estimate: Estimate, noise: Array, eps: float) -> Array:
        """Turn independent errors in the centres' terms into one of the variance."""
        deviation = eps * self.mixture.roundings * np.sqrt(noise)
        variances = np.abs(self.query.variances(estimate.second))
        return deviation * (2 * np.sqrt(variances) + deviation) + 8 * EPS * variances

    def _by_row(
        self, rows: Array, method: Callable[[int], tuple[Estimate, Array]]
    ) -> tuple[Estimate, Array]:
        estimate = Estimate.zeros(len(rows), self.mixture.n_outputs, self.query)
        noise = np.zeros(estimate.error.shape)
        for i, row in enumerate(rows.tolist()):
            estimate[i : i + 1], noise[i : i + 1] = method(row)
        return estimate, noise
