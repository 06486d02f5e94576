"""Check the uncertainty arguments, and reduce them to one Uncertainty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import is_frame, library
from .._marginals import NORMAL, UNIFORM, Marginal, as_marginal
from .._typing import Array, Data
from .alignment import by_feature, covariance_matrices, per_entry
from .bounds import half_widths_from_bounds
from .covariance import check_definite, check_entries, square_root
from .table import Table
from .ufloats import split_ufloats
from .uncertainty import Uncertainty

_BLOCK = 2**20  # numbers validated at a time


def parse_inputs(
    X_mean: Data,
    X_cov: Any,
    X_std: Any,
    bounds: Any,
    half_width: Any,
    dist: Any,
    check_input: bool,
    fitted_names: Sequence[str] | None,
) -> tuple[Table, Uncertainty]:
    """Validate a call's arguments; see ``UncertaintyPropagator.predict_moments``."""
    options = {"X_cov": X_cov, "X_std": X_std, "bounds": bounds}
    options["half_width"] = half_width
    given = [name for name, value in options.items() if value is not None]
    if carried := split_ufloats(X_mean):
        X_mean, X_cov = carried
        given.insert(0, "the uncertainties inside X_mean")
    if len(given) != 1:
        raise ValueError(
            "Describe the uncertainty with exactly one of X_cov, X_std, bounds and "
            f"half_width; got {' and '.join(given) or 'none'}. To mix kinds, convert "
            "them all to X_std and give dist per feature."
        )

    table = Table.of(X_mean, fitted_names)
    has_limits = bounds is not None or half_width is not None
    marginals = _marginals(dist, table, UNIFORM if has_limits else NORMAL)
    if X_cov is not None:
        cov = covariance_matrices(X_cov, table)
        return table, _from_covariance(cov, marginals, table, check_input)

    if bounds is not None:
        spread = half_widths_from_bounds(bounds, table)
    else:
        spread, _ = per_entry(options[given[0]], table, given[0])
    columns, spread, _ = _uncertain_columns(spread, table, given[0])
    if has_limits:
        spread = spread / [_half_width(marginals[c], c, table) for c in columns]
    return table, Uncertainty(columns, spread, _select(marginals, columns), table.names)


def _marginals(dist: Any, table: Table, default: Marginal) -> tuple[Marginal, ...]:
    n_features = table.shape[1]
    if dist is None or isinstance(dist, str):
        return (default if dist is None else as_marginal(dist),) * n_features
    entries = None if is_frame(dist) else by_feature(dist, table, "dist")
    if entries is None:
        is_series = library(dist) in ("pandas", "polars") and not is_frame(dist)
        if not (is_series or isinstance(dist, list | tuple | np.ndarray)):
            return (as_marginal(dist),) * n_features
        entries = dict(enumerate(dist))
        if len(entries) != n_features:
            raise ValueError(
                f"dist has {len(entries)} entries, but X_mean has {n_features} "
                "features. Give one for each, or a dict by feature name."
            )
    # A distribution used for several features is tabulated once.
    distinct = {id(entry): entry for entry in entries.values() if entry is not None}
    shapes = {key: as_marginal(entry) for key, entry in distinct.items()}
    return tuple(shapes.get(id(entries.get(c)), default) for c in range(n_features))


def _select(marginals: tuple[Marginal, ...], columns: Array) -> tuple[Marginal, ...]:
    if len(columns) == len(marginals):
        return marginals
    return tuple(marginals[column] for column in columns.tolist())


def _half_width(marginal: Marginal, column: int, table: Table) -> float:
    if marginal.half_width is None:
        raise ValueError(
            f"The distribution of {table.feature(column)}, {marginal.name}, has no "
            "limits symmetric about its mean, so bounds and half_width cannot scale "
            "it. Pass its standard deviation as X_std."
        )
    return marginal.half_width


def _uncertain_columns(
    spread: Array, table: Table, argument: str
) -> tuple[Array, Array, Array | None]:
    """Check spreads, (N or 1, m), and keep the columns that have any.

    Returns their positions, their spreads, and a mask of their missing means, if
    any. A missing mean is imputed or routed by the model, so it counts as exact.
    """
    columns = spread.any(axis=0).nonzero()[0]
    if len(columns) < spread.shape[1]:
        spread = spread[:, columns]
    missing = None
    if len(columns) and not sparse.issparse(table.data):
        means = table.numbers(columns)
        if not np.isfinite(means).all():
            missing = ~np.isfinite(means)
            spread = np.where(missing, 0.0, spread)

    valid = (spread >= 0) & (spread < 1e150)
    if not valid.all():
        row, i = np.argwhere(~valid)[0]
        what = "The variance in X_cov" if argument == "X_cov" else argument
        raise ValueError(
            f"{what} is {spread[row, i]:g} for "
            f"{table.entry(row, columns[i], len(spread) > 1)}. It must be finite "
            "(below 1e150) and not negative; use 0 for an exact value."
        )
    return columns, spread, missing


def _from_covariance(
    cov: Array, marginals: tuple[Marginal, ...], table: Table, check_input: bool
) -> Uncertainty:
    variances = cov.diagonal(axis1=1, axis2=2).copy()
    columns, variances, missing = _uncertain_columns(variances, table, "X_cov")
    found = Uncertainty(
        columns, np.sqrt(variances), _select(marginals, columns), table.names, cov
    )
    if missing is not None:
        found = found.without(missing)
    return replace(found, root=_validated_root(found, table)) if check_input else found


def _validated_root(uncertainty: Uncertainty, table: Table) -> Array | None:
    """Validate in blocks of rows; keep the square root if one block was enough."""
    assert uncertainty.cov is not None
    n_matrices, n_features, _ = uncertainty.cov.shape
    step = max(1, _BLOCK // n_features**2)
    root = None
    for start in range(0, n_matrices, step):
        block = uncertainty[start : start + step] if n_matrices > step else uncertainty
        assert block.cov is not None
        std = np.zeros((len(block.std), n_features))
        std[:, block.columns] = block.std
        first_row = start if n_matrices > 1 else None
        check_entries(block.cov, std, table, first_row)
        if len(block.columns):
            root, lowest = square_root(block.correlation)
            check_definite(lowest, len(block.columns), first_row)
    return root if n_matrices <= step else None
