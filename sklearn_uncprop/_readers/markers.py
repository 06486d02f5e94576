"""Find the entries that an estimator takes as missing, though they are not NaN.

Those are values such as −999, and for XGBoost, what a sparse matrix lacks. Such an
entry is no measurement, and must not be moved. The estimator is watched: an entry is a
marker if moving it makes some part see fewer of them. That serves any model.
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._blocks import blocks
from .._containers import (
    has_short_floats,
    take_columns,
    take_rows,
    to_floats,
    with_columns,
)
from .._typing import Array, Data
from .boosters import lightgbm, xgboost
from .fitted import is_a
from .inspection import parts_of, rows_per_predict
from .watching import Watch, Watched

_NUDGE = 2**-9  # of 1 + |x|: more than half precision rounds away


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
    if has_short_floats(values):
        return (numbers == marker) | (numbers == np.float32(marker))
    return numbers == marker


def marked_entries(estimator: Any, X: Data, columns: Array) -> Array | None:
    """Return the markers among these columns, (N, u), or None if there are none."""
    parts = parts_of(estimator)
    watches = [watch for watch in map(_marker_watch, parts) if watch is not None]
    is_sparse = sparse.issparse(X)
    holds_nan = is_sparse and np.isnan(X.data).any()
    boosters = [part for part in parts if is_sparse and is_a(part, *xgboost.MODELS)]
    if not (watches or holds_nan or boosters):
        return None

    marked = np.zeros((X.shape[0], len(columns)), dtype=bool)
    watched = Watched(estimator, watches) if watches else None
    for rows in blocks(len(marked), rows_per_predict(estimator)):
        block = take_rows(X, rows)
        marked[rows] = np.isnan(to_floats(take_columns(block, columns)))
        if watched is not None:
            marked[rows] |= _marked_by_value(watched, block, columns)
    if boosters:
        watched = Watched(estimator, [Watch(part, _count_absent) for part in boosters])
        marked |= _marked_by_absence(watched, X, columns)
    return marked if marked.any() else None


def _marker_watch(part: Any) -> Watch | None:
    """Count the markers that an imputer, XGBoost or LightGBM receives."""
    if is_a(part, lightgbm.BOOSTER):
        features = lightgbm.features_with_zero_as_missing(part)
        return Watch(part, partial(_count_zeros, features)) if features.size else None
    settings = getattr(part, "__dict__", {})
    if is_numeric(settings.get("missing_values")) and hasattr(part, "transform"):
        return Watch(part, partial(_count_markers, settings["missing_values"]))
    if is_numeric(settings.get("missing")) and hasattr(part, "predict"):
        return Watch(part, partial(_count_markers, settings["missing"]))
    return None


def _count_markers(marker: float, X: Data) -> Array:
    return is_missing(X, marker).sum(axis=1, keepdims=True)


def _count_zeros(features: Array, X: Data) -> Array:
    return _count_markers(0.0, take_columns(X, features))


def _count_absent(X: Data) -> Array:
    if not sparse.issparse(X):
        return np.zeros((X.shape[0], 1))
    return X.shape[1] - np.diff(X.tocsr().indptr)[:, None]


def _marked_by_value(watched: Watched, X: Data, columns: Array) -> Array:
    counts = watched.notes(X)
    marked = np.zeros((len(counts), len(columns)), dtype=bool)
    rows = np.flatnonzero(counts.any(axis=1))
    if not rows.size:
        return marked
    X = take_rows(X, rows)
    for i, column in enumerate(columns[:, None]):
        values = to_floats(take_columns(X, column))
        moved = with_columns(X, column, values + _NUDGE * (np.abs(values) + 1))
        left = watched.notes(moved)
        n_reached = min(left.shape[1], counts.shape[1])  # a step may reject the move
        marked[rows, i] = (left[:, :n_reached] < counts[rows, :n_reached]).any(axis=1)
    return marked


def _marked_by_absence(watched: Watched, X: Data, columns: Array) -> Array:
    """Mark what a sparse X lacks, in the columns where XGBoost sees that it does."""
    is_absent = np.ones((X.shape[0], len(columns)), dtype=bool)
    stored = take_columns(X, columns).tocoo()
    is_absent[stored.row, stored.col] = False
    gappy = np.flatnonzero(is_absent.any(axis=0))
    rows = is_absent.argmax(axis=0)[gappy]
    is_seen = np.zeros(len(columns), dtype=bool)
    for some, counts in watched.notes_on_entries(X, rows, columns[gappy], [0.0, 1.0]):
        is_seen[gappy[some]] = (counts[:, 1] < counts[:, 0]).any(axis=1)
    return is_absent & is_seen
