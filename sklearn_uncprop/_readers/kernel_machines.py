"""Regressors that are kernel expansions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from .._errors import unsupported
from .._forms.form import dense
from .._typing import Array
from .kernel_expansions import KernelExpansion
from .kernels import Kernel, kernel_object, named_kernel
from .registry import REGRESSORS, name_of

_Reader = Callable[[Any], KernelExpansion]


def _kernel_machine(module: str, *names: str) -> Callable[[_Reader], _Reader]:
    """Register a function that gives a regressor's expansion."""

    def decorate(reader: _Reader) -> _Reader:
        REGRESSORS.register(module, *names)(
            lambda model, form, reading: reader(model).read(form, reading)
        )
        return reader

    return decorate


def _columns(dual: Any) -> Array:
    dual = np.asarray(dual, dtype=np.float64)
    return dual[:, None] if dual.ndim == 1 else dual


def libsvm_style_kernel(model: Any) -> Kernel:
    # gamma="scale" depends on the training data, so only _gamma has its value.
    return named_kernel(
        name_of(model), model.kernel, model._gamma, model.degree, model.coef0
    )


@_kernel_machine("sklearn.svm", "SVR", "NuSVR")
def read_support_vectors(model: Any) -> KernelExpansion:
    # SVR calls even a GP kernel object as a plain function, and keeps no vectors.
    if callable(model.kernel):
        raise unsupported(
            f"{name_of(model)} has a callable kernel, and no exact method"
        )
    dual = _columns(np.ravel(dense(model.dual_coef_)))
    kernel = libsvm_style_kernel(model)
    return KernelExpansion(
        model, kernel, model.support_vectors_, dual, model.intercept_
    )


@_kernel_machine("sklearn.kernel_ridge", "KernelRidge")
def read_kernel_ridge(model: Any) -> KernelExpansion:
    gamma = 1 / model.X_fit_.shape[1] if model.gamma is None else model.gamma
    kernel = named_kernel(
        name_of(model), model.kernel, gamma, model.degree, model.coef0
    )
    return KernelExpansion(model, kernel, model.X_fit_, _columns(model.dual_coef_))


@_kernel_machine("sklearn.gaussian_process", "GaussianProcessRegressor")
def read_gaussian_process(model: Any) -> KernelExpansion:
    if not hasattr(model, "alpha_"):
        raise NotFittedError(f"This {name_of(model)} is not fitted. Call fit first.")
    kernel = kernel_object(model.kernel_)
    dual = _columns(model.alpha_)
    return KernelExpansion(
        model, kernel, model.X_train_, dual, model._y_train_mean, model._y_train_std
    )


@_kernel_machine("fastrvm", "RVR")
def read_fastrvm(model: Any) -> KernelExpansion:
    intercept = model.intercept_ if model.fit_intercept else 0.0
    dual = _columns(np.ravel(model.dual_coef_))
    kernel = libsvm_style_kernel(model)
    return KernelExpansion(model, kernel, model.relevance_vectors_, dual, intercept)


@_kernel_machine("sklearn_rvm.em_rvm", "EMRVR")
def read_sklearn_rvm(model: Any) -> KernelExpansion:
    first = int(model.bias_used)
    dual = _columns(model.mu_[first:])
    intercept = model.mu_[:first].sum()
    kernel = libsvm_style_kernel(model)
    return KernelExpansion(
        model, kernel, model.relevance_vectors_, dual, intercept, 1 / model._scale
    )


@_kernel_machine("sklearn_uncprop", "RBFExpansion")
def read_rbf_expansion(model: Any) -> KernelExpansion:
    centres, weights, length_scale, intercept = model._validated()
    kernel = Kernel.bump(length_scale)
    return KernelExpansion(model, kernel, centres, _columns(weights), intercept)
