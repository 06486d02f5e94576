"""The fitted model, as every back end sees it."""

from .averaged_error import averaged_error, error_at_means, unsettled
from .derivatives import numerical_slopes, secant_slopes, usable_slopes
from .fitted_state import FittedState
from .model import Model
from .neighbourhood import Neighbourhood, single_precision_step
from .survey import Survey
from .table_error import TableError
from .tables import Tables

__all__ = [
    "FittedState",
    "Model",
    "Neighbourhood",
    "Survey",
    "TableError",
    "Tables",
    "averaged_error",
    "error_at_means",
    "numerical_slopes",
    "secant_slopes",
    "single_precision_step",
    "unsettled",
    "usable_slopes",
]
