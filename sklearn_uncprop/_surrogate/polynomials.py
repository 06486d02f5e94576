"""A block of rows' polynomials in the axes of all causes, kept for use on tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._forms import monomials
from .._forms.shared_series import RowSeries
from .._sampling import Neighbourhood, table_draws
from .._typing import Array, Found
from .basis import Basis
from .blocks import Block
from .moments import judge_moments, without_uncertainty
from .refinement import placed, refine
from .response import Response
from .sample import Fit, Sample


@dataclass(frozen=True)
class Polynomials:
    basis: Basis
    c: Array  # (N, k, J), of the changes from the predictions at the means
    centre: Array  # (N, k)
    moments: Found  # each row's own, from its sample

    def series(self, is_shared: Array) -> RowSeries:
        orders, degree = self.basis.orders[1:], int(self.basis.degrees.max())
        mine, c = orders[:, ~is_shared].any(axis=1), self.c[:, :, 1:]
        listed = monomials.graded(int(is_shared.sum()), degree)[1:]
        shared = np.zeros((*c.shape[:2], len(listed)))
        places = monomials.find(orders[~mine][:, is_shared], listed)
        shared[:, :, places] = c[:, :, ~mine]
        own, zeros = c[:, :, mine] @ c[:, :, mine].transpose(0, 2, 1), 0 * self.centre
        return RowSeries(self.centre + self.c[:, :, 0], shared, own, zeros, zeros)


def fit_polynomials(
    arguments: tuple[Any, ...], entropy: int, rtol: float, n_terms: float
) -> tuple[Polynomials, RowSeries]:
    """Sample the rows as for their moments, and keep ``n_terms`` of each polynomial."""
    around = Neighbourhood(*arguments)
    block = Block(around, entropy, rtol)
    response, rows = Response(around, around.uncertainty.by_cause), block.moving
    basis = Basis.up_to(response.marginals, max(n_terms, len(response.marginals) + 1))

    def judge(sample: Sample) -> Found:
        found = judge_moments(response, rtol, sample)
        if (fit := sample.polynomial) is not None:  # else the last one stays
            found["c"] = _truncated(fit, sample.weights, basis)
        return found

    found = without_uncertainty(response)
    found["c"] = np.zeros((*around.centre.shape, len(basis.orders)))
    found = placed(found, rows, refine(response, entropy, rows, judge))
    polynomials = Polynomials(basis, found.pop("c"), around.centre, found)
    return polynomials, polynomials.series(around.uncertainty.shared_axes)


def _truncated(fit: Fit, weights: Array, basis: Basis) -> Array:
    """Return the coefficients in ``basis``, up to the degree that suits plain draws.

    With each degree, more of a polynomial's variance lies where no table goes, and
    the tables cannot correct it there. So each degree must halve what is unexplained,
    as it does for a smooth function and not for a step.
    """
    degrees = fit.basis.degrees
    d = np.arange(1, max(min(degrees[-1], basis.degrees[-1]), 1) + 1)
    unexplained = fit.c**2 @ (degrees[:, None] > d)  # (N, k, degrees)
    unexplained += (fit.residuals**2 @ weights)[:, :, None]
    best = d[np.argmin(2.0**d * unexplained, axis=2)]
    kept = (fit.c * (degrees <= best[:, :, None]))[:, :, : len(basis.orders)]
    return np.pad(kept, [(0, 0), (0, 0), (0, len(basis.orders) - kept.shape[2])])


def on_tables(
    arguments: tuple[Any, ...], fitted: Polynomials, rows: Array, *draws: int
) -> Array:
    """Return f and p of some rows, both less E[p], (2, N, k, n).

    ``draws`` are the entropy, the batch and its size n.
    """
    around, c = Neighbourhood(*arguments), fitted.c[rows]
    found = np.empty((2, *c.shape[:2], draws[-1]))
    for part, some, z, changes in table_draws(around, rows, *draws):
        found[0, part, :, some] = changes.transpose(0, 2, 1) - c[part, :, :1]
        for row, own in zip(range(part.start, part.stop), z):
            found[1, row, :, some] = c[row, :, 1:] @ fitted.basis(own)[1:]
    return found
