"""The shapes of input distributions, standardised to mean 0 and variance 1."""

from .catalogue import NORMAL, UNIFORM, as_marginal
from .discrete import Discrete
from .marginal import Marginal

__all__ = ["NORMAL", "UNIFORM", "Discrete", "Marginal", "as_marginal"]
