"""A sum of squares for axes of any width, at up to n³ operations per axis.

Keep a square root G of the bumps' covariance over the axes seen so far, with their
means m. An axis with mean l and square root F takes it to

    [G ∘ l,  m ∘ F,  G ⊗ F]      (products within each centre's row),

and a QR decomposition brings that back to at most n columns. QR errs by a rounding
of each row, so the result errs in proportion to the weights, not to their square.
"""

import numpy as np
from scipy import linalg

from ..._typing import Array
from ..query import EPS, FormMoments, Query
from . import costs
from .axis_factor import axis_factor
from .bumps import Bumps
from .frame import Mixture
from .method import Job, Method, row_by_row

_MAX_NUMBERS = 2**24
_ACCURACY = 1e-24


class Sweep(Method):
    def applies_to(self, mixture: Mixture) -> bool:
        return mixture.is_aligned

    def work_per_row(self, job: Job) -> float:
        n = job.mixture.n_centres
        work = 0.0
        columns = 1.0  # of G
        for width in sorted(job.mixture.largest_widths.tolist()):
            nodes = min(20 + 200 * width, 1000)
            per_node = 4 * costs.EXP + costs.PASS * min(nodes, n)
            work += 2 * costs.LOOP + n * nodes * per_node
            if columns > n:  # QR runs at about the speed of a pass
                work += costs.PASS * n**2 * (columns + n)
            rank = min(6 + 30 * width, 50, n)
            columns = min(columns, n) * rank
        return work + n * columns * job.mixture.n_outputs

    def moments(self, job: Job) -> FormMoments:
        return row_by_row(_row_moments, job, self.dtype)


SWEEP = Sweep("SWEEP")


def _row_moments(
    mixture: Mixture, bumps: Bumps, query: Query, dtype: type
) -> FormMoments | None:
    """Return the moments of one row, or None if the square root is too large."""
    n = len(bumps.weights)
    axes = [
        axis_factor(marginal, widths, offsets, _ACCURACY)
        for marginal, widths, offsets in zip(
            mixture.marginals, bumps.widths, bumps.offsets
        )
    ]
    if not all(axis.is_centred for axis in axes):
        return None
    scale = np.exp(bumps.log_scale + sum(axis.log_rms for axis in axes))
    weights = bumps.weights * scale[:, None]
    roots = [np.column_stack([axis.mean, _compressed(axis.factor)]) for axis in axes]
    roots.sort(key=lambda root: root.shape[1])

    state = np.ones((n, 1))  # [m, G]
    for root in roots[:-1]:
        if state.shape[1] > n + 1:
            state = np.column_stack([state[:, 0], _compressed(state[:, 1:])])
        if state.size * root.shape[1] > _MAX_NUMBERS:
            return None
        state = (state[:, :, None] * root[:, None, :]).reshape(n, -1)
    if mixture.n_outputs * state.shape[1] * roots[-1].shape[1] > _MAX_NUMBERS:
        return None
    sums = np.array([(state.T @ (w[:, None] * roots[-1])).ravel() for w in weights.T])

    second = query.pair(sums[None, :, 1:], sums[None, :, 1:])
    spread = np.minimum(sum(axis.variance() for axis in axes), 1)
    noise = spread @ query.per_variance(weights**2)
    error = mixture.rounding_error(query.variances(second), noise, EPS)
    return FormMoments(sums[None, :, 0], second, error)


def _compressed(root: Array) -> Array:
    """Return a matrix with the same ``root @ root.T`` and as few columns as may be."""
    if root.shape[1] > 2 * len(root):  # pivoting is slow, so shrink it first
        root = np.linalg.qr(root.T, mode="r").T
    sizes = np.linalg.norm(root, axis=1)
    sizes[sizes == 0] = 1
    triangle, order = linalg.qr(root.T / sizes, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > 8 * EPS)
    return triangle[:rank].T[np.argsort(order)] * sizes[:, None]
