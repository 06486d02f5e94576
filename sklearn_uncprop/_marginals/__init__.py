"""The shapes of input distributions, standardised to mean 0 and variance 1."""

from .catalogue import NORMAL, UNIFORM, as_marginal
from .discrete import Discrete
from .marginal import Marginal
from .two_slopes import TwoSlopes, two_slope_std

__all__ = [
    "NORMAL",
    "UNIFORM",
    "Discrete",
    "Marginal",
    "TwoSlopes",
    "as_marginal",
    "two_slope_std",
]
