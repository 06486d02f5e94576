"""A function of the table, as a model."""

from typing import Any

import numpy as np

from .._errors import UnsupportedModelError, unsupported
from .._typing import Array, Data
from .registry import REGRESSORS, name_of

_SHAPE = (
    "It must return a value, or a row of values, for each row of the table. Join "
    "several outputs with np.column_stack."
)


def is_function(model: Any) -> bool:
    is_estimator = hasattr(model, "predict") or hasattr(model, "fit")
    return callable(model) and not isinstance(model, type) and not is_estimator


class Function:
    """Gives it a ``predict`` that returns an array."""

    def __init__(self, function: Any) -> None:
        self.function = function

    @property
    def name(self) -> str:
        return f"function {getattr(self.function, '__name__', name_of(self.function))}"

    @property
    def feature_names_in_(self) -> Array:
        return np.asarray(self.function.feature_names_in_, dtype=object)

    def predict(self, X: Data) -> Array:
        if isinstance(X, list | tuple):
            X = np.asarray(X)
        returned = self.function(X)
        # Not plain ValueErrors, which would be taken for an objection to some rows.
        if isinstance(returned, tuple) and any(map(np.ndim, returned)):
            raise UnsupportedModelError(
                f"The {self.name} returns a tuple of arrays. {_SHAPE}"
            )
        output = np.asarray(returned)
        if returned is None or np.atleast_1d(output).shape[0] != X.shape[0]:
            if X.shape[0] == 1 and output.ndim == 1:  # it squeezes a row's outputs
                return output[None]
            what = "None" if returned is None else f"the shape {output.shape}"
            raise UnsupportedModelError(
                f"The {self.name} returns {what} for {X.shape[0]} rows. {_SHAPE}"
            )
        return np.atleast_1d(output)


@REGRESSORS.register("sklearn_uncprop", "Function")
def refuse_function(model: Function, *_: Any) -> None:
    raise unsupported(f"The {model.name} has no exact method")
