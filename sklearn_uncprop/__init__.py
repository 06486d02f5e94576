"""Propagate input uncertainty through fitted scikit-learn models."""

from ._decay import Decay
from ._effect import Effect
from ._errors import PrecisionWarning, UnsupportedModelError
from ._expansion import RBFExpansion
from ._function import predict_moments
from ._monte_carlo import MonteCarloPropagator
from ._plot import BudgetDisplay
from ._prediction import Prediction
from ._propagator import UncertaintyPropagator
from ._results import Budget, Interval, Moments, Probability
from ._validation import ValidatedRegressor

__version__ = "0.1.0"

__all__ = [
    "Budget",
    "BudgetDisplay",
    "Decay",
    "Effect",
    "Interval",
    "Moments",
    "MonteCarloPropagator",
    "PrecisionWarning",
    "Prediction",
    "Probability",
    "RBFExpansion",
    "UncertaintyPropagator",
    "UnsupportedModelError",
    "ValidatedRegressor",
    "predict_moments",
]
