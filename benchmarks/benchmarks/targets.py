"""The cost of ``predict_moments``, as ratios within one run."""

from sklearn_uncprop import UncertaintyPropagator

from .measure import ratio_of_times, sizes
from .printed import PrintedFormula
from .problems import Problem, exact, linear_problem

AGAINST_PREDICT = {
    "124 x 2, 10000 rows": (124, 2, 0.05, "gaussian", 10_000),
    "124 x 2, one row": (124, 2, 0.05, "gaussian", 1),
    "10000 x 1": (10_000, 1, 0.05, "gaussian", 1000),
    "2000 x 3, gaussian": (2000, 3, 0.02, "gaussian", 1000),
    "2000 x 3, uniform": (2000, 3, 0.02, "uniform", 1000),
    "2000 x 3, triangular": (2000, 3, 0.02, "triangular", 1000),
    "2000 x 10, rank one": (2000, 10, 0.02, "rank_one", 1000),
    "2000 x 30, shared": (2000, 30, 0.1, "shared", 1000),
}
AGAINST_PRINTED = {
    "2000 x 8, gaussian": (2000, 8, 0.02, "gaussian", 200),
    "2000 x 30, gaussian": (2000, 30, 0.1, "gaussian", 50),
    "2000 x 30, triangular": (2000, 30, 0.1, "triangular", 1),
}


class AgainstPredict:
    params, param_names = sizes(*AGAINST_PREDICT), ("centres x features",)
    timeout = 600

    def track_times_predict(self, name):
        problem = Problem(*AGAINST_PREDICT[name])
        return ratio_of_times(exact(problem), lambda: problem.model.predict(problem.X))

    track_times_predict.unit = "x predict"


class AgainstPrintedFormula:
    params, param_names = sizes(*AGAINST_PRINTED), ("centres x features",)
    timeout = 600

    def track_speedup(self, name):
        problem = Problem(*AGAINST_PRINTED[name])
        gp = problem.model
        printed = PrintedFormula(gp.X_train_, gp.alpha_, problem.length_scale)
        X, uncertainty = problem.first_rows(5)
        ratio = ratio_of_times(
            lambda: printed.moments(X, **uncertainty), exact(problem)
        )
        return ratio * problem.n_rows / len(X)

    track_speedup.unit = "x faster"


class AgainstMatrixVector:
    params, param_names = sizes(1000, 10_000), ("features",)
    timeout = 600

    def track_times_product(self, n_features):
        model, X, cov = linear_problem(n_features)
        propagator = UncertaintyPropagator(model)
        return ratio_of_times(
            lambda: propagator.predict_moments(X, cov, check_input=False),
            lambda: cov @ model.coef_,
        )

    track_times_product.unit = "x product"
