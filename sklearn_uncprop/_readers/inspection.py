"""Facts about any estimator, with or without an exact method."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from logging import Logger
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from .._containers import applied, to_floats
from .._typing import Array, Data
from .fitted import delegation

_PREDICT_NUMBERS = 2**23
_PREDICT_ROWS = 2**15
_SCALARS = frozenset({type(None), bool, int, float, str, np.float64, np.int64})
#: These lead out of the model, to the rest of the program.
_NOT_PARTS = (type, ModuleType, FunctionType, Logger)


def parts_of(estimator: Any, most: int | None = None) -> list[Any]:
    """List an estimator and the objects inside it, at any depth and each once.

    A fitted model may be held by any object, and not only by an estimator. Of each
    collection, only the first ``most`` members are searched.
    """
    parts = []
    queue = [estimator]
    seen = {id(estimator)}
    for value in queue:
        if isinstance(value, dict):
            inside = list(islice(value.values(), most))
        elif isinstance(value, list | tuple | set | frozenset):
            inside = list(islice(value, most))
        elif isinstance(value, np.ndarray):
            inside = list(islice(value.flat, most)) if value.dtype == object else []
        elif isinstance(value, _NOT_PARTS) or hasattr(type(value), "shape"):
            continue
        else:
            parts.append(value)
            inside = _attributes(value)
        for each in inside:
            if type(each) not in _SCALARS and id(each) not in seen:
                seen.add(id(each))
                queue.append(each)
    return parts


def _attributes(part: Any) -> list[Any]:
    in_slots = [getattr(part, x, None) for x in getattr(type(part), "__slots__", ())]
    return [*getattr(part, "__dict__", {}).values(), *in_slots]


def arrays_of(estimator: Any, most: int | None = None) -> Iterator[Any]:
    """Yield the dense and sparse matrices that an estimator holds."""
    for part in parts_of(estimator, most=most):
        for value in _attributes(part):
            shape = getattr(value, "shape", None)
            if isinstance(shape, tuple) and len(shape) == 2:
                yield value


def rows_per_predict(estimator: Any) -> int:
    """Limit the rows of one call, as a kernel model holds rows × centres numbers."""
    widest = max((max(a.shape) for a in arrays_of(estimator, 100)), default=1)
    return min(max(_PREDICT_NUMBERS // max(widest, 1), 16), _PREDICT_ROWS)


def undefined_between_steps(estimator: Any, X: Data) -> Array:
    """Mark the rows that a pipeline has made NaN or infinite where it then fails."""
    steps, _ = delegation(estimator)
    is_undefined = np.zeros(X.shape[0], dtype=bool)
    reached = X
    with suppress(ValueError):
        for step in steps:
            reached = applied(step.transform, reached)
    with suppress(TypeError, ValueError):  # text
        is_undefined = ~np.isfinite(to_floats(reached)).all(axis=1)
        is_undefined &= np.isfinite(to_floats(X)).all(axis=1)
    return is_undefined
