"""Default tree ensembles on the galaxy table, on one thread, with and without numba.

Gains are over 32,768 Sobol draws a row through the model's own ``predict``.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from sklearn_uncprop import Effect, PrecisionWarning, UncertaintyPropagator

from .galaxies import fitted_on_galaxies, normal_points
from .measure import IS_QUICK, ratio_of_times, sizes

QUIET = {"verbose": 0, "allow_writing_files": False}
#: The module, the class, its options, and the rows that it is asked about.
MODELS = {
    "lightgbm": ("lightgbm", "LGBMRegressor", {"n_jobs": 1, "verbose": -1}, 5000),
    "forest": ("sklearn.ensemble", "RandomForestRegressor", {"random_state": 0}, 60),
    "xgboost": ("xgboost", "XGBRegressor", {"n_jobs": 1}, 5000),
    "catboost": ("catboost", "CatBoostRegressor", QUIET | {"thread_count": 1}, 300),
}
N_DRAWS = 2**10 if IS_QUICK else 2**15
N_DRAWN_ROWS = 8


class Problem:
    def __init__(self, name, with_numba):
        module, kind, options, n_rows = MODELS[name]
        if not find_spec(module) or (with_numba and not find_spec("numba")):
            raise NotImplementedError  # asv's way to skip
        os.environ["UNCPROP_NO_NUMBA"] = "" if with_numba else "1"
        model = getattr(import_module(module), kind)(**options)
        n_rows = 24 if IS_QUICK else n_rows
        self.model, self.X, self.std = fitted_on_galaxies(model, 5000, n_rows)
        self._options = {"thread_count": 1} if name == "catboost" else {}
        few = slice(N_DRAWN_ROWS)
        z = normal_points(N_DRAWS, 0)
        self._draws = self.X[few, None] + self.std[few, None] * z

    def auto(self, rtol=None):
        return UncertaintyPropagator(self.model, method="auto", rtol=rtol)

    def calls_per_row(self, function, n_rows):
        """Return a function's time, as points through ``predict`` for each row."""

        def sampling():
            for draws in self._draws:
                self.model.predict(draws, **self._options)

        return ratio_of_times(function, sampling) * N_DRAWS * N_DRAWN_ROWS / n_rows


class Rows:
    params, param_names = [sizes(*MODELS), [True, False]], ("model", "numba")
    timeout = 900

    def setup(self, name, with_numba):
        self.problem = Problem(name, with_numba)

    def gain(self, method, n_rows):
        X, std = self.problem.X[:n_rows], self.problem.std[:n_rows]
        calls = self.problem.calls_per_row(lambda: method(X, X_std=std), len(X))
        return N_DRAWS / calls

    def track_gain_of_moments(self, name, with_numba):
        return self.gain(self.problem.auto().predict_moments, None)

    def track_gain_of_three_digits(self, name, with_numba):
        return self.gain(self.problem.auto(1e-3).predict_moments, None)

    def track_gain_of_interval(self, name, with_numba):
        n_rows = len(self.problem.X) // 4
        return self.gain(self.problem.auto().predict_interval, n_rows)

    track_gain_of_moments.unit = "x faster"
    track_gain_of_three_digits.unit = "x faster"
    track_gain_of_interval.unit = "x faster"


class Warnings:
    params, param_names = sizes(*MODELS), ("model",)
    timeout = 900

    def setup(self, name):
        self.problem = Problem(name, bool(find_spec("numba")))

    def track_intervals_named(self, name):
        problem = self.problem
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PrecisionWarning)
            problem.auto().predict_interval(problem.X, X_std=problem.std)
        named = [each.message for each in caught if each.category is PrecisionWarning]
        return 100 * sum(len(each.rows) for each in named) / len(problem.X)

    track_intervals_named.unit = "% of rows"


class Totals:
    """Means of 24 rows through LightGBM, with a shared offset of 0.01 in each band."""

    params, param_names = [sizes(True, False), sizes(True, False)], ("noise", "numba")
    timeout = 900

    def setup(self, with_noise, with_numba):
        self.problem = Problem("lightgbm", with_numba)

    def track_cost(self, with_noise, with_numba):
        problem = self.problem
        X, std = problem.X[:960], problem.std[:960]
        effects = [Effect("offset", std=0.01, shared=True)]
        effects += [Effect("noise", std=std)] * with_noise
        by = np.arange(len(X)) // 24
        return problem.calls_per_row(
            lambda: problem.auto().predict_aggregate(X, effects=effects, by=by), len(X)
        )

    track_cost.unit = "calls a row"


FIRST_CALLS = """
import time
from sklearn.ensemble import RandomForestRegressor
from sklearn_uncprop import UncertaintyPropagator

forest = RandomForestRegressor(20, random_state=0)
forest.fit([[i % 31, i % 17] for i in range(500)], [i % 7 for i in range(500)])
propagator = UncertaintyPropagator(forest, method="auto", rtol=1e-3)
start = time.process_time()
propagator.predict_moments([[9, 9]], X_std=2)
propagator.predict_interval([[9, 9]], X_std=2)
print(time.process_time() - start)
"""


class Compilation:
    """A new process's first calls, which use all the compiled loops."""

    params, param_names = sizes("empty", "filled"), ("cache",)
    timeout = 300

    def setup(self, cache):
        if not find_spec("numba"):
            raise NotImplementedError

    def track_first_calls(self, cache):
        with tempfile.TemporaryDirectory() as directory:
            settings = {"NUMBA_CACHE_DIR": directory, "UNCPROP_NO_NUMBA": ""}
            for _ in range(1 if cache == "empty" else 2):
                seconds = subprocess.check_output(
                    [sys.executable, "-c", FIRST_CALLS], env=os.environ | settings
                )
        return float(seconds)

    track_first_calls.unit = "s"
