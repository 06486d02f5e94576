"""Validate and factorise covariance matrices.

Everything is judged on the correlation matrix, so the units do not matter.
"""

import numpy as np
from scipy.linalg import lapack

from .._typing import Array
from .table import Table

_EPS = np.finfo(np.float64).eps
#: Faults in a correlation up to this are rounding, such as storage in float32.
ROUNDING = 1e-6
_CLEAR_PIVOT = 1e-2
_LOOP_FROM = 24  # features from which LAPACK, row by row, beats NumPy across rows


def correlations(cov: Array, std: Array) -> Array:
    """Scale (N, u, u) by (N, u); exact features get a row and column of zeros."""
    inverse = np.divide(1.0, std, out=np.zeros(std.shape), where=std > 0)
    return cov * inverse[:, :, None] * inverse[:, None, :]


def check_entries(cov: Array, std: Array, table: Table, first_row: int | None) -> None:
    """Refuse entries that no covariance matrix has. Shapes (N, m, m) and (N, m)."""
    bound = std[:, :, None] * std[:, None, :]
    symmetric = np.abs(cov - cov.transpose(0, 2, 1)) <= bound * ROUNDING
    possible = symmetric & (np.abs(cov) <= bound * (1 + ROUNDING))  # False for NaN too
    if possible.all():
        return
    row, i, j = np.argwhere(~possible)[0]
    value = cov[row, i, j]
    mirror = cov[row, j, i]
    where = f"{table.feature(i)} and {table.feature(j)}"
    if first_row is not None:
        where += f" in row {first_row + row}"
    if not np.isfinite([value, mirror]).all():
        raise ValueError(f"X_cov is not finite for {where}. Replace NaN and infinity.")
    if not symmetric[row, i, j]:
        raise ValueError(
            f"X_cov is not symmetric: it has {value:g} and {mirror:g} for {where}. "
            "Fill in both triangles. If this is a table of variances, pass their "
            "square roots as X_std."
        )
    raise ValueError(
        f"X_cov is not positive semi-definite: the covariance of {where} is "
        f"{value:g}, beyond the product of their standard deviations, "
        f"{bound[row, i, j]:g}. Each entry must be r·u_i·u_j with r from -1 to 1."
    )


def square_root(correlation: Array) -> tuple[Array, Array]:
    """Factorise (N, u, u) as F F', with F (N, u, r) and r the largest rank.

    Also returns each matrix's most negative eigenvalue, or 0. F leaves those out.
    """
    size = correlation.shape[1]
    correlation = (correlation + correlation.transpose(0, 2, 1)) / 2
    if len(correlation) == 1:  # a clearly definite matrix needs no pivots or checks
        lower, failed = lapack.dpotrf(correlation[0], lower=1)
        if not failed and lower.diagonal().min() > _CLEAR_PIVOT:
            return lower[None], np.zeros(1)
    floor = 4 * size * _EPS
    if size >= _LOOP_FROM:
        factor = pivoted_cholesky(correlation, floor)
    else:
        factor = _cholesky_across_rows(correlation, floor)

    # Pivoted Cholesky breaks down on indefinite matrices, where eigh does not.
    misfit = np.abs(factor @ factor.transpose(0, 2, 1) - correlation) > 4 * floor
    lowest = np.zeros(len(correlation))
    if misfit.any():
        rows = misfit.any(axis=(1, 2))
        values, vectors = np.linalg.eigh(correlation[rows])
        lowest[rows] = np.minimum(values[:, 0], 0)
        values = np.where(values > floor, values, 0)
        factor = np.pad(factor, ((0, 0), (0, 0), (0, size - factor.shape[2])))
        factor[rows] = (vectors * np.sqrt(values)[:, None, :])[:, :, ::-1]
        factor = factor[:, :, factor.any(axis=(0, 1))]
    return factor, lowest


def _cholesky_across_rows(matrices: Array, floor: float) -> Array:
    n_rows, size, _ = matrices.shape
    rows = np.arange(n_rows)
    left = matrices.diagonal(axis1=1, axis2=2).copy()
    columns: list[Array] = []
    for _ in range(size):
        pivot = left.argmax(axis=1)
        largest = left[rows, pivot]
        if largest.max() <= floor:
            break
        column = matrices[rows, pivot]
        for earlier in columns:
            column -= earlier * earlier[rows, pivot, None]
        column /= np.sqrt(np.where(largest > floor, largest, np.inf))[:, None]
        left -= column * column
        columns.append(column)
    return np.stack(columns, axis=2) if columns else np.zeros((n_rows, size, 0))


def pivoted_cholesky(matrices: Array, floor: float = -1.0) -> Array:
    """Factorise (N, n, n), which may be singular, as F F' with F (N, n, rank).

    Pivots up to ``floor`` count as 0. By default, LAPACK chooses that.
    """
    factors = np.zeros(matrices.shape)
    largest_rank = 0
    for matrix, factor in zip(matrices, factors):
        lower, pivots, rank, _ = lapack.dpstrf(matrix, tol=floor, lower=1)
        factor[pivots - 1, :rank] = np.tril(lower)[:, :rank]
        largest_rank = max(largest_rank, rank)
    return factors[:, :, :largest_rank]


def check_definite(lowest: Array, size: int, first_row: int | None) -> None:
    """Refuse eigenvalues of the correlations that rounding cannot explain."""
    row = int(lowest.argmin())
    if lowest[row] < -ROUNDING * np.sqrt(size):
        where = "" if first_row is None else f" in row {first_row + row}"
        raise ValueError(
            f"X_cov is not positive semi-definite{where}: its correlation matrix has "
            f"the eigenvalue {lowest[row]:.3g}, so the correlations contradict each "
            "other. Estimate them together from the same data, or store more digits."
        )
