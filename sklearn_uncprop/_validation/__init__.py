"""Learn from residuals how far a regressor is from the truth."""

from .regressor import ValidatedRegressor

__all__ = ["ValidatedRegressor"]
