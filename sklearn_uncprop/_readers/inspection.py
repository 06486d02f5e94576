"""Facts about any estimator, with or without an exact method."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from .._containers import applied, to_floats
from .._typing import Array, Data
from .fitted import delegation

_PREDICT_NUMBERS = 2**23
_PREDICT_ROWS = 2**15
_CONTAINERS = (list, tuple)
_MAX_DEPTH = 13


def parts_of(estimator: Any, most: int | None = None) -> list[Any]:
    """List an estimator and all inside it; of a list, only the first ``most``."""
    parts, level = [], [estimator]
    for _ in range(_MAX_DEPTH):
        inside: list[Any] = []
        for value in level:
            if isinstance(value, _CONTAINERS):
                inside += value[:most]
            elif hasattr(value, "get_params") and not isinstance(value, type):
                parts.append(value)
                inside += getattr(value, "__dict__", {}).values()
        if not (level := inside):
            break
    return parts


def arrays_of(estimator: Any, most: int | None = None) -> Iterator[Any]:
    """Yield the dense and sparse matrices that an estimator holds."""
    for part in parts_of(estimator, most=most):
        for value in vars(part).values():
            shape = getattr(value, "shape", None)
            if isinstance(shape, tuple) and len(shape) == 2:
                yield value


def rows_per_predict(estimator: Any) -> int:
    """Limit the rows of one call, as a kernel model holds rows × centres numbers."""
    widest = max((max(a.shape) for a in arrays_of(estimator, 100)), default=1)
    return min(max(_PREDICT_NUMBERS // max(widest, 1), 16), _PREDICT_ROWS)


def undefined_between_steps(estimator: Any, X: Data) -> Array:
    """Mark the rows that a pipeline has made NaN or infinite where it then fails."""
    steps, is_undefined = delegation(estimator)[0], np.zeros(X.shape[0], dtype=bool)
    reached = X
    with suppress(ValueError):
        for step in steps:
            reached = applied(step.transform, reached)
    with suppress(TypeError, ValueError):  # text
        is_undefined = ~np.isfinite(to_floats(reached)).all(axis=1)
        is_undefined &= np.isfinite(to_floats(X)).all(axis=1)
    return is_undefined
