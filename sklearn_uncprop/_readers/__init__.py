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
from .categories import refuse_uncertain_categories
from .fitted import delegation, final_propagator, is_fitted
from .guard import Probe
from .inspection import parts_of, rows_per_predict, undefined_between_steps
from .markers import marked_entries
from .model import ExactModel
from .names import classes_of, feature_names, output_labels, warn_of_column_order
from .responses import model_name, responding
from .variances import bayesian_model, predict_variance

__all__ = [
    "ExactModel",
    "Probe",
    "bayesian_model",
    "classes_of",
    "delegation",
    "feature_names",
    "final_propagator",
    "is_fitted",
    "marked_entries",
    "model_name",
    "output_labels",
    "parts_of",
    "predict_variance",
    "refuse_uncertain_categories",
    "responding",
    "rows_per_predict",
    "undefined_between_steps",
    "warn_of_column_order",
]
