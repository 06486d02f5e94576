"""Give each row the cheapest method that reaches the tolerance.

Every method estimates its own error. Rows that miss the tolerance go on to the
cheapest method left, and keep their best result.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._inputs.uncertainty import rows_of
from ..._typing import Array, Rows
from ..query import Estimate, Query, relative_error
from .geometry import Mixture
from .methods import (
    EXTENDED_SLOWDOWN,
    SERIES,
    Method,
    available_methods,
    direct_costs,
    direct_moments,
    precision,
    rounding_error,
)
from .products import products
from .series import series_cost, series_moments
from .truncation import Truncation, truncate

_TOLERANCE = 8e-10
#: For weights a million times the model's range, where predict has lost digits too.
_LOOSE_TOLERANCE = 2e-7
_PILOT_FROM = 2e6  # nanoseconds of work that justify a look at a few rows first


def mixture_moments(
    mixture: Mixture, query: Query, only: frozenset[Method] | None = None
) -> tuple[Estimate, Array]:
    """Return the moments, and mark the rows that missed the tolerance.

    With ``only``, no other method is used, and even the first is held to the effort.
    """
    solver, methods = _Solver(mixture, query), available_methods(mixture)
    effort = np.inf if only is None else query.effort
    # Overflow and 0 × inf show as an infinite error, which the next method mends.
    with np.errstate(all="ignore"):
        for rows in _similar_widths(mixture):
            solver.start(rows, methods if only is None else methods & only, effort)
    return solver.result, solver.missed(slice(None))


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
        self.result.error += np.inf
        self.achieved = np.full(mixture.n_rows, np.nan)  # relative errors
        # ‖f‖² ≤ (Σ|α|)², which is free but can be far too large.
        sizes = [np.abs(frame.weights).sum(axis=0) for frame in mixture.frames]
        self.weight_sums = sum(sizes[1:], sizes[0])
        self.squared_norm = query.per_variance(self.weight_sums**2)

    def start(self, rows: Array, methods: frozenset[Method], effort: float) -> None:
        widths = rows_of(self.mixture.widths, rows).max(axis=0)
        # A guess of the variance, as a share of ‖f‖²; a miss costs a second pass.
        target = max(self.tolerance * 1e-7 * min(widths.max(), 1) ** 2, 1e-280)
        costs, _ = self._costs(len(rows), widths, target, methods)
        work = min(costs.values()) * len(rows)
        if work > _PILOT_FROM and Method.SERIES in methods and widths.any():
            at_best, _ = self._costs(len(rows), widths, 1e7 * target, methods)
            if at_best[Method.SERIES] <= min(*at_best.values(), effort):
                if work > (3 + self.mixture.n_outputs / 20) * self.mixture.n_centres**2:
                    self._tighten_norm()
                target = self._pilot(rows) or target
        self._refine(rows, methods, target, effort)

    def missed(self, rows: Rows) -> Array:
        missed = ~(self.achieved[rows] <= self.tolerance)
        return ~(self.achieved[rows] <= self._enough) if missed.any() else missed

    def _tighten_norm(self) -> None:
        """Compute the norm, at the cost of one pairwise row."""
        frames = self.mixture.frames
        norm = sum(np.sqrt(frame.expansion.squared_norm) for frame in frames)
        tighter = self.query.per_variance(np.square(norm))
        self.squared_norm = np.minimum(self.squared_norm, tighter)

    def _pilot(self, rows: Array) -> float:
        """Find the truncation that suits most rows, from a few first-order results."""
        sample = rows[:: max(1 + len(rows) // 24, 4)]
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
        targets = 0.7 * self.tolerance * ratios.min(axis=1)
        return np.nan_to_num(targets, nan=0).clip(0, 1)

    def _costs(
        self, n_rows: int, widths: Array, target: float, methods: frozenset[Method]
    ) -> tuple[dict[Method, float], Truncation | None]:
        mixture, cut = self.mixture, None
        cost = np.inf
        if methods & SERIES and (cut := truncate(mixture.marginals, widths, target)):
            cost = series_cost(
                mixture, products(cut.orders, cut.total, mixture.n_outputs)
            )
        costs = {Method.SERIES: cost, Method.EXTENDED_SERIES: EXTENDED_SLOWDOWN * cost}
        if Method.SERIES not in methods or cost * n_rows > 1e5:
            costs = direct_costs(mixture, n_rows, widths) | costs
        return {method: costs[method] for method in costs if method in methods}, cut

    def _refine(
        self, rows: Array, methods: frozenset[Method], target: float, effort: float
    ) -> None:
        widths = rows_of(self.mixture.widths, rows).max(axis=0)
        costs, cut = self._costs(len(rows), widths, target, methods)
        method = min(costs, key=costs.__getitem__, default=None)
        if method is None or costs[method] > effort:
            return
        if method in SERIES:
            if cut is None:
                return
            estimate, rounding = self._series(method, rows, cut)
        else:
            estimate = direct_moments(method, self.mixture, rows, self.query)
            rounding = estimate.error
        relative = estimate.relative_error(self.query)
        better = ~(relative >= self.achieved[rows])
        self.result[rows[better]] = estimate[better]
        self.achieved[rows[better]] = relative[better]

        failed = self.missed(rows)
        if not failed.any():
            return
        variances = self.query.variances(estimate.second)
        targets = self._targets(variances)
        # A series that was only cut too early is worth another try.
        again = (method in SERIES) & (targets < target / 2)
        again &= relative_error(rounding, variances) < self._enough / 2
        if method not in SERIES:  # its variance may be all rounding error
            targets = np.where(relative < 0.1, targets, target)
        keys = 2 * np.floor(np.log2(-np.log(targets + 1e-300)) * 4) + again
        for group in _grouped(np.flatnonzero(failed), keys[failed]):
            left = methods if again[group[0]] else methods - {method}
            self._refine(
                rows[group], left, float(targets[group].min()), self.query.effort
            )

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

    def _series(
        self, method: Method, rows: Array, cut: Truncation
    ) -> tuple[Estimate, Array]:
        """Sum the series. Also return the part of its error that is rounding."""
        mixture, query, (dtype, eps) = self.mixture, self.query, precision(method)
        layout = products(cut.orders, cut.total, mixture.n_outputs)
        estimate, noise = series_moments(mixture, rows, layout, query, dtype, False)
        variances = query.variances(estimate.second)
        rounding = rounding_error(mixture, variances, noise, eps)
        # The free bound on the noise is pessimistic; measure it where that matters.
        relative = relative_error(rounding, variances)
        if relative.max() > self.tolerance / 4:
            doubtful = relative > self._enough / 4
            _, noise[doubtful] = series_moments(
                mixture, rows[doubtful], layout, query, dtype, True
            )
            rounding = rounding_error(mixture, variances, noise, eps)
        moves = rows_of(mixture.widths, rows).any(axis=1, keepdims=True)
        estimate.error = rounding + cut.dropped * self.squared_norm * moves
        return estimate, rounding
