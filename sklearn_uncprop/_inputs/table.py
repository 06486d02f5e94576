"""``X_mean``, with the names of its rows and features."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import (
    column_labels,
    has_short_floats,
    is_frame,
    is_instance,
    is_pandas,
    take_columns,
    to_floats,
)
from .._errors import warn_user
from .._typing import Array, Data
from .floats import masked_as_nan, with_numpy_mask
from .ignored_columns import ColumnProbe
from .nesting import labelled
from .quantities import split_units
from .uncertain_numbers import UncertainNumbers
from .units import Unit


def feature_label(names: Sequence[Hashable] | None, column: int) -> str:
    """Name a feature, for a message."""
    return f"feature {column}" if names is None else f"feature {names[column]!r}"


@dataclass(frozen=True)
class Table:
    data: Data  # (N, m), as predict takes it
    names: list[Hashable] | None
    index: Any  # a pandas index, or None
    units: tuple[Unit | None, ...] | None = None  # (m,), if any feature has one
    dims: tuple[Hashable, ...] | None = None  # of an xarray DataArray
    probe: ColumnProbe | None = None  # asks the model which columns it ignores
    carried: UncertainNumbers | None = None  # if its entries carry their uncertainty
    whole: "Table | None" = None  # X_mean as it was given, if this differs from it

    @classmethod
    def of(cls, X_mean: Data, fitted_names: Sequence[str] | None = None) -> "Table":
        X_mean, units = split_units(X_mean, "X_mean")
        dims = X_mean.dims if is_instance(X_mean, "xarray", "DataArray") else None
        X_mean = _named_like(X_mean, fitted_names)
        data = _as_table(X_mean)
        if len(data.shape) != 2 or 0 in data.shape:
            raise ValueError(
                "X_mean must be a table of shape (n_rows, n_features), as for "
                f"predict, but its shape is {data.shape}. For a single row, pass "
                "[[x1, x2, ...]] or a one-row DataFrame."
            )
        names = column_labels(data)
        index = data.index if is_pandas(data) else None
        if names is None and fitted_names is not None:
            names = list(fitted_names) if len(fitted_names) == data.shape[1] else None
        if is_instance(X_mean, "xarray", "DataArray"):
            index = X_mean.indexes.get(X_mean.dims[0])
            labels = X_mean.indexes.get(X_mean.dims[1])
            if names is None and labels is not None:
                names = labels.tolist()
        if units is None:
            return cls(data, names, index, dims=dims)
        return cls(data, names, index, _per_feature(units, data.shape[1], names), dims)

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape

    @property
    def as_given(self) -> "Table":
        """The table in which a column is looked up by its name."""
        return self.whole or self

    def only(self, columns: list[int]) -> "Table":
        """Return the table of these features. The other columns can still be named."""
        assert self.names is not None
        units = None if self.units is None else tuple(self.units[c] for c in columns)
        return replace(
            self,
            data=take_columns(self.data, columns),
            names=[self.names[column] for column in columns],
            units=units,
            whole=self.as_given,
        )

    @property
    def has_same_positions(self) -> bool:
        """Tell whether each feature stands where it does in X_mean."""
        given = self.as_given.names
        return given is None or given[: self.shape[1]] == self.names

    def warn_if_reordered(self, argument: str) -> None:
        """Warn, for an argument that is read by position, if there are two orders."""
        if self.whole is None or self.names is None:
            return
        features = set(self.names)
        if [name for name in self.whole.names or () if name in features] != self.names:
            warn_user(
                f"{argument} has no labels, and X_mean has the features in another "
                f"order than the model. It is read in the model's: {self.names[:20]}. "
                "Label it with the feature names."
            )

    def feature(self, column: int) -> str:
        return feature_label(self.names, column)

    def entry(self, row: int, column: int, per_row: bool = True) -> str:
        """Name an entry, for a message."""
        return f"row {row}, {self.feature(column)}" if per_row else self.feature(column)

    def numbers(self, columns: Array) -> Array:
        """Return these columns as floats, (N, len(columns))."""
        try:
            if len(columns) == self.shape[1]:
                return to_floats(self.data)
            return to_floats(take_columns(self.data, columns))
        except (TypeError, ValueError):
            if len(columns) > 1:  # find the culprit
                return np.hstack([self.numbers(c) for c in columns[:, None]])
        raise ValueError(
            f"Uncertainty was given for {self.feature(columns[0])}, which holds text "
            "or other values that are not real numbers. Give it none: name only the "
            "measured features, as in X_std={'temp': 0.1}."
        )


def _named_like(X: Data, fitted_names: Sequence[str] | None) -> Data:
    """Show the model the labels that it knows, so that it checks their order."""
    if is_instance(X, "xarray", "DataArray"):
        labels = X.indexes.get(X.dims[1], ()) if X.ndim == 2 else ()
        is_known = fitted_names is not None and set(labels) >= set(fitted_names)
        return labelled(X) if is_known else X
    return labelled(X) if is_instance(X, "pyarrow", "RecordBatch") else X


def _per_feature(
    units: Array, n_features: int, names: Sequence[Hashable] | None
) -> tuple[Unit | None, ...]:
    units = np.broadcast_to(units, (*units.shape[:1], n_features))
    per_feature = []
    for column, entries in enumerate(units.T):
        distinct = set(np.ravel(entries)) - {None}
        if len(distinct) > 1:
            raise ValueError(
                f"X_mean has {feature_label(names, column)} in several units, "
                f"{sorted(unit.text for unit in distinct)}. Convert it to the one "
                "that the model was fitted in."
            )
        per_feature.append(distinct.pop() if distinct else None)
    return tuple(per_feature)


def _as_table(X: Data) -> Data:
    """Return a frame, a CSR matrix or a plain array, with short floats as they are."""
    if is_frame(X):
        return X
    if sparse.issparse(X):
        X = X.tocsr()
        return X if has_short_floats(X) else X.astype(np.float64, copy=False)
    if is_instance(X, "xarray", "DataArray"):
        X = X.data
    X = masked_as_nan(X) if isinstance(X, list | tuple) else with_numpy_mask(X)
    if isinstance(X, np.ma.MaskedArray):
        return to_floats(X).astype(X.dtype if has_short_floats(X) else np.float64)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        return np.asarray(X, dtype=object)  # keep the numbers beside text as numbers
    return array.astype(np.float64, copy=False) if array.dtype == "g" else array
