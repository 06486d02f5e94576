"""XGBoost, LightGBM and CatBoost, from their public exports. None is imported."""

from typing import Any

from ..fitted import is_a
from . import catboost, lightgbm, xgboost


def saved_booster(part: Any) -> bytes:
    """Return all that a booster predicts from; nothing for any other object."""
    if is_a(part, xgboost.BOOSTER):
        return xgboost.saved(part)
    if is_a(part, lightgbm.BOOSTER):
        return lightgbm.saved(part).encode()
    return catboost.saved(part) if is_a(part, catboost.ESTIMATOR) else b""
