"""Lines along the gradient, through a fitted polynomial or through the model itself.

Each axis is z = F⁻¹(Φ(g)) for a normal g, and the lines are straight in g. They pass
through the points of a design, whose weights then count only across the lines.
"""

from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._blocks import blocks
from .._inputs import from_normal
from .._marginals import TwoSlopes
from .._statistics import ParallelLines, Widening, finite_dof
from .._typing import Array
from .design import design_for
from .sample import Sample

_CACHED = 2**19  # values of the basis that are made at once
_NUMBERS = 2**20


class GradientLines(ParallelLines):
    """Those of M pairs of a sample's entry and an output."""

    def __init__(
        self,
        sample: Sample,
        at: tuple[Array, Array],
        widening: Widening,
        n: int,
        is_wide: bool,
    ) -> None:
        """If ``widening`` is needed, the last axis makes its factor."""
        #: The points at which each function's model was evaluated, (M,).
        self.n_points = np.zeros(len(at[0]), dtype=int)
        #: Marks those whose model is undefined somewhere, or flat as on an atom, (M,).
        self.is_unfit = np.zeros(len(at[0]), dtype=bool)
        self._sample = sample
        self._at = at
        self._basis = sample.fullest.basis
        self._c = sample.fullest.c[at]  # (M, J)
        self._widening = Widening(
            widening.dof[at][:, None], widening.median[at][:, None]
        )
        self._is_widened = bool(self._widening.is_needed.any())

        design = design_for(sample.design.marginals, sample.design.entropy, is_wide)
        g = design.first(n).g.T
        self._d, self._b = self._directions_and_feet(g)
        squares = np.sum(self._b**2, axis=0)
        squares -= squares.min(axis=1, keepdims=True)
        weights = np.exp(-(1 - design.width**-2) / 2 * squares)
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self._factors = self._widening.factors(g[-1])[:, 0]  # (M, n)

    @abstractmethod
    def _evaluate(self, laws: Array, lines: Array, g: Array) -> Array:
        """Evaluate at g, (r, P), on these lines, (P,), of ascending laws, (P,)."""

    def on_grid(self, t: Array, shifts: Array) -> Array:
        r, M, n = self._b.shape
        values = np.empty((M, n, len(t)))
        most = _NUMBERS / (r * len(t))
        for laws in blocks(M, most / n):
            for lines in blocks(n, most):
                steps = self._d[laws].T[:, :, None, None] * (shifts[lines, None] + t)
                g = self._b[:, laws, lines, None] + steps
                owners = np.arange(M)[laws].repeat(g[0, 0].size)
                numbers = np.broadcast_to(np.arange(n)[lines, None], g.shape[1:])
                flat = self._evaluate(owners, numbers.ravel(), g.reshape(r, -1))
                values[laws, lines] = flat.reshape(g.shape[1:])
        if not self._is_widened:
            return values
        median = self._widening.median[:, :, None]
        return median + (values - median) * self._factors[:, :, None]

    def at(self, laws: Array, lines: Array, t: Array) -> Array:
        values = np.empty(len(t))
        for part in blocks(len(t), _NUMBERS / len(self._b)):
            own = laws[part]
            g = self._b[:, own, lines[part]] + self._d.T[:, own] * t[part]
            values[part] = self._evaluate(own, lines[part], g)
        if not self._is_widened:
            return values
        median = self._widening.median[laws, 0]
        return median + (values - median) * self._factors[laws, lines]

    def control(self, levels: Array) -> Array | None:
        """It is what widening would do to the lines of a normal law."""
        if not self._is_widened:
            return None
        inside = levels.clip(1e-15, 1 - 1e-15)
        t = special.stdtrit(finite_dof(self._widening.dof), inside)
        by_line = special.ndtr(t[:, :, None] / self._factors[:, None])
        return (by_line - inside[:, :, None]) * (levels == inside)[:, :, None]

    def _directions_and_feet(self, g: Array) -> tuple[Array, Array]:
        """Return d, (M, r), and the points b at t = 0, (r, M, n), for g, (r, n)."""
        r = len(g)
        n_acting = r - self._is_widened  # the factor must not change along a line
        slopes = self._basis.slopes(self._c)[:, :n_acting]
        if slopes.shape[2] == 1:  # a plane, perhaps in too many axes to rotate
            d = np.zeros((len(slopes), r))
            d[:, :n_acting] = slopes[:, :, 0]
            d[~d.any(axis=1), 0] = 1
            d /= np.linalg.norm(d, axis=1, keepdims=True)
            return d, g[:, None] - d.T[:, :, None] * (d @ g)
        # The eigenvectors of E ∇p ∇p', by falling eigenvalue. The first is d, even if p
        # has no slope at the centre. The next get the best of the design's axes.
        _, vectors = np.linalg.eigh(slopes @ slopes.transpose(0, 2, 1))
        d = np.zeros((len(slopes), r))
        d[:, :n_acting] = vectors[:, :, -1]
        across = vectors[:, :, -2::-1] if n_acting > 1 else vectors[:, :, :0]
        b = np.empty((r, len(d), g.shape[1]))
        b[:n_acting] = (across @ g[: n_acting - 1]).transpose(1, 0, 2)
        b[n_acting:] = g[n_acting:, None]
        return d, b


class ThroughPolynomial(GradientLines):
    @property
    def is_smooth(self) -> bool:  # type: ignore[override]
        return not any(isinstance(x, TwoSlopes) for x in self._basis.marginals)

    def on_grid(self, t: Array, shifts: Array) -> Array:
        degree = int(self._basis.degrees.max())
        is_normal = all(shape.is_normal for shape in self._basis.marginals)
        if not is_normal or degree >= len(t):
            return super().on_grid(t, shifts)
        # Then it is a polynomial in t too, which fewer nodes determine.
        nodes = chebyshev.chebpts1(degree + 1)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
        to_t = chebyshev.chebvander(t / t[-1], degree) @ to_series
        return super().on_grid(t[-1] * nodes, shifts) @ to_t.T

    def _evaluate(self, laws: Array, lines: Array, g: Array) -> Array:
        z = np.array(
            [
                x if shape.is_normal else shape.roughly_from_normal(x)
                for shape, x in zip(self._basis.marginals, g)
            ]
        )
        values = np.empty(len(laws))
        for part in blocks(len(laws), max(_CACHED / self._c.shape[1], 2048)):
            psi = self._basis(z[:, part].T)
            for law, points in _runs(laws[part]):
                values[part][points] = self._c[law] @ psi[:, points]
        return values


class ThroughModel(GradientLines):
    def on_grid(self, t: Array, shifts: Array) -> Array:
        values = super().on_grid(t, shifts)
        self.is_unfit |= (values[..., 1:] == values[..., :-1]).any(axis=(1, 2))
        return values

    def _evaluate(self, laws: Array, lines: Array, g: Array) -> Array:
        sample = self._sample
        entries, outputs = self._at
        first_line = sample.design.entropy % 2**32 * 2**24  # another seed, other noise
        z = from_normal(sample.design.marginals, g.T)
        values = np.empty(len(laws))
        for law, points in _runs(laws):
            entry = sample.entries[entries[law], None]
            response = sample.response.on_lines(first_line + lines[points])
            values[points] = response(entry, z[points], True)[0, outputs[law]]
            self.n_points[law] += points.stop - points.start
        self.is_unfit[laws[np.isnan(values)]] = True
        return np.nan_to_num(values)


def _runs(laws: Array) -> Iterator[tuple[int, slice]]:
    """Yield each of some ascending numbers, and where it stands."""
    edges = [0, *(1 + np.flatnonzero(laws[1:] != laws[:-1])).tolist(), len(laws)]
    for start, stop in pairwise(edges):
        yield laws[start], slice(start, stop)
