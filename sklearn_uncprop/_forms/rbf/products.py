"""Sum products of per-axis functions over the centres.

    c_J = Σ_i w_i Π_a h_a[J_a, i]

The axes are split in two groups. Each group's products are formed element by
element, and the sum over centres is then a matrix product of the two.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..._typing import Array
from .axis_series import hermite_coefficients

_ONE_PRODUCT_UP_TO = 200  # coefficients; beyond, skip the pairs of too high a degree
_SPLIT_UP_TO = 8  # outputs; beyond, the product with the weights dominates


def _level_sizes(orders: tuple[int, ...], total: int) -> Array:
    """Count the multi-indices of each degree, 0 ... total."""
    sizes = np.eye(1, total + 1)[0]
    for order in orders:
        sizes = np.convolve(sizes, np.ones(order + 1))[: total + 1]
    return sizes


class Group:
    """The products of some axes, in order of degree. Product 0 is the constant 1."""

    def __init__(self, axes: list[int], orders: tuple[int, ...], total: int) -> None:
        sizes = _level_sizes(tuple(orders[axis] for axis in axes), total).astype(int)
        self.starts = [0, *np.cumsum(sizes).tolist()]
        self.size = self.starts[-1]
        self.indices = np.zeros((self.size, len(orders)), dtype=np.uint8)
        #: Where h_axis[1], h_axis[2], ... belong.
        self.slots: dict[int, list[int]] = {axis: [] for axis in axes}
        self._steps: list[tuple[slice, int, slice]] = []

        filled = [1] + [0] * total
        for axis in axes:
            earlier, slots = filled.copy(), self.slots[axis]
            for order in range(1, orders[axis] + 1):
                for level in range(order, total + 1):
                    count, source = earlier[level - order], self.starts[level - order]
                    target = self.starts[level] + filled[level]
                    old = slice(source, source + count)
                    new = slice(target, target + count)
                    self.indices[new] = self.indices[old]
                    self.indices[new, axis] = order
                    filled[level] += count
                    if level == order:
                        slots.append(target)
                    elif count:
                        self._steps.append((old, slots[-1], new))
        self._factors = {factor for _, factor, _ in self._steps}

    def complete(self, products: Array) -> None:
        """Fill (size, N, n), of which the single-axis slots are set."""
        products[0] = 1
        for old, factor, new in self._steps:
            np.multiply(products[old], products[factor], out=products[new])

    def complete_times(self, products: Array, scale: Array) -> None:
        """Do the same, and multiply all by ``scale``, (N, n)."""
        slots = [slot for own in self.slots.values() for slot in own]
        if self.size < 3 * len(slots):
            self.complete(products)
            products *= scale
            return
        # Each product is built on an earlier one, and so inherits the scale.
        factors = {factor: products[factor].copy() for factor in self._factors}
        products[0] = scale
        for slot in slots:
            products[slot] *= scale
        for old, factor, new in self._steps:
            np.multiply(products[old], factors[factor], out=products[new])


class Products:
    """The multi-indices with J_a ≤ orders[a] and |J| ≤ total, and perhaps more."""

    def __init__(self, orders: tuple[int, ...], total: int, n_outputs: int) -> None:
        self.orders, self.total, self.n_outputs = orders, total, n_outputs
        active = [axis for axis in np.argsort(orders)[::-1].tolist() if orders[axis]]
        split = n_outputs <= _SPLIT_UP_TO
        self._axes = (active[::2], active[1::2]) if split else (active, [])
        self._sizes = [
            float(_level_sizes(tuple(orders[a] for a in axes), total).sum())
            for axes in self._axes
        ]
        self.count = self._sizes[0] * self._sizes[1]
        self._in_one = self.count <= _ONE_PRODUCT_UP_TO or not self._axes[1]
        if not self._in_one:
            self.count = float(_level_sizes(orders, total).sum())
        self._conversions: dict[tuple[bool, ...], Array] = {}
        #: Arrays of one number per row and centre.
        self.n_arrays = self._sizes[0] + self._sizes[1] * (1 + split * (n_outputs > 1))

    @cached_property
    def groups(self) -> list[Group]:
        return [Group(axes, self.orders, self.total) for axes in self._axes]

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice]]:
        left, right = (group.starts for group in self.groups)
        if self._in_one:
            return [(slice(None), slice(None))]
        return [
            (slice(left[self.total + 1 - level]), slice(right[level], right[level + 1]))
            for level in range(self.total + 1)
            if right[level + 1] > right[level]
        ]

    @cached_property
    def indices(self) -> Array:
        """The multi-indices, (J, r). The first is zero."""
        left, right = (group.indices for group in self.groups)
        pieces = [left[a, None] + right[None, b] for a, b in self._pieces]
        return np.vstack([piece.reshape(-1, len(self.orders)) for piece in pieces])

    def from_powers(self, normal: tuple[bool, ...]) -> Array:
        """Return the (J, J) matrix from sums of powers to sums of Hermite products."""
        if normal not in self._conversions:
            table = hermite_coefficients(max(self.orders))
            matrix = np.ones((len(self.indices),) * 2)
            for column, is_normal in zip(self.indices.T, normal):
                own = table if is_normal else np.eye(len(table))
                matrix *= own[column, column[:, None]]
            self._conversions[normal] = matrix
        return self._conversions[normal]

    def summed(self, left: Array, right: Array, base: Array, weights: Array) -> Array:
        """Return c, (N, k, J), for w = base (N, n) × weights (n, k).

        ``left`` and ``right`` hold the groups' single-axis slots, and are overwritten.
        """
        n_rows, n_centres = base.shape
        self.groups[0].complete(left)
        if self.n_outputs > _SPLIT_UP_TO:
            left *= base
            sums = left.reshape(-1, n_centres) @ weights
            return sums.reshape(-1, n_rows, self.n_outputs).transpose(1, 2, 0)

        is_single = self.n_outputs == 1
        self.groups[1].complete_times(right, base * weights.T if is_single else base)
        by_row = left.transpose(1, 0, 2)
        outputs = []
        for column in weights.T:
            scaled = (right if is_single else right * column).transpose(1, 2, 0)
            pieces = [by_row[:, a] @ scaled[:, :, b] for a, b in self._pieces]
            outputs += [piece.reshape(n_rows, -1) for piece in pieces]
        return np.concatenate(outputs, axis=1).reshape(n_rows, self.n_outputs, -1)


products = lru_cache(maxsize=64)(Products)
