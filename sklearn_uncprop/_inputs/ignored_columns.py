"""Ask a model whether it leaves some columns of ``X_mean`` unread.

That a prediction stays put when a column moves does not show it, as a tree is flat
around most rows. So one of two more things must hold:

- ``predict`` gives the same result with text in the column. It never read a number.
- What a pipeline hands to its last step is the same, wherever the column is moved.

A column that reaches the last step is thus in use, even if its weight there is zero.
A model that reacts to the first small move costs two predictions of a few rows.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._containers import (
    applied,
    take_columns,
    take_rows,
    to_floats,
    with_columns,
    with_text,
)
from .._typing import Array, Data

_ROWS = 8
_NEAR = 1e-2  # times the size of an entry, or times 1 if that is more
_FAR = (1.0, -1.0, 1e6, -1e6)


class ColumnProbe:
    """Tries a model on a few rows of a table, with some of their columns changed."""

    def __init__(self, model: Any, transformers: Sequence[Any], X: Data) -> None:
        """``transformers`` are the steps, if any, that come before the last one."""
        self._model = model
        self._transformers = transformers
        self._X = X
        self._answers: dict[frozenset[int], bool] = {}

    def ignores(self, columns: Sequence[int]) -> bool:
        """Tell whether all these columns are shown to be ignored."""
        key = frozenset(columns)
        if key not in self._answers:
            with np.errstate(all="ignore"):
                self._answers[key] = self._ask(np.array(sorted(key)))
        return self._answers[key]

    def _ask(self, columns: Array) -> bool:
        rows = some_rows(self._X)
        values = _attempt(to_floats, take_columns(rows, columns))
        if values is None:
            return False

        predict = self._model.predict
        expected = output_of(predict, rows)
        nearby = _with_values(rows, columns, _moved(values, _NEAR))
        if not are_same(expected, output_of(predict, nearby)):
            return False
        unreadable = with_text(rows, columns, "unread")
        if unreadable is not None and are_same(
            expected, output_of(predict, unreadable)
        ):
            return True
        return self._are_dropped(rows, columns, values)

    def _are_dropped(self, rows: Data, columns: Array, values: Array) -> bool:
        if not self._transformers:
            return False
        expected = output_of(self._transform, rows)
        for distance in (_NEAR, *_FAR):
            moved = _with_values(rows, columns, _moved(values, distance))
            if not are_same(expected, output_of(self._transform, moved)):
                return False
        # NaN shows through a product with zero. Many steps refuse it in any column.
        blank = _with_values(rows, columns, np.full(values.shape, np.nan))
        output = output_of(self._transform, blank)
        return output is None or are_same(expected, output)

    def _transform(self, X: Data) -> Data:
        for step in self._transformers:
            X = step.transform(X)
        return X


def some_rows(X: Data) -> Data:
    n_rows = X.shape[0]
    return take_rows(X, np.linspace(0, n_rows - 1, min(n_rows, _ROWS)).astype(np.intp))


def _moved(values: Array, distance: float) -> Array:
    """Move each entry by another amount, so that the moves do not cancel."""
    values = np.where(np.isfinite(values), values, 0.0)
    factors = np.random.default_rng(0).uniform(1, 2, values.shape)
    return values + distance * factors * np.maximum(np.abs(values), 1)


def _with_values(rows: Data, columns: Array, values: Array) -> Data:
    return with_columns(rows, columns, values, keeps_index=True)


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return None if it fails. A model may object to a trial with any exception."""
    try:
        return function(*arguments)
    except Exception:
        return None


def output_of(method: Callable[[Data], Data], X: Data) -> Array | None:
    output = _attempt(applied, method, X)
    if output is None:
        return None
    numbers = _attempt(to_floats, output)
    return np.asarray(output) if numbers is None else numbers


def are_same(expected: Array | None, output: Array | None) -> bool:
    if expected is None or output is None or expected.shape != output.shape:
        return False
    if expected.dtype.kind == output.dtype.kind == "f":
        # Threads may add up an ensemble in another order.
        return np.allclose(expected, output, rtol=1e-12, atol=0, equal_nan=True)
    return expected.astype(str).tolist() == output.astype(str).tolist()
