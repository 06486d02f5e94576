"""The predictive variance of Bayesian regressors: what ``return_std`` squares to."""

import inspect
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sklearn
from scipy.linalg import lapack

from .._blocks import blocks
from .._containers import as_columns, is_frame, take_rows, to_floats
from .._errors import UnsupportedModelError
from .._forms import monomials
from .._forms.form import Form
from .._forms.polynomial import PolynomialTerm, check_size
from .._forms.predictive_variance import PredictiveVariance, Prior, Square
from .._inputs.covariance import correlations, square_root
from .._typing import Array, Data
from .curves import BasisCurve
from .fitted import delegation, is_a, validated_in
from .kernel_expansions import KernelExpansion
from .kernel_machines import libsvm_style_kernel
from .kernels import kernel_object
from .reading import Reading, affine, anonymous
from .registry import Registry, name_of

_VARIANCES = Registry()
_ROWS_AT_ONCE = 1024  # some models form the covariance between all rows
_ROWS_PER_COVARIANCE = 128
_LEAST_NOISE = 1e-10  # as a share of trace(K)
_LINEAR = "BayesianRidge", "ARDRegression"
#: Until then the variance was computed from X itself, and not from X − X_offset_.
_CENTRES_X = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 9)


def bayesian_model(estimator: Any) -> tuple[list[Any], Any]:
    steps, model = delegation(estimator)
    if "return_std" not in inspect.signature(model.predict).parameters:
        raise UnsupportedModelError(
            f"{name_of(model)} has no predictive variance. Wrap it in "
            "ValidatedRegressor, which learns its error from residuals. Or use "
            "GaussianProcessRegressor, BayesianRidge, ARDRegression or a relevance "
            "vector machine, or leave model_uncertainty False."
        )
    return steps, model


def predict_variance(estimator: Any, X: Data) -> Array:
    """Ask the estimator itself, as (N, k). Of a validated one, take the curve alone."""
    if validated_in(estimator) is not None:
        return coefficient_curve(estimator).at_rows(X)
    steps, model = bayesian_model(estimator)
    for step in steps:
        X = step.transform(X)
    if getattr(X, "dtype", None) == np.dtype(object):  # only predict converts it
        X = to_floats(X)
    if is_frame(X) and is_a(model, *(f"sklearn.linear_model.{x}" for x in _LINEAR)):
        X = to_floats(X)  # they do arithmetic on X as it comes, which polars refuses
        model = anonymous(model)
    if _is_noise_free_process(model):
        return _covariance_diagonal(model, X)
    parts = [
        model.predict(take_rows(X, rows), return_std=True)[1]
        for rows in blocks(X.shape[0], _ROWS_AT_ONCE)
    ]
    return as_columns(np.concatenate(parts)) ** 2


def coefficient_curve(estimator: Any) -> BasisCurve:
    """Return the curve of a validated least-squares model."""
    errors = validated_in(estimator)._coefficient_errors()
    return BasisCurve(delegation(estimator)[0], errors, errors[-1].output + 1)


def _is_noise_free_process(model: Any) -> bool:
    """Tell whether this is a GP whose variance may round to below zero.

    Relative to the variance, its rounding error is about eps · trace(K) / noise.
    """
    if getattr(model.predict, "__qualname__", "") != "GaussianProcessRegressor.predict":
        return False
    diagonal = model.kernel_.diag(model.X_train_)
    first = model.X_train_[:1]
    white_noise = diagonal[0] - model.kernel_(first, first)[0, 0]
    noise = np.min(model.alpha) + white_noise
    return bool(noise <= _LEAST_NOISE * diagonal.sum())


def _covariance_diagonal(process: Any, X: Data) -> Array:
    """Avoid ``return_std``, which warns whenever a variance rounds to below zero."""
    parts = [
        process.predict(take_rows(X, rows), return_cov=True)[1].diagonal().T.clip(0)
        for rows in blocks(X.shape[0], _ROWS_PER_COVARIANCE)
    ]
    return as_columns(np.concatenate(parts))


def read_variance(estimator: Any, reading: Reading) -> PredictiveVariance:
    steps, model = delegation(estimator)
    form = reading.inputs
    for step in steps:
        form = reading.transformer(step, form)
    if validated_in(estimator) is not None:
        return _of_coefficients(coefficient_curve(estimator), form, reading)
    return _VARIANCES.find(model)(model, form, reading)


def matrix_root(cov: Array) -> Array:
    """Return R with R R' = cov, and at least one column."""
    std = np.sqrt(np.maximum(np.diag(cov), 0))[None]
    if not std.any():
        return np.zeros((len(cov), 1))
    return std.T * square_root(correlations(np.asarray(cov)[None], std))[0][0]


def _of_coefficients(
    curve: BasisCurve, form: Form, reading: Reading
) -> PredictiveVariance:
    squares: list[Square] = []
    for output, unit in enumerate(np.eye(curve.n_outputs)):
        errors = [error for error in curve.errors if error.output == output]
        root = np.hstack([error.root for error in errors])
        if len(errors) > 1:  # F' = QR gives F F' = R'R, with no more columns than rows
            root = np.linalg.qr(root.T, mode="r").T
        centred = _linear_features(form, reading, errors[0].centre, root[1:], root[0])
        squares.append((unit, centred))
    return PredictiveVariance(0.0, squares, np.ones(curve.n_outputs))


def _linear_features(
    form: Form, reading: Reading, centre: Array, root: Array, offset: Array | float
) -> Form:
    """Return (form − centre) @ root + offset."""
    points = reading.apply(to_floats, form.values)
    points = reading.apply(partial(np.add, -centre), points)
    values = reading.apply(affine, points, coef=root, offset=offset)
    rounding = 1e-6 * np.abs(replace(form, values=points).at_mean()) @ np.abs(root)
    return form.mapped(values, root).allowing(rounding)


def linear_posterior(model: Any) -> tuple[Array, Array]:
    """Return the centre, (p,), and a root of the coefficients' covariance, (p, q)."""
    kept = np.ones(len(model.coef_), dtype=bool)
    if hasattr(model, "threshold_lambda"):
        kept = model.lambda_ < model.threshold_lambda
    kept_root = matrix_root(model.sigma_)
    root = np.zeros((len(kept), kept_root.shape[1]))
    root[kept] = kept_root
    centre = np.zeros(len(kept))
    return centre + model.X_offset_ * _CENTRES_X, root


@_VARIANCES.register("sklearn.linear_model", *_LINEAR)
def _bayesian_linear(model: Any, form: Form, reading: Reading) -> PredictiveVariance:
    features = _linear_features(form, reading, *linear_posterior(model), 0.0)
    return PredictiveVariance(1 / model.alpha_, [(1.0, features)], np.ones(1))


@_VARIANCES.register("sklearn.gaussian_process", "GaussianProcessRegressor")
def _gaussian_process(model: Any, form: Form, reading: Reading) -> PredictiveVariance:
    inverse, _ = lapack.dtrtri(model.L_, lower=1)
    kernel = kernel_object(model.kernel_)
    prior = kernel_object(model.kernel_, diagonal=True)
    explained = KernelExpansion(model, kernel, model.X_train_, np.tril(inverse).T)
    squares: list[Square] = [(-1.0, explained.form(form, reading))]
    for degree in range(1, len(prior.powers)):
        squares.append(
            (prior.powers[degree], _norm_power(model, form, reading, degree))
        )
    n_outputs = model.alpha_.size // len(model.alpha_)
    scale = model._y_train_std**2 * np.ones(n_outputs)
    inputs = replace(form, values=reading.apply(to_floats, form.values))
    between_rows = Prior(kernel.powers[0], kernel.bumps, inputs)
    return PredictiveVariance(prior.powers[0], squares, scale, between_rows)


def _norm_power(model: Any, form: Form, reading: Reading, degree: int) -> Form:
    """Return monomials whose squares add up to (x·x)^degree."""
    if degree == 1:
        return replace(form, values=reading.apply(to_floats, form.values))
    points, slope = reading.argument(form, name_of(model))
    check_size(name_of(model), form.width, len(slope), degree)
    powers = monomials.exponents(form.width, degree)
    top = powers.sum(axis=1) == degree
    term = PolynomialTerm.of_powers(name_of(model), points, slope, powers[top])
    term = term.mapped(np.diag(np.sqrt(monomials.orderings(form.width, degree)[top])))
    return reading.plus(reading.constant(form, np.zeros(top.sum())), term)


def relevance_posterior(model: Any) -> KernelExpansion:
    """Return the functions whose squares add up to the variance of the curve."""
    kernel = libsvm_style_kernel(model)
    centres = model.relevance_vectors_
    if is_a(model, "fastrvm.RVR"):
        return KernelExpansion(model, kernel, centres, matrix_root(model.covariance_))
    root = matrix_root(model.Sigma_)
    first = int(model.bias_used)
    bias = root[:first].sum(axis=0)
    return KernelExpansion(model, kernel, centres, root[first:], bias, 1 / model._scale)


@_VARIANCES.register("fastrvm", "RVR")
@_VARIANCES.register("sklearn_rvm.em_rvm", "EMRVR")
def _relevance_vectors(model: Any, form: Form, reading: Reading) -> PredictiveVariance:
    features = relevance_posterior(model).form(form, reading)
    # A covariance found by inversion is symmetric to a few digits only.
    assert features.rounding is not None
    features = features.allowing(1e5 * features.rounding)
    return PredictiveVariance(1 / float(model.beta_), [(1.0, features)], np.ones(1))
