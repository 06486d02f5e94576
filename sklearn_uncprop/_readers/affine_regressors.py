"""Regressors and decision functions of the form X @ coef + intercept."""

from typing import Any

import numpy as np

from .._containers import as_columns
from .._errors import unsupported
from .._forms.form import Form, dense
from .._typing import Array
from .reading import Reading
from .registry import DECISIONS, REGRESSORS, name_of


@REGRESSORS.register(
    "sklearn.linear_model",
    *("LinearRegression", "Ridge", "RidgeCV", "BayesianRidge", "ARDRegression"),
    *("Lasso", "LassoCV", "ElasticNet", "ElasticNetCV"),
    *("MultiTaskLasso", "MultiTaskLassoCV"),
    *("MultiTaskElasticNet", "MultiTaskElasticNetCV"),
    *("Lars", "LarsCV", "LassoLars", "LassoLarsCV", "LassoLarsIC"),
    *("OrthogonalMatchingPursuit", "OrthogonalMatchingPursuitCV"),
    *("HuberRegressor", "QuantileRegressor", "TheilSenRegressor"),
    *("SGDRegressor", "PassiveAggressiveRegressor"),
)
@REGRESSORS.register("sklearn.svm", "LinearSVR")
@REGRESSORS.register(
    "sklearn.cross_decomposition", "PLSRegression", "PLSCanonical", "CCA"
)
@DECISIONS.register(
    "sklearn.linear_model",
    *("LogisticRegression", "LogisticRegressionCV", "Perceptron"),
    *("RidgeClassifier", "RidgeClassifierCV"),
    *("SGDClassifier", "PassiveAggressiveClassifier"),
)
@DECISIONS.register("sklearn.svm", "LinearSVC")
@DECISIONS.register("sklearn.discriminant_analysis", "LinearDiscriminantAnalysis")
def read_linear(estimator: Any, form: Form, reading: Reading) -> Form:
    coef = np.atleast_2d(dense(estimator.coef_)).T.astype(np.float64)
    return read_affine(estimator, coef, form, reading)


def read_affine(estimator: Any, coef: Array, form: Form, reading: Reading) -> Form:
    """Read a regressor whose linear part is ``coef``, (p, k)."""
    points = reading.numbers(form, estimator)
    response = reading.through(getattr(estimator, reading.method), form)
    values = reading.apply(as_columns, response)
    return form.mapped(values, coef).allowing(1e-13 * (abs(points) @ np.abs(coef)))


@REGRESSORS.register(
    "sklearn.linear_model", "TweedieRegressor", "PoissonRegressor", "GammaRegressor"
)
def read_generalised_linear(estimator: Any, form: Form, reading: Reading) -> Form:
    # The parameters can have been changed since the fit; the loss has not.
    if name_of(estimator._base_loss.link) != "IdentityLink":
        raise unsupported(f"{name_of(estimator)} has a log link, and no exact method")
    return read_linear(estimator, form, reading)


@REGRESSORS.register("sklearn.dummy", "DummyRegressor")
def read_constant(estimator: Any, form: Form, reading: Reading) -> Form:
    return reading.constant(form, np.ravel(estimator.constant_).astype(np.float64))
