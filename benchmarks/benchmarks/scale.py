"""Memory, growth with the size of the problem, and the use of two cores."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_uncprop import (
    MonteCarloPropagator,
    RBFExpansion,
    UncertaintyPropagator,
    predict_moments,
)

from .measure import IS_QUICK, peak_megabytes, ratio_of_times, sizes
from .problems import Problem, exact

SHRINK = 50 if IS_QUICK else 1


class WorkingMemory:
    """What a call allocates at its peak, beside its arguments."""

    timeout, unit = 900, "MB"

    def track_million_rows(self):
        return peak_megabytes(exact(Problem(124, 2, 0.05, "gaussian", 10**6 // SHRINK)))

    def track_30000_centres_in_30_features(self):
        problem = Problem(30_000 // SHRINK, 30, 0.1, "gaussian", 2)
        rng = np.random.default_rng(0)  # a GP of this size would take 20 GB to fit
        model = RBFExpansion(
            rng.normal(size=(problem.n_centres, 30)),
            rng.normal(size=problem.n_centres),
            length_scale=problem.length_scale,
        )
        X, uncertainty = problem.X, problem.uncertainty
        return peak_megabytes(lambda: predict_moments(model, X, **uncertainty))

    def track_million_draws(self):
        problem = Problem(2000 // SHRINK, 3, 0.02, "gaussian", 1)
        model = MonteCarloPropagator(problem.model, n_samples=10**6 // SHRINK)
        X, uncertainty = problem.X, problem.uncertainty
        return peak_megabytes(lambda: model.predict_moments(X, **uncertainty))


class TenTimesLarger:
    timeout, unit = 900, "x as long"
    problem = Problem(1000 // SHRINK, 2, 0.05, "gaussian", 5000 // SHRINK)

    def growth(self, **larger):
        return ratio_of_times(
            exact(replace(self.problem, **larger)), exact(self.problem)
        )

    def track_rows(self):
        return self.growth(n_rows=10 * self.problem.n_rows)

    def track_centres(self):
        return self.growth(n_centres=10 * self.problem.n_centres)


class TwoJobs:
    """2,000 centres in 30 features, against one job held to one core."""

    params, param_names = sizes("gaussian", "triangular"), ("inputs",)
    timeout, unit = 900, "x faster"

    def track_speedup(self, inputs):
        n_rows = {"gaussian": 800, "triangular": 400}[inputs] // SHRINK
        problem = Problem(2000 // SHRINK, 30, 0.1, inputs, n_rows)
        model = UncertaintyPropagator(problem.model, n_jobs=2)
        X, uncertainty = problem.X, problem.uncertainty

        def on_one_core():
            with threadpool_limits(1):
                predict_moments(problem.model, X, **uncertainty)

        return ratio_of_times(
            on_one_core, lambda: model.predict_moments(X, **uncertainty)
        )
