"""Read labels that put the rows of ``X_mean`` in groups."""

import sys
from collections.abc import Callable, Hashable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._containers import is_instance, is_series
from .._typing import Array
from .columns import is_column, named_column
from .floats import as_floats, with_numpy_mask
from .groupers import grouped_column, is_grouper, time_bins
from .nesting import objects
from .quantities import split_units
from .row_labels import in_row_order
from .table import Table
from .units import in_one_unit


@dataclass(frozen=True)
class Key:
    """One thing to group by."""

    codes: Array  # positions among the labels, for each row or each group
    labels: Any  # the distinct ones, sorted
    name: Hashable


@dataclass(frozen=True)
class Grouping:
    groups: Array  # (N,)
    keys: list[Key]  # with codes for each group, (G,)

    @classmethod
    def of(cls, by: Any, table: Table, argument: str) -> "Grouping":
        listed = by if _lists_keys(by, table, argument) else [by]
        keys = [_read_key(each, table, argument) for each in listed]
        groups = keys[0].codes
        for key in keys[1:]:
            pairs = groups * len(key.labels) + key.codes
            _, groups = np.unique(pairs, return_inverse=True)
        member = np.empty(groups.max() + 1, dtype=np.intp)  # any row of each group
        member[groups] = np.arange(len(groups))
        return cls(groups, [Key(k.codes[member], k.labels, k.name) for k in keys])

    def as_array(self) -> Array:
        """Return the groups' labels, (G,), which for several keys are tuples."""
        if len(self.keys) == 1:
            return np.asarray(self.keys[0].labels)
        return objects(list(zip(*(key.labels[key.codes] for key in self.keys))))

    def as_index(self) -> Any:
        """Return them as a pandas index, with a level for each key."""
        import pandas as pd

        levels = [
            pd.Index(k.labels, name=k.name, tupleize_cols=False) for k in self.keys
        ]
        if len(levels) == 1:
            return levels[0]
        return pd.MultiIndex.from_arrays(
            [level[key.codes] for level, key in zip(levels, self.keys)]
        )


def read_groups(labels: Any, table: Table, argument: str) -> tuple[Array, Array]:
    """Return each row's group, (N,), as a position among the sorted distinct labels.

    ``labels`` has one for each row. Or it is the name of a column or an index level of
    ``X_mean``, a pandas Grouper, or a list of those. The categories of pandas, and a
    polars Enum, sort in the order that they were declared in.
    """
    grouping = Grouping.of(labels, table, argument)
    return grouping.groups, grouping.as_array()


def per_row(
    value: Any, table: Table, argument: str, *, is_name: bool
) -> tuple[Any, Array | None]:
    """Return an argument in the order of X_mean's rows, and apart from it its units.

    A name is that of any column or index level, which comes back in its own container.
    """
    if is_name:
        return named_column(value, table, argument)
    return split_units(in_row_order(value, table, argument), argument)


def _lists_keys(by: Any, table: Table, argument: str) -> bool:
    """Tell a list of names and Groupers from a list of the rows' labels."""
    if not isinstance(by, list):
        return False
    if not all(isinstance(each, str) or is_grouper(each) for each in by):
        return False
    if any(map(is_grouper, by)):
        return True
    if len(by) != table.shape[0]:
        return any(is_column(each, table) for each in by)
    if all(is_column(each, table) for each in by) and len(set(by)) == len(by):
        raise ValueError(
            f"{argument} is {by}, which may name columns of X_mean, or label its "
            f"{len(by)} rows. For labels, pass np.array({by}). For columns, pass "
            "their values, as in list(zip(first, second))."
        )
    return False


def _read_key(by: Any, table: Table, argument: str) -> Key:
    if not is_grouper(by):
        return _read_labels(by, table, argument)
    key = _read_labels(grouped_column(by, table, argument), table, argument)
    name = key.name if by.key is None else by.key
    if by.freq is None:
        return Key(key.codes, key.labels, name)
    bins, labels = time_bins(by, key.labels, argument)
    return Key(bins[key.codes], labels, name)


def _read_labels(by: Any, table: Table, argument: str) -> Key:
    n_rows = table.shape[0]
    form = f"{argument} takes one label for each of the {n_rows} rows of X_mean"
    # A bare number is not taken as a position: 0 and 1 may be meant as False and True.
    is_name = isinstance(by, str) or is_column(by, table)
    labels, units = per_row(by, table, argument, is_name=is_name)
    if not hasattr(labels, "__len__") or isinstance(labels, Mapping | Set):
        got = type(labels).__name__ if hasattr(labels, "__len__") else repr(labels)
        raise ValueError(f"{form}, or the name of one of its columns. Got {got}.")
    shape = labels.shape if hasattr(labels, "shape") else (len(labels),)
    if shape != (n_rows,):
        raise ValueError(
            f"{form}, but its shape is {shape}. To group by two keys, give "
            "list(zip(first, second)), or a list of names of its columns."
        )
    if units is not None and units.ndim == 1 and len(set(units) - {None}) > 1:
        labels = in_one_unit(as_floats(labels, argument), units, argument)

    try:
        codes, distinct = _numbered(labels)
    except TypeError as error:
        raise ValueError(
            f"{argument} has labels that cannot be sorted ({error}). Use labels of one "
            "kind: numbers, text or dates."
        ) from error
    if (codes < 0).any():
        row = np.argmax(codes < 0)
        where = f" in {by!r}" if is_name else ""
        raise ValueError(
            f"{argument} has no label for row {row}{where}. Drop such rows, or label "
            "them; a row that belongs with no other needs a label of its own."
        )
    return Key(
        codes, distinct, by if isinstance(by, str) else getattr(by, "name", None)
    )


def _numbered(labels: Any) -> tuple[Array, Any]:
    """Return the codes, negative where a label is missing, and the distinct labels."""
    if hasattr(labels, "factorize"):  # pandas
        codes, distinct = sys.modules["pandas"].factorize(labels, sort=True)
        has_zone = getattr(distinct, "tz", None) is not None  # NumPy would box each
        return codes.astype(np.intp), distinct if has_zone else np.asarray(distinct)
    if is_instance(labels, "pyarrow", "Array"):
        labels = sys.modules["pyarrow"].chunked_array([labels])
    if is_series(labels):
        return _numbered_series(nw.from_native(labels, series_only=True))
    labels = with_numpy_mask(labels)
    # Not asarray on a list, which turns NaN beside text into "nan".
    values = np.asarray(labels) if hasattr(labels, "dtype") else objects(labels)
    codes, distinct = _numbered_array(values)
    if isinstance(labels, np.ma.MaskedArray):
        codes = np.where(np.ma.getmaskarray(labels), -1, codes)
    return codes, distinct


def _numbered_series(series: Any) -> tuple[Array, Array]:
    if isinstance(series.dtype, nw.Datetime) and series.dtype.time_zone:
        codes, distinct = _numbered_in_zone(series)
    elif isinstance(series.dtype, nw.Enum):
        declared_place = list(series.dtype.categories).index
        codes, distinct = _numbered_array(series.to_numpy(), declared_place)
    else:
        codes, distinct = _numbered_array(series.to_numpy())
    return np.where(series.is_null().to_numpy(), -1, codes), distinct


def _numbered_array(
    values: Array, key: Callable[[Any], int] | None = None
) -> tuple[Array, Array]:
    if values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return np.where(values != values, -1, codes), distinct
    present = sorted((x for x in set(values) if not _is_missing(x)), key=key)
    code = {label: i for i, label in enumerate(present)}
    codes = np.array([code.get(label, -1) for label in values], dtype=np.intp)
    is_plain = len(set(map(type, present))) == 1 and np.isscalar(present[0])
    return codes, np.array(present) if is_plain else objects(present)


def _numbered_in_zone(times: Any) -> tuple[Array, Array]:
    """Number the instants, and label them in their time zone, which NumPy drops."""
    _, first, codes = np.unique(
        times.to_numpy(), return_index=True, return_inverse=True
    )
    return codes, objects(times[first].to_list())


def _is_missing(label: Any) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_missing, label))
    if np.ma.is_masked(with_numpy_mask(label)):
        return True
    return label is None or type(label).__name__ == "NAType" or bool(label != label)
