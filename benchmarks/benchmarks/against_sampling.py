"""Time, peak memory and accuracy beside Monte Carlo, with the paper's two experiments.

A ``draws`` of 0 stands for the exact method.
"""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from sklearn_uncprop import MonteCarloPropagator, UncertaintyPropagator

from .measure import IS_QUICK, sizes
from .problems import Problem, linear_problem

HALF_DECADES = [100, 316] if IS_QUICK else [100, 316, 1000, 3162, 10_000]
DRAWS = [0, *sizes(100, 1000, 10_000, 100_000, 1_000_000)]
MAX_WORK = 1e9  # draws × centres or features; larger runs are skipped


def propagator(model, draws, sampler="random"):
    if not draws:
        return UncertaintyPropagator(model)
    return MonteCarloPropagator(model, n_samples=draws, sampler=sampler, random_state=0)


class _Timed:
    timeout, rounds = 900, 1
    repeat = 1 if IS_QUICK else (1, 10, 1.0)


class LinearScaling(_Timed):
    """One row through the mean of many correlated inputs."""

    params, param_names = (HALF_DECADES, DRAWS[:4]), ("features", "draws")

    def setup(self, n_features, draws):
        model, self.X, self.cov = linear_problem(n_features)
        self.model = propagator(model, draws)

    def time_moments(self, n_features, draws):
        self.model.predict_moments(self.X, self.cov, check_input=False)


class GaussianProcessScaling(_Timed):
    """One row through a GP on 2 [x / 10 + sin 0.4x + sin 1.3x], with unit noise."""

    params, param_names = (HALF_DECADES, DRAWS), ("training points", "draws")

    def setup_cache(self):
        models, rng = {}, np.random.default_rng(0)
        for n in HALF_DECADES:
            x = rng.uniform(-5, 5, n)
            y = 2 * (x / 10 + np.sin(0.4 * x) + np.sin(1.3 * x)) + rng.normal(size=n)
            kernel = ConstantKernel(9.0) * RBF(1.6)
            model = GaussianProcessRegressor(kernel, alpha=1, optimizer=None)
            models[n] = model.fit(x[:, None], y)
            del model.L_  # only return_std needs it, and it is slow to store
        return models

    def setup(self, models, n, draws):
        if n * draws > MAX_WORK:
            raise NotImplementedError  # asv's way to skip
        self.model = propagator(models[n], draws)

    def time_moments(self, models, n, draws):
        self.model.predict_moments([[1.0]], X_std=0.3)


class TenRows(_Timed):
    """Ten rows through a GP with 124 centres in 2 features, at σ/λ = 0.05."""

    params, param_names = (DRAWS, ["random", "sobol"]), ("draws", "sampler")

    def setup(self, draws, sampler):
        self.problem = Problem(124, 2, 0.05, "gaussian", 10)
        self.model = propagator(self.problem.model, draws, sampler)

    def moments(self):
        return self.model.predict_moments(self.problem.X, **self.problem.uncertainty)

    def time_moments(self, draws, sampler):
        self.moments()

    def peakmem_moments(self, draws, sampler):
        self.moments()

    def track_variance_error(self, draws, sampler):
        """The root mean square of the relative errors."""
        errors = self.moments().var / self.problem.reference_variances(10) - 1
        return float(np.sqrt(np.mean(errors**2)))

    track_variance_error.unit = "relative"
