"""A model's own predictive variance, and its expectation over the inputs."""

from dataclasses import dataclass

import numpy as np

from .._containers import to_floats
from .._inputs import Uncertainty
from .._typing import Array
from . import affine
from .form import Form, dense
from .moments import expansion_moments
from .query import EPS, FULL_PRECISION, TraceQuery

_SECOND_EFFORT = 4e9  # multiply-adds per row


@dataclass(frozen=True)
class PredictiveVariance:
    """The function  scale · (constant + Σ factor · ‖form(e)‖²).

    A GP's is k(x, x) − ‖L⁻¹ k(x)‖². Holding the square root L⁻¹, and never K⁻¹,
    halves the digits that a badly conditioned K costs.
    """

    constant: float
    squares: list[tuple[float, Form]]
    scale: Array  # (k,)

    def at_mean(self) -> tuple[Array, Array]:
        """Return the value at e = 0, (N, k), and how far rounding may move it."""
        total = np.full((1, 1), self.constant)
        rounding = 1e-13 * total
        for factor, form in self.squares:
            values = form.at_mean()
            sizes = np.abs(values)
            noise = 1e-13 * sizes + (0 if form.rounding is None else form.rounding)
            total = total + factor * np.sum(values**2, axis=1, keepdims=True)
            drift = np.sum(noise * (2 * sizes + noise), axis=1, keepdims=True)
            rounding = rounding + abs(factor) * drift
        return np.maximum(total, 0) * self.scale, rounding * self.scale

    def of(self, forms: list[Form]) -> "PredictiveVariance":
        """Replace the forms, by the same ones at other rows."""
        squares = [(factor, form) for (factor, _), form in zip(self.squares, forms)]
        return PredictiveVariance(self.constant, squares, self.scale)

    def expectation(
        self, uncertainty: Uncertainty, rows: slice, rtol: float
    ) -> tuple[Array, Array]:
        """Return the expectation, (N, k), and its estimated error."""
        positions = np.arange(rows.start, rows.stop)
        total, error, avoidable = self._summed(uncertainty, positions, TraceQuery(rtol))
        # The terms cancel near the training data, and need more digits there.
        again = np.flatnonzero(avoidable > np.maximum(rtol * total, error - avoidable))
        if again.size:
            strict = TraceQuery(1e-6 * min(rtol, FULL_PRECISION), effort=_SECOND_EFFORT)
            values, errors, _ = self._summed(uncertainty, positions[again], strict)
            better = errors < error[again]
            total[again[better]], error[again[better]] = values[better], errors[better]
        return np.outer(total, self.scale), np.outer(error, self.scale)

    def _summed(
        self, uncertainty: Uncertainty, rows: Array, query: TraceQuery
    ) -> tuple[Array, Array, Array]:
        """Use E‖g‖² = ‖E g‖² + Σ Var g. Also return the variances' own error."""
        uncertainty = uncertainty[rows]
        total = np.full(len(rows), self.constant)
        rounding, avoidable = EPS * total, np.zeros(len(rows))
        for factor, whole in self.squares:
            form = whole[rows]
            if form.terms:
                found = expansion_moments(form, uncertainty.axes, query)
                mean, spread = found.mean, found.second[:, 0, 0]
                avoidable += abs(factor) * found.error[:, 0]
            else:
                mean = to_floats(form.values)
                spread = affine.total_variance(dense(form.slope), uncertainty)
            square = np.sum(mean**2, axis=1) + spread
            total += factor * square
            noise = 2 * np.sqrt(mean**2 @ form.weight_squares()) + 4 * square
            rounding += abs(factor) * EPS * noise
        return total, rounding + avoidable, avoidable
