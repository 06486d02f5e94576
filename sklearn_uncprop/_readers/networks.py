"""Multi-layer perceptrons."""

from functools import reduce
from typing import Any

import numpy as np

from .._errors import unsupported
from .._forms.form import Form
from .._forms.network import ReluTerm
from .affine_regressors import read_affine
from .reading import Reading, affine
from .registry import REGRESSORS, name_of


@REGRESSORS.register("sklearn.neural_network", "MLPRegressor")
def read_perceptron(model: Any, form: Form, reading: Reading) -> Form:
    name = name_of(model)
    coefs = [coef.astype(np.float64) for coef in model.coefs_]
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
    sizes = abs(points) @ np.abs(coefs[0]) + np.abs(model.intercepts_[0])
    values = reading.apply(affine, points, coef=coefs[0], offset=model.intercepts_[0])
    hidden = form.mapped(values, coefs[0]).allowing(1e-13 * sizes)
    term = ReluTerm(name, *reading.argument(hidden, name), coefs[1])
    result = reading.plus(reading.constant(form, model.intercepts_[1]), term)
    return result.allowing(1e-13 * sizes @ np.abs(coefs[1]))
