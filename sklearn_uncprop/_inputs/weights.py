"""Read the arguments that say which rows add up, and with what weights."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._containers import is_instance
from .._typing import Array
from .floats import as_floats
from .groupers import is_grouper
from .groups import Grouping, per_row
from .table import Table
from .units import in_one_unit


class Weights(NamedTuple):
    """Total g is the sum of a_i f_i over the rows i of group g."""

    groups: Array  # (N,)
    a: Array  # (N,)
    labels: Any  # (G,), or None for one group of all rows


def read_weights(by: Any, weights: Any, how: str, table: Table) -> Weights:
    n_rows = table.shape[0]
    if how not in ("mean", "sum"):
        raise ValueError(f"how must be 'mean' or 'sum'. Got {how!r}.")
    groups = np.zeros(n_rows, dtype=np.intp)
    labels = None
    if by is not None:
        grouping = Grouping.of(by, table, "by")
        groups = grouping.groups
        labels = _labels(grouping, by, table)
    a = np.ones(n_rows) if weights is None else _numbers(weights, table)
    if how == "mean":
        a = _normalised(a, groups, labels)
    return Weights(groups, a, labels)


def _labels(grouping: Grouping, by: Any, table: Table) -> Any:
    """Return a pandas index for a pandas table or argument, and for several keys."""
    keys = by if isinstance(by, list) else [by]
    is_from_pandas = is_instance(by, "pandas", "Series") or is_grouper(keys[0])
    if is_from_pandas or table.index is not None or len(grouping.keys) > 1:
        with suppress(ImportError):
            return grouping.as_index()
    return grouping.as_array()


def _normalised(a: Array, groups: Array, labels: Any) -> Array:
    """Scale the weights of each group to a sum of 1."""
    sums = np.bincount(groups, a)
    is_zero = np.abs(sums) <= 1e-12 * np.bincount(groups, abs(a))
    if is_zero.any():
        where = "" if labels is None else f" of group {labels[is_zero.argmax()]!s}"
        raise ValueError(
            f"The weights{where} sum to zero, so they have no mean. For a "
            "difference, pass how='sum'."
        )
    if (a < 0).any():
        row = np.argmax(a < 0)
        raise ValueError(f"The weight of row {row} is negative. That needs how='sum'.")
    return a / sums[groups]


def _numbers(weights: Any, table: Table) -> Array:
    bare, units = per_row(weights, table, "weights", is_name=isinstance(weights, str))
    a = as_floats(bare, "weights")
    if a.shape != table.shape[:1]:
        raise ValueError(
            f"weights takes one number for each of the {table.shape[0]} rows of "
            f"X_mean, but its shape is {a.shape}."
        )
    if units is not None:
        a = in_one_unit(a, units, "weights")
    if not np.isfinite(a).all():
        row = np.argmax(~np.isfinite(a))
        raise ValueError(
            f"The weight of row {row} is {a[row]}. "
            "To leave a row out, put 0 in weights."
        )
    return a
