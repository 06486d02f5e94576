"""The uncertainty budget: the GUM's first-order lines, and what they miss."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._call import Call
from .._containers import to_floats
from .._errors import UnsupportedModelError
from .._forms.moments import form_moments
from .._forms.query import blocks, relative_error
from .._forms.sobol import variance_shares
from .._inputs import Table, Uncertainty
from .._readers import Reading
from .._results import Budget
from .._results.shaping import like_predict
from .._typing import Array
from .blocks import Block, propagate
from .precision import check_precision


def exact_budget(call: Call) -> Budget:
    table, uncertainty = call.table, call.uncertainty
    n_features = table.shape[1]
    estimate, is_numeric = _numbers(table)
    parts = blocks(len(uncertainty.std), 2**20 / n_features**2)
    is_independent = not any(uncertainty[rows].correlated.any() for rows in parts)
    found, is_vector = propagate(partial(_budget, is_numeric, is_independent), call)
    check_precision(found, "mean", "var", "contribution", "sobol_first", "sobol_total")
    np.maximum(found["var"], 0, out=found["var"])
    found["sensitivity"][np.isnan(estimate)] = np.nan

    distribution = ["exact"] * n_features
    for column, marginal in zip(uncertainty.columns, uncertainty.marginals):
        distribution[column] = marginal.name
    std = found.pop("std")
    fields = like_predict(found, is_vector)
    return Budget(
        feature_names=table.names or [f"x{i}" for i in range(n_features)],
        distribution=distribution,
        estimate=estimate,
        standard_uncertainty=std,
        sobol_first=fields.pop("sobol_first", None),
        sobol_total=fields.pop("sobol_total", None),
        _index=table.index,
        **fields,
    )


def _numbers(table: Table) -> tuple[Array, Array]:
    """Return X_mean with NaN for text, and which of its columns are numbers."""
    columns = np.arange(table.shape[1])
    with suppress(ValueError):
        return table.numbers(columns).copy(), np.ones(len(columns), dtype=bool)
    values = np.full(table.shape, np.nan)
    for column in columns[:, None]:
        with suppress(ValueError):
            values[:, column] = table.numbers(column)
    return values, ~np.isnan(values).all(axis=0)


def _budget(is_numeric: Array, is_independent: bool, block: Block) -> dict[str, Array]:
    form, uncertainty = block.form, block.uncertainty
    gradient = form.gradient()  # (N, u, k)
    own = (gradient * uncertainty.std[:, :, None]) ** 2
    correlation = _cross_terms(gradient, uncertainty, is_independent)

    if is_independent and form.terms:
        estimate = variance_shares(form, uncertainty.axes)
        var, shares = estimate.second[:, 0], estimate.second[:, 1:]
    else:
        estimate = form_moments(form, uncertainty)
        var = estimate.second.diagonal(axis1=1, axis2=2).copy()
        shares = np.concatenate([own, own], axis=1)
    for rows, X, inside in block.exact_rows():
        values = to_floats(block.estimator.predict(X))
        estimate.mean[rows] = values.reshape(len(values), -1)[inside]
        var[rows] = estimate.error[rows] = 0

    def by_feature(values: Array) -> Array:
        result = np.zeros((len(var), len(is_numeric), *values.shape[2:]))
        result[:, uncertainty.columns] = values
        return result

    found = {
        "mean": estimate.mean,
        "var": var,
        "error": relative_error(estimate.error, var),
        "std": by_feature(uncertainty.std),
        "sensitivity": _all_sensitivities(block, gradient, is_numeric),
        "contribution": by_feature(own),
        "correlation": correlation,
        "nonlinearity": (var - own.sum(axis=1) - correlation) * bool(form.terms),
    }
    if is_independent:
        shares = (shares / np.where(var > 0, var, np.inf)[:, None]).clip(0, 1)
        first, total = np.split(shares, 2, axis=1)
        found |= {"sobol_first": by_feature(first), "sobol_total": by_feature(total)}
    return found


def _cross_terms(
    gradient: Array, uncertainty: Uncertainty, is_independent: bool
) -> Array:
    if is_independent:
        return np.zeros(gradient.shape[::2])
    scaled = gradient * uncertainty.std[:, :, None]
    between = uncertainty.correlation * (1 - np.eye(gradient.shape[1]))
    return np.sum(scaled * (between @ scaled), axis=1)


def _all_sensitivities(block: Block, gradient: Array, is_numeric: Array) -> Array:
    """Add the derivatives for the exact features, where they have any."""
    result = np.full((len(gradient), len(is_numeric), gradient.shape[2]), np.nan)

    def store(columns: Array, values: Array, reading: Reading) -> None:
        result[:, columns] = np.where(reading.exact[:, :, None], np.nan, values)

    store(block.uncertainty.columns, gradient, block.reading)
    pending = [np.setdiff1d(np.flatnonzero(is_numeric), block.uncertainty.columns)]
    while pending:
        if (columns := pending.pop()).size:
            try:
                reading = Reading(block.X, columns, block.reading.first_row)
                form = reading.regressor(block.estimator, reading.inputs)
                store(columns, form.gradient(), reading)
            except UnsupportedModelError:
                pending += np.array_split(columns, 2) if len(columns) > 1 else []
    return result
