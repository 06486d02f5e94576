"""A model's own predictive variance, and its expectation over the inputs."""

from dataclasses import dataclass, replace

import numpy as np

from .._containers import to_floats
from .._inputs import Uncertainty
from .._typing import Array
from . import affine
from .form import Form, dense
from .moments import expansion_moments
from .query import EPS, FULL_PRECISION, TraceQuery

_SECOND_EFFORT = 4e9  # multiply-adds per row


#: A factor, which is one number or one for each output, and a form.
Square = tuple[float | Array, Form]


@dataclass(frozen=True)
class Prior:
    """The part of a GP's kernel that is no square of a form: a constant, and bumps."""

    constant: float
    bumps: tuple[tuple[float, Array], ...]  # (amplitude, length scales)
    inputs: Form  # what the kernel is evaluated at


@dataclass(frozen=True)
class PredictiveVariance:
    """The function  scale · (constant + Σ factor · ‖form(e)‖²).

    A GP's is k(x, x) − ‖L⁻¹ k(x)‖². Holding the square root L⁻¹, and never K⁻¹,
    halves the digits that a badly conditioned K costs.
    """

    constant: float
    squares: list[Square]
    scale: Array  # (k,)
    prior: Prior | None = None  # how ``constant`` relates between rows, noise aside

    @property
    def forms(self) -> list[Form]:
        squares = [form for _, form in self.squares]
        return squares if self.prior is None else [*squares, self.prior.inputs]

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
        prior = self.prior and replace(self.prior, inputs=forms[-1])
        return PredictiveVariance(self.constant, squares, self.scale, prior)

    def expectation(
        self, uncertainty: Uncertainty, rows: slice, rtol: float
    ) -> tuple[Array, Array]:
        """Return the expectation, (N, k), and its estimated error."""
        positions = np.arange(rows.start, rows.stop)
        total, error, avoidable = self._summed(uncertainty, positions, TraceQuery(rtol))
        # The terms cancel near the training data, and need more digits there.
        is_rough = avoidable > np.maximum(rtol * total, error - avoidable)
        again = np.flatnonzero(is_rough.any(axis=1))
        if again.size:
            strict = TraceQuery(1e-6 * min(rtol, FULL_PRECISION), effort=_SECOND_EFFORT)
            values, errors, _ = self._summed(uncertainty, positions[again], strict)
            is_better = (errors < error[again]).any(axis=1)
            total[again[is_better]] = values[is_better]
            error[again[is_better]] = errors[is_better]
        return total * self.scale, error * self.scale

    def _summed(
        self, uncertainty: Uncertainty, rows: Array, query: TraceQuery
    ) -> tuple[Array, Array, Array]:
        """Return the sum, its error and that error's avoidable part, (N, k or 1)."""
        uncertainty = uncertainty[rows]
        total = np.full((len(rows), 1), self.constant)
        rounding = EPS * total
        avoidable = np.zeros(total.shape)
        for factor, form in self.squares:
            square = mean_square(form[rows], uncertainty, query)
            total = total + factor * square.value[:, None]
            avoidable = avoidable + np.abs(factor) * square.avoidable[:, None]
            rounding = rounding + np.abs(factor) * square.rounding[:, None]
        return total, rounding + avoidable, avoidable


@dataclass(frozen=True)
class MeanSquare:
    """E‖g‖² = ‖E g‖² + Σ Var g, for a form g of q outputs."""

    mean: Array  # (N, q)
    trace: Array  # (N,)
    value: Array  # (N,)
    avoidable: Array  # (N,), the error that a stricter query would lower
    rounding: Array  # (N,)


def mean_square(form: Form, uncertainty: Uncertainty, query: TraceQuery) -> MeanSquare:
    if form.terms:
        moments = expansion_moments(form, uncertainty.axes, query)
        mean = moments.mean
        trace = moments.second[:, 0, 0]
        avoidable = moments.error[:, 0]
    else:
        mean = to_floats(form.values)
        trace = affine.total_variance(dense(form.slope), uncertainty)
        trace = np.broadcast_to(trace, len(mean))
        avoidable = np.zeros(len(mean))
    value = np.einsum("nq,nq->n", mean, mean) + trace
    noise = 4 * value
    if form.terms:
        noise += 2 * np.sqrt(mean**2 @ form.weight_squares())
    return MeanSquare(mean, trace, value, avoidable, EPS * noise)
