"""One layer of rectified linear units, for normal inputs.

Unit i sees μ_i + B_i · z, with σ_i = ‖B_i‖ and t_i = μ_i / σ_i. The output's projection
on the inputs is g = Σ_i w_i Φ(t_i) B_i, and

    variance = ‖g‖² + Σ_ij w_i w_j σ_i σ_j Q(|t_i|, |t_j|, ±ρ_ij).

As relu(x) = x + relu(−x), Q only involves the tail on the far side of each kink. It
vanishes as σ shrinks, so nothing cancels; ρ changes sign with t_i and with t_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._blocks import blocks
from .._errors import unsupported
from .._inputs import Axes
from .._marginals import NORMAL
from .._typing import Array
from . import monomials
from .form import NonPolynomialTerm, dense
from .query import EPS, FormMoments, Query

_FAR = 40.0  # standard deviations beyond which a tail is zero in float64
_NEGLIGIBLE = 1e-15
_PAIRS = 2**15  # evaluated at once


@dataclass(frozen=True)
class ReluTerm(NonPolynomialTerm):
    """Σ_i weights_i · relu(y_i); ``points`` holds the units' pre-activations."""

    def __call__(self, points: Array) -> Array:
        return np.maximum(points, 0) @ self.weights

    def gradient(self) -> Array:
        return np.array([(self.slope * (x > 0)) @ self.weights for x in self.points])

    @classmethod
    def moments_of_sum(
        cls, terms: Sequence["ReluTerm"], axes: Axes, query: Query
    ) -> FormMoments:
        points = np.hstack([term.points for term in terms])
        slope = np.hstack([term.slope for term in terms])
        layer = cls(
            terms[0].source, points, slope, np.vstack([dense(t.weights) for t in terms])
        )
        result = FormMoments.zeros(len(points), layer.weights.shape[1], query)
        for row in range(len(points)):
            units = _Units(layer, axes, row)
            whole = units.moments(slice(None))
            result[row : row + 1] = query.from_conditional(whole, units.conditional)
        return result

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        rows = range(len(self.points))
        return np.array([_Units(self, axes, row).project(degree) for row in rows]), axes


def _excess(h: Array) -> Array:
    """Return E[relu(X − h)] for a standard normal X and h ≥ 0."""
    return NORMAL.pdf(h) * (1 - h * np.sqrt(np.pi / 2) * special.erfcx(h / np.sqrt(2)))


class _Units:
    """The layer at one row."""

    def __init__(self, term: ReluTerm, axes: Axes, row: int) -> None:
        moves = axes[row : row + 1].through(term.slope)[0]  # (r, units)
        for marginal, move in zip(axes.marginals, moves):
            if not marginal.is_normal and move.any():
                raise unsupported(
                    f"{term.source} has an exact method for normal inputs only, and "
                    f"not for {marginal.name} ones"
                )
        mean = term.points[row]
        weights = dense(term.weights)
        std = np.linalg.norm(moves, axis=0)
        self.directions = moves / np.where(std > 0, std, 1)
        self.sign = np.where(mean > 0, -1.0, 1.0)
        distance = np.minimum(np.abs(mean), _FAR * std) / np.where(std > 0, std, 1)
        self.distance = distance.clip(1e-100, _FAR)  # |t|
        self.scaled = std[:, None] * weights
        self.mean = np.maximum(mean, 0) @ weights + _excess(self.distance) @ self.scaled
        self.active = special.ndtr(-self.sign * self.distance)  # Φ(t)

    def moments(self, kept: Array | slice) -> FormMoments:
        """Return the mean, and the covariance of E[f | the kept axes]."""
        linear = (self.directions[kept] * self.active) @ self.scaled  # (r, k)
        squares = np.sum(linear**2, axis=0)
        noise = 4 * EPS * np.sqrt(self.active**2 @ self.scaled**2)
        second = linear.T @ linear
        error = noise * (2 * np.sqrt(squares) + noise)

        # A tail's root mean square is at most √Φ(−|t|).
        tails = np.abs(self.scaled) * np.sqrt(special.ndtr(-self.distance))[:, None]
        floor = _NEGLIGIBLE * np.maximum(np.sqrt(squares), tails.max(axis=0) / _FAR**2)
        units = np.flatnonzero((tails > floor).any(axis=1))
        h = self.distance[units]
        scaled = self.scaled[units]
        directions = self.directions[kept][:, units] * self.sign[units]
        for part in blocks(len(units), _PAIRS / max(len(units), 1)):
            i, j = np.triu_indices(part.stop - part.start, m=len(units) - part.start)
            rho = (directions[:, part].T @ directions[:, part.start :])[i, j]
            i = i + part.start
            j = j + part.start
            values, rounding = _tail_covariance(h[i], h[j], rho)
            half = scaled[i].T * np.where(i == j, values / 2, values) @ scaled[j]
            second += half + half.T
            error += 2 * np.sqrt(
                np.sum((rounding[:, None] * scaled[i] * scaled[j]) ** 2, axis=0)
            )
        return FormMoments(self.mean[None], second[None], error[None])

    def conditional(self, kept: Array) -> tuple[Array, Array]:
        found = self.moments(kept)
        return Query().variances(found.second), found.error

    def project(self, degree: int) -> Array:
        """Integrate by parts: E[relu ψ_J] = E[relu^(|J|)] B^J / √J!."""
        orders = monomials.exponents(len(self.directions), degree)
        t = -self.sign * self.distance
        derivatives = [0 * t, self.active]
        derivatives += [
            NORMAL.pdf(t) * special.eval_hermitenorm(j, -t) for j in range(degree - 1)
        ]
        products = monomials.evaluate(
            np.vstack([np.ones(len(t)), self.directions]).T, degree
        )
        products = products * np.array(derivatives)[orders.sum(axis=1)].T
        result = (
            self.scaled.T @ products / np.sqrt(special.factorial(orders).prod(axis=1))
        )
        result[:, 0] = self.mean
        return result


def _tail_covariance(h: Array, k: Array, rho: Array) -> tuple[Array, Array]:
    """Return Q = Cov(relu(X − h), relu(Y − k)) − ρ Φ(−h) Φ(−k), and its rounding.

    X and Y are standard normal with correlation ρ, and h, k > 0. With s = √(1 − ρ²),
    a = (k − ρh) / s, b = (h − ρk) / s and Owen's function T,

        P(X > h, Y > k) = (Φ(−h) + Φ(−k)) / 2 − T(h, a / h) − T(k, b / k),
        E[relu relu] = (hk + ρ) P − k φ(h) Φ(−a) − h φ(k) Φ(−b) + s φ(h) φ(a).
    """
    rho = rho.clip(-1 + EPS, 1 - EPS)
    s = np.sqrt((1 - rho) * (1 + rho))
    a = ((k - h) + (1 - rho) * h) / s  # written so as to stay exact near ρ = 1
    b = ((h - k) + (1 - rho) * k) / s
    tail_h = special.ndtr(-h)
    tail_k = special.ndtr(-k)
    both = (tail_h + tail_k) / 2 - special.owens_t(h, a / h) - special.owens_t(k, b / k)
    product = (h * k + rho) * both - k * NORMAL.pdf(h) * special.ndtr(-a)
    product += s * NORMAL.pdf(h) * NORMAL.pdf(a) - h * NORMAL.pdf(k) * special.ndtr(-b)
    values = product - _excess(h) * _excess(k) - rho * tail_h * tail_k
    rounding = 4 * EPS * (1 + h * k) * (1 + np.minimum(h, k) ** 2) * (tail_h + tail_k)
    return values, rounding
