"""From the description of one effect to a cause."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._containers import is_series
from .._effect import Effect
from .._marginals import NORMAL, UNIFORM, as_marginal, two_slope_std
from .._typing import Array
from .alignment import per_entry
from .asymmetry import law_of, read_asymmetric
from .cause import Cause, for_effect
from .columns import with_named_sizes
from .distributions import check_agreement
from .effect_units import for_fractions, times_unit
from .floats import as_floats
from .quantities import split_units, units_in
from .relations import ByLabel, RowRelation
from .row_labels import in_row_order, rows_first
from .sharing import read_relation
from .spreads import LARGEST, half_width_of, missing_means, read_spread
from .table import Table

_ARGUMENTS = {"std": "X_std", "half_width": "half_width", "cov": "X_cov"}


def parse_effect(table: Table, effect: Effect, check_input: bool = True) -> Cause:
    """Validate one effect against ``X_mean``. Errors name it."""
    try:
        return _cause_of(effect, table, check_input)
    except ValueError as error:
        raise ValueError(for_effect(str(error), effect.name)) from error.__cause__


def _cause_of(effect: Effect, table: Table, check_input: bool) -> Cause:
    sizes = effect._sizes
    relation = read_relation(effect.shared, table)
    if effect.relative:
        table = for_fractions(table, [*sizes.values(), effect.sensitivity])

    if effect.sensitivity is not None:
        cause = _along(effect, table)
    elif effect.plus is not None:
        cause = read_asymmetric(table, effect.name, effect.minus, effect.plus)
    else:
        ((kind, spread),) = sizes.items()
        cause = read_spread(
            table, effect.name, _ARGUMENTS[kind], spread, effect.dist, check_input
        )

    if relation.is_shared and cause.covariance and len(cause.covariance.matrix) > 1:
        raise ValueError(
            "A shared cov must be one matrix: one for each row does not say how the "
            "rows' errors are related. For an error whose direction changes from row "
            "to row, give std and sensitivity."
        )
    _check_shape_is_shareable(cause, relation)
    signed = _fraction_of_means(cause, table) if effect.relative else cause.std
    dof = math.inf if effect.dof is None else float(effect.dof)
    return replace(cause, std=signed, relation=relation, dof=dof)


def _check_shape_is_shareable(cause: Cause, relation: RowRelation) -> None:
    if not relation.is_shared or isinstance(relation, ByLabel):
        return
    for marginal in cause.marginals:
        if not marginal.is_normal:
            raise ValueError(
                f"Its error is {marginal.name}, but a correlation fixes how errors are "
                "related only if they are normal. Give its std, with no dist, or share "
                "it by label."
            )


def _fraction_of_means(cause: Cause, table: Table) -> Array:
    if not len(cause.columns):
        return cause.std
    means = table.numbers(cause.columns)
    with np.errstate(over="ignore"):
        std = cause.std * np.where(np.isfinite(means), means, 0.0)
    _check_size(std, cause.columns, table, "The fraction times X_mean")
    return std


def _check_size(std: Array, columns: Array, table: Table, what: str) -> None:
    is_valid = np.abs(std) < LARGEST  # False for NaN too
    if not is_valid.all():
        row, i = np.argwhere(~is_valid)[0]
        raise ValueError(
            f"{what} is {std[row, i]:g} for "
            f"{table.entry(row, columns[i], len(std) > 1)}. It must be finite (below "
            "1e150); use 0 for an exact value."
        )


def _along(effect: Effect, table: Table) -> Cause:
    """Read the error sensitivity × one number."""
    name = effect.name
    dist = effect.dist
    sensitivity = effect.sensitivity
    *_, kind = effect._sizes  # "plus" stands for both sides
    if kind == "cov":
        raise ValueError(
            "sensitivity multiplies one number, so give its std or half_width, not cov."
        )
    if isinstance(dist, list | tuple | dict | np.ndarray) or is_series(dist):
        raise ValueError("With sensitivity, dist is one distribution, for one number.")
    sizes = with_named_sizes(effect._sizes, table, kind)
    if isinstance(sensitivity, dict):
        sensitivity = with_named_sizes(sensitivity, table, "sensitivity")
    spread = sizes[kind]
    size = _one_number(spread, table, kind)
    if units := units_in(spread):
        sensitivity = times_unit(rows_first(sensitivity, table), units, kind)
    slopes, _ = per_entry(sensitivity, table, for_effect("sensitivity", name))
    columns = slopes.any(axis=0).nonzero()[0]

    default = UNIFORM if kind == "half_width" else NORMAL
    marginal = default if dist is None else as_marginal(dist)
    if kind == "half_width" and len(columns):
        size = size / half_width_of(marginal, columns[0], table)
    if kind == "plus":
        if units_in(sizes["minus"]) != units:
            raise ValueError("With sensitivity, give minus and plus in the same unit.")
        below = _one_number(sizes["minus"], table, "minus")
        minus, plus = np.broadcast_arrays(below, size)
        marginal = law_of(minus[:, 0], plus[:, 0])
        size = two_slope_std(minus, plus)
    with np.errstate(over="ignore", invalid="ignore"):
        std = size * slopes[:, columns]
    if (missing := missing_means(table, columns)) is not None:
        std = np.where(missing, 0.0, std)
    _check_size(std, columns, table, f"{kind} times sensitivity")
    check_agreement([dist] * table.shape[1], table, columns[:1], size, name)
    marginals = (marginal,) * len(columns)
    return Cause(name, columns, std, marginals, is_one_number=len(columns) > 1)


def _one_number(spread: Any, table: Table, kind: str) -> Array:
    """Return the spread of the number, (N or 1, 1), in its own unit."""
    n_rows = table.shape[0]
    form = f"With sensitivity, {kind} is a scalar or one value per row, ({n_rows},)."
    if isinstance(spread, dict):
        raise ValueError(f"{form} Name the features in sensitivity.")
    bare, _ = split_units(in_row_order(spread, table, kind), kind)
    size = as_floats(bare, kind)
    if size.shape not in ((), (1,), (n_rows,)):
        raise ValueError(f"{form} Its shape is {size.shape}.")
    if kind == "minus":  # catalogues give it with either sign
        size = np.abs(size)
    if (size < 0).any():
        raise ValueError(
            f"{kind} is {size[size < 0][0]:g}. It must not be negative; signs go in "
            "sensitivity."
        )
    return size.reshape(-1, 1)
