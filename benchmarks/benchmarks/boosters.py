"""The three boosting libraries' default models on the galaxy table, on one thread."""

from importlib import import_module

import numpy as np

from sklearn_uncprop import UncertaintyPropagator

from .galaxies import fitted_on_galaxies
from .measure import IS_QUICK, ratio_of_times, seconds, sizes

QUIET = {"verbose": 0, "allow_writing_files": False}
#: The class, its options, and those of its predict.
MODELS = {
    "xgboost": ("XGBRegressor", {"n_jobs": 1}, {}),
    "lightgbm": ("LGBMRegressor", {"n_jobs": 1, "verbose": -1}, {}),
    "catboost": ("CatBoostRegressor", QUIET | {"thread_count": 1}, {"thread_count": 1}),
}
N_ROWS = 5 if IS_QUICK else 200
N_DRAWS = 2**15


class Boosters:
    params, param_names = [sizes(*MODELS), [None, 1e-3]], ("library", "rtol")
    timeout = 600

    def setup(self, library, rtol):
        name, options, on_predict = MODELS[library]
        try:
            model = getattr(import_module(library), name)(**options)
        except ImportError:
            raise NotImplementedError from None
        model, X, std = fitted_on_galaxies(model, 5000, N_ROWS)
        draws = np.random.default_rng(0).normal(X[:8], std[:8], (N_DRAWS, *X[:8].shape))
        by_row = np.ascontiguousarray(draws.swapaxes(0, 1))
        propagator = UncertaintyPropagator(model, rtol=rtol)
        self.exact = lambda: propagator.predict_moments(X, X_std=std)
        self.sampling = lambda: [model.predict(own, **on_predict) for own in by_row]

    def track_time(self, library, rtol):
        return 1e3 * seconds(self.exact) / N_ROWS

    track_time.unit = "ms a row"

    def track_gain_over_sampling(self, library, rtol):
        return ratio_of_times(self.sampling, self.exact) * N_ROWS / min(N_ROWS, 8)

    track_gain_over_sampling.unit = "x faster"


class OneRow:
    """The moments of one row, once the model has been read, in calls of predict."""

    params, param_names = sizes(*MODELS), ("library",)
    timeout, unit = 600, "x predict"

    def setup(self, library):
        name, options, on_predict = MODELS[library]
        try:
            model = getattr(import_module(library), name)(**options)
        except ImportError:
            raise NotImplementedError from None
        model, X, std = fitted_on_galaxies(model, 5000, 1)
        propagator = UncertaintyPropagator(model)
        self.exact = lambda: propagator.predict_moments(X, X_std=std)
        self.predict = lambda: model.predict(X, **on_predict)

    def track_second_call(self, library):
        return ratio_of_times(self.exact, self.predict)
