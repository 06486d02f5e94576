"""What can be asked of a distribution beyond its moments.

A statistic says how it follows from a normal law, from weighted points and from plain
draws. That is all that the back ends need to know of it, for rows and totals alike.
"""

from .batches import N_BATCHES, Approximation, batch_mean
from .limits import Limits, ShortestLimits
from .probability import Between
from .statistic import Statistic, Unseen, finite_dof
from .widening import Widening

__all__ = [
    "N_BATCHES",
    "Approximation",
    "Between",
    "Limits",
    "ShortestLimits",
    "Statistic",
    "Unseen",
    "Widening",
    "batch_mean",
    "finite_dof",
]
