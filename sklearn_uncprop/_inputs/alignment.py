"""Line up an argument with the rows and features of ``X_mean``."""

import difflib
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from .._containers import column_labels, is_frame, library, to_floats
from .._typing import Array
from .table import Table


def as_floats(value: Any, argument: str) -> Array:
    try:
        return to_floats(value)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{argument} must be a rectangular array of real numbers ({error})."
        ) from error


def positions(
    labels: Sequence[Hashable], table: Table, argument: str, *, strict: bool = False
) -> list[int] | None:
    """Find the labelled features; None means that the labels are to be ignored.

    Unless ``strict``, labels none of which is a feature name are ignored.
    """
    names = range(table.shape[1]) if table.names is None else table.names
    lookup: dict[Hashable, int] = {name: i for i, name in enumerate(names)}
    if not strict and not any(label in lookup for label in labels):
        return None
    if len(lookup) < len(names) or len(set(labels)) < len(labels):
        raise ValueError(
            f"{argument} cannot be aligned by name, because a label is repeated in it "
            "or in X_mean. Make the labels unique, or pass an array."
        )
    for label in labels:
        if label not in lookup:
            raise _unknown_label(label, table, argument)
    return [lookup[label] for label in labels]


def _unknown_label(label: Hashable, table: Table, argument: str) -> ValueError:
    if table.names is None:
        remedy = (
            "X_mean has no feature names: pass it as a DataFrame, or use positions "
            f"from 0 to {table.shape[1] - 1}."
        )
    else:
        close = difflib.get_close_matches(str(label), map(str, table.names), n=1)
        remedy = f"Did you mean {close[0]!r}? " if close else ""
        remedy += f"The features are {table.names[:20]}"
        remedy += " and more." if len(table.names) > 20 else "."
    kind = "position" if isinstance(label, Integral) else "feature"
    return ValueError(f"{argument} names an unknown {kind}, {label!r}. {remedy}")


def by_feature(value: Any, table: Table, argument: str) -> dict[int, Any] | None:
    """Split a dict, Series or DataFrame by feature; None if it is not by name."""
    if isinstance(value, Mapping):
        labels, strict = list(value), True
    elif library(value) == "pandas" and not is_frame(value):
        labels, strict = list(value.index), False
    elif is_frame(value):
        labels, strict = column_labels(value) or [], False
    else:
        return None
    found = positions(labels, table, argument, strict=strict)
    if found is None:
        return None
    return {column: value[label] for column, label in zip(found, labels)}


def _in_row_order(value: Any, table: Table, argument: str) -> Any:
    """Reorder pandas rows that carry the labels of ``X_mean`` in another order."""
    if table.index is None or library(value) != "pandas":
        return value
    ours, theirs = table.index, value.index
    if len(ours) != len(theirs) or ours.equals(theirs):
        return value
    if not (ours.isin(theirs).all() and theirs.isin(ours).all()):
        return value
    if not theirs.is_unique or list(theirs) == list(range(len(theirs))):
        raise ValueError(
            f"{argument} has the row labels of X_mean in another order, and they "
            "could be meant as labels or as positions. Give both the same index, or "
            f"pass {argument}.to_numpy() to match rows by position."
        )
    return value.loc[ours]


def per_entry(value: Any, table: Table, argument: str) -> tuple[Array, Array]:
    """Return values, (1, m) or (N, m), and which features were given, (m,)."""
    n_rows, n_features = table.shape
    if is_frame(value):
        value = _in_row_order(value, table, argument)
    named = by_feature(value, table, argument)
    if named is None:
        values = as_floats(value, argument)
        if values.shape not in ((), (n_features,), (1, n_features), table.shape):
            raise ValueError(
                f"{argument} has shape {values.shape}. Pass a scalar, one value per "
                f"feature ({n_features},), one per entry ({n_rows}, {n_features}), or "
                "a dict by feature name. One value per row goes in a column, repeated "
                "for each feature it applies to."
            )
        rows = len(values) if values.ndim == 2 else 1
        return np.broadcast_to(values, (rows, n_features)), np.ones(n_features, bool)

    columns = {}
    for column, entry in named.items():
        columns[column] = as_floats(_in_row_order(entry, table, argument), argument)
        if columns[column].shape not in ((), (1,), (n_rows,)):
            raise ValueError(
                f"{argument} for {table.feature(column)} has shape "
                f"{columns[column].shape}. Pass a scalar or one value per row, "
                f"({n_rows},)."
            )
    values = np.zeros((max((c.size for c in columns.values()), default=1), n_features))
    given = np.zeros(n_features, dtype=bool)
    for column, entry in columns.items():
        values[:, column], given[column] = entry, True
    return values, given


def covariance_matrices(X_cov: Any, table: Table) -> Array:
    """Return ``X_cov`` in the order of the features, as (1, m, m) or (N, m, m)."""
    n_rows, n_features = table.shape
    if isinstance(X_cov, Mapping):
        raise ValueError(
            "X_cov takes matrices, not a dict. For independent features, pass their "
            "standard deviations (the square roots of the variances) as X_std."
        )
    if is_frame(X_cov):
        cov = _labelled_matrix(X_cov, table)
    elif isinstance(X_cov, list | tuple) and any(map(is_frame, X_cov)):
        cov = as_floats([_labelled_matrix(c, table) for c in X_cov], "X_cov")
    else:
        cov = as_floats(X_cov, "X_cov")

    square = (n_features, n_features)
    if cov.shape in (square, (1, *square), (n_rows, *square)):
        return cov.reshape(-1, *square)
    hint = ""
    if cov.shape in ((), (n_features,), (1, n_features), table.shape):
        hint = (
            " If these are variances of independent features, pass their square "
            "roots as X_std."
        )
    raise ValueError(
        f"X_cov has shape {cov.shape}, but must be {square} for all rows or "
        f"{(n_rows, *square)} for one matrix per row.{hint}"
    )


def _labelled_matrix(frame: Any, table: Table) -> Array:
    values = as_floats(frame, "X_cov")
    if not is_frame(frame) or values.shape[0] != values.shape[1]:
        return values
    labels = list(frame.columns)
    row_labels = list(frame.index) if library(frame) == "pandas" else labels
    columns = positions(labels, table, "X_cov")
    rows = positions(row_labels, table, "X_cov")
    if columns is None and rows is None:
        return values
    rows, columns = rows or columns or [], columns or rows or []
    if set(rows) != set(columns):
        raise ValueError(
            f"X_cov has rows {row_labels} but columns {labels}. Label both with the "
            "same features."
        )
    matrix = np.zeros((table.shape[1],) * 2)
    matrix[np.ix_(rows, columns)] = values
    return matrix
