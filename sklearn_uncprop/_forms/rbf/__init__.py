"""Sums of Gaussian bumps, Σ_i α_i exp(−‖(y − c_i) / λ‖² / 2): Theorems 3 to 7.

One road leads from ``RBFTerm.evaluate`` to the arithmetic:

1. ``frame`` sees the centres from each row, along independent axes.
2. ``selection`` picks a method by the rules in its docstring.
3. ``series``, ``shared``, ``narrow_pairs``, ``pairwise`` or ``sweep`` gives the moments
   and their error.

Axes that cannot be made perpendicular are ``conditioned`` on first. For errors that
rows share, ``along`` gives the series in those errors.

The manual's method page has a glossary.
"""

from .expansion import Expansion
from .term import RBFTerm, precisely

__all__ = ["Expansion", "RBFTerm", "precisely"]
