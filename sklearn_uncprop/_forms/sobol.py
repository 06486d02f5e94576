"""Split a variance among independent inputs."""

from dataclasses import replace

import numpy as np

from .._inputs import Axes
from .._typing import Array
from .form import Form, dense, side_by_side
from .moments import expansion_moments
from .query import Estimate, Query, SobolQuery, shares_from


def variance_shares(form: Form, axes: Axes) -> Estimate:
    """Answer a ``SobolQuery``."""
    n_axes = len(axes.marginals)
    if all(term.keeps_axes_apart() for term in form.terms):
        return expansion_moments(form, axes, SobolQuery(n_axes=n_axes))

    # Var(E[f | kept]) is f's covariance with a copy whose other inputs are drawn anew.
    whole, k = expansion_moments(form, axes, Query()), form.width
    doubled = Axes(np.hstack([axes.std] * 2), None, axes.marginals * 2)
    original = _on_doubled_axes(form, np.ones(n_axes, dtype=bool))

    def conditional(kept: Array) -> tuple[Array, Array]:
        both = [original, _on_doubled_axes(form, kept)]
        pair = side_by_side(both, np.hstack([form.values] * 2))
        found = expansion_moments(pair, doubled, Query())
        return found.second.diagonal(k, axis1=1, axis2=2), found.error[:, :k]

    return shares_from(whole, conditional, n_axes)


def _on_doubled_axes(form: Form, kept: Array) -> Form:
    def split(slope: Array) -> Array:
        return np.vstack([slope * kept[:, None], slope * ~kept[:, None]])

    terms = tuple(replace(term, slope=split(term.slope)) for term in form.terms)
    return Form(form.values, split(dense(form.slope)), terms)
