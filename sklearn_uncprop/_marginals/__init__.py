"""The shapes of input distributions, standardised to mean 0 and variance 1."""

from .catalogue import NORMAL, UNIFORM, as_marginal
from .marginal import Marginal

__all__ = ["NORMAL", "UNIFORM", "Marginal", "as_marginal"]
