"""Regressors that are kernel expansions."""

from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from .._errors import unsupported
from .._forms.form import Form, dense
from .._typing import Array
from .kernel_expansions import KernelExpansion
from .kernels import Kernel, kernel_object, named_kernel
from .reading import Reading, name_of
from .registry import REGRESSORS


def _columns(dual: Any) -> Array:
    dual = np.asarray(dual, dtype=np.float64)
    return dual[:, None] if dual.ndim == 1 else dual


def libsvm_style_kernel(model: Any) -> Kernel:
    # gamma="scale" depends on the training data, so only _gamma has its value.
    return named_kernel(
        name_of(model), model.kernel, model._gamma, model.degree, model.coef0
    )


@REGRESSORS.register("sklearn.svm", "SVR", "NuSVR")
def read_support_vectors(model: Any, form: Form, reading: Reading) -> Form:
    # SVR calls even a GP kernel object as a plain function, and keeps no vectors.
    if callable(model.kernel):
        raise unsupported(
            f"{name_of(model)} has a callable kernel, and no exact method"
        )
    dual = _columns(np.ravel(dense(model.dual_coef_)))
    kernel = libsvm_style_kernel(model)
    expansion = KernelExpansion(
        model, kernel, model.support_vectors_, dual, model.intercept_
    )
    return expansion.read(form, reading)


@REGRESSORS.register("sklearn.kernel_ridge", "KernelRidge")
def read_kernel_ridge(model: Any, form: Form, reading: Reading) -> Form:
    gamma = 1 / model.X_fit_.shape[1] if model.gamma is None else model.gamma
    kernel = named_kernel(
        name_of(model), model.kernel, gamma, model.degree, model.coef0
    )
    expansion = KernelExpansion(model, kernel, model.X_fit_, _columns(model.dual_coef_))
    return expansion.read(form, reading)


@REGRESSORS.register("sklearn.gaussian_process", "GaussianProcessRegressor")
def read_gaussian_process(model: Any, form: Form, reading: Reading) -> Form:
    if not hasattr(model, "alpha_"):
        raise NotFittedError(f"This {name_of(model)} is not fitted. Call fit first.")
    kernel, dual = kernel_object(model.kernel_), _columns(model.alpha_)
    expansion = KernelExpansion(
        model, kernel, model.X_train_, dual, model._y_train_mean, model._y_train_std
    )
    return expansion.read(form, reading)


@REGRESSORS.register("fastrvm", "RVR")
def read_fastrvm(model: Any, form: Form, reading: Reading) -> Form:
    intercept = model.intercept_ if model.fit_intercept else 0.0
    dual = _columns(np.ravel(model.dual_coef_))
    kernel = libsvm_style_kernel(model)
    expansion = KernelExpansion(
        model, kernel, model.relevance_vectors_, dual, intercept
    )
    return expansion.read(form, reading)


@REGRESSORS.register("sklearn_rvm.em_rvm", "EMRVR")
def read_sklearn_rvm(model: Any, form: Form, reading: Reading) -> Form:
    first = int(model.bias_used)
    dual, intercept = _columns(model.mu_[first:]), model.mu_[:first].sum()
    kernel = libsvm_style_kernel(model)
    expansion = KernelExpansion(
        model, kernel, model.relevance_vectors_, dual, intercept, 1 / model._scale
    )
    return expansion.read(form, reading)


@REGRESSORS.register("sklearn_uncprop", "RBFExpansion")
def read_rbf_expansion(model: Any, form: Form, reading: Reading) -> Form:
    centres, weights, length_scale, intercept = model._validated()
    kernel = Kernel.bump(length_scale)
    expansion = KernelExpansion(model, kernel, centres, _columns(weights), intercept)
    return expansion.read(form, reading)
