"""Regressors of the form X @ coef + intercept."""

from typing import Any

import numpy as np

from .._containers import copy_of
from .._errors import unsupported
from .._forms.form import Form, dense
from .._typing import Array
from .reading import HUGE_STEP, Reading, anonymous, name_of, verify
from .registry import REGRESSORS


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
def read_linear(estimator: Any, form: Form, reading: Reading) -> Form:
    coef = np.atleast_2d(dense(estimator.coef_)).T.astype(np.float64)
    return read_affine(estimator, coef, form, reading)


def read_affine(estimator: Any, coef: Array, form: Form, reading: Reading) -> Form:
    """Read a regressor whose linear part is ``coef``, (p, k)."""
    probe = HUGE_STEP * np.cos(np.arange(1.0, len(coef) + 1))[None]
    rounding = 1e-9 * (np.abs(probe) @ np.abs(coef) + HUGE_STEP**0.5)
    verify(
        estimator, probe @ coef, anonymous(estimator).predict(probe.copy()), rounding
    )

    points = reading.numbers(form, estimator)
    values = estimator.predict(copy_of(form.values))
    result = form.mapped(
        np.asarray(values, np.float64).reshape(points.shape[0], -1), coef
    )
    return result.allowing(1e-12 * (abs(points[:4]) @ np.abs(coef)).max(axis=0))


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
    constant = np.asarray(estimator.constant_, np.float64).reshape(1, -1)
    return form.exact(constant.repeat(form.values.shape[0], axis=0))
