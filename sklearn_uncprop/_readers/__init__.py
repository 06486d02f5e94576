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
from .adapters import adapted
from .boosters import saved_booster
from .categories import refuse_uncertain_categories
from .curves import Curve, transformed
from .fitted import (
    delegation,
    final_propagator,
    first_to_check_columns,
    is_fitted,
    is_propagator,
)
from .functions import Function, is_function
from .guard import Probe
from .inspection import parts_of, rows_per_predict, undefined_between_steps
from .markers import marked_entries
from .model import ExactModel
from .names import (
    classes_of,
    feature_names,
    may_select_columns,
    output_labels,
    warn_of_column_order,
)
from .own_errors import OwnError
from .responses import model_name, responding
from .variances import matrix_root, predict_variance

__all__ = [
    "Curve",
    "ExactModel",
    "Function",
    "OwnError",
    "Probe",
    "adapted",
    "classes_of",
    "delegation",
    "feature_names",
    "final_propagator",
    "first_to_check_columns",
    "is_fitted",
    "is_function",
    "is_propagator",
    "marked_entries",
    "matrix_root",
    "may_select_columns",
    "model_name",
    "output_labels",
    "parts_of",
    "predict_variance",
    "refuse_uncertain_categories",
    "responding",
    "rows_per_predict",
    "saved_booster",
    "transformed",
    "undefined_between_steps",
    "warn_of_column_order",
]
