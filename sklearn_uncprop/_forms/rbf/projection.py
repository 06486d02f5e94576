"""The first coefficients of the series, exact for axes of any width.

They give the covariance with a polynomial, which has no others.
"""

import numpy as np

from ..._inputs.uncertainty import rows_of
from ..._marginals import Marginal
from ..._typing import Array
from .. import monomials
from ..query import EPS, blocks
from .axis_factor import axis_factor
from .geometry import Mixture
from .products import products
from .series import Series


def project(mixture: Mixture, degree: int) -> Array:
    """Return a single frame's coefficients, (N, k, J), as ``Term.project`` does."""
    n_axes = len(mixture.marginals)
    layout = products((degree,) * n_axes, degree, mixture.n_outputs)
    wanted = np.flatnonzero(layout.indices.sum(axis=1) <= degree)
    order = monomials.position_of_exponents(layout.indices[wanted], degree)
    series = _WideSeries(mixture.frames[0], mixture, layout)
    rows = np.arange(mixture.n_rows)
    parts = [
        series.coefficients(rows[part])[:, :, wanted[np.argsort(order)]]
        for part in blocks(len(rows), 2**17 / (layout.count * mixture.n_outputs))
    ]
    return np.concatenate(parts)


class _WideSeries(Series):
    def _expand(
        self, marginal: Marginal, widths: Array, offsets: Array, out: list[Array]
    ) -> Array:
        marginal.require_order(len(out))
        log_means = np.empty(offsets.shape)
        for row, own in enumerate(offsets):
            width = np.full(len(own), rows_of(widths, np.array([row]))[0])
            # The rule has digits to spare for the extra polynomial factor.
            axis = axis_factor(marginal, width, own, EPS * min(width[0], 1) ** len(out))
            basis = marginal.polynomials(axis.nodes, len(out))[1:] * axis.roots
            mean = np.maximum(axis.mean, 1e-300)
            for slot, sums in zip(out, (axis.factor @ basis.T).T):
                slot[row] = sums / mean
            log_means[row] = axis.log_rms + np.log(mean)
        return -2 * log_means
