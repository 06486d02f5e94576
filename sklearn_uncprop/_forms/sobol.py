"""Split a variance among independent groups of axes."""

from dataclasses import replace

import numpy as np

from .._inputs import Axes
from .._typing import Array
from . import rbf
from .form import Form, dense, side_by_side
from .moments import expansion_moments
from .query import FormMoments, Query, SobolQuery, shares_from


def variance_shares(form: Form, axes: Axes, members: Array, rtol: float) -> FormMoments:
    """Answer a ``SobolQuery``. ``members``, (r, G), marks each group's axes."""
    # RBF terms alone rotate the axes, and a rotation must not mix the groups.
    expansions = rbf.placed_expansions(form.terms)
    for placed in expansions:
        axes = rbf.turned_within(members, placed.scaled_slope, axes)
    if not any(rbf.needs_rotation(placed.scaled_slope, axes) for placed in expansions):
        return expansion_moments(form, axes, SobolQuery(rtol, members=members))

    # Var(E[f | kept]) is f's covariance with a copy whose other axes are drawn anew.
    whole = expansion_moments(form, axes, Query(rtol))
    k = form.width
    copies = [_on_half(form, half) for half in np.eye(2)]
    pair = side_by_side(copies, np.hstack([form.values] * 2))
    F = axes.through(np.eye(axes.std.shape[1])).transpose(0, 2, 1)  # (N or 1, u, r)

    def conditional(kept: Array) -> tuple[Array, Array]:
        factor = np.block([[F, 0 * F], [F * kept, F * ~kept]])
        doubled = Axes(np.hstack([axes.std] * 2), factor, axes.marginals * 2)
        found = expansion_moments(pair, doubled, Query(rtol))
        return found.second.diagonal(k, axis1=1, axis2=2), found.error[:, :k]

    return shares_from(whole, conditional, members)


def _on_half(form: Form, half: Array) -> Form:
    """Make the form a function of twice as many deviations, of which it takes half."""

    def padded(slope: Array) -> Array:
        return np.kron(half[:, None], slope)

    terms = tuple(replace(term, slope=padded(term.slope)) for term in form.terms)
    return Form(form.values, padded(dense(form.slope)), terms)
