"""XGBoost, LightGBM and CatBoost, from their public exports. None is imported."""

from . import catboost, lightgbm, xgboost  # noqa: F401
