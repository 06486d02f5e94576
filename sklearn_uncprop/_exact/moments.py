"""Exact moments, and whether they fix the distribution."""

from functools import partial

import numpy as np

from .._call import Call
from .._errors import UnsupportedModelError
from .._forms.moments import form_moments
from .._forms.query import FormMoments, blocks, relative_error
from .._readers import predict_variance, rows_per_predict
from .._typing import Found
from .blocks import Block, propagate, read_model


def exact_moments(call: Call, model_uncertainty: bool) -> Found:
    return propagate(_moments, call, read_model(call, model_uncertainty))


def _moments(block: Block) -> Found:
    found = {} if block.model.variance is None else _model_variance(block)
    estimate = block_moments(block)
    error = relative_error(estimate.error, estimate.second.diagonal(axis1=1, axis2=2))
    return found | {"mean": estimate.mean, "cov": estimate.second, "error": error}


def block_moments(block: Block) -> FormMoments:
    estimate = form_moments(block.form, block.uncertainty, block.rtol)
    for rows, values in block.on_exact_rows(block.model.estimator.predict):
        estimate.mean[rows], estimate.second[rows], estimate.error[rows] = values, 0, 0
    return estimate


def _model_variance(block: Block) -> Found:
    estimator, variance = block.model.estimator, block.model.variance_at(block.X)
    # A GP's variance has a basis function per centre, as wide as its predict.
    parts = blocks(block.X.shape[0], rows_per_predict(estimator) / 8)
    results = [
        variance.expectation(block.uncertainty, rows, block.rtol) for rows in parts
    ]
    values, errors = (np.concatenate(each) for each in zip(*results))
    for rows, own in block.on_exact_rows(partial(predict_variance, estimator)):
        values[rows], errors[rows] = own, 0
    return {
        "model_var": np.maximum(values, 0),
        "model_error": relative_error(errors, values),
    }


def exact_normal_moments(call: Call, model_uncertainty: bool, is_needed: bool) -> Found:
    """Also tell whether the prediction is normal; if that is needed, refuse others."""
    model = read_model(call, model_uncertainty)
    return propagate(partial(_normal_moments, is_needed), call, model)


def _normal_moments(is_needed: bool, block: Block) -> Found:
    obstacle = _why_not_normal(block)
    if obstacle and is_needed:
        raise UnsupportedModelError(
            f"Two moments do not fix this prediction's distribution, because "
            f"{obstacle}. Pass assume='normal' to treat it as normal, or "
            "assume='chebyshev' for a wider interval that holds for any distribution. "
            'With method="auto", or MonteCarloPropagator, no assumption is needed.'
        )
    is_normal = np.full(block.X.shape[0], obstacle is None)
    return _moments(block) | {"is_normal": is_normal}


def _why_not_normal(block: Block) -> str | None:
    """Theorem 2: an affine model of normal inputs is normal."""
    uncertainty, form = block.uncertainty, block.form
    if not uncertainty.std.any():
        return None
    if form.terms:
        return f"{form.terms[0].source} is not affine"
    sizes = np.ravel(abs(form.slope).sum(axis=1))
    for marginal, size in zip(uncertainty.marginals, sizes):
        if size and not marginal.is_normal:
            return f"an input is {marginal.name}"
    if block.model.variance is not None:
        return "the model's own variance changes with the inputs"
    return None
