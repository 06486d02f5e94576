"""Find the entries that an estimator takes as missing by their value, such as −999.

Such an entry is no measurement, and must not be moved. Whether it reaches an imputer
depends on all the steps before. So a copy of the estimator is watched: an entry is a
marker if moving it makes an imputer see fewer of them. That serves any model.
"""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import joblib
import numpy as np
from scipy import sparse

from .._containers import (
    applied,
    has_short_floats,
    take_columns,
    take_rows,
    to_floats,
    with_columns,
)
from .._forms.query import blocks
from .._typing import Array, Data
from .inspection import arrays_of, parts_of, rows_per_predict

_ENTRANCES = ("transform", "predict", "predict_proba", "decision_function")


def is_numeric(marker: Any) -> bool:
    return isinstance(marker, (int, float, np.number)) and not np.isnan(marker)


def is_missing(values: Data, marker: Any) -> Array:
    """Mark the entries, (N, p), that an imputer with this marker would fill in."""
    try:
        numbers = to_floats(values)
    except (TypeError, ValueError):  # text, beside the numbers
        return np.asarray(values, dtype=object) == marker
    if not is_numeric(marker):
        return np.isnan(numbers)
    found = numbers == marker
    return (
        found | (numbers == np.float32(marker)) if has_short_floats(values) else found
    )


def _marker_of(part: Any) -> Any:
    """Ask an imputer, XGBoost or LightGBM."""
    settings = getattr(part, "__dict__", {})
    if hasattr(part, "transform"):
        return settings.get("missing_values")
    return 0.0 if settings.get("zero_as_missing") else settings.get("missing")


def marked_entries(estimator: Any, X: Data, columns: Array) -> Array | None:
    """Return the markers among these columns, (N, u), or None if there are none."""
    readers = [part for part in parts_of(estimator) if is_numeric(_marker_of(part))]
    holds_nan = sparse.issparse(X) and np.isnan(X.data).any()
    if not (readers or holds_nan):
        return None
    marked = np.zeros((X.shape[0], len(columns)), dtype=bool)
    watched = _Watched(estimator, readers) if readers else None
    for rows in blocks(len(marked), rows_per_predict(estimator)):
        block = take_rows(X, rows)
        marked[rows] = np.isnan(to_floats(take_columns(block, columns)))
        if watched is not None:
            marked[rows] |= watched.markers(block, columns)
    return marked if marked.any() else None


class _Watched:
    """A copy of an estimator whose parts count the markers that they see."""

    def __init__(self, estimator: Any, readers: list[Any]) -> None:
        shared = {id(array): array for array in arrays_of(estimator)}
        self._estimator, twins = copy.deepcopy((estimator, readers), shared)
        self._seen: list[Array] = []
        for twin in twins:
            for name in filter(partial(hasattr, twin), _ENTRANCES):
                setattr(
                    twin, name, self._counting(getattr(twin, name), _marker_of(twin))
                )

    def _counting(
        self, method: Callable[..., Data], marker: Any
    ) -> Callable[..., Data]:
        def counting(X: Data, *args: Any, **options: Any) -> Data:
            self._seen.append(is_missing(X, marker).sum(axis=1))
            return method(X, *args, **options)

        return counting

    def _count(self, X: Data) -> Array:
        self._seen.clear()
        # A later step's objection to these rows is reported by the call itself.
        with (
            joblib.parallel_config(backend="sequential"),
            warnings.catch_warnings(),
            suppress(ValueError),
        ):
            warnings.simplefilter("ignore")
            applied(self._estimator.predict, X)
        return sum(self._seen, np.zeros(X.shape[0]))[: X.shape[0]]

    def markers(self, X: Data, columns: Array) -> Array:
        counts = self._count(X)
        marked = np.zeros((len(counts), len(columns)), dtype=bool)
        if (rows := np.flatnonzero(counts)).size:
            X = take_rows(X, rows)
            for i, column in enumerate(columns[:, None]):
                values = to_floats(take_columns(X, column))
                moved = with_columns(X, column, values + 2**-9 * (np.abs(values) + 1))
                marked[rows, i] = self._count(moved) < counts[rows]
        return marked
