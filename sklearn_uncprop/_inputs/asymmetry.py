"""From the sizes ``minus`` and ``plus`` to a cause."""

from typing import Any

import numpy as np

from .._marginals import NORMAL, Marginal, TwoSlopes, two_slope_std
from .._typing import Array
from .alignment import per_entry
from .cause import Cause, for_effect
from .spreads import uncertain_columns
from .table import Table


def read_asymmetric(table: Table, name: str, minus: Any, plus: Any) -> Cause:
    """Read a size below and above the median, for each entry."""
    below, has_minus = per_entry(minus, table, for_effect("minus", name))
    above, has_plus = per_entry(plus, table, for_effect("plus", name))
    if (has_minus != has_plus).any():
        column = int(np.argmax(has_minus != has_plus))
        raise ValueError(
            f"Only one of minus and plus is given for {table.feature(column)}. Give "
            "both; one of them may be 0."
        )
    sides = _checked(abs(below), table, "minus"), _checked(above, table, "plus")
    below, above = np.broadcast_arrays(*sides)
    columns = np.flatnonzero((below + above).any(axis=0))
    below = below[:, columns]
    above = above[:, columns]
    marginals = tuple(map(law_of, below.T, above.T))
    return Cause(name, columns, two_slope_std(below, above), marginals)


def law_of(minus: Array, plus: Array) -> Marginal:
    return NORMAL if np.array_equal(minus, plus) else TwoSlopes(minus, plus)


def _checked(sizes: Array, table: Table, argument: str) -> Array:
    """Return them, (N or 1, m), with 0 where a mean is missing."""
    uncertain = uncertain_columns(sizes, table, argument)
    checked = np.zeros((len(uncertain.values), table.shape[1]))
    checked[:, uncertain.columns] = uncertain.values
    return checked
