"""Exact Sobol indices of rows, for a form that is not affine."""

from contextlib import suppress

import numpy as np

from .._errors import RowError, UnsupportedModelError
from .._estimate import ShareEstimate, exact_moments, variances
from .._forms import monomials
from .._forms.query import FormMoments, relative_error
from .._forms.series_shares import variance_parts
from .._forms.shared_series import shared_series
from .._forms.sobol import variance_shares
from .._inputs import Lines, rows_of
from .bound_rows import BoundRows
from .row_moments import moments_of_form, with_exact_rows_predicted

_SERIES_MARGIN = 1e-2  # of the tolerance: what a series may drop
_ENOUGH = 1e-8  # of a variance: what it may lack
_FEW_AXES = 8  # up to so many, merging them gains nothing


def row_shares(
    lines: Lines, level: float, is_required: bool, rows: BoundRows
) -> ShareEstimate:
    """Shares may be refused where moments are not. They are NaN then, if optional."""
    try:
        split = _by_merged_axes(lines, rows) or variance_shares(
            rows.form, *lines.axes(rows.uncertainty), rows.rtol
        )
    except UnsupportedModelError:
        if is_required:
            raise
        split = moments_of_form(rows)
        var = variances(split.second)[:, None]
        unknown = np.full((len(var), 2 * lines.n_groups, var.shape[2]), np.nan)
        split.second = np.concatenate([var, unknown], axis=1)
    else:
        split = with_exact_rows_predicted(split, rows)

    var = np.maximum(split.second[:, 0], 0)
    shortfall = relative_error(split.error, var) / level
    moments = exact_moments(split.mean, var, False, shortfall)
    shares = split.second[:, 1:] / np.where(var > 0, var, np.inf)[:, None]
    first, total = np.split(shares, 2, axis=1)
    return ShareEstimate.of(moments, first, total, np.zeros(var.shape))


def _by_merged_axes(lines: Lines, rows: BoundRows) -> FormMoments | None:
    """Answer as ``variance_shares`` does, with one axis for a feature's normal errors.

    Return None if that saves too few axes, or the form has no such series.
    """
    if lines.has_a_line_for_each_feature(rows.uncertainty):
        return None
    split = lines.split(rows.uncertainty)
    merged, fractions = split.by_feature()
    n_axes = fractions.shape[1]
    if len(split.members) <= max(_FEW_AXES, n_axes):
        return None
    with suppress(UnsupportedModelError, RowError):
        for term in rows.form.terms:
            term.check_shareable()
        moments = moments_of_form(rows)
        var = variances(moments.second)
        accuracy = _SERIES_MARGIN * rows.rtol
        pieces = []
        for part, series in shared_series(rows.form, merged, moments, accuracy):
            missing = np.abs(series.var - var[part]) - moments.error[part]
            if (missing > max(rows.rtol, _ENOUGH) * var[part]).any():
                return None
            orders = monomials.first(n_axes, 1 + series.c.shape[2])[1:]
            parts = variance_parts(series.c, orders, rows_of(fractions, part))
            pieces.append(np.hstack([var[part, None], parts.alone, parts.at_all]))
        return FormMoments(moments.mean, np.concatenate(pieces), moments.error)
    return None
