"""The validated description of the inputs' deviations from their means."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._marginals import NORMAL, Marginal
from .._typing import Array, Matrix, Rows
from .covariance import correlations, square_root
from .table import feature_label


def rows_of(array: Array, rows: Rows) -> Array:
    """Index an array that has either one entry per row or one for all rows."""
    return array if len(array) == 1 else array[rows]


@dataclass(frozen=True)
class Axes:
    """The deviations as e = factor @ z, with z independent and standardised.

    Independent inputs are their own axes, e = std * z, and have no ``factor``.
    """

    std: Array  # (N or 1, u)
    factor: Array | None  # (N or 1, u, r)
    marginals: tuple[Marginal, ...]  # (r,)

    def __getitem__(self, rows: Rows) -> "Axes":
        factor = None if self.factor is None else rows_of(self.factor, rows)
        return Axes(rows_of(self.std, rows), factor, self.marginals)

    def rotated(self, rotation: Array) -> "Axes":
        """Change to the axes w with z = rotation @ w, for (N or 1, r, r)."""
        if self.factor is None:
            return replace(self, factor=self.std[:, :, None] * rotation)
        return replace(self, factor=self.factor @ rotation)

    def through(self, slope: Matrix) -> Array:
        """Give d(features)/dz, (N or 1, r, p), from d(features)/de, (u, p)."""
        slope = slope.toarray() if sparse.issparse(slope) else slope
        if self.factor is None:
            return self.std[:, :, None] * slope
        n_rows, size, rank = self.factor.shape
        flat = self.factor.transpose(0, 2, 1).reshape(-1, size) @ slope
        return flat.reshape(n_rows, rank, slope.shape[1])


@dataclass(frozen=True)
class Uncertainty:
    """The joint distribution of the deviations of the u uncertain features."""

    columns: Array  # (u,), their positions in X_mean
    std: Array  # (N or 1, u)
    marginals: tuple[Marginal, ...]  # (u,)
    names: Sequence[Hashable] | None  # of all m features, for messages
    #: (N or 1, m, m), over all features so that a large matrix is never copied.
    cov: Array | None = None
    #: (N or 1, u, r), a square root of the correlations if validation found one.
    root: Array | None = None

    def __getitem__(self, rows: Rows) -> "Uncertainty":
        cov, root = (
            a if a is None else rows_of(a, rows) for a in (self.cov, self.root)
        )
        return replace(self, std=rows_of(self.std, rows), cov=cov, root=root)

    def without(self, exact: Array) -> "Uncertainty":
        """Remove the uncertainty of the entries marked in ``exact``, (N, u)."""
        if not exact.any():
            return self
        cov = self.cov
        if cov is not None:
            kept = np.ones((len(exact), cov.shape[1]), dtype=bool)
            kept[:, self.columns] = ~exact
            cov = np.where(kept[:, :, None] & kept[:, None, :], cov, 0.0)
        return replace(self, std=np.where(exact, 0.0, self.std), cov=cov, root=None)

    def _block(self) -> Array:
        """Return the covariances among the uncertain features, (N or 1, u, u)."""
        assert self.cov is not None
        if len(self.columns) == self.cov.shape[1]:
            return self.cov
        return self.cov[:, self.columns[:, None], self.columns]

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrices, (N or 1, u, u)."""
        return correlations(self._block(), self.std)

    @cached_property
    def correlated(self) -> Array:
        """Mark the features that correlate with another in some row, (u,)."""
        if self.cov is None:
            return np.zeros(len(self.columns), dtype=bool)
        linked = self._block().any(axis=0)
        np.fill_diagonal(linked, False)
        return linked.any(axis=0)

    @cached_property
    def axes(self) -> Axes:
        """The decomposition into independent axes."""
        correlated = self.correlated
        if not correlated.any():
            return Axes(self.std, None, self.marginals)
        if all(marginal.is_normal for marginal in self.marginals):
            root = square_root(self.correlation)[0] if self.root is None else self.root
            factor = self.std[:, :, None] * root
            return Axes(self.std, factor, (NORMAL,) * root.shape[2])

        normal = np.array([marginal.is_normal for marginal in self.marginals])
        others = np.flatnonzero(~normal)
        for i in others[correlated[others]]:
            raise ValueError(
                f"X_cov correlates {feature_label(self.names, self.columns[i])}, "
                "whose distribution is "
                f"{self.marginals[i].name}. Only normal features may be correlated, "
                "except for the moments of an affine model: a covariance does not fix "
                "any other joint distribution. Use dist='normal' for it, or add the "
                "shared cause as an independent feature."
            )
        root = square_root(self.correlation[:, normal][:, :, normal])[0]
        rank = root.shape[2]
        factor = np.zeros((len(root), len(normal), rank + len(others)))
        factor[:, normal, :rank] = root
        factor[:, others, rank + np.arange(len(others))] = 1
        marginals = (NORMAL,) * rank + tuple(self.marginals[i] for i in others)
        return Axes(self.std, self.std[:, :, None] * factor, marginals)
