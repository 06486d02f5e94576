"""The exact parts of a budget: sensitivities, and shares of the variance."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._call import Call
from .._errors import RowError, UnsupportedModelError
from .._forms.moments import form_moments
from .._forms.query import relative_error
from .._forms.sobol import variance_shares
from .._inputs import Lines
from .._readers import ExactModel, Probe
from .._typing import Array, Found
from .blocks import Block, propagate, read_model


def exact_budget(call: Call, lines: Lines, is_measured: Array) -> Found:
    """``is_measured``, (N, m), marks the entries that may have a sensitivity."""
    model = read_model(call)
    if not call.may_sample:
        model.form.gradient()  # a model without one is refused before any work
    exact = np.setdiff1d(
        np.flatnonzero(is_measured.any(axis=0)), call.uncertainty.columns
    )
    others = _read_for(exact, call, is_measured)
    return propagate(partial(_budget, others, lines, call.may_sample), call, model)


def _read_for(
    columns: Array, call: Call, is_measured: Array
) -> list[tuple[Array, ExactModel]]:
    """Read the model as a function of exact columns, of those that allow it."""
    if not len(columns):
        return []
    probe = Probe.of(call.table.data, columns, 1e-3 * is_measured[:, columns])
    try:
        return [(columns, ExactModel.read(call.estimator, probe, False))]
    except (UnsupportedModelError, RowError):
        halves = np.array_split(columns, 2) if len(columns) > 1 else []
        return [each for half in halves for each in _read_for(half, call, is_measured)]


def _budget(
    others: list[tuple[Array, ExactModel]], lines: Lines, may_sample: bool, block: Block
) -> Found:
    form, uncertainty = block.form, block.uncertainty
    sensitivity = np.full((*block.X.shape, form.width), np.nan)
    with suppress(UnsupportedModelError):  # trees have none
        sensitivity[:, uncertainty.columns] = form.gradient()
    for columns, model in others:
        with suppress(UnsupportedModelError, RowError):
            sensitivity[:, columns] = model.form_at(block.X).gradient()

    estimate = None
    if form.terms and lines.n_groups > 1:
        try:
            estimate = variance_shares(form, *lines.axes(uncertainty), block.rtol)
        except UnsupportedModelError:  # they can need more than the variance does
            if may_sample:
                raise
    has_shares = estimate is not None or not form.terms or lines.n_groups < 2
    if estimate is None:
        estimate = form_moments(form, uncertainty, block.rtol)
        var = estimate.second.diagonal(axis1=1, axis2=2)[:, None]
        shares = var[:, : lines.n_groups]
        if lines.n_groups > 1:
            own, cross = lines.first_order(
                uncertainty, sensitivity[:, uncertainty.columns]
            )
            shares = lines.by_group(own + cross)
        estimate.second = np.concatenate([var, shares, shares], axis=1)
    for rows, values in block.on_exact_rows(block.model.estimator.predict):
        estimate.mean[rows], estimate.second[rows], estimate.error[rows] = values, 0, 0
    var = estimate.second[:, 0]
    return {
        "mean": estimate.mean,
        "var": var,
        "error": relative_error(estimate.error, var),
        "sensitivity": sensitivity,
        "shares": estimate.second[:, 1:] / np.where(var > 0, var, np.inf)[:, None],
        "lacks_shares": np.full(len(var), not has_shares),
        "is_affine": np.full(len(var), not form.terms),
    }
