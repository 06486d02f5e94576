"""The characteristic function φ(t) = E exp(itz) of any continuous law.

The density is a polynomial on each of its panels, whose transform has a closed form:

    ∫ P_l(u) exp(ixu) du = 2 i^l j_l(x)    over [−1, 1],

with Legendre's P_l and the spherical Bessel function j_l. That is too slow to repeat
for every row, so φ is tabulated, as Chebyshev series on cells of t.
"""

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from .._typing import Array

_NEGLIGIBLE = 1e-18  # the mass of a panel
_DEGREE = 19
_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TOLERANCE = 1e-13  # of a cell's last coefficients
_FIRST_CELL = 2.0**-30  # a heavy tail makes φ rough at 0, so cells double from here
_MAX_CELLS = 2048
_CELLS_AT_ONCE = 16


class Characteristic:
    """The table grows as it is asked. Beyond its greatest size, φ is NaN."""

    def __init__(self, edges: Array, weights: Array) -> None:
        """``weights``, (panels, n), are the probabilities of Gauss-Legendre nodes."""
        is_kept = weights.sum(axis=1) > _NEGLIGIBLE
        self._centres = ((edges[1:] + edges[:-1]) / 2)[is_kept]
        self._radii = (np.diff(edges) / 2)[is_kept]
        n = weights.shape[1]
        orders = np.arange(n)
        moments = weights[is_kept] @ legendre.legvander(legendre.leggauss(n)[0], n - 1)
        self._factors = moments * (2 * orders + 1) * 1j**orders / weights.sum()
        # One tuple, so that another thread never sees edges without their series.
        self._table = np.zeros(1), np.empty((0, _DEGREE + 1), dtype=complex)

    def __call__(self, t: Array) -> Array:
        size = np.abs(t)
        edges, series = self._table_up_to(size.max(initial=0))
        cell = (edges.searchsorted(size, "right") - 1).clip(0, len(series) - 1)
        u = (2 * (size - edges[cell]) / np.diff(edges)[cell] - 1).clip(-1, 1)
        # Clenshaw's recurrence, which never holds all coefficients of all t.
        later = last = np.zeros(t.shape, dtype=complex)
        for coefficients in series.T[:0:-1]:
            later, last = last, coefficients[cell] + 2 * u * last - later
        phi = series[cell, 0] + u * last - later
        phi[size > edges[-1]] = np.nan
        return np.where(t < 0, phi.conj(), phi)

    def _table_up_to(self, t: float) -> tuple[Array, Array]:
        edges, series = self._table
        while edges[-1] <= t and len(series) < _MAX_CELLS:
            ends, more = self._cells(edges[-1], max(2 * edges[-1], _FIRST_CELL))
            edges = np.r_[edges, ends]
            series = np.vstack([series, more])
        self._table = edges, series
        return edges, series

    def _cells(self, start: float, stop: float) -> tuple[Array, Array]:
        """Cut a span into equal cells, enough to resolve φ. Return ends and series."""
        count = 1
        while True:
            edges = np.linspace(start, stop, count + 1)
            t = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
            parts = np.array_split(t, -(-count // _CELLS_AT_ONCE))
            series = np.vstack([self._directly(part) for part in parts]) @ _TO_SERIES
            is_rough = np.abs(series[:, -2:]).max(axis=1) > _TOLERANCE
            if not is_rough.any() or count >= _MAX_CELLS:
                series[is_rough] = np.nan
                return edges[1:], series
            count *= 2

    def _directly(self, t: Array) -> Array:
        x = t[..., None] * self._radii
        bessel = _spherical_bessel(self._factors.shape[1], x)
        by_panel = np.einsum("l...p,pl->...p", bessel, self._factors)
        return np.sum(by_panel * np.exp(1j * t[..., None] * self._centres), axis=-1)


def _spherical_bessel(count: int, x: Array) -> Array:
    """Return j_0 ... j_{count − 1} at positive x. The recurrence holds for l < x."""
    j = np.empty((count, *x.shape))
    far = np.maximum(x, count)
    j[0] = np.sin(far) / far
    j[1] = (j[0] - np.cos(far)) / far
    for order in range(1, count - 1):
        j[order + 1] = (2 * order + 1) / far * j[order] - j[order - 1]
    is_near = x < count
    j[:, is_near] = special.spherical_jn(np.arange(count)[:, None], x[is_near])
    return j
