"""Formulas for degrees of freedom, ν."""

import numpy as np
from scipy import special

from .._typing import Array


def finite_dof(dof: Array) -> Array:
    """Not every version of scipy takes ∞ for the normal limit."""
    return np.minimum(dof, 1e18)


def welch_satterthwaite(variances: Array, dof: Array) -> Array:
    """Return ν = (Σ u_e²)² / Σ (u_e⁴ / ν_e), or ∞ where nothing varies.

    The E estimates are the first axis of ``variances``, and ``dof`` is (E,).
    """
    whole = variances.sum(axis=0)
    shares = variances / np.where(whole > 0, whole, 1)
    with np.errstate(divide="ignore"):
        return 1 / (shares.T**2 / dof).sum(axis=-1).T


def student_over_normal(dof: Array, tail: float) -> Array:
    """Return how much farther out Student's t has this tail than the normal law."""
    tail = min(tail, 0.25)  # at the median, both are 0
    ratio = special.stdtrit(finite_dof(dof), tail) / special.ndtri(tail)
    return np.where(np.isinf(dof), 1, ratio)
