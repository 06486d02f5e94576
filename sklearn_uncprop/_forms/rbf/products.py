"""Sum products of per-axis functions over the centres.

    c_J = Σ_i w_i Π_a h_a[J_a, i]

The axes are split in two halves. Each half's products are formed element by element,
and the sum over centres is then a matrix product of the two.

With many axes, most of a half's products have the highest degree. Those are not formed:
their last factor is a *guest* in the other half, and so joins in the matrix product.
Where only pairs of axes interact, there are none but guests.
"""

from functools import cached_property, lru_cache

import numpy as np

from ..._typing import Array

_ONE_PRODUCT_UP_TO = 200  # coefficients; beyond, skip the pairs of too high a degree
_SPLIT_UP_TO = 8  # outputs; beyond, the product with the weights dominates


def _level_sizes(orders: list[int], total: int) -> Array:
    """Count the multi-indices of each degree, 0 ... total."""
    sizes = np.eye(1, total + 1)[0]
    for order in orders:
        sizes = np.convolve(sizes, np.ones(order + 1))[: total + 1]
    return sizes


class _Half:
    """The products of some axes by degree, from the constant on; then the guests."""

    def __init__(
        self, axes: list[int], guests: list[int], orders: tuple[int, ...], top: int
    ) -> None:
        sizes = _level_sizes([orders[axis] for axis in axes], top).astype(int)
        self.starts = [0, *np.cumsum(sizes).tolist()]
        self.size = self.starts[-1] + sum(orders[axis] for axis in guests)
        self.indices = np.zeros((self.size, len(orders)), dtype=np.uint8)
        #: Each step makes new products: earlier ones times h[axis][order − 1].
        self._steps: list[tuple[slice, int, int, slice]] = []

        filled = [1] + [0] * top
        for axis in axes:
            earlier = filled.copy()
            for order in range(1, orders[axis] + 1):
                for level in range(order, top + 1):
                    if count := earlier[level - order]:
                        target = self.starts[level] + filled[level]
                        self._add(
                            self.starts[level - order], count, axis, order, target
                        )
                        filled[level] += count

        #: The guests of order 1, 2, ...
        self.guests = []
        target = self.starts[-1]
        for order in range(1, max((orders[axis] for axis in guests), default=0) + 1):
            own = [axis for axis in guests if orders[axis] >= order]
            for place, axis in enumerate(own, start=target):
                self._add(0, 1, axis, order, place)
            self.guests.append(slice(target, target + len(own)))
            target += len(own)

    def _add(self, source: int, count: int, axis: int, order: int, target: int) -> None:
        old = slice(source, source + count)
        new = slice(target, target + count)
        self.indices[new] = self.indices[old]
        self.indices[new, axis] = order
        self._steps.append((old, axis, order - 1, new))

    def level(self, degree: int) -> slice:
        return slice(*self.starts[degree : degree + 2])

    def fill(self, out: Array, first: Array | float, h: dict[int, Array]) -> None:
        """Write the products, each times ``first``, to (size, N, n)."""
        out[0] = first
        for old, axis, j, new in self._steps:
            np.multiply(out[old], h[axis][j], out=out[new])


class Products:
    """The multi-indices with J_a ≤ orders[a] and |J| ≤ total, and perhaps more."""

    def __init__(self, orders: tuple[int, ...], total: int, n_outputs: int) -> None:
        self.orders = orders
        self.total = total
        active = [axis for axis in np.argsort(orders)[::-1].tolist() if orders[axis]]
        self._is_split = n_outputs <= _SPLIT_UP_TO
        self._axes = (active[::2], active[1::2]) if self._is_split else (active, [])
        left, right = (
            _level_sizes([orders[a] for a in axes], total) for axes in self._axes
        )
        self._has_guests = self._is_split and left[-1] + right[-1] > 2 * sum(orders) > 0
        #: The arrays, of one number per row and centre, that ``summed`` works in.
        self.n_arrays = float(left.sum() + right.sum())
        if self._has_guests:
            self.n_arrays += sum(orders) - left[-1] - right[-1]
        self.count = float(left.sum() * right.sum())
        self._in_one = self.count <= _ONE_PRODUCT_UP_TO or not self._axes[1]
        self._in_one &= not self._has_guests
        if not self._in_one:
            self.count = float(_level_sizes(list(orders), total).sum())

    @cached_property
    def _halves(self) -> list[_Half]:
        top = self.total - int(self._has_guests)
        return [
            _Half(axes, others if self._has_guests else [], self.orders, top)
            for axes, others in zip(self._axes, self._axes[::-1])
        ]

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice]]:
        """The matrix products to take: some of the left half by some of the right."""
        if self._in_one:
            return [(slice(None), slice(None))]
        left, right = self._halves
        total = self.total
        top = len(left.starts) - 2
        pieces = [
            (slice(left.starts[min(total - degree, top) + 1]), right.level(degree))
            for degree in range(top + 1)
        ]
        pieces += [(left.level(total - j), g) for j, g in enumerate(right.guests, 1)]
        pieces += [(g, right.level(total - j)) for j, g in enumerate(left.guests, 1)]
        return [(a, b) for a, b in pieces if a.start != a.stop and b.start != b.stop]

    @cached_property
    def _distinct(self) -> tuple[Array, Array | slice]:
        """The multi-indices, and where the pieces give them."""
        left, right = (half.indices for half in self._halves)
        r = len(self.orders)
        pairs = [np.broadcast_arrays(left[a, None], right[b]) for a, b in self._pieces]
        left, right = (np.vstack([x.reshape(-1, r) for x in xs]) for xs in zip(*pairs))
        if not self._has_guests:
            return left + right, slice(None)
        # A guest also meets its own axis, and products that another guest completes.
        apart = np.flatnonzero(~((left > 0) & (right > 0)).any(axis=1))
        keys = (left + right)[apart]
        _, first = np.unique(keys.view(f"V{r}"), return_index=True)
        return keys[first], apart[first]

    @property
    def indices(self) -> Array:
        """The multi-indices, (J, r). The first is zero."""
        return self._distinct[0]

    def summed(
        self, h: dict[int, Array], means: Array, alpha: Array, workspace: Array
    ) -> Array:
        """Return c, (N, k, J), for w = means (N, n) × alpha (n, k).

        ``h`` has (order, N, n) for each axis, and ``workspace`` is (n_arrays, N, n).
        """
        n_rows, n = means.shape
        k = alpha.shape[1]
        first, second = self._halves
        left = workspace[: first.size]
        right = workspace[first.size :]
        first.fill(left, means, h)
        if not self._is_split:
            sums = left.reshape(-1, n) @ alpha
            return sums.reshape(-1, n_rows, k).transpose(1, 2, 0)

        by_row = left.transpose(1, 0, 2)
        transposed = right.transpose(1, 2, 0)
        outputs = []
        for column in alpha.T:
            second.fill(right, column, h)
            pieces = [by_row[:, a] @ transposed[:, :, b] for a, b in self._pieces]
            outputs += [piece.reshape(n_rows, -1) for piece in pieces]
        joined = np.concatenate(outputs, axis=1).reshape(n_rows, k, -1)
        return joined[:, :, self._distinct[1]]


class _PairProducts(Products):
    """The multi-indices with |J| ≤ 3, but for those on three different axes."""

    def __init__(self, orders: tuple[int, ...]) -> None:
        self.orders = orders
        self.total = 3
        r = len(orders)
        self._is_split = self._has_guests = True
        self.n_arrays = 2 + sum(order + (order > 0) for order in orders)
        self.count = (r + 1) * (2 * r + 1)

    @cached_property
    def _halves(self) -> list[_Half]:
        axes = list(range(len(self.orders)))
        firsts = np.minimum(self.orders, 1)
        return [_Half([], axes, own, 0) for own in (tuple(firsts), self.orders)]

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice]]:
        third = self._halves[1].guests[2].start
        return [(slice(None), slice(third)), (slice(1), slice(third, None))]


@lru_cache(maxsize=64)
def products(
    orders: tuple[int, ...], total: int, n_outputs: int, needs_triples: bool = True
) -> Products:
    whole = Products(orders, total, n_outputs)
    if needs_triples or max(orders) < 3 or n_outputs > _SPLIT_UP_TO:
        return whole
    return min(whole, _PairProducts(orders), key=lambda terms: terms.n_arrays)
