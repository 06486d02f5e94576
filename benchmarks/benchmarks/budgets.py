"""The cost of a budget, which should stay within (features + 2) × its moments'."""

from sklearn_uncprop import UncertaintyPropagator

from .measure import ratio_of_times, sizes
from .problems import Problem, exact

CASES = {
    "124 x 2, uniform": Problem(124, 2, 0.05, "uniform", 1000),
    "124 x 2, correlated": Problem(124, 2, 0.05, "gaussian", 1000),
    "2000 x 3, normal": Problem(2000, 3, 0.02, "normal", 200),
    "2000 x 8, normal": Problem(2000, 8, 0.02, "normal", 20),
    "2000 x 30, normal": Problem(2000, 30, 0.1, "normal", 5),
    "2000 x 30, one X_std": Problem(2000, 30, 0.1, "shared_normal", 200),
    "2000 x 30, triangular": Problem(2000, 30, 0.1, "triangular", 1),
}


class Budgets:
    params, param_names = sizes(*CASES), ("centres x features",)
    timeout, unit = 600, "x predict_moments"

    def track_times_moments(self, name):
        problem = CASES[name]
        model = UncertaintyPropagator(problem.model)
        X, uncertainty = problem.X, problem.uncertainty
        return ratio_of_times(
            lambda: model.predict_budget(X, **uncertainty), exact(problem)
        )
