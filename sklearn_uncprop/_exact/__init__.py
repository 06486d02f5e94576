"""Exact results: read the estimator, and evaluate its form in blocks of rows."""

from .budget import exact_budget
from .moments import exact_interval, exact_moments

__all__ = ["exact_budget", "exact_interval", "exact_moments"]
