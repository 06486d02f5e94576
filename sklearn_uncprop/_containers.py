"""Uniform access to arrays, sparse matrices and data frames.

Frames are read through narwhals. Only pandas is addressed directly: its labels may be
repeated, which narwhals refuses, and its rows have an index.
"""

import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_into_dataframe, is_into_series
from scipy import sparse

from ._typing import Array, Data, Rows

_DOUBLE = np.dtype(np.float64)
_SHORT_FLOATS = {"float16", "float32", "halffloat[pyarrow]", "float[pyarrow]"}


def is_instance(value: object, module: str, name: str) -> bool:
    """Recognise a class of an optional package; one not imported is not in use."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, (pandas.DataFrame, pandas.Series))


def is_frame(data: object) -> bool:
    if isinstance(data, (np.ndarray, float, list, dict)):
        return False
    return is_instance(data, "pandas", "DataFrame") or is_into_dataframe(data)


def is_series(data: object) -> bool:
    return is_into_series(data)


def _frame(data: Data) -> Any:
    return nw.from_native(data, eager_only=True)


def column_labels(data: Data) -> list[Hashable] | None:
    if not is_frame(data):
        return None
    return data.columns.tolist() if is_pandas(data) else _frame(data).columns


def take_rows(data: Data, rows: Rows) -> Data:
    if isinstance(data, np.ndarray):
        return data[rows]
    if is_pandas(data):
        return data.iloc[rows]
    if is_frame(data):
        if not isinstance(rows, slice):
            rows = np.arange(data.shape[0])[rows]
        return _frame(data)[rows, :].to_native()
    return data[rows]


def take_columns(data: Data, columns: Any) -> Data:
    if isinstance(data, np.ndarray):
        return data[:, columns]
    if is_pandas(data):
        return data.iloc[:, columns]
    if is_frame(data):
        return _frame(data)[:, [int(c) for c in columns]].to_native()
    return (data.tocsr() if sparse.issparse(data) else data)[:, columns]


def to_floats(data: Data) -> Array:
    """Convert to a dense float64 array, with NaN for anything missing."""
    if type(data) is np.ndarray and data.dtype == _DOUBLE:
        return data
    if sparse.issparse(data):
        data = data.toarray()
    elif is_pandas(data):
        data = data.to_numpy(dtype=object if _is_mixed(data) else np.float64)
    elif is_frame(data):
        frame = _frame(data)
        data = frame.to_numpy() if frame.columns else np.empty(frame.shape)
    elif isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    data = np.asarray(data)
    if data.dtype == object:
        data = _number_or_nan(data)
    elif data.dtype.kind not in "biuf":
        raise TypeError(f"{data.dtype} is not a real number type")
    return np.asarray(data, dtype=np.float64)


def as_columns(predictions: Data) -> Array:
    """Convert a model's output to floats, (N, k)."""
    values = to_floats(predictions)
    return values.reshape(len(values), -1)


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


def applied(method: Callable[[Data], Data], X: Data) -> Data:
    """Call an estimator's method on a copy of X, and never on a lone row.

    Some steps drop the axis of rows if there is only one, as SparsePCA does.
    """
    if X.shape[0] != 1:
        return method(copy_of(X))
    pair = take_rows(X, np.zeros(2, dtype=np.intp))
    try:
        result = method(pair)
    except Exception:
        if not is_pandas(X):
            raise
        # Steps that join frames refuse repeated labels.
        result = method(X.iloc[[0, 0]].reset_index(drop=True))
    return take_rows(result.tocsr() if sparse.issparse(result) else result, slice(1))


def predicted(predict: Callable[[Data], Data], X: Data) -> Array:
    """Predict, (N, k). A lone row is tried as it is, since a pair rounds otherwise."""
    if X.shape[0] == 1:
        with suppress(ValueError):
            return as_columns(predict(copy_of(X)))
    return as_columns(applied(predict, X))


def copy_of(data: Data) -> Data:
    """Copy data for a step that may overwrite its input (``copy=False``)."""
    if is_frame(data) and not is_pandas(data):
        return _frame(data).clone().to_native()
    return data.copy()


def _is_short(dtype: Any) -> bool:
    if isinstance(dtype, np.dtype):
        return dtype.kind == "f" and dtype.itemsize < 8
    return str(dtype).lower() in _SHORT_FLOATS


def _short_columns(frame: Data) -> list[Any]:
    dtypes = frame.dtypes if is_pandas(frame) else _frame(frame).schema
    return [label for label, dtype in dtypes.items() if _is_short(dtype)]


def has_short_floats(X: Data) -> bool:
    """Tell whether any column holds floats of less than double precision."""
    return bool(_short_columns(X)) if is_frame(X) else _is_short(X.dtype)


def widened(X: Data) -> Data:
    """Return the same kind of table, with its short floats in double precision."""
    if not is_frame(X):
        return X.astype(np.float64) if _is_short(X.dtype) else X
    if not (short := _short_columns(X)):
        return X
    if is_pandas(X):
        return X.astype(dict.fromkeys(short, np.float64))
    frame = _frame(X)
    return frame.with_columns(frame[c].cast(nw.Float64) for c in short).to_native()


def with_columns(
    X: Data, columns: Array, values: Array, keeps_index: bool = False
) -> Data:
    """Return a new table with ``values``, (N, len(columns)), in these columns.

    Short floats keep their type, and other numbers become float64. A pandas frame gets
    a fresh index by default, as steps that join frames refuse repeated labels.
    """
    if is_pandas(X):
        fresh = _pandas_with_columns(X, columns, values)
        return fresh.set_axis(X.index) if keeps_index else fresh
    if is_frame(X):
        return _frame_with_columns(X, columns, values)
    dtype = X.dtype if _is_short(X.dtype) or X.dtype == object else np.float64
    if sparse.issparse(X):
        return _with_sparse_columns(X, columns, values).astype(dtype, copy=False)
    X = X.astype(dtype)
    X[:, columns] = values
    return X


def _pandas_with_columns(X: Data, columns: Array, values: Array) -> Data:
    dtypes = X.dtypes.tolist()
    X = X.reset_index(drop=True)
    for column, entries in zip(columns, values.T):
        X.isetitem(column, entries)
        if _is_short(dtypes[column]):
            X.isetitem(column, X.iloc[:, column].astype(dtypes[column]))
    return X


def _frame_with_columns(X: Data, columns: Array, values: Array) -> Data:
    frame = _frame(X)
    schema = list(frame.schema.items())
    replacements = []
    for column, entries in zip(columns, values.T):
        name, dtype = schema[column]
        series = nw.new_series(name, entries, backend=frame.implementation)
        series = series.fill_nan(None)
        replacements.append(series.cast(dtype) if _is_short(dtype) else series)
    return frame.with_columns(replacements).to_native()


def with_text(X: Data, columns: Array, text: str) -> Data | None:
    """Return a new table with this text in these columns; None if it cannot hold it."""
    if sparse.issparse(X):
        return None
    if is_pandas(X):
        X = X.copy()
        for column in columns:
            X.isetitem(column, np.full(len(X), text, dtype=object))
        return X
    if is_frame(X):
        frame = _frame(X)
        texts = [nw.lit(text).alias(frame.columns[column]) for column in columns]
        return frame.with_columns(texts).to_native()
    X = X.astype(object)
    X[:, columns] = text
    return X


def _with_sparse_columns(X: Data, columns: Array, values: Array) -> Data:
    """A zero stays stored or absent, as it was: to XGBoost those differ."""
    old = X.tocoo()
    place = np.full(X.shape[1], -1)
    place[columns] = np.arange(len(columns))
    kept = place[old.col] < 0
    is_stored = values != 0
    is_stored[old.row[~kept], place[old.col[~kept]]] = True
    rows, places = np.nonzero(is_stored)
    data = np.r_[old.data[kept], values[is_stored]]
    where = np.r_[old.row[kept], rows], np.r_[old.col[kept], columns[places]]
    narrow = tuple(index.astype(old.row.dtype) for index in where)
    return type(X)((data, narrow), shape=X.shape)
