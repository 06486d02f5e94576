"""Sobol shares of a mixture.

The series gives them all at once, as partial sums of its squares. Where it is too
long, each is the variance of a mixture with some axes averaged out.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._blocks import blocks
from ..._inputs import rows_of
from ..._typing import Array, Rows
from ..query import FormMoments, Query, SobolQuery, shares_from
from .axis_series import by_fitted_rule
from .frame import Frame, Mixture
from .selection import (
    SERIES_METHODS,
    acceptable_error,
    mixture_moments,
    work_without_series,
)

_BLOCK = 12_000_000  # offsets kept at once


def sobol_moments(mixture: Mixture, query: SobolQuery) -> FormMoments:
    n_axes, n_groups = query.members.shape
    averaging = 2 * n_groups * work_without_series(mixture, query)
    result = mixture_moments(mixture, replace(query, effort=averaging), SERIES_METHODS)
    errors = result.relative_error(query)
    if errors.max() > query.rtol:
        rows = np.flatnonzero(errors > acceptable_error(mixture, query))
        for part in blocks(len(rows), _BLOCK / (n_axes * mixture.n_centres)):
            result[rows[part]] = _by_averaging(mixture[rows[part]], query)
    return result


@dataclass(frozen=True)
class _ShareQuery(Query):
    """Judge a share's error against the whole variance, however small the share."""

    floor: Array | float = 0.0

    def variances(self, second: Array) -> Array:
        return np.maximum(super().variances(second), self.floor)


def _by_averaging(mixture: Mixture, query: SobolQuery) -> FormMoments:
    whole = mixture_moments(mixture, Query(query.rtol))
    share = _ShareQuery(query.rtol, floor=Query().variances(whole.second).min(axis=0))
    located = [_Located(frame, mixture) for frame in mixture.frames]

    def conditional(kept: Array) -> tuple[Array, Array]:
        frames = [each.averaged(kept) for each in located]
        marginals = tuple(m for m, is_kept in zip(mixture.marginals, kept) if is_kept)
        part = Mixture(frames, marginals, True, allows_extended=False)
        found = mixture_moments(part, share)
        return Query().variances(found.second), found.error

    return shares_from(whole, conditional, query.members)


class _Located:
    """A frame's offsets d and each axis's −2 log l, both (r, N, n)."""

    def __init__(self, frame: Frame, mixture: Mixture) -> None:
        self.frame = frame
        self.d, rho = frame.locate(slice(None), slice(None), np.float64)
        self.rho = 0 if rho is None else rho
        sigma = frame.widths.T
        s = sigma[:, :, None] ** 2
        self.exponents = self.d**2 / (1 + s) + np.log1p(s)
        no_orders = np.empty((0, 1, *self.d.shape[1:]))
        for a in np.flatnonzero(~mixture.normal):
            mean = by_fitted_rule(
                mixture.marginals[a], sigma[[a]], self.d[[a]], no_orders
            )
            self.exponents[a] = mean.exponent
        self.total = self.exponents.sum(axis=0)

    def averaged(self, kept: Array) -> Frame:
        """Replace the other axes by their means, which join ρ."""
        if 2 * kept.sum() < len(kept):  # read as few axes as possible
            others = self.total - self.exponents[kept].sum(axis=0)
        else:
            others = self.exponents[~kept].sum(axis=0)
        frame = self.frame
        axes = frame.directions[:, kept], frame.widths[:, kept], None
        rows = np.arange(len(frame.points))
        rho = self.rho + others
        return _Averaged(frame.expansion, frame.points, *axes, self.d, kept, rows, rho)


@dataclass(frozen=True)
class _Averaged(Frame):
    """A frame that looks its offsets up among those of more axes and rows."""

    d: Array
    kept: Array
    rows: Array  # (N,), positions in d and rho
    rho: Array

    def __getitem__(self, rows: Rows) -> Frame:
        directions = rows_of(self.directions, rows)
        widths = rows_of(self.widths, rows)
        return replace(
            self,
            points=self.points[rows],
            directions=directions,
            widths=widths,
            rows=self.rows[rows],
        )

    def locate(self, rows: slice, centres: slice, dtype: type) -> tuple[Array, Array]:
        axes = np.flatnonzero(self.kept)[:, None]
        positions = self.rows[rows]
        return self.d[axes, positions, centres], self.rho[positions, centres]
