"""Uniform access to arrays, sparse matrices and data frames.

pandas and polars are recognised without importing them.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from ._typing import Array, Data, Rows


def library(data: object) -> str:
    """Name the package that defines the type of ``data``, or its nearest base."""
    if type(data) is np.ndarray:
        return "numpy"
    packages = [kind.__module__.partition(".")[0] for kind in type(data).__mro__]
    return next((p for p in packages if p in ("pandas", "polars")), packages[0])


def is_frame(data: object) -> bool:
    return library(data) in ("pandas", "polars") and hasattr(data, "columns")


def column_labels(data: Data) -> list[Hashable] | None:
    return list(data.columns) if is_frame(data) else None


def take_rows(data: Data, rows: Rows) -> Data:
    return data.iloc[rows] if library(data) == "pandas" else data[rows]


def take_columns(data: Data, columns: Any) -> Data:
    if library(data) == "pandas":
        return data.iloc[:, columns]
    if sparse.issparse(data):
        return data.tocsr()[:, columns]
    return data[:, [int(c) for c in columns] if is_frame(data) else columns]


def to_floats(data: Data) -> Array:
    """Convert to a dense float64 array, with NaN for anything missing."""
    if type(data) is not np.ndarray:
        if sparse.issparse(data):
            data = data.toarray()
        elif library(data) == "pandas":
            data = data.to_numpy(dtype=object if _is_mixed(data) else np.float64)
        elif library(data) == "polars":
            data = data.to_numpy()
        elif isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(np.float64), np.nan)
        data = np.asarray(data)
    if data.dtype == object:
        data = _number_or_nan(data)
    elif data.dtype.kind not in "biuf":
        raise TypeError(f"{data.dtype} is not a real number type")
    return np.asarray(data, dtype=np.float64)


def _is_mixed(data: Any) -> bool:
    dtypes = data.dtypes if is_frame(data) else [data.dtype]
    return not all(isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes)


def _as_number(value: Any) -> float:
    if isinstance(value, str | bytes):
        raise TypeError(f"{value!r} is text")
    return np.nan if value is None or type(value).__name__ == "NAType" else float(value)


_number_or_nan = np.frompyfunc(_as_number, 1, 1)


def to_numbers(data: Data) -> Data:
    """Convert as ``to_floats`` does, but leave sparse data sparse."""
    return sparse.csr_array(data) if sparse.issparse(data) else to_floats(data)


def copy_of(data: Data) -> Data:
    """Copy data for a step that may overwrite its input (``copy=False``)."""
    return data.clone() if library(data) == "polars" else data.copy()
