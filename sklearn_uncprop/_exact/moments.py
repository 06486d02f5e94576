"""Exact moments, and the intervals that follow from them."""

from functools import partial

import numpy as np
from scipy import special

from .._call import PROBED, Call, check_coverage
from .._containers import copy_of, take_rows, to_floats
from .._errors import UnsupportedModelError
from .._forms.moments import form_moments
from .._forms.query import blocks, relative_error
from .._readers import Reading, predict_variance, read_variance, rows_per_predict
from .._readers.reading import verify
from .._results import Interval, Moments
from .._results.shaping import like_predict, moments_from
from .._typing import Array
from .blocks import Block, propagate
from .precision import check_precision
from .shortcut import shortcut_moments

_ASSUMPTIONS = (None, "normal", "chebyshev")


def exact_moments(call: Call, model_uncertainty: bool) -> Moments:
    is_small = call.table.shape[0] == 1 and not (model_uncertainty or call.verbose)
    if is_small and (result := shortcut_moments(call)) is not None:
        return result
    found, is_vector = propagate(partial(_moments, model_uncertainty), call)
    check_precision(found, "mean", "cov", "model_var")
    return moments_from(found, is_vector, "exact", call.table.index)


def _moments(model_uncertainty: bool, block: Block) -> dict[str, Array]:
    found = _model_variance(block) if model_uncertainty else {}
    estimate = form_moments(block.form, block.uncertainty)
    mean, cov, error = estimate.mean, estimate.second, estimate.error
    for rows, X, inside in block.exact_rows():
        values = to_floats(block.estimator.predict(X))
        mean[rows] = values.reshape(len(values), -1)[inside]
        cov[rows] = error[rows] = 0
    error = relative_error(error, cov.diagonal(axis1=1, axis2=2))
    return found | {"mean": mean, "cov": cov, "error": error}


def _model_variance(block: Block) -> dict[str, Array]:
    estimator, reading = block.estimator, block.reading
    variance = read_variance(
        estimator, reading.inputs, Reading(block.X, block.uncertainty.columns)
    )
    theirs = predict_variance(estimator, copy_of(take_rows(block.X, slice(PROBED))))
    ours, rounding = variance.at_mean(slice(PROBED))
    verify(estimator, ours, theirs, rounding)

    # A GP's variance has a basis function per centre, as wide as its predict.
    parts = blocks(block.X.shape[0], rows_per_predict(estimator) / 8)
    results = [variance.expectation(block.uncertainty, rows) for rows in parts]
    values, errors = (np.concatenate(each) for each in zip(*results))
    for rows, X, inside in block.exact_rows():
        values[rows], errors[rows] = predict_variance(estimator, X)[inside], 0
    return {
        "model_var": np.maximum(values, 0),
        "model_error": relative_error(errors, values),
    }


def exact_interval(
    call: Call, coverage: float, assume: str | None, model_uncertainty: bool
) -> Interval:
    check_coverage(coverage)
    if assume not in _ASSUMPTIONS:
        raise ValueError(f"assume must be one of {_ASSUMPTIONS}. Got {assume!r}.")
    found, is_vector = propagate(partial(_interval, assume, model_uncertainty), call)
    check_precision(found, "mean", "cov", "model_var")

    var = np.maximum(found["cov"].diagonal(axis1=1, axis2=2), 0)
    var += found.get("model_var", 0)
    if assume == "chebyshev":
        method, factor = assume, (1 - coverage) ** -0.5
    else:
        method = "exact" if found["is_normal"].all() else "normal"
        factor = -special.ndtri((1 - coverage) / 2)
    half = factor * np.sqrt(var)
    limits = like_predict(
        {"lower": found["mean"] - half, "upper": found["mean"] + half}, is_vector
    )
    return Interval(
        coverage=float(coverage),
        method=method,
        model_uncertainty=bool(model_uncertainty),
        _index=call.table.index,
        **limits,
    )


def _interval(
    assume: str | None, model_uncertainty: bool, block: Block
) -> dict[str, Array]:
    obstacle = _why_not_normal(block, model_uncertainty)
    if obstacle and assume is None:
        raise UnsupportedModelError(
            f"Two moments do not fix this prediction's distribution, because "
            f"{obstacle}. Pass assume='normal' to treat it as normal, or "
            "assume='chebyshev' for a wider interval that holds for any distribution. "
            "MonteCarloPropagator finds the interval without an assumption."
        )
    is_normal = np.full(block.X.shape[0], obstacle is None)
    return _moments(model_uncertainty, block) | {"is_normal": is_normal}


def _why_not_normal(block: Block, model_uncertainty: bool) -> str | None:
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
    if model_uncertainty:
        return "the model's own variance changes with the inputs"
    return None
