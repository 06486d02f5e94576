"""From the arguments of a call to one validated description of the uncertainty."""

from .arguments import parse_inputs
from .table import Table
from .uncertainty import Axes, Uncertainty

__all__ = ["Axes", "Table", "Uncertainty", "parse_inputs"]
