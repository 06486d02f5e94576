"""Read tables of numbers that carry their uncertainty: ``uncertainties`` and GTC."""

import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._containers import is_instance, is_pandas
from .._typing import Array, Data
from .nesting import map_leaves


@dataclass(frozen=True)
class UncertainNumbers:
    nominal: Data  # (N, m), a table like the one that held them
    cov: Array  # (N, m, m)
    entries: Array  # (N, m), the numbers themselves

    def require_independent_rows(self) -> None:
        for library in _libraries_in_use():
            is_owned = library.marks(self.entries)
            if is_owned.any():
                _require_independent_rows(self.entries, is_owned, self.cov, library)


class _Library(ABC):
    """How to read one library's numbers."""

    module: str
    class_name: str

    def owns(self, entry: Any) -> bool:
        return is_instance(entry, self.module, self.class_name)

    def marks(self, entries: Array) -> Array:
        return np.vectorize(self.owns, otypes=[bool])(entries)

    @abstractmethod
    def nominal(self, number: Any) -> float: ...

    @abstractmethod
    def covariance(self, numbers: Array) -> Any: ...


class _Uncertainties(_Library):
    module = "uncertainties"
    class_name = "UFloat"

    def nominal(self, number: Any) -> float:
        return number.nominal_value

    def covariance(self, numbers: Array) -> Any:
        return sys.modules[self.module].covariance_matrix(numbers)


class _GTC(_Library):
    module = "GTC.lib"
    class_name = "UncertainReal"

    def nominal(self, number: Any) -> float:
        return number.x

    def covariance(self, numbers: Array) -> Any:
        return [
            [x.v if x is y else x.get_covariance(y) for y in numbers] for x in numbers
        ]


_LIBRARIES = (_Uncertainties(), _GTC())


def _libraries_in_use() -> list[_Library]:
    return [library for library in _LIBRARIES if library.module in sys.modules]


def split_uncertain_numbers(X: Data) -> UncertainNumbers | None:
    """Return the nominal values and their covariances, if ``X`` carries any."""
    libraries = _libraries_in_use()
    if not libraries:
        return None
    nominal = map_leaves(_nominal, X)
    if nominal is X:
        return None
    entries = np.array(X, dtype=object)
    cov = np.zeros((*entries.shape, entries.shape[1]))
    for library in libraries:
        is_owned = library.marks(entries)
        for row in np.flatnonzero(is_owned.any(axis=1)):
            mask = is_owned[row]
            cov[row][np.ix_(mask, mask)] = library.covariance(entries[row, mask])
    return UncertainNumbers(_with_numeric_types(nominal), cov, entries)


def _nominal(leaf: Any) -> Any:
    for library in _LIBRARIES:
        if library.owns(leaf):
            return library.nominal(leaf)
    return leaf


def _with_numeric_types(nominal: Any) -> Data:
    """Give numbers a numeric type, without which some models cannot take a root."""
    if is_pandas(nominal):
        return nominal.infer_objects()
    entries = np.array(nominal, dtype=object)
    is_numeric = all(isinstance(entry, Real) for entry in entries.flat)
    return entries.astype(np.float64) if is_numeric else entries


def _require_independent_rows(
    entries: Array, is_owned: Array, cov: Array, library: _Library
) -> None:
    """Compare the variance of a random sum of all entries with that of its rows."""
    std = np.sqrt(cov.diagonal(axis1=1, axis2=2))
    is_used = is_owned & (std > 0)
    if not is_used.any():
        return
    weights = np.random.default_rng(0).uniform(1, 2, std.shape) * is_used
    weights /= np.where(is_used, std, 1)
    terms = [x * float(w) for x, w in zip(entries[is_used], weights[is_used])]
    while len(terms) > 1:  # in pairs, as each sum copies its parts
        terms = [sum(terms[i + 1 : i + 2], terms[i]) for i in range(0, len(terms), 2)]
    together = library.covariance(np.array(terms))[0][0]
    apart = np.einsum("ni,nij,nj->", weights, cov, weights)
    if abs(together - apart) > 1e-12 * is_used.sum():
        raise ValueError(
            "The uncertain numbers in different rows of X_mean share a variable, and "
            "only the correlations within a row are read. Pass their plain values, "
            "with an Effect for each source of error and shared=True for this one."
        )
