"""From the argument ``shared`` to a relation between rows."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._containers import is_pandas
from .._decay import Decay
from .._typing import Array
from .decaying import InSpace, InTime
from .floats import as_floats
from .groups import read_groups
from .places import read_places
from .relations import (
    ALL_ROWS,
    INDEPENDENT,
    ByLabel,
    GivenMatrix,
    RowRelation,
    require_few_rows,
)
from .row_labels import in_row_order
from .table import Table

_ROUNDING = 1e-8  # in a correlation
_FASTEST = 1e300  # a rate, which must stay finite when it is raised


def read_relation(shared: Any, table: Table) -> RowRelation:
    if isinstance(shared, bool | np.bool_):
        return ALL_ROWS if shared else INDEPENDENT
    if isinstance(shared, Decay):
        return _decaying(shared, table)
    if _is_matrix(shared):
        return GivenMatrix(_correlation_matrix(shared, table))
    if _is_by_feature(shared, table):
        raise ValueError(
            "shared says which rows have the same error, not which features. Make one "
            "Effect for the shared features, and one for the others. If these are "
            "labels of rows, write them as 0, 1, ..."
        )
    labels, _ = read_groups(shared, table, "shared")
    return ByLabel(labels) if labels.any() else ALL_ROWS


def _decaying(decay: Decay, table: Table) -> RowRelation:
    places, length = read_places(decay.along, decay.length, table)
    labels = []
    if decay.within is not None:
        labels.append(read_groups(decay.within, table, "within")[0])
    kind = InTime if places.shape[1] == 1 else InSpace
    return kind(places, min(1 / length, _FASTEST), tuple(labels))


def _is_matrix(shared: Any) -> bool:
    """A list of tuples is not: those are labels with several parts."""
    if isinstance(shared, list | tuple):
        return len(shared) > 0 and isinstance(shared[0], list | np.ndarray)
    return len(getattr(shared, "shape", ())) == 2


def _is_by_feature(shared: Any, table: Table) -> bool:
    """With as many rows as entries, these would pass for labels of rows."""
    if isinstance(shared, np.ndarray) and shared.shape == table.shape[1:]:
        shared = shared.tolist()
    if (
        not isinstance(shared, list | tuple | dict)
        or not 0 < len(shared) <= table.shape[1]
    ):
        return False
    if all(isinstance(each, bool | np.bool_) for each in shared):
        return len(shared) == table.shape[1]
    return all(isinstance(each, str) and each in (table.names or ()) for each in shared)


def _correlation_matrix(shared: Any, table: Table) -> Array:
    n_rows = table.shape[0]
    shape = np.shape(shared)
    if shape != (n_rows, n_rows):
        raise ValueError(
            f"shared takes one label for each of the {n_rows} rows of X_mean, or their "
            f"correlation matrix, but its shape is {shape}. To group by two keys, give "
            "list(zip(first, second))."
        )
    require_few_rows(n_rows)
    if is_pandas(shared):
        shared = _in_row_order_twice(shared, table)
    elif sparse.issparse(shared):
        shared = shared.toarray()
    matrix = as_floats(shared, "shared")
    if fault := _fault_in(matrix):
        raise ValueError(
            f"shared is no correlation matrix: {fault}. Give the correlations between "
            "the rows' errors here, and their sizes in std."
        )
    return (matrix + matrix.T) / 2


def _in_row_order_twice(frame: Any, table: Table) -> Any:
    frame = in_row_order(frame, table, "shared")
    return in_row_order(frame.T, table, "shared").T


def _fault_in(matrix: Array) -> str | None:
    tests = [
        (~(np.abs(matrix) <= 1 + _ROUNDING), "which is not between −1 and 1"),
        (np.diag(np.abs(matrix.diagonal() - 1) > _ROUNDING), "on the diagonal, not 1"),
        (np.abs(matrix - matrix.T) > _ROUNDING, "unlike its mirror image"),
    ]
    for is_wrong, why in tests:
        if is_wrong.any():
            i, j = np.unravel_index(is_wrong.argmax(), matrix.shape)
            return f"entry ({i}, {j}) is {matrix[i, j]:g}, {why}"
    lifted = matrix + _ROUNDING * len(matrix) * np.eye(len(matrix))
    if linalg.lapack.dpotrf(lifted, overwrite_a=True)[1]:
        return "it is not positive semi-definite, so some total has a negative variance"
    return None
