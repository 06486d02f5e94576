"""The uncertainty of a fitted curve: a normal error with a covariance C(x, x').

Methods take n tables of the same N rows, stacked row by row into X, (N · n, m).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from .._blocks import blocks
from .._containers import to_floats
from .._inputs import pivoted_cholesky, require_few_rows
from .._output_effects import KNOWN, CoefficientError, SizeEstimate
from .._targets import Totals
from .._typing import Array, Data

_ROWS_AT_ONCE = 1024  # of a kernel matrix
_ROWS_PER_CALL = 96


class Curve(ABC):
    @abstractmethod
    def variances(self, X: Data, totals: Totals) -> dict[SizeEstimate, Array]:
        """Return those of the totals, (G, k, n), by the estimate that they rest on."""

    @abstractmethod
    def roots(self, X: Data, totals: Totals) -> list[Array]:
        """Return F, (n, G, q), for each output: F F' is the totals' covariance."""


def transformed(steps: Sequence[Any], X: Data) -> Array:
    for step in steps:
        X = step.transform(X)
    return to_floats(X)


@dataclass(frozen=True)
class ReportedCurve(Curve):
    """Only each row's variance is known, so a total must be of one row."""

    at_rows: Callable[[Data], Array]  # (N · n, k)

    def variances(self, X: Data, totals: Totals) -> dict[SizeEstimate, Array]:
        flat = self.at_rows(X)
        by_row = flat.reshape(len(totals.a), -1, flat.shape[1]).swapaxes(1, 2)
        return {KNOWN: totals.squared.sum(by_row)}

    def roots(self, X: Data, totals: Totals) -> list[Array]:
        assert totals.size == 1
        (std,) = np.sqrt(self.variances(X, totals)[KNOWN])
        return list(std[:, :, None, None])


@dataclass(frozen=True)
class BasisCurve(Curve):
    """A sum of basis functions, with uncertain coefficients."""

    steps: Sequence[Any]
    errors: Sequence[CoefficientError]
    n_outputs: int
    expand: Callable[[Array], Array] = np.asarray  # from the steps' output to the basis

    def variances(self, X: Data, totals: Totals) -> dict[SizeEstimate, Array]:
        variances: dict[SizeEstimate, Array] = {}
        for error, root in zip(self.errors, self._roots_by_error(X, totals)):
            shape = totals.size, self.n_outputs, root.shape[1]
            whole = variances.setdefault(error.estimate, np.zeros(shape))
            whole[:, error.output] += np.einsum("gnq,gnq->gn", root, root)
        return variances

    def at_rows(self, X: Data) -> Array:
        """Return the variance of each row of one table, (N, k)."""
        basis = self.expand(transformed(self.steps, X))
        variances = np.zeros((len(basis), self.n_outputs))
        for error in self.errors:
            root = error.root[0] + (basis - error.centre) @ error.root[1:]
            variances[:, error.output] += np.einsum("nq,nq->n", root, root)
        return variances

    def roots(self, X: Data, totals: Totals) -> list[Array]:
        by_output: list[list[Array]] = [[] for _ in range(self.n_outputs)]
        for error, root in zip(self.errors, self._roots_by_error(X, totals)):
            by_output[error.output].append(root)
        return [np.dstack(roots).swapaxes(0, 1) for roots in by_output]

    def _roots_by_error(self, X: Data, totals: Totals) -> list[Array]:
        """Each is (G, n, q)."""
        basis = self.expand(transformed(self.steps, X))
        basis = basis.reshape(len(totals.a), -1, basis.shape[1])
        whole_weight = totals.sum(np.ones((len(totals.a), 1, 1)))
        return [
            whole_weight * error.root[0]
            + totals.sum(basis - error.centre) @ error.root[1:]
            for error in self.errors
        ]


@dataclass(frozen=True)
class ProcessCurve(Curve):
    """A GP's posterior, k(x, x') − v(x)' v(x'), with v = L⁻¹ k(X_train, x)."""

    steps: Sequence[Any]
    process: Any
    scale: Array  # (k,), of a variance

    def variances(self, X: Data, totals: Totals) -> dict[SizeEstimate, Array]:
        require_few_rows(float(np.linalg.norm(totals.n_rows)))
        tables = self._tables(X, totals)
        variances = np.empty((totals.size, tables.shape[1]))
        for entry in np.arange(totals.size)[:, None]:
            cov = self._cov(tables[totals.rows_in(entry)], totals.only(entry))
            variances[entry] = cov[:, 0, 0]
        return {KNOWN: variances.clip(0)[:, None] * self.scale[:, None]}

    def roots(self, X: Data, totals: Totals) -> list[Array]:
        require_few_rows(len(totals.a))
        roots = pivoted_cholesky(self._cov(self._tables(X, totals), totals))
        return [np.sqrt(scale) * roots for scale in self.scale]

    def _tables(self, X: Data, totals: Totals) -> Array:
        points = transformed(self.steps, X)
        return points.reshape(len(totals.a), -1, points.shape[1])

    def _cov(self, tables: Array, totals: Totals) -> Array:
        """Return (n, G, G), for tables, (N, n, p). Small ones share a kernel's call."""
        few = blocks(tables.shape[1], _ROWS_PER_CALL / len(tables))
        return np.concatenate(
            [self._cov_of_few(tables[:, some], totals) for some in few]
        )

    def _cov_of_few(self, tables: Array, totals: Totals) -> Array:
        """With two arguments, a kernel leaves out its white noise."""
        process = self.process
        n_rows, n, p = tables.shape
        prior = np.zeros((totals.size, totals.size, n))
        with_training = np.zeros((totals.size, n, len(process.X_train_)))
        for rows in blocks(n_rows, _ROWS_AT_ONCE):
            a = totals.a[rows, None, None]
            points = tables[rows].reshape(-1, p)
            pairs = process.kernel_(tables.reshape(-1, p), points)
            in_same_table = np.einsum("lnin->lin", pairs.reshape(n_rows, n, -1, n))
            with_totals = totals.sum(in_same_table).swapaxes(0, 1)
            np.add.at(prior, totals.groups[rows], a * with_totals)
            cross = process.kernel_(points, process.X_train_).reshape(len(a), n, -1)
            np.add.at(with_training, totals.groups[rows], a * cross)
        flat = with_training.reshape(totals.size * n, -1)
        v = linalg.solve_triangular(process.L_, flat.T, lower=True, check_finite=False)
        v = v.T.reshape(with_training.shape).swapaxes(0, 1)  # (n, G, training rows)
        return np.moveaxis(prior, 2, 0) - v @ v.transpose(0, 2, 1)
