"""What an estimator calls its features, its classes and its outputs."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._containers import column_labels
from .._errors import warn_user
from .._typing import Data
from .boosters import catboost, lightgbm
from .fitted import delegation, is_a
from .inspection import parts_of

#: Wrappers whose members get the table as it is, and the attribute that holds those.
_MEMBERS = {
    "sklearn.calibration.CalibratedClassifierCV": "calibrated_classifiers_",
    "sklearn.calibration._CalibratedClassifier": "estimator",
    "sklearn.compose.TransformedTargetRegressor": "regressor_",
    "sklearn.ensemble.StackingClassifier": "estimators_",
    "sklearn.ensemble.StackingRegressor": "estimators_",
    "sklearn.ensemble.VotingClassifier": "estimators_",
    "sklearn.ensemble.VotingRegressor": "estimators_",
    "sklearn.model_selection.FixedThresholdClassifier": "estimator",
    "sklearn.model_selection.TunedThresholdClassifierCV": "estimator_",
    "sklearn.multiclass.OneVsRestClassifier": "estimators_",
    "sklearn.multioutput.MultiOutputClassifier": "estimators_",
    "sklearn.multioutput.MultiOutputRegressor": "estimators_",
}


def _receivers(estimator: Any) -> list[Any]:
    """List the innermost parts that get the caller's table as it is."""
    steps, model = delegation(estimator)
    if steps:
        return _receivers(steps[0])
    for wrapper, attribute in _MEMBERS.items():
        if is_a(model, wrapper):
            # A wrapper that needs no fit of its own holds a clone if it had one.
            held = getattr(model, f"{attribute}_", getattr(model, attribute, []))
            members = held if isinstance(held, list) else [held]
            return [part for member in members for part in _receivers(member)]
    return [model]


def feature_names(estimator: Any) -> Any:
    """Return the names of the columns that the estimator was fitted on, if any."""
    if (names := getattr(estimator, "feature_names_in_", None)) is not None:
        return names
    for part in _receivers(estimator):
        if is_a(part, catboost.ESTIMATOR):
            names = catboost.feature_names(part)
        elif is_a(part, lightgbm.BOOSTER):
            names = lightgbm.feature_names(part)
        else:
            names = getattr(part, "feature_names_in_", None)
        if names is not None:
            return names
    return None


def may_select_columns(estimator: Any) -> bool:
    """Tell whether the table goes to parts that may pick their columns by name."""
    return all(
        is_a(part, catboost.ESTIMATOR)
        or (hasattr(part, "transform") and not hasattr(part, "predict"))
        for part in _receivers(estimator)
    )


def warn_of_column_order(estimator: Any, X: Data) -> None:
    """LightGBM takes a frame by position, even if its names say otherwise."""
    if (labels := column_labels(X)) is None:
        return
    given = [str(label).replace(" ", "_") for label in labels]
    for part in _receivers(estimator):
        booster = part.booster_ if is_a(part, lightgbm.ESTIMATOR) else part
        names = booster.feature_name() if is_a(booster, lightgbm.BOOSTER) else given
        if names != given and sorted(names) == sorted(given):
            warn_user(
                f"{type(part).__name__} takes columns by position, and X_mean has "
                f"them in another order than in fit. Reorder them as {names}."
            )
            return


def classes_of(estimator: Any) -> Any:
    """Return a classifier's labels, or None. CatBoost's regressors have empty ones."""
    classes = getattr(estimator, "classes_", None)
    return classes if classes is not None and len(classes) else None


def output_labels(
    estimator: Any, method: str, shape: tuple[int, ...]
) -> list[Hashable] | None:
    """Return the classes, if a response with this shape in each row is by class."""
    classes = classes_of(estimator)
    if method == "predict" or classes is None or shape != (len(classes),):
        return None
    if method == "decision_function" and _may_score_pairs(estimator):
        return None
    return np.asarray(classes).tolist()


def _may_score_pairs(estimator: Any) -> bool:
    """Three classes make three pairs, so the shape does not tell."""
    _, model = delegation(estimator)
    if is_a(model, "sklearn.ensemble.StackingClassifier"):
        return _may_score_pairs(model.final_estimator_)
    if is_a(model, "sklearn.ensemble.AdaBoostClassifier"):  # it counts votes
        return False
    return any(
        getattr(part, "decision_function_shape", None) == "ovo"
        and len(getattr(part, "classes_", ())) > 2
        for part in parts_of(model)
    )
