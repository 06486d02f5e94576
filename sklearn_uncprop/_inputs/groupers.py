"""Read a ``pandas.Grouper``: what it groups by, and its bins of time."""

import sys
from copy import copy
from typing import Any

import numpy as np

from .._containers import is_instance
from .._typing import Array
from .columns import named_column
from .table import Table


def is_grouper(value: Any) -> bool:
    return is_instance(value, "pandas", "Grouper")


def grouped_column(grouper: Any, table: Table, argument: str) -> Any:
    """Return the column or index level that it names; by default the index."""
    if grouper.key is not None and grouper.level is not None:
        raise ValueError(f"The Grouper in {argument} has a key and a level. Give one.")
    if grouper.key is not None:
        column, _ = named_column(grouper.key, table, argument)
        return column
    index = table.index
    if index is None or (grouper.level is None and index.nlevels > 1):
        raise ValueError(
            f"The Grouper in {argument} does not say which column it is for. Name it, "
            "as in pd.Grouper(key='time', freq='D')."
        )
    try:
        return index.get_level_values(0 if grouper.level is None else grouper.level)
    except (LookupError, ValueError) as error:
        raise ValueError(
            f"The Grouper in {argument} has level={grouper.level!r}, but the index "
            f"levels of X_mean are {list(index.names)}. For a column, give key."
        ) from error


def time_bins(grouper: Any, times: Any, argument: str) -> tuple[Array, Any]:
    """Return the bin of each of these ascending times, and the labels of those bins.

    Bins that hold no time are left out.
    """
    pandas = sys.modules["pandas"]
    on_index = copy(grouper)
    on_index.key = None
    on_index.level = None
    index = pandas.Index(times)
    if index.dtype.kind not in "mM":
        raise ValueError(
            f"The Grouper in {argument} has a freq, so it needs times, but its column "
            f"holds {index.inferred_type} values. Convert it with pd.to_datetime, or "
            "for periods with to_timestamp."
        )
    sizes = pandas.Series(0, index).groupby(on_index).size()
    sizes = sizes[sizes.to_numpy() > 0]
    return np.repeat(np.arange(len(sizes)), sizes.to_numpy()), sizes.index
