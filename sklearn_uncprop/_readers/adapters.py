"""Give a ``predict`` that takes tables to the models that have none."""

from typing import Any

from .boosters import xgboost
from .functions import Function, is_function


def adapted(model: Any) -> Any:
    """Return the model itself, or a stand-in that is never stored."""
    if is_function(model):
        return Function(model)
    if xgboost.needs_matrix(model):
        return xgboost.Booster(model)
    return model
