"""The exact moments of rows."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._blocks import blocks
from .._estimate import MomentEstimate, exact_moments, variances
from .._forms.moments import form_moments
from .._forms.query import FormMoments, relative_error
from .._readers import OwnError, predict_variance, rows_per_predict
from .._typing import Array
from .bound_rows import BoundRows


def row_moments(
    level: float, with_cov: bool, own_error: OwnError | None, rows: BoundRows
) -> MomentEstimate:
    """``level`` is the relative error that is tolerated."""
    moments = moments_of_form(rows)
    error = relative_error(moments.error, variances(moments.second))
    estimate = exact_moments(moments.mean, moments.second, with_cov, error / level)
    if own_error is None:
        return estimate
    squares = estimate.mean**2 + estimate.var
    if not own_error.has_curve:
        return replace(estimate, model_var=own_error.of_effects(squares))
    values, errors = _model_variance(rows)
    model_var = own_error.with_curve(np.maximum(values, 0), squares)
    shortfall = relative_error(errors, model_var) / level
    return replace(estimate, model_var=model_var, model_shortfall=shortfall)


def moments_of_form(rows: BoundRows) -> FormMoments:
    moments = form_moments(rows.form, rows.uncertainty, rows.rtol)
    if rows.uncertainty.is_asymmetric:  # the form is affine then
        shifts = rows.inputs.shifts() @ rows.form.slope
        moments = replace(moments, mean=moments.mean + shifts)
    return with_exact_rows_predicted(moments, rows)


def with_exact_rows_predicted(moments: FormMoments, rows: BoundRows) -> FormMoments:
    """Give a row without uncertainty the very digits of ``predict``."""
    for exact, values in rows.on_exact_rows(rows.model.estimator.predict):
        moments.mean[exact] = values
        moments.second[exact] = 0
        moments.error[exact] = 0
    return moments


def _model_variance(rows: BoundRows) -> tuple[Array, Array]:
    """Return its mean over the inputs, and the error of that."""
    estimator = rows.model.estimator
    variance = rows.model.variance_at(rows.inputs.X)
    # A GP's variance has a basis function per centre, as wide as its predict.
    parts = blocks(len(rows.inputs), rows_per_predict(estimator) / 8)
    results = [variance.expectation(rows.uncertainty, x, rows.rtol) for x in parts]
    values, errors = (np.concatenate(each) for each in zip(*results))
    for exact, own in rows.on_exact_rows(partial(predict_variance, estimator)):
        values[exact] = own
        errors[exact] = 0
    return values, errors
