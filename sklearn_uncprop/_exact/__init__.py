"""Exact results: read the estimator, and evaluate its form in blocks of rows."""

from .outcome import ExactOutcome

__all__ = ["ExactOutcome"]
