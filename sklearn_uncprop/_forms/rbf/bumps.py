"""The centres that matter for one row, from all frames together."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..._inputs import rows_of
from ..._typing import Array
from ..query import Query
from .frame import Mixture

_NEGLIGIBLE = 60  # a bump this many e-folds below another cannot show beside it
_UNDERFLOW = -745


@dataclass(frozen=True)
class Bumps:
    offsets: Array  # (r, n)
    widths: Array  # (r, n), constant within a part
    log_scale: Array  # (n,), −ρ / 2
    weights: Array  # (n, k)
    parts: list[slice]  # the centres of each frame
    rotations: list[Array | None]  # (r, r) for each frame

    @classmethod
    def of(cls, mixture: Mixture, rows: slice, query: Query, dtype: type) -> "Bumps":
        """Take one row. Offsets are in double precision, or more if ``dtype`` is."""
        offsets = []
        widths = []
        log_scale = []
        rotations = []
        for frame in mixture.frames:
            along, rho = frame.locate(rows, slice(None), dtype)
            offsets.append(along[:, 0])
            own_widths = rows_of(frame.widths, rows).T
            widths.append(np.broadcast_to(own_widths, offsets[-1].shape))
            log_scale.append(0 * along[0, 0] if rho is None else -rho[0] / 2)
            rotation = frame.rotation
            rotations.append(None if rotation is None else rows_of(rotation, rows)[0])
        edges = np.cumsum([0, *map(len, log_scale)])
        parts = [slice(a, b) for a, b in itertools.pairwise(edges)]
        weights = np.vstack([frame.weights(dtype) for frame in mixture.frames])
        joined = np.hstack(offsets), np.hstack(widths), np.hstack(log_scale)
        everything = cls(*joined, weights, parts, rotations)
        return everything._only(everything._matter(mixture, query))

    def _matter(self, mixture: Mixture, query: Query) -> Array:
        """Compare a bound above each bump with one below the variation of the best."""
        distance = np.abs(self.offsets)
        widths = self.widths
        reach = np.array([min(m.reach, 1e100) for m in mixture.marginals])[:, None]
        gaps = np.where(
            mixture.normal[:, None],
            distance / np.sqrt(1 + 2 * widths**2),
            np.maximum(distance - widths * reach, 0),
        )
        above = self.log_scale - np.einsum("ai,ai->i", gaps, gaps) / 2
        gaps = distance + widths * np.minimum(reach, 2)
        with np.errstate(divide="ignore"):
            below = self.log_scale - np.einsum("ai,ai->i", gaps, gaps) / 2
            below += 2 * np.log(np.minimum(widths.max(axis=0), 1))
            sizes = np.log(query.per_variance(self.weights**2)) / 2
        floor = np.maximum(
            (sizes + below[:, None]).max(axis=0) - _NEGLIGIBLE, _UNDERFLOW
        )
        return (sizes + above[:, None] > floor).any(axis=1)

    def _only(self, kept: Array) -> "Bumps":
        if kept.all():
            return self
        before = np.r_[0, np.cumsum(kept)]
        parts = [slice(before[part.start], before[part.stop]) for part in self.parts]
        arrays = self.offsets[:, kept], self.widths[:, kept], self.log_scale[kept]
        return Bumps(*arrays, self.weights[kept], parts, self.rotations)
