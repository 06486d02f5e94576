"""Each RBF method alone, against the one that the rules choose.

A figure well below 1 means that some method's ``work_per_row`` needs mending. A method
earns its place where all others are above 2, or NaN: inaccurate, inapplicable or too
slow to try.
"""

import warnings
from unittest import mock

import numpy as np

from sklearn_uncprop import PrecisionWarning
from sklearn_uncprop._forms.rbf import selection

from .measure import seconds, sizes
from .problems import Problem, exact

METHODS = {method.name: method for method in selection.METHODS}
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
    params = sizes(*CASES), sizes(*METHODS)
    param_names = ("centres x features", "method")
    timeout = 600

    def track_times_chosen(self, name, method):
        call = exact(Problem(*CASES[name]))
        chosen, expected = seconds(call, 0.1), call().var
        family = type(METHODS[method])
        work_per_row = family.work_per_row

        def unless_too_slow(self, job):
            work = work_per_row(self, job)
            return work if work < TOO_SLOW else np.inf

        with (
            mock.patch.object(selection, "METHODS", [METHODS[method]]),
            mock.patch.object(family, "work_per_row", unless_too_slow),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("error", PrecisionWarning)
            try:
                is_accurate = np.allclose(call().var, expected, rtol=1e-7, atol=0)
            except PrecisionWarning:
                return np.nan
            return seconds(call, 0.1) / chosen if is_accurate else np.nan

    track_times_chosen.unit = "x chosen"
