"""The cost of ``predict_moments``, as ratios within one run."""

from sklearn.kernel_ridge import KernelRidge

from sklearn_uncprop import UncertaintyPropagator

from .measure import ratio_of_times, sizes
from .printed import PrintedFormula
from .problems import Problem, exact, linear_problem

AGAINST_PREDICT = {
    "124 x 2, 10000 rows": (124, 2, 0.05, "gaussian", 10_000),
    "124 x 2, one row": (124, 2, 0.05, "gaussian", 1),
    "10000 x 1": (10_000, 1, 0.05, "gaussian", 1000),
    "2000 x 3, gaussian": (2000, 3, 0.02, "gaussian", 1000),
    "2000 x 3, normal": (2000, 3, 0.02, "normal", 1000),
    "2000 x 3, uniform": (2000, 3, 0.02, "uniform", 1000),
    "2000 x 3, triangular": (2000, 3, 0.02, "triangular", 1000),
    "2000 x 10, rank one": (2000, 10, 0.02, "rank_one", 1000),
    "2000 x 30, shared": (2000, 30, 0.1, "shared", 1000),
    "2000 x 8, normal": (2000, 8, 0.02, "normal", 200),
    "2000 x 8, uniform": (2000, 8, 0.02, "uniform", 200),
    "2000 x 30, normal": (2000, 30, 0.02, "normal", 100),
    "2000 x 30, uniform": (2000, 30, 0.02, "uniform", 100),
    "2000 x 30, gaussian, 0.1": (2000, 30, 0.1, "gaussian", 50),
    "2000 x 30, triangular, 0.1": (2000, 30, 0.1, "triangular", 20),
    "2000 x 3, normal, wide": (2000, 3, 0.5, "normal", 50),
    "2000 x 3, uniform, wide": (2000, 3, 0.5, "uniform", 50),
    "2000 x 8, normal, wide": (2000, 8, 0.5, "normal", 20),
    "2000 x 8, uniform, wide": (2000, 8, 0.5, "uniform", 5),
    "300 x 3, noise-free": (300, 3, 0.02, "normal", 1000, 0),
    "300 x 3, noise-free, wide": (300, 3, 0.5, "normal", 50, 0),
}
AGAINST_PRINTED = {
    "2000 x 8, gaussian": (2000, 8, 0.02, "gaussian", 200),
    "2000 x 30, gaussian": (2000, 30, 0.1, "gaussian", 50),
    "2000 x 30, triangular": (2000, 30, 0.1, "triangular", 1),
}


class AgainstPredict:
    params = sizes(*AGAINST_PREDICT), [None, 1e-3]
    param_names = ("centres x features", "rtol")
    timeout = 600

    def track_times_predict(self, name, rtol):
        problem = Problem(*AGAINST_PREDICT[name])
        model, X = problem.model, problem.X
        return ratio_of_times(exact(problem, rtol), lambda: model.predict(X))

    track_times_predict.unit = "x predict"


class KernelRidgeAgainstPredict:
    """Its predict is a matrix product, and so faster than a GP's."""

    timeout = 600

    def track_times_predict(self):
        problem = Problem(2000, 30, 0.1, "shared", sizes(20, 1000)[-1])
        gp, X = problem.model, problem.X
        ridge = KernelRidge(0.01, kernel="rbf", gamma=0.5 / problem.length_scale**2)
        problem.model = ridge.fit(gp.X_train_, gp.y_train_)
        return ratio_of_times(exact(problem), lambda: ridge.predict(X))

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
