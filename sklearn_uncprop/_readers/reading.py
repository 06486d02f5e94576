"""The state of one pass through an estimator."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import copy_of, to_numbers
from .._errors import unsupported
from .._forms.form import Form
from .._typing import Array, Data
from .registry import REGRESSORS, TRANSFORMERS

#: A step so large that offsets vanish beside it, and a power of two so that
#: dividing by it is exact. An affine function's slope can be read to the last bit.
HUGE_STEP = 2.0**300


class Reading:
    """Carries a form through the steps of an estimator, for some rows of X_mean."""

    def __init__(self, X: Data, columns: Array, first_row: int = 0) -> None:
        self.inputs = Form.of_inputs(X, columns)
        self.first_row = first_row
        #: (N, u), the uncertain entries that a step replaced by a constant.
        self.exact = np.zeros((X.shape[0], len(columns)), dtype=bool)
        #: The most numbers per row that any step's output holds.
        self.widest = X.shape[1]

    def regressor(self, estimator: Any, form: Form) -> Form:
        return REGRESSORS.find(estimator)(estimator, form, self)

    def transformer(self, step: Any, form: Form) -> Form:
        if step is None or (isinstance(step, str) and step == "passthrough"):
            return form
        if form.uncertain().any():
            result = TRANSFORMERS.find(step)(step, form, self)
        else:
            result = form.exact(transformed(step, form))
        if not sparse.issparse(result.values):
            self.widest = max(self.widest, result.width)
        return result

    def numbers(self, form: Form, estimator: Any) -> Data:
        """Return the form's values for a model that needs them finite."""
        values = to_numbers(form.values)
        is_sparse = sparse.issparse(values)
        if not np.isfinite(values.data if is_sparse else values).all():
            row, column = np.argwhere(
                ~np.isfinite(values.toarray() if is_sparse else values)
            )[0]
            raise ValueError(
                f"Row {self.first_row + row} of X_mean gives {name_of(estimator)} NaN "
                f"or infinity in its column {column}. Drop the row, or put an imputer "
                "in the pipeline."
            )
        return values


def name_of(estimator: object) -> str:
    return type(estimator).__name__


def transformed(step: Any, form: Form) -> Data:
    return step.transform(copy_of(form.values))


def anonymous(estimator: Any) -> Any:
    """Return a shallow copy that takes plain arrays without warning about names."""
    if "feature_names_in_" not in vars(estimator):
        return estimator
    twin = copy.copy(estimator)
    del twin.feature_names_in_
    return twin


def agrees(ours: Array, theirs: Array, rounding: Array | float) -> bool:
    theirs = np.asarray(theirs, dtype=np.float64).reshape(len(ours), -1)
    allowed = rounding + 1e-9 * np.abs(theirs)
    return theirs.shape == ours.shape and bool((np.abs(ours - theirs) <= allowed).all())


def verify(
    estimator: object, ours: Array, theirs: Array, rounding: Array | float
) -> None:
    """Refuse a model that does not compute what its attributes suggest."""
    if not agrees(ours, theirs, rounding):
        raise unsupported(
            f"{name_of(estimator)} does not compute what its fitted attributes "
            "describe; this version of it may not be supported"
        )
