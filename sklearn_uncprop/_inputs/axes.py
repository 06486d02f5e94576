"""Deviations as linear functions of independent, standardised variables."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._marginals import NORMAL, Marginal
from .._typing import Array, Matrix, Rows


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

    def only(self, kept: Array) -> "Axes":
        """Keep the axes marked in ``kept``, (r,)."""
        F = self.through(np.eye(self.std.shape[1])).transpose(0, 2, 1)
        marginals = tuple(m for m, is_kept in zip(self.marginals, kept) if is_kept)
        return Axes(self.std, F[:, :, kept], marginals)

    def deviations(self, z: Array) -> Array:
        """Turn draws of the axes, (S, r) or (N, S, r), into e, (N or 1, S, u)."""
        if self.factor is None:
            return z * self.std[:, None, :]
        return z @ self.factor.transpose(0, 2, 1)

    def through(self, slope: Matrix) -> Array:
        """Give d(features)/dz, (N or 1, r, p), from d(features)/de, (u, p)."""
        slope = slope.toarray() if sparse.issparse(slope) else slope
        if self.factor is None:
            return self.std[:, :, None] * slope
        n_rows, size, rank = self.factor.shape
        flat = self.factor.transpose(0, 2, 1).reshape(-1, size) @ slope
        return flat.reshape(n_rows, rank, slope.shape[1])


@dataclass(frozen=True)
class CauseAxes(Axes):
    """The axes of several causes side by side, each of which knows its origin."""

    factor: Array  # (N or 1, u, r), with the signs
    cause: Array  # (r,), ascending positions in Uncertainty.causes
    feature: Array  # (r,), the one of the u features that an axis moves, or else -1

    def __getitem__(self, rows: Rows) -> "CauseAxes":
        std = rows_of(self.std, rows)
        factor = rows_of(self.factor, rows)
        return replace(self, std=std, factor=factor)

    def rotated(self, rotation: Array) -> Axes:
        return Axes(self.std, self.factor @ rotation, self.marginals)

    def merged(self) -> Axes:
        """Give the same distribution by at most one normal axis for each feature."""
        normal = np.array([m.is_normal for m in self.marginals], dtype=bool)
        n_rows, size, _ = self.factor.shape
        alone = normal & (self.feature >= 0)
        own = np.hypot.reduce(self.factor[:, :, alone], axis=2, initial=0.0)  # (N, u)
        joint = self.factor[:, :, normal & ~alone]
        has_own = own.any(axis=0)
        is_moved = joint.any(axis=(0, 2))

        def diagonal(features: Array) -> Array:
            return own[:, :, None] * np.eye(size)[:, features]

        joint = np.concatenate([joint, diagonal(has_own & is_moved)], axis=2)
        if joint.shape[2] > is_moved.sum():
            # F' = QR gives F F' = R'R, without the squares that lose a small cause.
            upper = np.linalg.qr(joint[:, is_moved].transpose(0, 2, 1), mode="r")
            joint = np.zeros((n_rows, size, upper.shape[1]))
            joint[:, is_moved] = upper.transpose(0, 2, 1)
        parts = [joint, diagonal(has_own & ~is_moved), self.factor[:, :, ~normal]]
        factor = np.concatenate(parts, axis=2)
        others = tuple(m for m in self.marginals if not m.is_normal)
        n_normal = factor.shape[2] - len(others)
        return Axes(self.std, factor, (NORMAL,) * n_normal + others)
