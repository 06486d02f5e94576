"""Read tables of numbers from the ``uncertainties`` package."""

import sys

import numpy as np

from .._containers import is_frame, library
from .._typing import Array, Data


def split_ufloats(X: Data) -> tuple[Data, Array] | None:
    """Return the nominal values and (N, m, m) covariances, if ``X`` carries any."""
    package = sys.modules.get("uncertainties")  # not imported means not in use
    if package is None:
        return None
    is_pandas = library(X) == "pandas" and is_frame(X)
    if is_pandas:
        if not any(dtype == np.dtype(object) for dtype in X.dtypes):
            return None
    elif not isinstance(X, list | tuple | np.ndarray) or np.asarray(X).dtype != object:
        return None
    entries = np.array(X, dtype=object)
    is_ufloat = np.vectorize(lambda x: isinstance(x, package.UFloat), otypes=[bool])
    uncertain = is_ufloat(entries)
    if entries.ndim != 2 or not uncertain.any():
        return None

    cov = np.zeros((*entries.shape, entries.shape[1]))
    for row, mask, matrix in zip(entries, uncertain, cov):
        if mask.any():
            matrix[np.ix_(mask, mask)] = package.covariance_matrix(row[mask])
            row[mask] = [x.nominal_value for x in row[mask]]
    if not is_pandas:
        return entries, cov
    nominal = X.copy()
    for column in np.flatnonzero(uncertain.any(axis=0)):
        nominal.isetitem(column, entries[:, column].astype(np.float64))
    return nominal, cov
