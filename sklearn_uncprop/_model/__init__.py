"""The fitted model, as every back end sees it."""

from .derivatives import numerical_slopes, secant_slopes, usable_slopes
from .fitted_state import FittedState
from .mean_error import error_at_means, mean_error, unsettled
from .model import Model
from .neighbourhood import Neighbourhood, single_precision_step
from .row_behaviour import RowBehaviour
from .survey import Survey
from .table_error import GivenTables, TableError
from .tables import DrawnTables, Tables

__all__ = [
    "DrawnTables",
    "FittedState",
    "GivenTables",
    "Model",
    "Neighbourhood",
    "RowBehaviour",
    "Survey",
    "TableError",
    "Tables",
    "error_at_means",
    "mean_error",
    "numerical_slopes",
    "secant_slopes",
    "single_precision_step",
    "unsettled",
    "usable_slopes",
]
