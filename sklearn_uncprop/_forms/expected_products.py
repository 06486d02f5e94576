"""The covariance of a fitted curve between totals, averaged over the inputs.

For C(x, x') = v(x) · v(x'), with a form v, and m_i = E v(x_i),

    E Σ_il a_i a_l C = ‖Σ a_i m_i‖² + Σ a_i² own_i
                       + Σ_J Σ_il a_i a_l R_J c_J(i) · c_J(l),

with the series and relations of ``pooling.py``, summed over the outputs of v.
"""

from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._errors import unsupported
from .._inputs import (
    INDEPENDENT,
    HeldBlocks,
    RowRelation,
    Uncertainty,
    require_few_rows,
)
from .._targets import Totals
from .._typing import Array
from .form import Form, dense
from .pooling import Terms

_PAIRS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Products:
    """Adds up Σ_il a_i a_l R(i, l) x_i · x_l, within each total or between any two."""

    totals: Totals
    with_between: bool

    def of(self, relation: RowRelation, x: Array) -> Array:
        """Return (G,), or (G, G), for x, (N, q)."""
        totals = self.totals
        if not self.with_between:
            return totals.covariance(relation, x, x).sum(axis=1)
        between = np.zeros((1, totals.size, totals.size))
        relation.add_between((totals.a[:, None] * x)[:, None], totals.groups, between)
        return between[0]

    def of_sums(self, sums: Array) -> Array:
        """Do the same where R is all ones, from Σ a_i x_i, (G, q)."""
        return sums @ sums.T if self.with_between else np.sum(sums**2, axis=1)

    def of_own(self, variances: Array) -> Array:
        """Do the same where R is the identity, from ‖x_i‖², (N,)."""
        sums = self.totals.covariance(INDEPENDENT, np.ones(len(variances)), variances)
        return np.diag(sums) if self.with_between else sums

    def of_shared(self, held: HeldBlocks, uncertainty: Uncertainty) -> Array:
        """Return what the rows' series add between different rows."""
        c = held.whole()  # (N, q, J)
        total = -self.of_own(np.einsum("nqj,nqj->n", c, c))
        terms = Terms(uncertainty.shared_relations)
        for powers, places in terms.by_powers(c.shape[2]):
            total += self.of(
                terms.relation(powers), c[:, :, places].reshape(len(c), -1)
            )
        return total

    def of_bump(
        self, inputs: Form, length_scale: Array, uncertainty: Uncertainty
    ) -> Array:
        """Do it for C = exp(−‖(x − x') / λ‖² / 2), with x − x' normal.

        Along each dimension, a difference of mean d and variance s² gives the factor
        exp(−d² / 2(1 + s²)) / √(1 + s²).
        """
        totals = self.totals
        points = np.asarray(inputs.values) / length_scale
        axes = _PriorAxes.of(inputs, length_scale, uncertainty)
        if self.with_between:
            require_few_rows(len(points))
            sets = [np.arange(len(points))]
        else:
            require_few_rows(float(np.linalg.norm(totals.n_rows)))
            sets = [totals.rows_in(entry) for entry in np.arange(totals.size)[:, None]]

        result = np.zeros((totals.size,) * (2 if self.with_between else 1))
        for members in sets:
            for part in blocks(len(members), _PAIRS_AT_ONCE / len(members)):
                rows = members[part]
                widened = 1 + axes.variance_of_differences(rows, members)
                squares = (points[rows, None] - points[members]) ** 2
                exponent = np.sum(squares / widened + np.log(widened), axis=2)
                expected = totals.a[rows, None] * np.exp(-exponent / 2)
                if self.with_between:
                    np.add.at(result, totals.groups[rows], totals.sum(expected.T).T)
                else:
                    entry = totals.groups[rows[0]]
                    result[entry] += np.sum(expected @ totals.a[members])
        return result


@dataclass(frozen=True)
class _PriorAxes:
    """Normal axes, each of which moves one of the kernel's p dimensions."""

    moves: Array  # (N, r), in length scales
    dimensions: Array  # (r,)
    relations: list[RowRelation]  # (r,)
    n_dimensions: int

    @classmethod
    def of(
        cls, inputs: Form, length_scale: Array, uncertainty: Uncertainty
    ) -> "_PriorAxes":
        axes = uncertainty.by_cause
        moves = axes.through(dense(inputs.slope)) / length_scale  # (N or 1, r, p)
        is_moved = moves.any(axis=0)
        is_normal = all(marginal.is_normal for marginal in axes.marginals)
        if inputs.terms or not is_normal or (is_moved.sum(axis=1) > 1).any():
            raise unsupported(
                "A Gaussian process's own error in a total is exact only for normal "
                "errors that each move one of its features"
            )
        return cls(
            np.broadcast_to(moves.sum(axis=2), (inputs.values.shape[0], len(is_moved))),
            is_moved.argmax(axis=1),
            [uncertainty.causes[index].relation for index in axes.cause],
            inputs.width,
        )

    def variance_of_differences(self, rows: Array, others: Array) -> Array:
        """Return (len(rows), len(others), p)."""
        variances = np.zeros((len(rows), len(others), self.n_dimensions))
        for s, dimension, relation in zip(
            self.moves.T, self.dimensions, self.relations
        ):
            apart = 1 - relation.correlation(rows, others)
            gaps = s[rows, None] - s[others]
            products = np.outer(s[rows], s[others])
            variances[:, :, dimension] += gaps**2 + 2 * apart * products
        return variances
