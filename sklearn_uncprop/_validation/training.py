"""Read the arguments of ``ValidatedRegressor.fit``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.utils import assert_all_finite, check_consistent_length

from .._arguments import Arguments
from .._containers import column_labels, is_frame, take_columns
from .._decay import Decay
from .._effect import Effect
from .._inputs import Table, read_groups, read_row_sizes, read_times
from .._readers import feature_names
from .._typing import Array, Data
from .scatter import Arrangement


@dataclass(frozen=True)
class Training:
    X: Data  # as it was given
    features: Data  # the columns that the estimator gets
    target: Any  # y, as it was given
    y: Array  # (N, k)
    is_vector: bool  # whether y was one
    y_var: Array  # (N, k)
    uncertainty: Mapping[str, Any]  # the arguments of predict_moments that were given
    params: Mapping[str, Any]  # for the estimator's fit
    arrangement: Arrangement
    is_in_seconds: bool  # whether ``along`` holds times


def read_training(
    validated: Any,
    X: Data,
    y: Any,
    y_std: Any,
    uncertainty: Mapping[str, Any],
    params: Mapping[str, Any],
) -> Training:
    values = _reference_values(y)
    X = as_rows(X)
    check_consistent_length(X, values)
    is_vector = values.ndim == 1
    values = values[:, None] if is_vector else values
    uncertainty = {name: x for name, x in uncertainty.items() if x is not None}
    if "effects" in uncertainty:  # they are read once for each fold
        uncertainty["effects"] = Arguments.among({"X_mean": X, **uncertainty}).effects

    groups = None
    times = None
    is_in_seconds = False
    y_var = np.zeros(values.shape)
    if validated.groups is not None:
        groups, _ = read_groups(
            _name(validated.groups, "groups"), Table.of(X), "groups"
        )
    if validated.along is not None:
        times, is_in_seconds = read_times(_name(validated.along, "along"), Table.of(X))
    if y_std is not None:
        y_var = read_row_sizes(y_std, Table.of(X), values.shape[1], "y_std") ** 2

    sizes = [size for name, size in uncertainty.items() if name != "dist"]
    labels = set(_names_in([validated.groups, validated.along, y_std, sizes]))
    return Training(
        X=X,
        features=_features(X, validated.estimator, labels),
        target=y if hasattr(y, "shape") else np.asarray(y),
        y=values,
        is_vector=is_vector,
        y_var=y_var,
        uncertainty=uncertainty,
        params=params,
        arrangement=Arrangement(groups, times),
        is_in_seconds=is_in_seconds,
    )


def _reference_values(y: Any) -> Array:
    if y is None:
        raise ValueError(
            "ValidatedRegressor requires y to be passed, but the target y is None."
        )
    values = np.asarray(y)
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported. Give y as two real columns.")
    if values.ndim not in (1, 2):
        raise ValueError(f"y must be a vector or a table. Its shape is {values.shape}.")
    values = values.astype(np.float64)
    assert_all_finite(values, input_name="y")
    return values


def as_rows(X: Data) -> Data:
    """Return a table whose rows can be selected."""
    if is_frame(X):
        return X
    return X.tocsr() if hasattr(X, "tocsr") else np.asarray(X)


def only_features(X: Data, names: Any) -> Data:
    """Leave out the other columns of a frame that has all of these."""
    labels = column_labels(X) if is_frame(X) else None
    if names is None or labels is None or not set(names) < set(labels):
        return X
    return take_columns(X, [labels.index(name) for name in names])


def _name(value: Any, argument: str) -> str:
    if not isinstance(value, str):
        raise ValueError(
            f"{argument} must be the name of a column or an index level, so that it is "
            f"found in new tables too. Got a {type(value).__name__}."
        )
    return value


def _features(X: Data, estimator: Any, labels: set[str]) -> Data:
    """A column that describes the rows is no feature, unless the estimator names it."""
    if not is_frame(X):
        return X
    if (fitted_names := feature_names(estimator)) is not None and is_frozen(estimator):
        return only_features(X, fitted_names)
    wanted = set(_names_in(list(estimator.get_params().values())))
    kept = [name for name in column_labels(X) or () if name not in labels - wanted]
    if not kept:
        raise ValueError(
            f"X has no column besides {sorted(labels)}, which describe its rows. To "
            "use one as a feature too, give the table a copy of it, or an index level."
        )
    return only_features(X, kept)


def is_frozen(estimator: Any) -> bool:
    return isinstance(estimator, FrozenEstimator)


def _names_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _names_in(list(value.values()))
    elif isinstance(value, Effect):
        yield from _names_in([value._sizes, value.sensitivity, value.shared])
    elif isinstance(value, Decay):
        yield from _names_in([value.along, value.within])
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _names_in(each)
