"""What can be asked of a distribution beyond its moments.

A statistic says how it follows from a normal law, from a distribution function, from
weighted points and from plain draws. That is all that the back ends need to know of it,
for rows and totals alike.
"""

from .batches import N_BATCHES, Approximation, batch_mean
from .degrees_of_freedom import finite_dof, student_over_normal, welch_satterthwaite
from .law import ExactLaw, Law, inverted
from .limits import Limits, ShortestLimits
from .lines import AlongLines, ParallelLines
from .probability import Between
from .statistic import Statistic, Unseen
from .sums import Sums, solved
from .widening import Widening, rtol_for_median

__all__ = [
    "N_BATCHES",
    "AlongLines",
    "Approximation",
    "Between",
    "ExactLaw",
    "Law",
    "Limits",
    "ParallelLines",
    "ShortestLimits",
    "Statistic",
    "Sums",
    "Unseen",
    "Widening",
    "batch_mean",
    "finite_dof",
    "inverted",
    "rtol_for_median",
    "solved",
    "student_over_normal",
    "welch_satterthwaite",
]
