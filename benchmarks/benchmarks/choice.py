"""Each RBF method alone, against the one that the rules choose.

A figure well below 1 means that a count in ``_forms/rbf/selection.py`` needs mending. A
method earns its place where all others are above 2, or NaN: inaccurate, inapplicable or
too slow to try.
"""

import warnings
from unittest import mock

import numpy as np

from sklearn_uncprop import PrecisionWarning
from sklearn_uncprop._forms.rbf import selection

from .measure import seconds, sizes
from .problems import Problem, exact

TOO_SLOW = 1e10  # multiply-adds a row, or about a second
CASES = {
    "500 x 3": (500, 3, 0.02, "normal", 20),
    "1000 x 30, shared": (1000, 30, 0.1, "shared", 40),
    "2000 x 30": (2000, 30, 0.05, "normal", 4),
    "1000 x 8, uniform": (1000, 8, 0.1, "uniform", 4),
    "1000 x 8, wide": (1000, 8, 0.5, "normal", 4),
    "1000 x 3, uniform, wide": (1000, 3, 0.5, "uniform", 4),
    "1000 x 2, very wide": (1000, 2, 3, "uniform", 4),
    "300 x 3, noise-free": (300, 3, 0.02, "normal", 20, 0),
    "300 x 3, noise-free, kink": (300, 3, 0.02, "normal", 20, 0, 1),
    "300 x 3, noise-free, wide": (300, 3, 0.5, "normal", 4, 0),
    "300 x 2, noise-free, very wide": (300, 2, 3, "normal", 4, 0),
    "1000 x 5, noise-free": (1000, 5, 0.1, "normal", 2, 0),
    "300 x 5, noise-free, wide": (300, 5, 0.5, "normal", 2, 0),
}


class MethodAlone:
    params = sizes(*CASES), sizes(*(method.name for method in selection.Method))
    param_names = ("centres x features", "method")
    timeout = 600

    def track_times_chosen(self, name, method):
        call, work = exact(Problem(*CASES[name])), selection.work_per_row
        chosen, expected = seconds(call, 0.1), call().var

        def only(*arguments):
            return {
                other: count if other.name == method and count < TOO_SLOW else np.inf
                for other, count in work(*arguments).items()
            }

        with (
            mock.patch.object(selection, "work_per_row", only),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("error", PrecisionWarning)
            try:
                is_accurate = np.allclose(call().var, expected, rtol=1e-7, atol=0)
            except PrecisionWarning:
                return np.nan
            return seconds(call, 0.1) / chosen if is_accurate else np.nan

    track_times_chosen.unit = "x chosen"
