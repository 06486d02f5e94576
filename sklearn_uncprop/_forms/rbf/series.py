"""The variance as a sum of squares, at a cost linear in the number of centres.

With ψ_j the orthonormal polynomials of an axis, let F_a[j, i] = E[k_ia(z) ψ_j(z)].
F_a[0] is the paper's l_i for that axis, and with h_a[j] = F_a[j] / F_a[0],

    c_J = Σ_i α_i l_i Π_a h_a[J_a, i],      mean = c_0,      variance = Σ_{J≠0} c_J².

Rounding errors grow with the weights α, and not with their square.
"""

import numpy as np
from scipy import special

from ..._inputs.uncertainty import rows_of
from ..._marginals import Marginal
from ..._typing import Array
from ..query import Estimate, Query, blocks
from ..workspace import aligned_empty
from .axis_series import by_gauss_rule, hermite, powers
from .geometry import Frame, Mixture
from .products import Products

_PASS = 2**15  # numbers in one NumPy call: enough to hide its overhead
_WORKSPACE = 2**20  # numbers in all the arrays of a block
_FAR = 40.0  # length scales beyond which a bump is zero in float64


class Series:
    """The coefficients of one frame."""

    def __init__(
        self,
        frame: Frame,
        mixture: Mixture,
        products: Products,
        dtype: type = np.float64,
    ) -> None:
        self.frame, self.marginals, self.products = frame, mixture.marginals, products
        self.dtype = dtype
        self.normal = mixture.normal
        self.block_size = max(1, min(_PASS, _WORKSPACE // products.n_arrays))
        self._orders = (products.indices * self.normal).T.astype(np.float64)  # (r, J)
        self._log_factorials = special.gammaln(self._orders + 1).sum(axis=0)
        self._buffer: Array = np.empty(0, dtype)
        self._by_powers = False

    def coefficients(self, rows: Array, noise: Array | None = None) -> Array:
        """Return c, (N, k, J). Add Σ_i α_i² Var(k_i), roughly, to ``noise``."""
        widths = rows_of(self.frame.widths, rows)
        s = widths**2 * self.normal
        shrink = 1 / np.sqrt(1 + s)
        ratios = s / (1 + s)
        # Sums of powers convert to Hermite sums, cancelling little while ρ is small.
        self._by_powers = ratios.max() < 0.05 and self.products.count < 1000

        shape = len(rows), self.products.n_outputs, self._orders.shape[1]
        sums: Array = np.zeros(shape, self.dtype)
        for centres in blocks(self.frame.n_centres, self.block_size):
            for part in blocks(len(rows), self.block_size / self.frame.n_centres):
                base, arrays = self._factors(
                    rows[part], centres, rows_of(widths, part), rows_of(shrink, part)
                )
                weights = self.frame.weights_as(self.dtype)[centres]
                if noise is not None:
                    spread = self._spread(base, arrays, rows_of(ratios, part))
                    noise[part] += (spread @ weights**2).astype(np.float64)
                sums[part] += self.products.summed(*arrays, base, weights)

        if self._by_powers and s.any():
            conversion = self.products.from_powers(tuple(self.normal.tolist()))
            sums = (sums.reshape(-1, shape[2]) @ conversion).reshape(shape)
        log_ratios = np.log(ratios, out=np.full(s.shape, -1e4), where=s > 0)
        scale = np.exp((log_ratios @ self._orders - self._log_factorials) / 2)
        sums *= (scale * shrink.prod(axis=1, keepdims=True))[:, None, :]
        return sums

    def _factors(
        self, rows: Array, centres: slice, widths: Array, shrink: Array
    ) -> tuple[Array, tuple[Array, Array]]:
        """Return l, (N, n), and both groups' arrays with the h in their slots."""
        offsets, residual = self.frame.locate(rows, centres, shrink, self.dtype)
        left, right = self.products.groups
        shape = left.size + right.size + 1, *offsets.shape[1:]
        needed = shape[0] * shape[1] * shape[2]
        if self._buffer.size < needed:
            self._buffer = aligned_empty((needed,), self.dtype)
        buffer = self._buffer[:needed].reshape(shape)
        arrays, scratch = (buffer[: left.size], buffer[left.size : -1]), buffer[-1]
        slots = {
            axis: [array[slot] for slot in own]
            for group, array in zip((left, right), arrays)
            for axis, own in group.slots.items()
        }

        exponent = residual  # −2 log l
        for axis in [axis for axis in slots if not self.normal[axis]]:
            marginal = self.marginals[axis]
            own = self._expand(
                marginal, widths[:, axis], offsets[axis], slots.pop(axis)
            )
            exponent = own if exponent is None else np.add(exponent, own, out=own)
            offsets[axis] = 0
        base = np.einsum("ari,ari->ri", offsets, offsets)
        if base.max() > _FAR**2:  # keep 0 × overflow out of the sums
            np.clip(offsets, -_FAR, _FAR, out=offsets)
        for axis, out in slots.items():
            if self._by_powers:
                powers(offsets[axis], out)
            else:
                hermite(offsets[axis], out, scratch)
        if exponent is not None:
            base += exponent
        base *= -0.5
        return np.exp(base, out=base), arrays

    def _expand(
        self, marginal: Marginal, widths: Array, offsets: Array, out: list[Array]
    ) -> Array:
        """Write h[1], h[2], ... of a non-normal axis, and return its −2 log F[0]."""
        excess = by_gauss_rule(marginal, widths, offsets, out)
        return offsets**2 - 2 * np.log1p(excess)

    def _spread(self, base: Array, arrays: tuple[Array, Array], ratios: Array) -> Array:
        """Return Var(k_i), times the roundings of its exponent squared, (N, n)."""
        total = np.zeros_like(base)
        for group, array in zip(self.products.groups, arrays):
            for axis, slots in group.slots.items():
                own = np.zeros_like(base) + ratios[:, axis, None] ** 2 / 2
                scale = np.ones((len(ratios), 1))
                for order, slot in enumerate(slots, start=1):
                    if self.normal[axis]:
                        scale = scale * np.sqrt(ratios[:, axis, None] / order)
                    own += (scale * array[slot]) ** 2
                total += own + total * own
        roundings = 1 - np.log(base + 1e-300) / 4
        return np.where(base > 0, total * (base * roundings) ** 2, 0)


def series_moments(
    mixture: Mixture,
    rows: Array,
    products: Products,
    query: Query,
    dtype: type,
    measure_noise: bool,
) -> tuple[Estimate, Array]:
    """Return the truncated moments, and Σ_i α_i² Var(k_i) or a bound on it."""
    parts = [Series(frame, mixture, products, dtype) for frame in mixture.frames]
    result = Estimate.zeros(len(rows), mixture.n_outputs, query)
    noise = np.zeros(result.mean.shape)
    for part in blocks(len(rows), 2**17 / (products.count * mixture.n_outputs)):
        measured = noise[part] if measure_noise else None
        sums = parts[0].coefficients(rows[part], measured)
        for other in parts[1:]:
            sums += other.coefficients(rows[part], measured)
        sums = sums.astype(np.float64, copy=False)
        varying = sums[:, :, 1:]
        result.mean[part] = sums[:, :, 0]
        result.second[part] = query.pair(varying, varying, products.indices[1:])
    if not measure_noise:
        for frame in mixture.frames:  # Var(k_i) ≤ Σ_a s_a, as |∇k| ≤ 1
            spread = np.sum(rows_of(frame.widths, rows) ** 2, axis=1, keepdims=True)
            noise += np.minimum(spread, 1) * np.sum(frame.weights**2, axis=0)
    return result, query.per_variance(noise)


def series_cost(mixture: Mixture, products: Products) -> float:
    """Estimate the nanoseconds per row."""
    if products.n_arrays > 2**15 or products.count * mixture.n_outputs > 2**22:
        return np.inf
    per_centre = 2 + 0.3 * products.n_arrays + 0.06 * products.count * mixture.n_outputs
    for marginal, order in zip(mixture.marginals, products.orders):
        per_centre += 1 + order * (0.3 if marginal.is_normal else 1.6)
    return mixture.n_centres * per_centre + 20 * products.count
