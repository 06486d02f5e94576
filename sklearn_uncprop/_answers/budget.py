"""The uncertainty budget: the GUM's first-order lines, and what they miss."""

from contextlib import suppress
from functools import partial

import numpy as np

from .._call import Call
from .._exact import exact_budget
from .._forms.query import blocks
from .._inputs import Lines, Uncertainty
from .._readers import marked_entries
from .._results import Budget
from .._results.shaping import like_predict
from .._surrogate import sample_budget, sample_rows
from .._typing import Array, Found
from .rows import answer, method_of

_NUMBERS = 2**20


def budget_of(call: Call) -> Budget:
    table, uncertainty, lines = call.table, call.uncertainty, Lines.of(call.uncertainty)
    estimate, is_measured = _numbers(call)
    found, is_vector = answer(
        call,
        partial(exact_budget, call, lines, is_measured),
        partial(sample_rows, partial(sample_budget, lines), call),
    )
    np.maximum(found["var"], 0, out=found["var"])
    found["sensitivity"][~is_measured] = np.nan
    found |= _first_order(found, uncertainty, lines)
    first, total = np.split(found.pop("shares").clip(0, 1), 2, axis=1)
    can_split = lines.n_groups > 1 or len(lines.group) < 2
    if not np.any(found.pop("lacks_shares", False)) and can_split:
        found |= {
            "sobol_first": first[:, lines.group],
            "sobol_total": total[:, lines.group],
        }
    if "share_error" in found and (error := found.pop("share_error")).any():
        found["sobol_error"] = error

    # With effects there is a line for each, on each feature that it touches. Without
    # them there is one for every feature, exact ones too.
    causes, features = uncertainty.causes, uncertainty.columns[lines.place]
    has_effects, (n_rows, m) = causes[0].name is not None, table.shape
    shown = features if has_effects else np.arange(m)
    places = np.arange(len(features)) if has_effects else features

    def by_line(values: Array) -> Array:
        result = np.zeros((n_rows, len(shown), *values.shape[2:]))
        result[:, places] = values
        return result

    for name in {"contribution", "sobol_first", "sobol_total"} & set(found):
        found[name] = by_line(found[name])
    found["sensitivity"] = found["sensitivity"][:, shown]
    distribution = ["exact"] * len(shown)
    for place, marginal in zip(
        places, (x for cause in causes for x in cause.marginals)
    ):
        distribution[place] = marginal.name
    names = table.names or [f"x{i}" for i in range(m)]
    groups = [places[lines.group == g].tolist() for g in range(lines.n_groups)]
    fields = like_predict(found, is_vector)
    return Budget(
        feature_names=[names[i] for i in shown],
        effect_names=[str(causes[i].name) for i in lines.cause]
        if has_effects
        else None,
        distribution=distribution,
        estimate=estimate[:, shown],
        standard_uncertainty=by_line(np.abs(lines.std(uncertainty))),
        groups=tuple(tuple(group) for group in groups if len(group) > 1),
        method=method_of(found),
        _index=table.index,
        sobol_first=fields.pop("sobol_first", None),
        sobol_total=fields.pop("sobol_total", None),
        **fields,
    )


def _numbers(call: Call) -> tuple[Array, Array]:
    """Return X_mean with NaN for text, and mark its entries that are measurements."""
    table, columns = call.table, np.arange(call.table.shape[1])
    try:
        values = table.numbers(columns).copy()
    except ValueError:
        values = np.full(table.shape, np.nan)
        for column in columns[:, None]:
            with suppress(ValueError):
                values[:, column] = table.numbers(column)
    is_measured = ~np.isnan(values)
    numeric = np.flatnonzero(is_measured.any(axis=0))
    if (marked := marked_entries(call.estimator, table.data, numeric)) is not None:
        is_measured[:, numeric] &= ~marked
    return values, is_measured


def _first_order(found: Found, uncertainty: Uncertainty, lines: Lines) -> Found:
    var, parts = found["var"], []
    for rows in blocks(len(var), _NUMBERS / (1 + len(lines.group) ** 2)):
        gradient = found["sensitivity"][rows][:, uncertainty.columns]
        own, cross = lines.first_order(uncertainty[rows], gradient)
        parts.append((own, cross.sum(axis=1)))
    contribution, correlation = map(np.concatenate, zip(*parts))
    nonlinearity = var - contribution.sum(axis=1) - correlation
    nonlinearity[found.pop("is_affine", np.zeros(len(var), dtype=bool))] = 0
    return {
        "contribution": contribution,
        "correlation": np.where(np.isnan(nonlinearity), np.nan, correlation),
        "nonlinearity": nonlinearity,
    }
