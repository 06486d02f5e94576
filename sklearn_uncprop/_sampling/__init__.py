"""Monte Carlo propagation, after JCGM 101:2008."""

from .draws import Settings, quantiles
from .estimates import sampled_interval, sampled_moments
from .neighbourhood import Neighbourhood
from .pooled import sampled_covariance, sampled_totals
from .tables import table_draws

__all__ = [
    "Neighbourhood",
    "Settings",
    "quantiles",
    "sampled_covariance",
    "sampled_interval",
    "sampled_moments",
    "sampled_totals",
    "table_draws",
]
