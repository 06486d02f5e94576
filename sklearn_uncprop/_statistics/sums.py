"""The law of Y = σ g + Σ_j s_j z_j, for a normal g and independent, continuous z_j.

Its characteristic function φ is the product of theirs. Gil-Pelaez's formula, by the
midpoint rule with t_k = (k + ½) h, gives

    F(y) = ½ − Σ_k Im[φ(t_k) exp(−i t_k y)] / (π (k + ½)).

That is wrong by no more than the probability that |Y − y| > 2π / h. A few bounded z_j
make φ decay slowly, so the K terms are tapered by a smooth window. The series then
converges faster than any power of K, except at the corners of the density. What the
upper half of the window adds is taken as the error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._blocks import blocks
from .._marginals import NORMAL, Marginal
from .._typing import Array, Rows
from .batches import Approximation
from .law import ExactLaw, inverted

#: Of a probability, or of a limit in standard deviations.
TOLERANCE = 1e-8
_OUTSIDE = 1e-13  # the probability beyond the range that the series covers
_ROUNDING = 1e-12  # of a standard deviation: a smaller part of it is none
_TERMS = 2 ** np.arange(7, 20, 2)  # the K that are tried
_MAX_WORK = 2**28  # K times the number of z_j
_NUMBERS = 2**17


@dataclass(frozen=True)
class Sums:
    """M sums, each of variance 1."""

    normal: Array  # (M,), σ
    scales: dict[Marginal, Array]  # (M, n), the s_j of each shape, padded with zeros

    @classmethod
    def standardised(cls, std: Array, scales: dict[Marginal, Array]) -> "Sums":
        """Whatever the scales leave of the standard deviations, (M,), is normal."""
        shares = {shape: s / std[:, None] for shape, s in scales.items()}
        shares = {shape: s * (np.abs(s) > _ROUNDING) for shape, s in shares.items()}
        rest = np.ones(len(std)) - sum(np.sum(s**2, axis=1) for s in shares.values())
        return cls(np.sqrt(np.where(rest > 1e-14, rest, 0)), shares)

    def __len__(self) -> int:
        return len(self.normal)

    def __getitem__(self, which: Rows) -> "Sums":
        scales = {shape: s[which] for shape, s in self.scales.items()}
        acting = {shape: s for shape, s in scales.items() if s.any()}
        return Sums(self.normal[which], acting)

    @property
    def n_parts(self) -> Array:
        counts = (np.count_nonzero(s, axis=1) for s in self.scales.values())
        return sum(counts, (self.normal > 0).astype(int))

    def characteristic(self, t: Array) -> Array:
        """Return φ at t, (M, K)."""
        phi = NORMAL.characteristic(self.normal[:, None] * t)
        for shape, scales in self.scales.items():
            for some in blocks(scales.shape[1], _NUMBERS / t.size):
                s = scales.T[some, :, None]
                phi = phi * shape.characteristic(s * t).prod(axis=0)
        return phi

    def extent(self) -> tuple[Array, Array]:
        """Return the ends of a range that misses about ``_OUTSIDE``, each (M, 1)."""
        parts = {**self.scales, NORMAL: self.normal[:, None]}
        ends = np.concatenate(
            [
                s[:, :, None] * shape.extent(_OUTSIDE / s.shape[1])
                for shape, s in parts.items()
            ],
            axis=1,
        )
        low = ends.min(axis=2)
        high = ends.max(axis=2)
        # Many parts never reach their ends together, by these two inequalities.
        log = -np.log(_OUTSIDE)
        hoeffding = np.sqrt(log / 2 * np.sum((high - low) ** 2, axis=1))
        bernstein = np.sqrt(2 * log) + 2 / 3 * log * np.abs(ends).max(axis=(1, 2))
        reach = np.minimum(hoeffding, bernstein)
        return (
            np.maximum(low.sum(axis=1), -reach)[:, None],
            np.minimum(high.sum(axis=1), reach)[:, None],
        )


def solved(
    sums: Sums, question: Callable[[Array, ExactLaw], Approximation]
) -> Iterator[tuple[Array, Array]]:
    """Yield some of the M, and their answers. Those that never converge are left out.

    The question takes the numbers of some sums, and their law.
    """
    is_single = sums.n_parts == 1
    for shape, scales in {**sums.scales, NORMAL: sums.normal[:, None]}.items():
        which = np.flatnonzero(is_single & scales.any(axis=1))
        if which.size:
            signs = np.sign(scales[which].sum(axis=1, keepdims=True))
            yield which, question(which, _OnePart(shape, signs)).value

    left = np.flatnonzero(~is_single)
    for K in _TERMS[_TERMS * sums.n_parts.max() <= _MAX_WORK]:
        is_open = np.ones(len(sums), dtype=bool)
        for some in blocks(len(left), _NUMBERS / K):
            which = left[some]
            answer = question(which, _Series(sums[which], K))
            is_done = (answer.error <= TOLERANCE).all(axis=1)
            is_open[which] = ~is_done & ~np.isnan(answer.error).any(axis=1)
            yield which[is_done], answer.value[is_done]
        left = left[is_open[left]]


class _OnePart(ExactLaw):
    """Y = ±z, which needs no series, and keeps the digits of its tails."""

    def __init__(self, shape: Marginal, signs: Array) -> None:
        self.size = len(signs)
        self.is_bell_shaped = shape.is_bell_shaped
        self._shape = shape
        self._signs = signs  # (M, 1)

    def between(self, lower: Array, upper: Array) -> Approximation:
        start, stop = np.sort([self._signs * lower, self._signs * upper], axis=0)
        cdf = self._shape.cdf
        sf = self._shape.sf
        value = np.where(start > 0, sf(start) - sf(stop), cdf(stop) - cdf(start))
        return Approximation(value, np.zeros(value.shape))

    def quantiles(self, levels: Array) -> Approximation:
        z = self._shape.ppf(np.where(self._signs > 0, levels, 1 - levels))
        return Approximation(self._signs * z, np.zeros(z.shape))

    def density(self, y: Array) -> Array:
        return self._shape.pdf(self._signs * y)


class _Series(ExactLaw):
    def __init__(self, sums: Sums, K: int) -> None:
        self.size = len(sums)
        self.is_bell_shaped = all(shape.is_bell_shaped for shape in sums.scales)
        self._low, self._high = sums.extent()
        # With room to spare, so that the two ends do not blur into each other.
        self._h = 2 * np.pi / (1.05 * (self._high - self._low))  # (M, 1)
        self._k = np.arange(K) + 0.5
        self._phi = sums.characteristic(self._h * self._k)
        self._window = _window(self._k / K)

    def between(self, lower: Array, upper: Array) -> Approximation:
        start = self._below(lower)
        return self._below(upper) + Approximation(-start.value, start.error)

    def _below(self, y: Array) -> Approximation:
        inside = y.clip(self._low, self._high)
        F, _ = self._cdf_and_density(slice(None), inside)
        # A limit that was meant to lie on an end may have been rounded off it.
        is_inside = (self._low + _ROUNDING < y) & (y < self._high - _ROUNDING)
        value = np.where(is_inside, F, y > 0)
        return Approximation(value, np.where(is_inside, self._error(inside), 0))

    def quantiles(self, levels: Array) -> Approximation:
        y = inverted(
            self._cdf_and_density,
            levels,
            special.ndtri(levels),
            (self._low, self._high),
            np.full((self.size, 1), TOLERANCE),
        )
        F, density = self._cdf_and_density(slice(None), y)
        error = self._error(y) + np.abs(F - levels)
        return Approximation(y, error / np.maximum(density, 1e-100))

    def density(self, y: Array) -> Array:
        return self._cdf_and_density(slice(None), y)[1]

    @cached_property
    def _terms(self) -> Array:
        """Those of F and of the density, (M, 2, K)."""
        tapered = self._phi * (self._window / np.pi)
        return np.stack([tapered / self._k, tapered * self._h], axis=1)

    def _cdf_and_density(self, which: Rows, y: Array) -> tuple[Array, Array]:
        sums = _fourier_sums(self._terms[which], self._h[which] * y)
        return 0.5 - sums[:, 0].imag, sums[:, 1].real

    def _error(self, y: Array) -> Array:
        """Take the modulus, which unlike the imaginary part is not 0 by chance."""
        band = self._window - _window(2 * self._k / len(self._k))
        terms = self._phi * (band / (np.pi * self._k))
        return np.abs(_fourier_sums(terms[:, None], self._h * y)[:, 0])


def _window(u: Array) -> Array:
    """It falls from 1 at u = 0 to 0 at u = 1, to within 1e-14."""
    return special.erfc(11 * (u - 0.5)) / 2


def _fourier_sums(c: Array, x: Array) -> Array:
    """Return Σ_k c_k exp(−i (k + ½) x), (M, p, q), for c, (M, p, K), and x, (M, q).

    With k = a B + b, it takes K / B + B exponentials in place of K.
    """
    M, p, K = c.shape
    B = 2 ** (int(K).bit_length() // 2)
    by_b = np.exp(-1j * (np.arange(B)[:, None] + 0.5) * x[:, None])
    by_a = np.exp(-1j * np.arange(0, K, B)[:, None] * x[:, None])
    c = c.reshape(M, -1, B)
    # For a real c, real products are twice as fast.
    inner = c @ by_b if np.iscomplexobj(c) else (c @ by_b.view(float)).view(complex)
    return np.einsum("mpaq,maq->mpq", inner.reshape(M, p, K // B, -1), by_a)
