"""Reach the numbers in an argument, whatever containers they are nested in."""

import sys
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from .._containers import is_frame, is_instance, is_pandas
from .._typing import Array

_PLAIN = {float, int, str, np.float64, type(None)}
#: Arrays that lose their units or masks in ``to_pandas``, unless taken entry by entry.
_STRIPPED_BY_PANDAS = (
    ("pint", "Quantity"),
    ("astropy.units", "Quantity"),
    ("astropy.utils.masked", "Masked"),
)

_Function = Callable[[Any], Any]


def map_leaves(function: _Function, value: Any) -> Any:
    """Apply a function to each leaf, and keep the nesting and the labels around it.

    A leaf is whatever cannot hide other objects: a number, a quantity, an array or a
    table of one type, or lists of plain numbers. A container whose leaves all come
    back as they were is returned itself. Otherwise sequences come back as lists, and
    other labelled containers as ``labelled`` gives them.
    """
    if (known := labelled(value)) is not value:
        result = map_leaves(function, known)
        return value if result is known else result
    if isinstance(value, Mapping):
        entries = list(value.values())
        results = [map_leaves(function, entry) for entry in entries]
        return value if _are_identical(results, entries) else dict(zip(value, results))
    if isinstance(value, list | tuple):
        if _is_plain(value):
            return function(value)
        results = [map_leaves(function, item) for item in value]
        return value if _are_identical(results, value) else results
    if not _may_hold_objects(value):
        return function(value)
    if is_frame(value):
        return _map_columns(function, value)

    items = value.tolist() if isinstance(value, np.ndarray) else list(value)
    results = map_leaves(function, items)
    if results is items:
        return value
    return _series(results, value.index) if is_pandas(value) else results


def _is_plain(items: Sequence[Any]) -> bool:
    """Tell a list of plain numbers, or of rows of them, without visiting each row."""
    types = set(map(type, items))
    if types <= {list, tuple}:
        types = set(map(type, chain.from_iterable(items)))
    return types <= _PLAIN


def _may_hold_objects(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object
    if not is_pandas(value):
        return False
    dtypes = set(value.dtypes) if is_frame(value) else {value.dtype}
    # The types of pint-pandas have units.
    return any(x == np.dtype(object) or hasattr(x, "units") for x in dtypes)


def _map_columns(function: _Function, frame: Any) -> Any:
    columns = [column for _, column in frame.items()]
    results = [map_leaves(function, column) for column in columns]
    if _are_identical(results, columns):
        return frame
    frame = frame.copy()
    for position, (column, result) in enumerate(zip(columns, results)):
        if result is not column:
            frame.isetitem(position, _series(result, frame.index).to_numpy())
    return frame


def _series(entries: Any, index: Any) -> Any:
    """Make a Series entry by entry, as pandas strips an array of its units."""
    return sys.modules["pandas"].Series(objects(entries), index).infer_objects()


def _are_identical(results: Any, originals: Any) -> bool:
    return all(result is original for result, original in zip(results, originals))


def objects(items: Any) -> Array:
    """Put items in a vector, without unpacking those that are sequences."""
    return np.fromiter(items, dtype=object, count=len(items))


def labelled(value: Any) -> Any:
    """Turn other labelled containers into a frame, a Series or a dict."""
    if type(value) in (np.ndarray, float, list, dict):
        return value
    if is_instance(value, "xarray", "DataArray"):
        if not value.indexes:
            return value.data
        if value.ndim > 2:
            return [labelled(matrix) for matrix in value]
        if any(is_instance(value.data, *kind) for kind in _STRIPPED_BY_PANDAS):
            entries = np.fromiter(value.data.flat, dtype=object)
            value = value.copy(data=entries.reshape(value.shape))
        return value.to_pandas()
    if is_instance(value, "pyarrow", "RecordBatch"):
        return sys.modules["pyarrow"].table(value)
    if is_instance(value, "astropy.table", "Table"):
        return dict(value.columns)
    return value
