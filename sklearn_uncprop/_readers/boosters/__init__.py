"""XGBoost, LightGBM and CatBoost, from their public exports. None is imported."""

from typing import Any

from ..fitted import is_a
from . import catboost, lightgbm, xgboost  # noqa: F401


def saved_booster(model: Any) -> bytes:
    """Return all that a native Booster predicts from; nothing for another model."""
    if isinstance(model, xgboost.Booster):
        return bytes(model.get_booster().save_raw())
    if is_a(model, lightgbm.BOOSTER):
        return model.model_to_string().encode()
    return b""
