"""Multi-layer perceptrons."""

from functools import reduce
from typing import Any

import numpy as np

from .._errors import unsupported
from .._forms.form import Form
from .._forms.network import ReluTerm
from .affine_regressors import read_affine
from .reading import Reading, name_of
from .registry import REGRESSORS


@REGRESSORS.register("sklearn.neural_network", "MLPRegressor")
def read_perceptron(model: Any, form: Form, reading: Reading) -> Form:
    name, coefs = name_of(model), [coef.astype(np.float64) for coef in model.coefs_]
    if model.out_activation_ != "identity":
        raise unsupported(f"{name} with loss={model.loss!r} has no exact method")
    if model.activation == "identity" or len(coefs) == 1:
        return read_affine(model, reduce(np.matmul, coefs), form, reading)
    if model.activation != "relu" or len(coefs) > 2:
        raise unsupported(
            f"{name} has an exact method for one hidden layer of 'relu' units, but has "
            f"{len(coefs) - 1} of {model.activation!r}"
        )

    points = reading.numbers(form, model)
    hidden = form.mapped(points @ coefs[0] + model.intercepts_[0], coefs[0])
    term = ReluTerm(name, *hidden.as_argument(name), coefs[1])
    sizes = abs(points[:4]) @ np.abs(coefs[0]) + np.abs(model.intercepts_[0])
    reading.widest = max(reading.widest, hidden.width)
    constant = form.exact(np.zeros((points.shape[0], 1)) + model.intercepts_[1])
    return constant.plus(term).allowing(1e-12 * sizes.max(axis=0) @ np.abs(coefs[1]))
