"""What the propagators return.

Users pickle these. A class must stay in its module, and a new field needs a
default, so that stored results keep opening.
"""

from .budget import Budget
from .interval import Interval
from .moments import Moments
from .probability import Probability

__all__ = ["Budget", "Interval", "Moments", "Probability"]
