"""A sum of values over boxes, for each of some rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._marginals import Marginal
from ..._typing import Array
from .. import monomials
from ..query import EPS
from .reach import lengths

_TIE = 1e-9  # probabilities that agree so well may be sorted either way


def without_residue(sums: Array, sizes: Array) -> Array:
    """What is left of a complete cancellation is rounding, in predict as well."""
    return np.where(np.abs(sums) <= 8 * EPS * sizes, 0, sums)


def sums_between(values: Array, starts: Array) -> Array:
    """Add up values[starts[i] : starts[i + 1]], which may be empty, for each i."""
    sums = np.zeros((len(starts) - 1, *values.shape[1:]))
    is_filled = starts[1:] > starts[:-1]
    sums[is_filled] = np.add.reduceat(values, starts[:-1][is_filled], dtype=float)
    return sums


@dataclass(frozen=True)
class Boxes:
    """Each row's function  constant + Σ_i values_i · [z in box i]  + a small error.

    One likely leaf of each tree is in the constant, and the others are counted from
    it. So an offset in y, or a distant split, leaves nothing to cancel. The error is
    from the inputs that the walk has misrouted.
    """

    constant: Array  # (N, k)
    row: Array  # (boxes,), ascending
    boxes: Array  # (boxes, r, 2, 3)
    values: Array  # (boxes, k)
    probability: Array  # (boxes,)
    misrouted: Array  # (N,), a bound on the probability that there is an error
    mean_error: Array  # (N, k), a bound on its mean absolute value
    span: Array  # (k,), a bound on the function's range
    overlap: Array  # (N,), the most boxes that share a point: one from each tree
    whole: Array  # (r, 2, 3), the box of everything

    def __len__(self) -> int:
        return len(self.constant)

    @cached_property
    def starts(self) -> Array:
        """Where each row's boxes begin, and where the last one's end, (N + 1,)."""
        return self.row.searchsorted(np.arange(len(self) + 1))

    @property
    def counts(self) -> Array:
        return np.diff(self.starts)

    def by_row(self, values: Array) -> Array:
        """Add up (boxes, ...) to (N, ...)."""
        return sums_between(values, self.starts)

    def of_row(self, row: int) -> "Boxes":
        own = slice(self.starts[row], self.starts[row + 1])
        one = slice(row, row + 1)
        return Boxes(
            self.constant[one],
            self.row[own] - row,
            self.boxes[own],
            self.values[own],
            self.probability[own],
            self.misrouted[one],
            self.mean_error[one],
            self.span,
            self.overlap[one],
            self.whole,
        )

    def __add__(self, other: "Boxes") -> "Boxes":
        row = np.r_[self.row, other.row]
        order = np.argsort(row, kind="stable")
        return Boxes(
            self.constant + other.constant,
            row[order],
            np.concatenate([self.boxes, other.boxes])[order],
            np.concatenate([self.values, other.values])[order],
            np.r_[self.probability, other.probability][order],
            self.misrouted + other.misrouted,
            self.mean_error + other.mean_error,
            self.span + other.span,
            self.overlap + other.overlap,
            self.whole,
        )

    def merged(self) -> "Boxes":
        """Join equal boxes, which trees with common thresholds have.

        Each row's boxes are then sorted, likeliest first.
        """
        limits = self.boxes[..., 0].reshape(len(self.row), 2 * len(self.whole))
        # Among equally likely boxes, a hash brings the equal ones together.
        factors = np.full(limits.shape[1], 0x9E3779B97F4A7C15, np.uint64).cumprod()
        hashes = limits.view(np.uint64) @ factors
        keys = -self.probability * (1 + _TIE * 2.0**-64 * hashes)
        spans = pairwise(self.starts.tolist())
        order = np.concatenate([a + keys[a:b].argsort() for a, b in spans])

        is_new = np.diff(self.row, prepend=-1) > 0
        is_new[1:] |= np.diff(hashes[order]) != 0
        alike = np.flatnonzero(~is_new)
        is_new[alike] = (limits[order[alike]] != limits[order[alike - 1]]).any(axis=1)
        first = np.flatnonzero(is_new)
        values = self.values[order]
        sums, sizes = (np.add.reduceat(v, first) for v in (values, np.abs(values)))
        return replace(
            self,
            row=self.row[first],
            boxes=self.boxes.take(order[first], axis=0),
            values=without_residue(sums, sizes),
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
            overlap=self.counts,
        )

    def project(self, marginals: tuple[Marginal, ...], degree: int) -> Array:
        """Return E[f ψ_J] for the orthonormal polynomials to ``degree``, (N, k, J)."""
        rows = map(self.of_row, range(len(self)))
        return np.array([row._project_one(marginals, degree) for row in rows])

    def _project_one(self, marginals: tuple[Marginal, ...], degree: int) -> Array:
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
        result[:, 0] += self.constant[0]
        return result
