"""Trees and the network on the galaxy table, beside Sobol sampling at 1e-3.

The table is read from the directory in UNCPROP_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from scipy import special
from scipy.stats import qmc
from sklearn import ensemble
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_uncprop import UncertaintyPropagator

from .measure import IS_QUICK, peak_megabytes, ratio_of_times, seconds, sizes

MODELS = {
    "GradientBoosting": ensemble.GradientBoostingRegressor(random_state=0),
    "HistGradientBoosting": ensemble.HistGradientBoostingRegressor(random_state=0),
    "MLP": make_pipeline(StandardScaler(), MLPRegressor(random_state=0)),
    "RandomForest": ensemble.RandomForestRegressor(random_state=0),
}
N_ROWS = 5 if IS_QUICK else 30
RTOL = 1e-3
N_SCRAMBLES = 4
POINTS = 2 ** np.arange(6, 11 if IS_QUICK else 18)  # the sizes tried


def fitted_on_galaxies(model, n_training, n_rows):
    """Return the model, and other rows' magnitudes and their errors."""
    path = Path(os.environ.get("UNCPROP_DATA", "")) / "galaxies_sdss_mgs.csv"
    if not path.is_file():
        raise NotImplementedError  # asv's way to skip
    table = np.genfromtxt(path, delimiter=",", names=True)
    X, std = (
        np.column_stack([table[band + end] for band in "ugriz"]) for end in ("", "_err")
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(X[:n_training], table["redshift"][:n_training])
    return model, X[5000 : 5000 + n_rows], std[5000 : 5000 + n_rows]


class Problem:
    def __init__(self, name):
        self.model, self.X, self.std = fitted_on_galaxies(MODELS[name], 5000, N_ROWS)

    def exact(self, rtol=None):
        propagator = UncertaintyPropagator(self.model, rtol=rtol)
        return propagator.predict_moments(self.X, X_std=self.std)

    def points_needed(self):
        """Return each row's fewest points with an r.m.s. error within RTOL.

        It is infinite if no size is enough. Sampling is told when to stop, for free.
        """
        z = np.array([normal_points(POINTS[-1], seed) for seed in range(N_SCRAMBLES)])
        needed = np.full(N_ROWS, np.inf)
        for row, var in enumerate(self.exact().var):
            values = np.empty((N_SCRAMBLES, 0))
            for count in POINTS:
                draws = self.X[row] + self.std[row] * z[:, values.shape[1] : count]
                new = self.model.predict(np.vstack(draws)).reshape(N_SCRAMBLES, -1)
                values = np.hstack([values, new])
                errors = np.var(values - values[:, :1], axis=1) - var
                if np.sqrt(np.mean(errors**2)) <= RTOL * var:
                    needed[row] = count
                    break
        return needed

    def seconds_per_point(self):
        """Only ``predict`` is timed, in one call for all rows."""
        draws = np.vstack(self.X[:, None] + self.std[:, None] * normal_points(4096, 0))
        return seconds(lambda: self.model.predict(draws)) / len(draws)


def normal_points(count, seed):
    cells = qmc.Sobol(5, bits=30, seed=seed).random(count)
    return special.ndtri(cells + 2.0**-31)  # their centres, as 0 has no quantile


class Galaxies:
    params, param_names = sizes(*MODELS), ("model",)
    timeout = 900

    def setup(self, name):
        self.problem = Problem(name)

    def track_time(self, name):
        return 1e3 * seconds(self.problem.exact) / N_ROWS

    track_time.unit = "ms a row"

    def track_time_at_rtol(self, name):
        return 1e3 * seconds(lambda: self.problem.exact(RTOL)) / N_ROWS

    track_time_at_rtol.unit = "ms a row"

    def track_gain_from_rtol(self, name):
        return ratio_of_times(self.problem.exact, lambda: self.problem.exact(RTOL))

    track_gain_from_rtol.unit = "x faster"

    def track_working_memory(self, name):
        self.problem.exact()  # so that loading numba does not count
        return peak_megabytes(self.problem.exact)

    track_working_memory.unit = "MB"


class SobolOnGalaxies:
    """A row that no size serves counts as twice the largest, the least it can need."""

    params = sizes(*MODELS), ["median", "worst"]
    param_names = "model", "row"
    timeout = 900

    def setup_cache(self):
        try:
            return {name: Problem(name).points_needed() for name in self.params[0]}
        except NotImplementedError:
            return {}

    def setup(self, needed, name, row):
        self.problem = Problem(name)
        points = np.sort(np.minimum(needed[name], 2 * POINTS[-1]))
        self.points = float(points[(N_ROWS - 1) // 2 if row == "median" else -1])

    def track_points(self, needed, name, row):
        return self.points

    track_points.unit = "points"

    def track_time(self, needed, name, row):
        return 1e3 * self.points * self.problem.seconds_per_point()

    track_time.unit = "ms a row"
