"""The results of ``UncertaintyPropagator``: exact rows, and any others sampled."""

from .budget import budget_of
from .moments import degrees_of_freedom, interval_of, moments_of
from .pooled import covariance_of, totals_of

__all__ = [
    "budget_of",
    "covariance_of",
    "degrees_of_freedom",
    "interval_of",
    "moments_of",
    "totals_of",
]
