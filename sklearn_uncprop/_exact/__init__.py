"""Exact results: read the estimator, and evaluate its form in blocks of rows."""

from .budget import exact_budget
from .moments import exact_moments, exact_normal_moments
from .pooled import exact_pooled
from .precision import precision_faults

__all__ = [
    "exact_budget",
    "exact_moments",
    "exact_normal_moments",
    "exact_pooled",
    "precision_faults",
]
