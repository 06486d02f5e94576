"""Refuse an error on a feature that the model takes as a category.

A code has no distance to the next, so code + error means nothing. A measurement that a
step sorts into bins is another matter: whatever its error, the model gets proper codes.
So the estimator is watched, to see if its codes follow a feature through fractions.
"""

from functools import partial
from typing import Any

import numpy as np

from .._containers import take_columns, to_floats
from .._inputs import Table, Uncertainty
from .._typing import Array, Data
from .boosters import catboost, lightgbm, xgboost
from .fitted import is_a
from .inspection import parts_of
from .watching import Watch, Watched

_SHIFTS = 0.0, 0.125, 0.375


def refuse_uncertain_categories(
    estimator: Any, table: Table, uncertainty: Uncertainty
) -> None:
    watches = [
        Watch(part, partial(_codes, part, features))
        for part in parts_of(estimator)
        if (features := _categorical_features(part))
    ]
    if not watches:
        return
    is_uncertain = uncertainty.std > 0
    moving = is_uncertain.any(axis=0)
    columns = uncertainty.columns[moving]
    rows = is_uncertain.argmax(axis=0)[moving]
    watched = Watched(estimator, watches)
    for some, codes in watched.notes_on_entries(table.data, rows, columns, _SHIFTS):
        steps = np.diff(codes, axis=1)
        follows = (np.abs(steps - np.rint(steps)) > 0).all(axis=1).any(axis=1)
        if follows.any():
            raise ValueError(
                f"Uncertainty was given for {table.feature(columns[some][follows][0])}"
                ", which the model takes as categorical. Give it none: name only the "
                "measured features."
            )


def _categorical_features(part: Any) -> list[int]:
    if is_a(part, lightgbm.BOOSTER):
        return lightgbm.categorical_features(part)
    if is_a(part, xgboost.BOOSTER):
        return xgboost.categorical_features(part)
    if is_a(part, catboost.ESTIMATOR):
        return part.get_cat_feature_indices() if part.is_fitted() else []
    marks = getattr(part, "__dict__", {}).get("is_categorical_")  # scikit-learn's
    return [] if marks is None else np.flatnonzero(marks).tolist()


def _codes(part: Any, features: list[int], X: Data) -> Array:
    """Return the categories that a part receives, (N, c), with NaN for text."""
    columns = np.array(features)
    if is_a(part, catboost.ESTIMATOR):
        columns = catboost.positions(part, columns, X)
    codes = np.full((X.shape[0], len(columns)), np.nan)
    for i, column in enumerate(columns[:, None]):
        try:
            codes[:, [i]] = to_floats(take_columns(X, column))
        except (TypeError, ValueError):
            continue
    return codes
