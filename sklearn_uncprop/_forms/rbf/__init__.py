"""Sums of Gaussian bumps, Σ_i α_i exp(−‖(y − c_i) / λ‖² / 2): Theorems 3 to 7.

``geometry`` turns each row into independent axes. ``selection`` then picks among
the ``methods``: ``series``, ``shared``, ``leading``, ``pairwise`` and ``sweep``.
``one_row`` serves the smallest calls without any of them.
"""

from .one_row import one_row_moments
from .principal_axes import are_perpendicular
from .term import RBFTerm, precisely

__all__ = ["RBFTerm", "are_perpendicular", "one_row_moments", "precisely"]
