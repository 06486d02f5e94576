"""What a model's own error costs: in the rows' moments, and in a large fit."""

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor

from .measure import IS_QUICK, peak_megabytes, ratio_of_times, sizes

#: Each model, and the number of rows that it is asked about.
MODELS = {
    "line": (ValidatedRegressor(LinearRegression()), 10_000),
    "line, one row": (ValidatedRegressor(LinearRegression()), 1),
    "quadratic": (
        ValidatedRegressor(make_pipeline(PolynomialFeatures(2), LinearRegression())),
        1000,
    ),
    "BayesianRidge": (BayesianRidge(), 10_000),
    "SVR": (ValidatedRegressor(SVR(), relative=True), 1000),
    "boosting": (ValidatedRegressor(GradientBoostingRegressor(), cv=2), 200),
    "neighbours": (ValidatedRegressor(KNeighborsRegressor()), 4),
}


def simulated(n_rows, n_features=5):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    return X, 10 + np.sin(X).sum(axis=1) + 0.3 * rng.normal(size=n_rows)


class Rows:
    params = sizes(*MODELS)
    param_names = ("model",)
    unit = "x as long as without"

    def track_with_own_error(self, name):
        estimator, n_rows = MODELS[name]
        model = UncertaintyPropagator(
            estimator.fit(*simulated(500)), method="auto", rtol=0.03
        )
        X, _ = simulated(n_rows)
        std = np.random.default_rng(1).uniform(0.02, 0.1, X.shape)
        return ratio_of_times(
            lambda: model.predict_moments(X, X_std=std, model_uncertainty=True),
            lambda: model.predict_moments(X, X_std=std),
        )


class LargeFit:
    unit = "MB"

    def track_memory(self):
        X, y = simulated(10_000 if IS_QUICK else 1_000_000, 10)
        line = ValidatedRegressor(LinearRegression())
        return peak_megabytes(lambda: line.fit(X, y, X_std=0.01, y_std=0.1))
