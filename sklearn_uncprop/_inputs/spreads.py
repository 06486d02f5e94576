"""From standard deviations, limits or covariances to a cause."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._marginals import NORMAL, UNIFORM, Marginal
from .._typing import Array
from .alignment import per_entry
from .bounds import half_widths_from_bounds
from .cause import Cause, for_effect
from .distributions import check_agreement, laws_by_feature, marginals_of
from .given_covariance import GivenCovariance
from .matrices import covariance_matrices
from .table import Table

LARGEST = 1e150  # its square is still a float


@dataclass(frozen=True)
class _Spreads:
    """The spreads of the c features that have any."""

    columns: Array  # (c,)
    values: Array  # (N or 1, c), 0 where the mean is missing
    missing: Array | None  # (N, c), marks the missing means, if there are any


def read_spread(
    table: Table,
    name: str | None,
    argument: str,
    value: Any,
    dist: Any,
    check_input: bool,
) -> Cause:
    """Read the ``argument`` X_std, half_width, bounds or X_cov as an unshared cause."""
    has_limits = argument in ("bounds", "half_width")
    default = UNIFORM if has_limits else NORMAL
    laws = laws_by_feature(dist, table)
    marginals = (default,) * len(laws) if dist is None else marginals_of(laws, default)
    covariance = None
    if argument == "X_cov":
        matrix = covariance_matrices(value, table, for_effect(argument, name))
        std, covariance = _from_covariance(matrix, table, check_input)
        columns = covariance.columns
    else:
        if argument == "bounds":
            spread = half_widths_from_bounds(value, table)
        else:
            spread, _ = per_entry(value, table, for_effect(argument, name))
        uncertain = uncertain_columns(spread, table, argument)
        columns = uncertain.columns
        std = uncertain.values
    if len(columns) < len(marginals):
        marginals = tuple(marginals[column] for column in columns.tolist())
    if has_limits:
        std = std / [half_width_of(m, c, table) for m, c in zip(marginals, columns)]
    if not (dist is None or isinstance(dist, str)):
        check_agreement(laws, table, columns, std, name)
    return Cause(name, columns, std, marginals, covariance)


def half_width_of(marginal: Marginal, column: int, table: Table) -> float:
    if marginal.half_width is None:
        raise ValueError(
            f"The distribution of {table.feature(column)}, {marginal.name}, has no "
            "limits symmetric about its mean, so bounds and half_width cannot scale "
            "it. Pass its standard deviation as X_std."
        )
    return marginal.half_width


def missing_means(table: Table, columns: Array) -> Array | None:
    """Mark them, (N, c), if any. The model imputes or routes them: they are exact."""
    if not len(columns) or sparse.issparse(table.data):
        return None
    present = np.isfinite(table.numbers(columns))
    return None if present.all() else ~present


def uncertain_columns(spread: Array, table: Table, argument: str) -> _Spreads:
    """Check spreads, (N or 1, m), and keep the columns that have any."""
    columns = spread.any(axis=0).nonzero()[0]
    if len(columns) < spread.shape[1]:
        spread = spread[:, columns]
    if (missing := missing_means(table, columns)) is not None:
        spread = np.where(missing, 0.0, spread)

    valid = (spread >= 0) & (spread < LARGEST)
    if not valid.all():
        row, i = np.argwhere(~valid)[0]
        what = "The variance in X_cov" if argument == "X_cov" else argument
        raise ValueError(
            f"{what} is {spread[row, i]:g} for "
            f"{table.entry(row, columns[i], len(spread) > 1)}. It must be finite "
            "(below 1e150) and not negative; use 0 for an exact value."
        )
    return _Spreads(columns, spread, missing)


def _from_covariance(
    matrix: Array, table: Table, check_input: bool
) -> tuple[Array, GivenCovariance]:
    """Return the rows' standard deviations, (N or 1, c), and the matrices."""
    variances = matrix.diagonal(axis1=1, axis2=2).copy()
    uncertain = uncertain_columns(variances, table, "X_cov")
    columns = uncertain.columns
    missing = uncertain.missing
    std = np.sqrt(uncertain.values)
    stated = std
    if missing is not None:
        if len(matrix) == 1:  # it stays one matrix, which keeps one basis for all rows
            missing = missing.all(axis=0)[None]
            stated = std.max(axis=0)[None]
        if missing.any():  # entries that no row uses may be anything, such as NaN
            kept = np.ones(matrix.shape[:2], dtype=bool)
            kept[:, columns] = ~missing
            matrix = np.where(kept[:, :, None] & kept[:, None, :], matrix, 0.0)
    covariance = GivenCovariance(matrix, columns, stated, table.names)
    return std, covariance.validated(table) if check_input else covariance
