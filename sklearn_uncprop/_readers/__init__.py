"""From a fitted estimator to a form.

This is the only code that knows scikit-learn's fitted attributes, private ones
included. Importing a module registers its readers.
"""

from . import affine_regressors, composition, kernel_machines, transformers, wrappers
from .fitted import final_propagator, is_fitted
from .reading import Reading

__all__ = [
    "Reading",
    "affine_regressors",
    "composition",
    "final_propagator",
    "is_fitted",
    "kernel_machines",
    "transformers",
    "wrappers",
]
