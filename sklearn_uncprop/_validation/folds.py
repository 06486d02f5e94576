"""Predict each row with a model that has not seen it."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, check_cv

from .._containers import as_columns, is_pandas, take_rows
from .._parallel import Runner
from .._typing import Array
from .scatter import Arrangement
from .stated import Propagated, joined, propagated
from .training import Training


@dataclass(frozen=True)
class HeldOut:
    rows: Array  # (n,), ascending
    predictions: Array  # (n, k)
    errors: Propagated


def predicted_by(model: Any, training: Training, rows: Array) -> HeldOut:
    features = training.features
    if len(rows) < features.shape[0]:
        features = take_rows(features, rows)
    predictions = as_columns(model.predict(features))
    k = training.y.shape[1]
    if predictions.shape != (len(rows), k):
        raise ValueError(
            f"y has {k} columns, but the estimator predicts {predictions.shape[1]}."
        )
    errors = propagated(model, training.X, training.uncertainty, rows, k)
    return HeldOut(rows, predictions, errors)


def cross_validated(
    estimator: Any, training: Training, cv: Any, n_jobs: int | None
) -> HeldOut:
    folds = _folds(cv, training)
    rows = np.concatenate([test for _, test in folds])
    if len(np.unique(rows)) < len(rows):
        raise ValueError(
            "cv holds out some rows more than once, which would count their residuals "
            "twice. Use folds that do not overlap, such as cv=5."
        )
    results = Runner(n_jobs).run(
        lambda x: partial(_held_out, estimator, training, *x), folds
    )
    parts = list(results)
    order = np.argsort(rows)
    predictions = np.concatenate([part.predictions for part in parts])
    errors = joined([part.errors for part in parts], order)
    return HeldOut(rows[order], predictions[order], errors)


def _held_out(estimator: Any, training: Training, train: Array, test: Array) -> HeldOut:
    n_rows = len(training.y)
    model = clone(estimator).fit(
        take_rows(training.features, train),
        _rows_of(training.target, train, n_rows),
        **{name: _rows_of(x, train, n_rows) for name, x in training.params.items()},
    )
    return predicted_by(model, training, test)


def _rows_of(value: Any, rows: Array, n_rows: int) -> Any:
    """Select from a parameter if it goes by row."""
    if is_pandas(value):
        return value.iloc[rows] if len(value) == n_rows else value
    if isinstance(value, list | tuple) and len(value) == n_rows:
        return [value[row] for row in rows]
    return value[rows] if getattr(value, "shape", ())[:1] == (n_rows,) else value


def _folds(cv: Any, training: Training) -> list[tuple[Array, Array]]:
    arrangement = training.arrangement
    groups = arrangement.groups
    if isinstance(cv, Integral) or cv is None:
        n_folds = check_cv(cv).get_n_splits()
        if groups is not None:
            _require(n_folds, groups.max() + 1, "groups")
            cv = GroupKFold(n_folds)
        elif arrangement.times is not None:
            groups = _stretches_of_time(arrangement, n_folds)
            cv = GroupKFold(n_folds)
        else:
            _require(n_folds, len(training.y), "samples")
    extra = {"groups": groups} if groups is not None and _takes_groups(cv) else {}
    splits = check_cv(cv).split(training.features, training.target, **extra)
    folds = [(np.asarray(train), np.sort(test)) for train, test in splits]
    if arrangement.groups is not None:
        for train, test in folds:
            if np.isin(arrangement.groups[test], arrangement.groups[train]).any():
                raise ValueError(
                    "cv trains on rows of the groups that it holds out, which hides "
                    "what a group shares. Give cv as a number, or use GroupKFold."
                )
    return folds


def _takes_groups(cv: Any) -> bool:
    if not hasattr(cv, "get_metadata_routing"):
        return True
    return bool(cv.get_metadata_routing().consumes("split", ["groups"]))


def _stretches_of_time(arrangement: Arrangement, n_folds: int) -> Array:
    assert arrangement.times is not None
    distinct, ranks = np.unique(arrangement.times, return_inverse=True)
    _require(n_folds, len(distinct), "times")
    return ranks * n_folds // len(distinct)


def _require(n_folds: int, count: int, what: str) -> None:
    if count < n_folds:
        raise ValueError(
            f"cv={n_folds} needs at least as many {what}, but n_{what} = {count}. "
            "Lower cv, or use more data."
        )
