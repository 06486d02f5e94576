"""Facts about any estimator, with or without an exact method."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._errors import UnsupportedModelError
from .._forms.form import Form
from .._typing import Array, Data
from .reading import Reading, transformed
from .transformers import is_numeric_marker

_PREDICT_NUMBERS = 2**23
_PREDICT_ROWS = 2**15


def _attributes(value: Any, depth: int = 12) -> Iterator[tuple[str, Any]]:
    """Walk the attributes of an estimator and of those inside it."""
    if depth and isinstance(value, list | tuple):
        for item in value[:100]:
            yield from _attributes(item, depth - 1)
    elif depth and hasattr(value, "get_params") and not isinstance(value, type):
        for name, item in vars(value).items():
            yield name, item
            yield from _attributes(item, depth - 1)


def rows_per_predict(estimator: Any) -> int:
    """Limit the rows of one call, as a kernel model holds rows × centres numbers."""
    shapes = (getattr(value, "shape", ()) for _, value in _attributes(estimator))
    widest = max(
        (max(s) for s in shapes if isinstance(s, tuple) and len(s) == 2), default=1
    )
    return int(np.clip(_PREDICT_NUMBERS // max(widest, 1), 16, _PREDICT_ROWS))


def imputed_entries(estimator: Any, X: Data, columns: Array) -> Array:
    """Mark the entries, (N, u), that an imputer takes as missing by their value."""
    reading = _Lenient(X, columns)
    if any(
        name == "missing_values" and is_numeric_marker(value)
        for name, value in _attributes(estimator)
    ):
        reading.regressor(estimator, reading.inputs)
    return reading.exact


class _Lenient(Reading):
    """Follows the inputs as far as it can, and takes other steps as constants."""

    def regressor(self, estimator: Any, form: Form) -> Form:
        with suppress(UnsupportedModelError):
            return super().regressor(estimator, form)
        return form.exact(np.zeros((form.values.shape[0], 1)))

    def transformer(self, step: Any, form: Form) -> Form:
        with suppress(UnsupportedModelError):
            return super().transformer(step, form)
        return form.exact(transformed(step, form))
