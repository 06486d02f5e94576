"""The fitted model, as every back end sees it."""

from .derivatives import numerical_slopes, secant_slopes, usable_slopes
from .fitted_state import FittedState
from .model import Model
from .neighbourhood import Neighbourhood, single_precision_step
from .row_behaviour import RowBehaviour
from .survey import Survey
from .tables import DrawnTables, Tables

__all__ = [
    "DrawnTables",
    "FittedState",
    "Model",
    "Neighbourhood",
    "RowBehaviour",
    "Survey",
    "Tables",
    "numerical_slopes",
    "secant_slopes",
    "single_precision_step",
    "usable_slopes",
]
