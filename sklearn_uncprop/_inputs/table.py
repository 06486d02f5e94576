"""``X_mean``, with the names of its rows and features."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import column_labels, is_frame, library, take_columns, to_floats
from .._typing import Array, Data


def feature_label(names: Sequence[Hashable] | None, column: int) -> str:
    """Name a feature, for a message."""
    return f"feature {column}" if names is None else f"feature {names[column]!r}"


@dataclass(frozen=True)
class Table:
    data: Data  # (N, m), as predict takes it, with floats in double precision
    names: list[Hashable] | None
    index: Any  # a pandas index, or None

    @classmethod
    def of(cls, X_mean: Data, fitted_names: Sequence[str] | None = None) -> "Table":
        data = _in_double_precision(X_mean)
        if len(data.shape) != 2 or 0 in data.shape:
            raise ValueError(
                "X_mean must be a table of shape (n_rows, n_features), as for "
                f"predict, but its shape is {data.shape}. For a single row, pass "
                "[[x1, x2, ...]] or a one-row DataFrame."
            )
        names = column_labels(data)
        if names is None and fitted_names is not None:
            names = list(fitted_names) if len(fitted_names) == data.shape[1] else None
        return cls(data, names, data.index if library(data) == "pandas" else None)

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape

    def feature(self, column: int) -> str:
        return feature_label(self.names, column)

    def entry(self, row: int, column: int, per_row: bool = True) -> str:
        """Name an entry, for a message."""
        return f"row {row}, {self.feature(column)}" if per_row else self.feature(column)

    def numbers(self, columns: Array) -> Array:
        """Return these columns as floats, (N, len(columns))."""
        try:
            if len(columns) == self.shape[1]:
                return to_floats(self.data)
            return to_floats(take_columns(self.data, columns))
        except (TypeError, ValueError):
            if len(columns) > 1:  # find the culprit
                return np.hstack([self.numbers(c) for c in columns[:, None]])
        raise ValueError(
            f"Uncertainty was given for {self.feature(columns[0])}, which holds text "
            "or other values that are not real numbers. Give it none: name only the "
            "measured features, as in X_std={'temp': 0.1}."
        )


def _in_double_precision(X: Data) -> Data:
    """Widen short floats, so that preprocessing does not round the means."""
    if sparse.issparse(X):
        return X.tocsr().astype(np.float64, copy=False)
    if is_frame(X) and library(X) == "polars":
        short = [c for c, dtype in X.schema.items() if str(dtype) == "Float32"]
        return X.cast(dict.fromkeys(short, float)) if short else X
    if is_frame(X):
        short = [c for c, d in X.dtypes.items() if str(d).lower() in _SHORT_FLOATS]
        return X.astype(dict.fromkeys(short, np.float64)) if short else X
    if isinstance(X, np.ma.MaskedArray):
        return to_floats(X)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        return np.asarray(X, dtype=object)  # keep the numbers beside text as numbers
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


_SHORT_FLOATS = ("float16", "float32", "float[pyarrow]")
