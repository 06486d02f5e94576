"""The moments of a sum of values over boxes, for one row."""

from dataclasses import dataclass, replace

import numpy as np

from ..._errors import WARNING_LEVEL
from ..._marginals import Marginal
from ..._typing import Array
from .. import monomials
from ..query import EPS, FormMoments
from .pairs import Pairs
from .reach import lengths

_MAX_CELLS = 2**22  # cells times boxes, in a sum over cells
_FIRST_STAGE = 128  # boxes; each later stage adds at least as many, or a fifth
_SINGLE = np.finfo(np.float32)


def _thinness(intervals: Array) -> Array:
    """A thin interval's probability is the difference of two nearly equal ones."""
    sizes = np.abs(intervals[..., 1:]).max(axis=-2)
    is_open = intervals[..., 1, 1:] > intervals[..., 0, 1:]
    return np.sum(sizes * is_open, axis=-1) / lengths(intervals)


def _without_residue(sums: Array, sizes: Array) -> Array:
    """What is left of a complete cancellation is rounding, in predict as well."""
    return np.where(np.abs(sums) <= 8 * EPS * sizes, 0, sums)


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
    overlap: int  # the most boxes that share a point: one from each tree
    whole: Array  # (r, 2, 3), the box of everything

    def __add__(self, other: "Boxes") -> "Boxes":
        return Boxes(
            self.constant + other.constant,
            np.concatenate([self.boxes, other.boxes]),
            np.concatenate([self.values, other.values]),
            np.r_[self.probability, other.probability],
            self.dropped + other.dropped,
            self.span + other.span,
            self.overlap + other.overlap,
            self.whole,
        )

    def merged(self) -> "Boxes":
        """Join equal boxes, which trees with common thresholds have, and sort them."""
        limits = self.boxes[..., 0].reshape(-1, 2 * len(self.whole))
        order = np.lexsort((*limits.T, -self.probability))
        limits, is_new = limits[order], np.ones(len(order), dtype=bool)
        is_new[1:] = (limits[1:] != limits[:-1]).any(axis=1)
        first, values = np.flatnonzero(is_new), self.values[order]
        sums, sizes = (np.add.reduceat(v, first) for v in (values, np.abs(values)))
        return replace(
            self,
            boxes=self.boxes[order[first]],
            values=_without_residue(sums, sizes),
            probability=self.probability[order[first]],
        )

    def given(self, kept: Array) -> "Boxes":
        """Return E[f | the kept axes]: the others' probabilities join the values."""
        sides = lengths(self.boxes)
        return replace(
            self,
            boxes=np.where(kept[:, None, None], self.boxes, self.whole),
            values=self.values * sides[:, ~kept].prod(axis=1, keepdims=True),
            probability=sides[:, kept].prod(axis=1),
            overlap=len(sides),
        )

    def moments(self, tolerance: float) -> tuple[FormMoments, Array]:
        """Return the moments, and the part of their error that is not float64's, (k,).

        Boxes join the sum g in stages, likeliest first, until the rest δ cannot move a
        variance by more than ``tolerance`` of it:

            |Var(g + δ) − Var(g)| = |Cov(δ, 2g + δ)| ≤ 2 · span · E|δ|.

        The mean has all boxes. It is off by at most ``dropped``.
        """
        return (self.merged() if self.overlap > 1 else self)._moments(tolerance)

    def _moments(self, tolerance: float) -> tuple[FormMoments, Array]:
        values = self.values
        weighted = values * self.probability[:, None]
        noise = _thinness(self.boxes).sum(axis=1, keepdims=True) * weighted * values
        noise *= 8 * self.overlap  # (boxes, k), the rounding per unit roundoff
        shift, rounding = weighted.sum(axis=0), EPS * noise.sum(axis=0)
        avoidable = 2 * self.span * self.dropped
        if self.overlap > 1:
            cov, error = self._in_stages(weighted, noise, tolerance)
        else:  # disjoint boxes have no pairs
            cov, error = values.T @ weighted - np.outer(shift, shift), 0 * shift

        if (rounding > WARNING_LEVEL * cov.diagonal()).any() and (
            cells := self._cells()
        ):
            # The trees cancel, as they can on a few atoms. Add them before squaring.
            weights, values, noise = cells
            shift = weights @ values
            values = values - shift
            cov = values.T * weights @ values
            rounding, error = noise @ values**2, 0 * error
        avoidable = avoidable + error
        found = self.constant + shift, cov, rounding + avoidable
        return FormMoments(*(each[None] for each in found)), avoidable

    def _in_stages(
        self, weighted: Array, noise: Array, tolerance: float
    ) -> tuple[Array, Array]:
        """Return the covariance, and its error from pruning and single precision."""
        pairs, k = Pairs(self.boxes, self.whole, self.values), len(self.constant)
        second, cov = np.zeros((2, k, k))
        coarse, pruned, start = np.zeros(k), np.zeros(k), 0
        while start < len(weighted):
            stop = min(start + max(_FIRST_STAGE, start // 5), len(weighted))
            stage = slice(start, stop)
            in_single = _SINGLE.eps / 2 * noise[stage].sum(axis=0)
            in_single += _SINGLE.tiny * (stop * self.span) ** 2  # underflow
            is_single = (coarse + in_single <= tolerance / 2 * cov.diagonal()).all()
            coarse += in_single * is_single

            half = pairs.with_earlier(stage, np.float32 if is_single else np.float64)
            second += half + half.T + self.values[stage].T @ weighted[stage]
            shift = weighted[:stop].sum(axis=0)
            cov = second - np.outer(shift, shift)
            pruned = 2 * self.span * np.abs(weighted[stop:]).sum(axis=0)
            if (coarse + pruned <= tolerance * cov.diagonal()).all():
                break
            start = stop
        return cov, coarse + pruned

    def _cells(self) -> tuple[Array, Array, Array] | None:
        """Cut along all edges. Return each cell's probability, value and rounding.

        There is no result if the cells are too many.
        """
        weights, noise = np.ones(1), np.zeros(1)
        inside = np.ones((1, len(self.values)), dtype=bool)  # (cells, boxes)
        for intervals, whole in zip(self.boxes.swapaxes(0, 1), self.whole):
            edges = np.unique(np.vstack([*intervals.swapaxes(0, 1), whole]), axis=0)
            sides = np.stack([edges[:-1], edges[1:]], axis=1)
            sides = sides[lengths(sides) > 0]
            if inside.size * len(sides) > _MAX_CELLS:
                return None
            within = (intervals[:, 0, 0] <= sides[:, :1, 0]) & (
                sides[:, 1:, 0] <= intervals[:, 1, 0]
            )
            inside = (inside[:, None] & within).reshape(-1, inside.shape[1])
            weights = np.outer(weights, lengths(sides)).ravel()
            noise = np.add.outer(noise, _thinness(sides)).ravel()
        values = _without_residue(inside @ self.values, inside @ np.abs(self.values))
        return weights, values, 8 * EPS * noise * weights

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
