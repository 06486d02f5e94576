"""Sobol shares of a mixture.

The series gives them all at once, as partial sums of its squares. Where it is too
long, each is the variance of a mixture with some axes averaged out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._inputs.uncertainty import rows_of
from ..._typing import Array, Rows
from ..query import EPS, Estimate, Query, SobolQuery, blocks, shares_from
from .axis_factor import axis_factor
from .geometry import Frame, Mixture
from .methods import SERIES, available_methods, direct_costs
from .selection import mixture_moments

_BLOCK = 12_000_000  # offsets kept at once


def sobol_moments(mixture_of: Callable[[Rows], Mixture], query: SobolQuery) -> Estimate:
    """Answer the query. ``mixture_of`` builds the mixture for some of the rows."""
    mixture = mixture_of(slice(None))
    costs = direct_costs(mixture, mixture.n_rows, mixture.widths.max(axis=0))
    direct = min(costs[method] for method in available_methods(mixture) - SERIES)
    limit = 2 * query.n_axes * direct
    result, missed = mixture_moments(mixture, replace(query, effort=limit), SERIES)
    rows = np.flatnonzero(missed)
    for part in blocks(len(rows), _BLOCK / (query.n_axes * mixture.n_centres)):
        result[rows[part]] = _by_averaging(mixture_of(rows[part]), query)
    return result


@dataclass(frozen=True)
class _ShareQuery(Query):
    """Judge a share's error against the whole variance, however small the share."""

    floor: Array | float = 0.0

    def variances(self, second: Array) -> Array:
        return np.maximum(super().variances(second), self.floor)


def _by_averaging(mixture: Mixture, query: SobolQuery) -> Estimate:
    whole, _ = mixture_moments(mixture, Query(query.strictness))
    share = _ShareQuery(floor=Query().variances(whole.second).min(axis=0))
    located = [_Located(frame, mixture) for frame in mixture.frames]

    def conditional(kept: Array) -> tuple[Array, Array]:
        frames: list[Frame] = [_Averaged(each, kept) for each in located]
        marginals = tuple(m for m, is_kept in zip(mixture.marginals, kept) if is_kept)
        part = Mixture(frames, marginals, True, allows_extended=False)
        found, _ = mixture_moments(part, share)
        return Query().variances(found.second), found.error

    return shares_from(whole, conditional, query.n_axes)


class _Located:
    """A frame's offsets, (r, N, n), and each axis's −2 log l."""

    def __init__(self, frame: Frame, mixture: Mixture) -> None:
        self.frame = frame
        self.offsets, self.residual = frame.locate(
            slice(None), slice(None), None, np.float64
        )
        s = frame.widths.T[:, :, None] ** 2
        self.exponents = self.offsets**2
        self.exponents /= 1 + s
        self.exponents += np.log1p(s)
        for axis in np.flatnonzero(~mixture.normal):
            for row, offsets in enumerate(self.offsets[axis]):
                width = rows_of(frame.widths, slice(row, row + 1))[0, axis]
                own = axis_factor(
                    mixture.marginals[axis], np.full(len(offsets), width), offsets, EPS
                )
                self.exponents[axis, row] = -2 * (
                    own.log_rms + np.log(own.mean + 1e-300)
                )
        self.total = self.exponents.sum(axis=0)


class _Averaged(Frame):
    """A frame with some axes replaced by their means, which join the residual."""

    def __init__(self, located: _Located, kept: Array) -> None:
        vars(self).update(vars(located.frame))
        self.directions, self.widths = self.directions[:, kept], self.widths[:, kept]
        self._all_offsets, self._kept = located.offsets, np.flatnonzero(kept)
        if 2 * len(self._kept) < len(kept):  # read as few axes as possible
            self._residual = located.total - located.exponents[kept].sum(axis=0)
        else:
            self._residual = located.exponents[~kept].sum(axis=0)
        if located.residual is not None:
            self._residual += located.residual

    def locate(
        self, rows: Rows, centres: slice, shrink: Array | None, dtype: type
    ) -> tuple[Array, Array]:
        positions = np.arange(len(self.points))[rows]
        offsets = self._all_offsets[self._kept[:, None], positions, centres]
        if shrink is not None:
            offsets *= shrink.T[:, :, None]
        return offsets, self._residual[positions, centres]
