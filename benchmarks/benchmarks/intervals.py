"""95 % intervals on the galaxy table, beside Sobol draws through the model itself."""

import time
import warnings

import numpy as np
from scipy import special, stats
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from sklearn_uncprop import Effect, UncertaintyPropagator

from .auto import scaled
from .galaxies import fitted_on_galaxies, normal_points
from .measure import IS_QUICK, sizes

#: The model, the rows that it is fitted on, and the shape of the errors.
CASES = {
    "Ridge, uniform": (Ridge(), 5000, "uniform"),
    "Ridge, gamma": (Ridge(), 5000, stats.gamma(4)),
    "SVR": (scaled(SVR(epsilon=0.01)), 1000, "normal"),
    "SVR, uniform": (scaled(SVR(epsilon=0.01)), 1000, "uniform"),
    "MLP": (scaled(MLPRegressor(random_state=0)), 5000, "normal"),
}
N_ROWS = 8 if IS_QUICK else 400
N_DRAWS = 2**15
LEVELS = [0.025, 0.975]


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def with_named_rows(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function()
    return result, [row for each in caught for row in each.message.rows]


class Problem:
    def __init__(self, name, n_rows):
        model, n_training, self.dist = CASES[name]
        self.model, self.X, self.std = fitted_on_galaxies(model, n_training, n_rows)

    def points(self, count, seed):
        names = {"normal": stats.norm(), "uniform": stats.uniform()}
        law = names.get(self.dist, self.dist)
        x = law.ppf(special.ndtr(normal_points(count, seed)))
        return (x - law.mean()) / law.std()

    def values(self, row, z):
        parts = np.split(self.X[row] + self.std[row] * z, len(z) // N_DRAWS)
        return np.concatenate([self.model.predict(part) for part in parts])

    def ours(self, n_rows=None, dof=np.inf):
        effect = Effect("noise", std=self.std[:n_rows], dist=self.dist, dof=dof)
        propagator = UncertaintyPropagator(self.model, method="auto", random_state=0)
        return with_named_rows(
            lambda: propagator.predict_interval(self.X[:n_rows], effects=[effect])
        )


class Intervals:
    params, param_names = sizes(*CASES), ("model",)
    timeout = 900

    def setup(self, name):
        self.problem = Problem(name, N_ROWS)

    def track_gain_over_draws(self, name):
        """The median of three turns. The draws' standardised points are given free."""
        problem = self.problem
        z = problem.points(N_DRAWS, 0)

        def draws():
            return [np.quantile(problem.values(row, z), LEVELS) for row in range(8)]

        turns = range(1 if IS_QUICK else 3)
        ratios = [cpu_seconds(draws) / cpu_seconds(problem.ours) for _ in turns]
        return np.median(ratios) * N_ROWS / 8

    track_gain_over_draws.unit = "x faster"

    def track_calls(self, name):
        return self.problem.ours()[0].n_samples.mean()

    track_calls.unit = "calls a row"

    def track_warned(self, name):
        return 100 * len(self.problem.ours()[1]) / N_ROWS

    track_warned.unit = "% of rows"

    def track_cost_of_dof(self, name):
        ours = self.problem.ours
        return cpu_seconds(lambda: ours(64, dof=5)) / cpu_seconds(lambda: ours(64))

    track_cost_of_dof.unit = "x slower"


class NetworkLimits:
    """The rows with a limit off by more than 0.01 standard deviations."""

    params, param_names = ["ours", "draws"], ("method",)
    timeout, unit = 900, "% of rows"

    def setup(self, method):
        self.problem = Problem("MLP", 2 if IS_QUICK else 100)

    def track_missed(self, method):
        problem = self.problem
        rows = range(len(problem.X))
        if method == "ours":
            found = np.column_stack([*problem.ours()[0]])
        else:
            z = problem.points(N_DRAWS, 0)
            found = [np.quantile(problem.values(row, z), LEVELS) for row in rows]
        many = problem.points(2 ** (16 if IS_QUICK else 20), 1)
        misses = []
        for row in rows:
            y = problem.values(row, many)
            misses.append(np.abs(found[row] - np.quantile(y, LEVELS)).max() / y.std())
        return 100 * np.mean(np.array(misses) > 0.01)
