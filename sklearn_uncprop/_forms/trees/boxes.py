"""The moments of a sum of values over boxes, for one row."""

from dataclasses import dataclass

import numpy as np

from ..._marginals import Marginal
from ..._typing import Array
from .. import monomials
from ..query import EPS
from .pairs import second_moment
from .reach import lengths


@dataclass(frozen=True)
class Boxes:
    """The function  constant + Σ_i values_i · [z in box i]  + what was dropped.

    Each tree's likeliest leaf is in the constant, and the others are counted from
    it. So an offset in y, or a distant split, leaves nothing to cancel.
    """

    constant: Array  # (k,)
    boxes: Array  # (leaves, r, 2, 3)
    values: Array  # (leaves, k)
    probability: Array  # (leaves,)
    dropped: Array  # (k,), a bound on the mean absolute value of what was dropped
    span: Array  # (k,), a bound on the function's range
    n_trees: int

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(
            self.constant + other.constant,
            np.concatenate([self.boxes, other.boxes]),
            np.concatenate([self.values, other.values]),
            np.r_[self.probability, other.probability],
            self.dropped + other.dropped,
            self.span + other.span,
            self.n_trees + other.n_trees,
        )

    def pruned(self, tolerance: float) -> "Boxes":
        """Drop leaves that together move the variance by less than ``tolerance``."""
        sizes = np.abs(self.values) * self.probability[:, None]
        variance = np.sum(sizes * np.abs(self.values), axis=0)  # of unrelated leaves
        effects = np.max(sizes * 2 * self.span / np.maximum(variance, 1e-300), axis=1)
        order = np.argsort(effects)
        count = np.searchsorted(np.cumsum(effects[order]), tolerance, side="right")
        kept, dropped = order[count:], self.dropped + sizes[order[:count]].sum(axis=0)
        arrays = self.boxes[kept], self.values[kept], self.probability[kept]
        return Boxes(self.constant, *arrays, dropped, self.span, self.n_trees)

    def truncation_error(self) -> Array:
        """|Var(g + δ) − Var(g)| = |Cov(δ, 2g + δ)| ≤ 2 · span · E|δ|."""
        return 2 * self.span * self.dropped

    def moments(self) -> tuple[Array, Array, Array]:
        """Return the mean, (k,), the covariance, (k, k), and its rounding, (k,)."""
        shift = self.probability @ self.values
        second = self.values.T * self.probability @ self.values
        if self.n_trees > 1:  # one tree's boxes are disjoint
            second += second_moment(self.boxes, self.values)
        # A thin interval is the difference of two nearly equal probabilities.
        edges = np.abs(self.boxes[..., 1:]).max(axis=2)
        is_open = self.boxes[:, :, 1, 1:] > self.boxes[:, :, 0, 1:]
        thinness = np.sum(np.sum(edges * is_open, axis=2) / lengths(self.boxes), axis=1)
        noise = (thinness * self.probability) @ self.values**2
        rounding = 8 * EPS * self.n_trees * noise
        return self.constant + shift, second - np.outer(shift, shift), rounding

    def project(self, marginals: tuple[Marginal, ...], degree: int) -> Array:
        """Return E[f ψ_J] for the orthonormal polynomials up to ``degree``, (k, J)."""
        orders = monomials.exponents(len(marginals), degree)
        integrals = np.ones((len(orders), len(self.values)))
        for axis, marginal in enumerate(marginals):
            marginal.require_order(degree)
            limits = self.boxes[:, axis, :, 0]
            nodes, weights = marginal.composite_rule(limits[np.isfinite(limits)])
            running = np.cumsum(marginal.polynomials(nodes, degree) * weights, axis=1)
            places = np.searchsorted(nodes, limits, "right")
            at = np.pad(running, ((0, 0), (1, 0)))[:, places]
            integrals *= (at[:, :, 1] - at[:, :, 0])[orders[:, axis]]
        result = (integrals @ self.values).T
        result[:, 0] += self.constant
        return result
