"""From a fitted estimator to a form.

This is the only code that knows scikit-learn's fitted attributes, private ones
included. Importing a module registers its readers.
"""

from . import (  # noqa: F401
    affine_regressors,
    basis_functions,
    boosters,
    classifiers,
    composition,
    imputers,
    kernel_machines,
    networks,
    transformers,
    tree_ensembles,
    wrappers,
)
from .fitted import delegation, final_propagator, is_fitted
from .guard import Probe
from .inspection import rows_per_predict, undefined_between_steps
from .markers import marked_entries
from .model import ExactModel
from .responses import responding
from .variances import bayesian_model, predict_variance

__all__ = [
    "ExactModel",
    "Probe",
    "bayesian_model",
    "delegation",
    "final_propagator",
    "is_fitted",
    "marked_entries",
    "predict_variance",
    "responding",
    "rows_per_predict",
    "undefined_between_steps",
]
