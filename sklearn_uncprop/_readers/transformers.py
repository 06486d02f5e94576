"""Transformers that touch uncertain columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import copy_of, take_columns, take_rows, to_floats
from .._errors import unsupported
from .._forms.form import Form, selection
from .._forms.polynomial import PolynomialTerm, check_size
from .._forms.query import blocks
from .._forms.rbf import RBFTerm
from .._typing import Array, Matrix
from .kernel_expansions import KernelExpansion
from .kernels import named_kernel
from .reading import HUGE_STEP, Reading, anonymous, name_of, transformed, verify
from .registry import INVERSES, TRANSFORMERS

_SCALERS = ("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")


def _responses(step: Any, function: Callable[[Array], Any], directions: Array) -> Array:
    """Return the linear part's response to each direction, checking that it is one.

    Asking the step itself obeys all its options, in every version.
    """
    mixture = np.cos(np.arange(1.0, len(directions) + 1))
    probes = np.vstack([directions, 3 * mixture @ directions, 0 * directions[0]])
    outputs = to_floats(function(HUGE_STEP * probes))
    responses = (outputs[:-1] - outputs[-1]) / HUGE_STEP
    slopes, mixed = responses[:-1], responses[-1:]
    verify(step, 3 * mixture[None] @ slopes, mixed, 1e-9 * np.abs(slopes).sum(axis=0))
    return slopes


def _scaling(step: Any, function: Callable[[Array], Any], width: int) -> Matrix:
    (scale,) = _responses(step, function, np.ones((1, width)))
    return selection(width, np.arange(width), scale)


def _linear_part(step: Any, function: Callable[[Array], Any], form: Form) -> Matrix:
    """Read the rows of the step's matrix that act on uncertain columns."""
    columns = np.flatnonzero(form.uncertain())
    rows = [
        _responses(step, function, to_floats(selection(form.width, columns[part]).T))
        for part in blocks(len(columns), 2**21 / form.width)
    ]
    return selection(form.width, columns) @ np.vstack(rows)


@TRANSFORMERS.register("sklearn.preprocessing", *_SCALERS)
def read_scaler(step: Any, form: Form, reading: Reading) -> Form:
    if getattr(step, "clip", False):
        raise unsupported(
            f"{name_of(step)}(clip=True) is not affine, and has no exact method"
        )
    matrix = _scaling(step, anonymous(step).transform, form.width)
    return form.mapped(transformed(step, form), matrix)


@TRANSFORMERS.register(
    "sklearn.decomposition",
    *("PCA", "IncrementalPCA", "TruncatedSVD", "FastICA", "FactorAnalysis"),
    *("SparsePCA", "MiniBatchSparsePCA"),
)
@TRANSFORMERS.register(
    "sklearn.cross_decomposition", "PLSSVD", "PLSRegression", "PLSCanonical", "CCA"
)
@TRANSFORMERS.register(
    "sklearn.random_projection", "GaussianRandomProjection", "SparseRandomProjection"
)
@TRANSFORMERS.register("sklearn.discriminant_analysis", "LinearDiscriminantAnalysis")
@TRANSFORMERS.register("sklearn.neighbors", "NeighborhoodComponentsAnalysis")
@TRANSFORMERS.register("sklearn.preprocessing", "KernelCenterer")
def read_projection(step: Any, form: Form, reading: Reading) -> Form:
    reading.numbers(form, step)
    matrix = _linear_part(step, anonymous(step).transform, form)
    return form.mapped(transformed(step, form), matrix)


@TRANSFORMERS.register("sklearn.cluster", "FeatureAgglomeration")
def read_agglomeration(step: Any, form: Form, reading: Reading) -> Form:
    if step.pooling_func not in (np.mean, np.sum):
        raise unsupported(
            f"{name_of(step)} has no exact method unless it pools by the mean"
        )
    return read_projection(step, form, reading)


@TRANSFORMERS.register("sklearn.decomposition", "KernelPCA")
def read_kernel_pca(step: Any, form: Form, reading: Reading) -> Form:
    if not (isinstance(step.kernel, str) and step.kernel == "linear"):
        raise unsupported(
            f"{name_of(step)} has no exact method for kernel={step.kernel!r}"
        )
    return read_projection(step, form, reading)


@INVERSES.register("sklearn.preprocessing", *_SCALERS)
@INVERSES.register(
    "sklearn.decomposition", "PCA", "IncrementalPCA", "TruncatedSVD", "FastICA"
)
def read_inverse(step: Any, form: Form, reading: Reading) -> Form:
    values = to_floats(step.inverse_transform(copy_of(form.values)))
    return form.mapped(
        values, _responses(step, step.inverse_transform, np.eye(form.width))
    )


@TRANSFORMERS.register(
    "sklearn.feature_selection",
    *("VarianceThreshold", "SelectKBest", "SelectPercentile", "SelectFromModel"),
    *("SelectFpr", "SelectFdr", "SelectFwe", "GenericUnivariateSelect"),
    *("RFE", "RFECV", "SequentialFeatureSelector"),
)
def read_selector(step: Any, form: Form, reading: Reading) -> Form:
    matrix = selection(form.width, step.get_support(indices=True))
    return form.mapped(transformed(step, form), matrix)


def _require_identity(function: Any) -> None:
    if function is not None:
        name = getattr(function, "__name__", repr(function))
        raise unsupported(
            f"FunctionTransformer has no exact method for the function {name}"
        )


@TRANSFORMERS.register("sklearn.preprocessing", "FunctionTransformer")
def read_identity(step: Any, form: Form, reading: Reading) -> Form:
    _require_identity(step.func)
    return replace(form, values=transformed(step, form))


@INVERSES.register("sklearn.preprocessing", "FunctionTransformer")
def read_inverse_identity(step: Any, form: Form, reading: Reading) -> Form:
    _require_identity(step.inverse_func)
    return form


def is_numeric_marker(missing_values: Any) -> bool:
    is_number = isinstance(missing_values, int | float | np.number)
    return is_number and not np.isnan(missing_values)


def _missing(step: Any, form: Form, columns: Array) -> Array:
    values, marker = to_floats(take_columns(form.values, columns)), step.missing_values
    return values == marker if is_numeric_marker(marker) else np.isnan(values)


@TRANSFORMERS.register("sklearn.impute", "SimpleImputer", "MissingIndicator")
def read_imputer(step: Any, form: Form, reading: Reading) -> Form:
    columns = np.flatnonzero(form.uncertain())
    missing = _missing(step, form, columns)
    if missing.any():
        _, slope = replace(form, values=missing).as_argument(name_of(step))
        reading.exact |= missing @ (slope[:, columns] != 0).T

    # Columns that were empty in training are dropped, and indicators are appended.
    names = getattr(step, "feature_names_in_", [f"x{i}" for i in range(form.width)])
    outputs = step.get_feature_names_out()
    places = {name: i for i, name in enumerate(names)}
    kept = np.array([places[name] for name in outputs if name in places], dtype=np.intp)
    matrix = (
        selection(form.width, kept) @ selection(len(outputs), np.arange(len(kept))).T
    )
    return form.mapped(transformed(step, form), matrix)


@TRANSFORMERS.register("sklearn.impute", "KNNImputer", "IterativeImputer")
def read_multivariate_imputer(step: Any, form: Form, reading: Reading) -> Form:
    if _missing(step, form, np.arange(form.width)).any():
        raise unsupported(
            f"{name_of(step)} fills missing entries from the uncertain ones, which has "
            "no exact method"
        )
    return read_imputer(step, form, reading)


@TRANSFORMERS.register("sklearn.preprocessing", "PolynomialFeatures")
def read_polynomial_features(step: Any, form: Form, reading: Reading) -> Form:
    source = name_of(step)
    degree = step.degree if np.ndim(step.degree) == 0 else step.degree[1]
    if step.interaction_only:
        degree = min(degree, form.width)
    check_size(source, form.width, form.slope.shape[0], max(degree, 1))
    reading.numbers(form, step)
    values, powers = transformed(step, form), step.powers_
    if degree <= 1:
        return form.mapped(values, powers.T.astype(np.float64))

    term = PolynomialTerm.of_powers(source, *form.as_argument(source), powers)
    verify(step, term[:1].value(), to_floats(take_rows(values, slice(1))), 0.0)
    varies = powers @ form.uncertain() > 0
    term = term.mapped(sparse.diags_array(varies.astype(np.float64)))
    return replace(form.exact(values), terms=(term,))


@TRANSFORMERS.register("sklearn.kernel_approximation", "Nystroem")
def read_nystroem(step: Any, form: Form, reading: Reading) -> Form:
    options: dict[str, Any] = {"gamma": None, "degree": 3, "coef0": 1}
    options |= step.kernel_params or {}
    options |= {
        key: getattr(step, key)
        for key in options
        if getattr(step, key, None) is not None
    }
    gamma = 1 / form.width if options["gamma"] is None else options["gamma"]
    kernel = named_kernel(
        name_of(step), step.kernel, gamma, options["degree"], options["coef0"]
    )
    dual = np.asarray(step.normalization_.T, dtype=np.float64)
    expansion = KernelExpansion(step, kernel, step.components_, dual)
    result = expansion.read(form, reading, "transform")
    assert result.rounding is not None

    values = transformed(step, form)
    first = to_floats(take_rows(values, slice(1)))
    verify(step, result.at_mean(slice(1)), first, result.rounding)
    terms = (
        replace(t, is_change=True) if isinstance(t, RBFTerm) else t
        for t in result.terms
    )
    return replace(result, values=values, terms=tuple(terms))
