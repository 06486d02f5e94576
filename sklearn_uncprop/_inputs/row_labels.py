"""Find the rows of ``X_mean`` that an argument's row labels stand for."""

import sys
from typing import Any

import numpy as np

from .._containers import is_instance, is_pandas
from .._errors import warn_user
from .._typing import Array
from .nesting import labelled
from .table import Table

_ROUNDING = 1e-3  # of the smallest step between two labels that are floats


def in_row_order(value: Any, table: Table, argument: str) -> Any:
    """Return an argument that goes by row as ``labelled`` does, in X_mean's order."""
    if runs_along(value, table, axis=1):
        raise _by_feature_error(argument)
    value = labelled(value)
    if not is_pandas(value) or _is_keyed_by_itself(value, table):
        return value
    order = row_order(value.index, table, argument)
    return value if order is None else value.iloc[order]


def row_order(index: Any, table: Table, argument: str) -> Array | None:
    """Find each row of X_mean in a pandas index, (N,); None means by position."""
    n_rows = table.shape[0]
    if len(index) != n_rows or n_rows == 1:  # a wrong shape, or one value for all rows
        return None
    if _names_features(index, table) and not names_rows(index, table):
        raise _by_feature_error(argument)
    if table.index is None:
        return None
    ours, theirs = _common_levels(table.index, index)
    if ours.equals(theirs) or _differ_by_rounding(ours, theirs):
        return None

    wanted, offered = _codes(ours, theirs)
    is_offered = np.isin(wanted, offered)
    has_same_name = ours.name is not None and ours.name == theirs.name
    if is_numbering(theirs) and not has_same_name:
        if is_offered.all() and not _is_stacked(ours):
            raise _ambiguity_error(argument)
        return None
    if is_offered.all() and theirs.is_unique:
        order = np.argsort(offered)
        return order[offered[order].searchsorted(wanted)]
    if is_offered.all():
        raise _ambiguity_error(argument)
    if is_numbering(ours) and not has_same_name:
        return None
    if is_offered.any():
        absent = ours[~is_offered].tolist()[0]
        raise ValueError(
            f"{argument} has some of the row labels of X_mean, but not {absent!r}. "
            "Take both from the same rows, or pass its to_numpy() to match rows by "
            "position."
        )
    warn_user(
        f"{argument} has none of the row labels of X_mean, so its rows are matched by "
        "position. Give both the same index, or pass its to_numpy() if that is meant."
    )
    return None


def is_numbering(index: Any) -> bool:
    """Tell 0, 1, 2, ..., which pandas gives to rows that have no labels."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def names_rows(index: Any, table: Table) -> bool:
    """Tell whether every label in a pandas index is that of a row of X_mean."""
    if table.index is None or is_numbering(index):
        return False
    ours, theirs = _codes(*_common_levels(table.index, index))
    return bool(np.isin(theirs, ours).all())


def runs_along(value: Any, table: Table, axis: int) -> bool:
    """Tell a DataArray along this axis of X_mean, whose length fits the other too."""
    if table.dims is None or not table.shape[0] == table.shape[1] > 1:
        return False
    return getattr(value, "dims", None) == (table.dims[axis],)


def rows_first(value: Any, table: Table) -> Any:
    """Order the dimensions of an xarray DataArray as X_mean has them."""
    if not is_instance(value, "xarray", "DataArray"):
        return value
    rows = table.dims[0] if table.dims else getattr(table.index, "name", None)
    if rows in value.dims:
        return value.transpose(rows, ...)
    if table.dims and table.dims[1] in value.dims:
        return value.transpose(..., table.dims[1])
    return value


def _names_features(index: Any, table: Table) -> bool:
    if len(index) != table.shape[1] or table.names is None:
        return False
    names = set(table.names)
    return all(isinstance(label, str) and label in names for label in index)


def _is_keyed_by_itself(value: Any, table: Table) -> bool:
    """Tell group labels from ``Index.to_series``, whose index names no rows."""
    if table.index is None or value.ndim > 1 or value.dtype != value.index.dtype:
        return False
    if value.index.is_unique or not value.index.equals(
        sys.modules["pandas"].Index(value)
    ):
        return False
    ours, theirs = _codes(table.index, value.index)
    return not np.isin(ours, theirs).all()


def _common_levels(ours: Any, theirs: Any) -> tuple[Any, Any]:
    """Put the levels that have the same name in the same place."""
    shared = [
        name
        for name in ours.names
        if name is not None and ours.names.count(name) == theirs.names.count(name) == 1
    ]
    if not shared or ours.names == theirs.names:
        return ours, theirs
    if ours.nlevels == theirs.nlevels:
        return _shared_first(ours, shared), _shared_first(theirs, shared)
    return _only(ours, shared), _only(theirs, shared)


def _shared_first(index: Any, shared: list[Any]) -> Any:
    first = [index.names.index(name) for name in shared]
    others = [level for level in range(index.nlevels) if level not in first]
    return index.reorder_levels(first + others)


def _only(index: Any, shared: list[Any]) -> Any:
    if index.nlevels == 1:
        return index
    others = list(range(len(shared), index.nlevels))
    return _shared_first(index, shared).droplevel(others)


def _differ_by_rounding(ours: Any, theirs: Any) -> bool:
    """Tell the same coordinates, of which one copy was stored with fewer digits."""
    if ours.nlevels != theirs.nlevels:
        return False
    for level in range(ours.nlevels):
        left = ours.get_level_values(level)
        right = theirs.get_level_values(level)
        if left.equals(right):
            continue
        if not left.dtype.kind == right.dtype.kind == "f":
            return False
        step = np.diff(np.unique(left)).min(initial=np.abs(left).max())
        if not np.allclose(left, right, rtol=0, atol=_ROUNDING * step):
            return False
    return True


def _codes(ours: Any, theirs: Any) -> tuple[Array, Array]:
    """Number the labels of both indexes, so that equal labels have equal numbers."""
    if ours.nlevels != theirs.nlevels:
        ours = ours.to_flat_index()
        theirs = theirs.to_flat_index()
    codes, _ = ours.append(theirs).factorize()
    return codes[: len(ours)], codes[len(ours) :]


def _is_stacked(index: Any) -> bool:
    """Tell numbered tables that were concatenated, or repeated row by row.

    Their labels recur as those of resampled rows do, but in a regular way.
    """
    if index.dtype.kind not in "iu":
        return False
    labels = np.asarray(index)
    count = labels.max() + 1
    if np.array_equal(labels, np.arange(count).repeat(len(labels) // count)):
        return True
    restarts = (labels[1:] == 0) & (labels[:-1] > 0)
    return bool(labels[0] == 0 and (restarts | (np.diff(labels) == 1)).all())


def _ambiguity_error(argument: str) -> ValueError:
    return ValueError(
        f"{argument} has the row labels of X_mean in another order, and they could be "
        "meant as labels or as positions. Give both the same index, or pass "
        f"{argument}.to_numpy() to match rows by position."
    )


def _by_feature_error(argument: str) -> ValueError:
    return ValueError(
        f"{argument} is labelled by feature where it needs one entry for each row. "
        "Label it with the rows of X_mean, or pass an array in their order."
    )
