"""Covariance matrices as the caller gave them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._marginals import NORMAL, Marginal
from .._typing import Array, Rows
from .axes import rows_of
from .covariance import check_definite, check_entries, correlations, square_root
from .table import Table, feature_label

_BLOCK = 2**20  # numbers validated at a time


@dataclass(frozen=True)
class GivenCovariance:
    """The covariances of c features. Nothing is derived from them until asked for."""

    #: (N or 1, m, m), over all features so that a large matrix is never copied.
    matrix: Array
    columns: Array  # (c,), the features that have a variance
    std: Array  # (N or 1, c)
    names: Sequence[Hashable] | None  # of all m features, for messages
    #: (N or 1, c, r), a square root of the correlations if validation found one.
    root: Array | None = None

    def __getitem__(self, rows: Rows) -> "GivenCovariance":
        if len(self.matrix) == 1:
            return self
        root = None if self.root is None else rows_of(self.root, rows)
        return replace(self, matrix=self.matrix[rows], std=self.std[rows], root=root)

    def validated(self, table: Table) -> "GivenCovariance":
        """Check in blocks of rows; keep the square root if one block was enough."""
        n_matrices, n_features, _ = self.matrix.shape
        step = max(1, _BLOCK // n_features**2)
        root = None
        for start in range(0, n_matrices, step):
            block = self[start : start + step] if n_matrices > step else self
            std = np.zeros((len(block.std), n_features))
            std[:, self.columns] = block.std
            first_row = start if n_matrices > 1 else None
            check_entries(block.matrix, std, table, first_row)
            if len(self.columns):
                root, lowest = square_root(block.correlation)
                check_definite(lowest, len(self.columns), first_row)
        root = root if n_matrices <= step else None
        return GivenCovariance(self.matrix, self.columns, self.std, self.names, root)

    def _block(self) -> Array:
        if len(self.columns) == self.matrix.shape[1]:
            return self.matrix
        return self.matrix[:, self.columns[:, None], self.columns]

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrices, (N or 1, c, c)."""
        return correlations(self._block(), self.std)

    @cached_property
    def correlated(self) -> Array:
        """Mark the features that correlate with another in some matrix, (c,)."""
        linked = self._block().any(axis=0)
        np.fill_diagonal(linked, False)
        return linked.any(axis=0)

    def correlated_among(self, moves: Array) -> Array:
        """Do the same, but count only the entries marked in ``moves``, (N or 1, c)."""
        linked = (self._block() != 0) & ~np.eye(len(self.columns), dtype=bool)
        return (moves & (linked @ moves[:, :, None])[:, :, 0]).any(axis=0)

    def basis(
        self, marginals: tuple[Marginal, ...]
    ) -> tuple[Array, tuple[Marginal, ...]]:
        """Return B, (N or 1, c, r), and the laws of z, with e = std * (B @ z)."""
        if all(marginal.is_normal for marginal in marginals):
            root = square_root(self.correlation)[0] if self.root is None else self.root
            return root, (NORMAL,) * root.shape[2]

        normal = np.array([marginal.is_normal for marginal in marginals])
        others = np.flatnonzero(~normal)
        correlated = others[self.correlated[others]]
        if correlated.size:
            i = correlated[0]
            raise ValueError(
                f"X_cov correlates {feature_label(self.names, self.columns[i])}, "
                f"whose distribution is {marginals[i].name}. Only normal features may "
                "be correlated, except for the moments of an affine model: a "
                "covariance does not fix any other joint distribution. Use "
                "dist='normal' for it, or add the shared cause as an independent "
                "feature."
            )
        root = square_root(self.correlation[:, normal][:, :, normal])[0]
        rank = root.shape[2]
        basis = np.zeros((len(root), len(normal), rank + len(others)))
        basis[:, normal, :rank] = root
        basis[:, others, rank + np.arange(len(others))] = 1
        return basis, (NORMAL,) * rank + tuple(marginals[i] for i in others)
