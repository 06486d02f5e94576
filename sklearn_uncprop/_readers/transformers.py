"""Transformers that are affine in the uncertain columns."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._blocks import blocks
from .._containers import has_short_floats, to_floats
from .._errors import unsupported
from .._forms.form import Form, dense, selection
from .._typing import Array, Data, Matrix
from .reading import Reading, anonymous
from .registry import INVERSES, TRANSFORMERS, name_of

_SCALERS = ("StandardScaler", "MinMaxScaler", "MaxAbsScaler", "RobustScaler")
#: A step so large that offsets vanish beside it, and a power of two so that
#: dividing by it is exact. An affine function's slope can be read to the last bit.
_HUGE_STEP = 2.0**300
_HUGE_SINGLE_STEP = 2.0**64  # for a step that computes in float32


def _responses(function: Callable[[Array], Data], directions: Array) -> Array:
    """Return the response of an affine function's linear part to each direction.

    Asking the step itself obeys all its options, in every version.
    """
    origin = function(np.zeros((2, directions.shape[1])))
    step = _HUGE_SINGLE_STEP if has_short_floats(origin) else _HUGE_STEP
    outputs = to_floats(function(step * np.vstack([directions, directions[0]])))
    origin = to_floats(origin)[0]
    # A column that was empty in training is NaN whatever comes in.
    return np.where(np.isnan(origin), 0, (outputs[:-1] - origin) / step)


def _linear_part(function: Callable[[Array], Data], form: Form) -> Matrix:
    """Read the rows of the step's matrix that act on uncertain columns."""
    columns = np.flatnonzero(form.uncertain())
    rows = [
        _responses(function, to_floats(selection(form.width, columns[part]).T))
        for part in blocks(len(columns), 2**21 / form.width)
    ]
    return selection(form.width, columns) @ np.vstack(rows)


def _affine_step(
    method: Callable[[Data], Data], matrix: Matrix, form: Form, reading: Reading
) -> Form:
    values = reading.through(method, form)
    sizes = [
        np.nan_to_num(np.abs(to_floats(x)), posinf=0) for x in (form.values, values)
    ]
    return form.mapped(values, matrix).allowing(
        1e-14 * (sizes[0] @ abs(matrix) + sizes[1])
    )


@TRANSFORMERS.register("sklearn.preprocessing", *_SCALERS)
def read_scaler(step: Any, form: Form, reading: Reading) -> Form:
    if getattr(step, "clip", False):
        raise unsupported(
            f"{name_of(step)}(clip=True) is not affine, and has no exact method"
        )
    (scale,) = _responses(anonymous(step).transform, np.ones((1, form.width)))
    matrix = selection(form.width, np.arange(form.width), scale)
    return _affine_step(step.transform, matrix, form, reading)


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
    points = reading.numbers(form, step)
    matrix = _linear_part(anonymous(step).transform, form)
    # The exact columns, which the matrix leaves out, are rounded with the others.
    rounding = 1e-14 * np.outer(abs(points).sum(axis=1), abs(dense(matrix)).max(axis=0))
    return _affine_step(step.transform, matrix, form, reading).allowing(rounding)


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
    matrix = _responses(step.inverse_transform, np.eye(form.width))
    result = _affine_step(step.inverse_transform, matrix, form, reading)
    return replace(result, values=reading.apply(to_floats, result.values))


@TRANSFORMERS.register(
    "sklearn.feature_selection",
    *("VarianceThreshold", "SelectKBest", "SelectPercentile", "SelectFromModel"),
    *("SelectFpr", "SelectFdr", "SelectFwe", "GenericUnivariateSelect"),
    *("RFE", "RFECV", "SequentialFeatureSelector"),
)
def read_selector(step: Any, form: Form, reading: Reading) -> Form:
    matrix = selection(form.width, step.get_support(indices=True))
    return form.mapped(reading.through(step.transform, form), matrix)


def _require_identity(function: Any) -> None:
    if function is not None:
        name = getattr(function, "__name__", repr(function))
        raise unsupported(
            f"FunctionTransformer has no exact method for the function {name}"
        )


@TRANSFORMERS.register("sklearn.preprocessing", "FunctionTransformer")
def read_identity(step: Any, form: Form, reading: Reading) -> Form:
    _require_identity(step.func)
    return replace(form, values=reading.through(step.transform, form))


@INVERSES.register("sklearn.preprocessing", "FunctionTransformer")
def read_inverse_identity(step: Any, form: Form, reading: Reading) -> Form:
    _require_identity(step.inverse_func)
    return form
