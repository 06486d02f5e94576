"""Transformers whose outputs are nonlinear functions of the uncertain columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import copy_of, is_frame, take_rows, to_floats, with_columns
from .._forms.form import Form
from .._forms.polynomial import PolynomialTerm, check_size
from .._typing import Array, Data
from .kernel_expansions import KernelExpansion
from .kernels import named_kernel
from .reading import Reading
from .registry import TRANSFORMERS, name_of


@TRANSFORMERS.register("sklearn.preprocessing", "PolynomialFeatures")
def read_polynomial_features(step: Any, form: Form, reading: Reading) -> Form:
    source, degree = name_of(step), step._max_degree  # as fitted, unlike ``degree``
    if step.interaction_only:
        degree = min(degree, form.width)
    check_size(source, form.width, form.slope.shape[0], max(degree, 1))
    reading.numbers(form, step)
    outputs = reading.through(step.transform, form)
    powers = step.powers_
    if degree <= 1:
        return form.mapped(outputs, powers.T.astype(np.float64))

    term = PolynomialTerm.of_powers(source, *reading.argument(form, source), powers)
    varies = powers @ form.uncertain() > 0
    term = term.mapped(sparse.diags_array(varies.astype(np.float64)))
    rest = reading.apply(_zeroed, outputs, columns=np.flatnonzero(varies))
    result = replace(form.exact(rest), terms=(term,))
    result = result.allowing(1e-13 * np.abs(to_floats(outputs)))
    reading.verify(step, result, outputs)
    return result


def _zeroed(outputs: Data, columns: Array) -> Data:
    return with_columns(outputs, columns, np.zeros((outputs.shape[0], len(columns))))


@TRANSFORMERS.register("sklearn.kernel_approximation", "Nystroem")
def read_nystroem(step: Any, form: Form, reading: Reading) -> Form:
    options: dict[str, Any] = {"gamma": None, "degree": 3, "coef0": 1}
    options |= step.kernel_params or {}
    options |= {
        key: getattr(step, key)
        for key in options
        if getattr(step, key, None) is not None
    }
    gamma = 1 / form.width if options["gamma"] is None else options["gamma"]
    kernel = named_kernel(
        name_of(step), step.kernel, gamma, options["degree"], options["coef0"]
    )
    dual = np.asarray(step.normalization_.T, dtype=np.float64)
    expansion = KernelExpansion(step, kernel, step.components_, dual)
    result = expansion.read(form, reading, "transform")
    outputs = step.transform(copy_of(form.values))
    reading.verify(step, result, outputs)
    if not is_frame(outputs):
        return result
    values = reading.apply(_in_frame, result.values, like=outputs)
    return replace(result, values=values)


def _in_frame(values: Array, like: Data) -> Data:
    """Give the next step the labelled columns that it was fitted on."""
    frame = take_rows(like, np.zeros(len(values), dtype=np.intp))
    return with_columns(frame, np.arange(values.shape[1]), values)
