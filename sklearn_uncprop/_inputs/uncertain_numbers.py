"""Read tables of numbers that carry their uncertainty: ``uncertainties`` and GTC."""

import sys
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._containers import is_pandas
from .._typing import Array, Data


def _read_ufloats(package: Any, row: Array) -> tuple[Any, Any]:
    return [x.nominal_value for x in row], package.covariance_matrix(row)


def _read_gtc(package: Any, row: Array) -> tuple[Any, Any]:
    cov = [[x.v if x is y else x.get_covariance(y) for y in row] for x in row]
    return [x.x for x in row], cov


#: The module, its class of numbers, and what gives their values and covariance.
_KINDS: list[tuple[str, str, Callable[[Any, Array], tuple[Any, Any]]]] = [
    ("uncertainties", "UFloat", _read_ufloats),
    ("GTC.lib", "UncertainReal", _read_gtc),
]


def split_uncertain_numbers(X: Data, relates_rows: bool) -> tuple[Data, Array] | None:
    """Return the nominal values and (N, m, m) covariances, if ``X`` carries any."""
    kinds = [kind for kind in _KINDS if kind[0] in sys.modules]  # others are not in use
    if not kinds or not _holds_objects(X):
        return None
    entries = np.array(X, dtype=object)
    cov = None
    for module, name, read in kinds:
        package = sys.modules[module]
        uncertain = _are_instances(entries, getattr(package, name))
        numbers = np.where(uncertain, entries, 0.0)
        for row in np.flatnonzero(uncertain.any(axis=1)):
            if cov is None:
                cov = np.zeros((*entries.shape, entries.shape[1]))
            mask = uncertain[row]
            values, cov[row][np.ix_(mask, mask)] = read(package, entries[row, mask])
            entries[row, mask] = values
        if relates_rows and cov is not None and uncertain.any():
            _require_independent_rows(numbers, cov, partial(read, package))
    return None if cov is None else (_nominal(X, entries), cov)


def _require_independent_rows(
    numbers: Array, cov: Array, read: Callable[[Array], tuple[Any, Any]]
) -> None:
    """Compare the variance of a random sum of all entries with that of its rows."""
    std = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    is_used = (std > 0) & ~_are_instances(numbers, float)
    weights = np.random.default_rng(0).uniform(1, 2, std.shape) * is_used
    weights /= np.where(is_used, std, 1)
    terms = [x * float(w) for x, w in zip(numbers[is_used], weights[is_used])]
    while len(terms) > 1:  # in pairs, as each sum copies its parts
        terms = [sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2)]
    apart = np.einsum("ni,nij,nj->", weights, cov, weights)
    if terms and abs(read(np.array(terms))[1][0][0] - apart) > 1e-12 * is_used.sum():
        raise ValueError(
            "The uncertain numbers in different rows of X_mean share a variable, and "
            "only the correlations within a row are read. Pass their plain values, "
            "with an Effect for each source of error and shared=True for this one."
        )


def _are_instances(entries: Array, kind: type) -> Array:
    return np.vectorize(lambda x: isinstance(x, kind), otypes=[bool])(entries)


def _holds_objects(X: Data) -> bool:
    if is_pandas(X):
        return any(dtype == np.dtype(object) for dtype in X.dtypes)
    return isinstance(X, np.ndarray) and X.dtype == object


def _nominal(X: Data, entries: Array) -> Data:
    """Give numbers a numeric type, without which some models cannot take a root."""
    if not is_pandas(X):
        is_numeric = all(isinstance(x, Real) for x in entries.flat)
        return entries.astype(np.float64) if is_numeric else entries
    nominal = X.copy()
    for column, dtype in enumerate(X.dtypes):
        if dtype == np.dtype(object):
            nominal.isetitem(column, entries[:, column])
    return nominal.infer_objects()
