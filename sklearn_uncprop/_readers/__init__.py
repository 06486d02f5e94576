"""From a fitted estimator to a form.

This is the only code that knows scikit-learn's fitted attributes, private ones
included. Importing a module registers its readers.
"""

from . import (
    affine_regressors,
    composition,
    kernel_machines,
    networks,
    transformers,
    tree_ensembles,
    wrappers,
)
from .fitted import final_propagator, is_fitted
from .inspection import imputed_entries, rows_per_predict
from .kernel_machines import final_expansion
from .reading import Reading
from .variances import predict_variance, read_variance

__all__ = [
    "Reading",
    "affine_regressors",
    "composition",
    "final_expansion",
    "final_propagator",
    "imputed_entries",
    "is_fitted",
    "kernel_machines",
    "networks",
    "predict_variance",
    "read_variance",
    "rows_per_predict",
    "transformers",
    "tree_ensembles",
    "wrappers",
]
