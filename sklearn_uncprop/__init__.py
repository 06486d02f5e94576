"""Exact propagation of input uncertainty through fitted scikit-learn regressors."""

from ._errors import PrecisionWarning, UnsupportedModelError
from ._expansion import RBFExpansion
from ._function import predict_moments
from ._propagator import UncertaintyPropagator
from ._results import Moments

__version__ = "0.1.0"

__all__ = [
    "Moments",
    "PrecisionWarning",
    "RBFExpansion",
    "UncertaintyPropagator",
    "UnsupportedModelError",
    "predict_moments",
]
