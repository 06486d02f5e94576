"""Make any of a classifier's functions look like a regressor's ``predict``."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._errors import UnsupportedModelError, warn_user
from .._typing import Array, Data
from .names import classes_of

METHODS = ("predict", "predict_proba", "decision_function", "predict_one_hot")


class Responding(BaseEstimator):
    def __init__(self, estimator: Any, method: str) -> None:
        self.estimator = estimator
        self.method = method

    def predict(self, X: Data) -> Array:
        if self.method != "predict_one_hot":
            return self._single_target(getattr(self.estimator, self.method)(X))
        labels = np.asarray(self.estimator.predict(X)).reshape(X.shape[0], -1)
        self._single_target(labels if labels.shape[1] == 1 else [])
        return (labels == np.asarray(self.estimator.classes_)).astype(np.float64)

    def _single_target(self, response: Any) -> Array:
        if isinstance(response, list):
            raise UnsupportedModelError(
                f"response_method={self.method!r} needs a classifier with one target. "
                "Wrap one for each target."
            )
        return response


def model_name(estimator: Any) -> str:
    """Return the name by which the user knows this response's model."""
    if isinstance(estimator, Responding):
        return type(estimator.estimator).__name__
    return type(estimator).__name__


def responding(estimator: Any, method: str) -> Any:
    """Return what has this response as its ``predict``."""
    name = type(estimator).__name__
    if method not in METHODS:
        raise ValueError(f"response_method must be one of {METHODS}. Got {method!r}.")
    offered = [
        m for m in ("predict_proba", "decision_function") if hasattr(estimator, m)
    ]
    if (classes := classes_of(estimator)) is not None:
        offered.append("predict_one_hot")
    if method == "predict":
        if classes is not None:
            _check_labels(name, classes, offered)
        return estimator
    if method not in offered:
        raise ValueError(
            f"This {name} has no {method}. Set response_method to one of "
            f"{offered or ['predict']}."
        )
    return Responding(estimator, method)


def _check_labels(name: str, classes: Any, offered: list[str]) -> None:
    remedy = f"Set response_method to one of {offered}."
    targets = classes if np.ndim(classes[0]) else [classes]
    if any(isinstance(label, str | bytes) for each in targets for label in each):
        raise ValueError(f"The labels of this {name} are text, with no mean. {remedy}")
    if max(map(len, targets)) > 2:
        warn_user(
            f"This {name} has more than two classes, and the result is the mean of "
            f"their labels, taken as numbers. {remedy}"
        )
