"""What can be asked of a distribution beyond its moments.

A statistic says how it follows from a normal law, from a distribution function, from
weighted points and from plain draws. That is all that the back ends need to know of it,
for rows and totals alike.
"""

from .batches import N_BATCHES, Approximation, batch_mean
from .law import ExactLaw, Law, inverted
from .limits import Limits, ShortestLimits
from .lines import AlongLines, Lines
from .probability import Between
from .statistic import Statistic, Unseen, finite_dof
from .sums import Sums, solved
from .widening import Widening

__all__ = [
    "N_BATCHES",
    "AlongLines",
    "Approximation",
    "Between",
    "ExactLaw",
    "Law",
    "Limits",
    "Lines",
    "ShortestLimits",
    "Statistic",
    "Sums",
    "Unseen",
    "Widening",
    "batch_mean",
    "finite_dof",
    "inverted",
    "solved",
]
