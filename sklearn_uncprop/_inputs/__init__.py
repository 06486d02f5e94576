"""From the arguments of a call to one validated description of the uncertainty."""

from .arguments import parse_inputs
from .axes import Axes, CauseAxes
from .cause import Cause
from .effects import check_effect, parse_effect
from .groups import read_groups
from .lines import Lines
from .table import Table
from .uncertainty import Uncertainty
from .weights import Weights, read_weights

__all__ = [
    "Axes",
    "Cause",
    "CauseAxes",
    "Lines",
    "Table",
    "Uncertainty",
    "Weights",
    "check_effect",
    "parse_effect",
    "parse_inputs",
    "read_groups",
    "read_weights",
]
