"""Sums of Gaussian bumps, Σ_i α_i exp(−‖(y − c_i) / λ‖² / 2): Theorems 3 to 7.

One road leads from ``RBFTerm.moments_of_sum`` to the arithmetic:

1. ``placed`` joins the terms, and ``frame`` sees their centres from each row, along
   independent axes.
2. ``selection`` picks a ``Method`` by the rules in its docstring.
3. ``series``, ``one_matrix``, ``narrow_pairs``, ``pairwise`` or ``sweep`` gives the
   moments and their error. Each of them states when it applies, and what it costs.

Axes that cannot be made perpendicular are ``conditioned`` on first. For errors that
rows share, ``along`` gives the series in those errors.

The manual's method page has a glossary.
"""

from .along import degree_along, series_along
from .expansion import Expansion
from .principal_axes import needs_rotation, turned_within
from .term import RBFTerm, placed_expansions, precisely

__all__ = [
    "Expansion",
    "RBFTerm",
    "degree_along",
    "needs_rotation",
    "placed_expansions",
    "precisely",
    "series_along",
    "turned_within",
]
