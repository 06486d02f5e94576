"""The standardised points at which every row's model is evaluated.

A point is z = F⁻¹(Φ(g)) on each axis, for a normal g that is drawn s times too wide and
weighted back. The points are one scrambled Sobol sequence, so a design doubles by
appending.

The *scouts* are a few points much further out. In several dimensions their weights are
useless, but their number is not. If an event is met by a share q of points drawn s
times too wide, it is likeliest as a half-space, whose probability is Φ(s Φ⁻¹(q)).
"""

from collections.abc import Callable, Hashable, Iterator
from copy import deepcopy
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import special
from scipy.stats import qmc

from .._inputs import from_normal
from .._marginals import Marginal
from .._typing import Array

FEWEST = 128
N_SCOUTS = 64
_SCOUT_WIDTH = 3.0
_SOBOL_AXES = 128  # further ones gain nothing, and are drawn at random
_BITS = 30
_CHUNK = 2**19  # numbers made at once
_KEPT = 2**23  # numbers that a design remembers

_T = TypeVar("_T")


class Points(NamedTuple):
    z: Array  # (n, r)
    weights: Array  # (n,), about 1 on average
    g: Array  # (n, r), the normal values that z was made from


class Design:
    """A wide design suits polynomials and rare events; a narrow one, many steps."""

    def __init__(
        self, marginals: tuple[Marginal, ...], entropy: int, is_wide: bool
    ) -> None:
        self.marginals = marginals
        self.entropy = entropy
        self.is_wide = is_wide
        # The weights scatter more with every axis, so many get less excess.
        excess = (1.25 if is_wide else 0.25) * min(1, 5 / len(marginals))
        #: s.
        self.width = (1 + excess) ** 0.5
        self._memory: dict[Hashable, Any] = {}
        self._room = _KEPT

    def remembered(self, key: Hashable, size: int, make: Callable[[], _T]) -> _T:
        """Keep what all rows need, for as long as it is small."""
        if key in self._memory:
            return self._memory[key]
        value = make()
        if size <= self._room:
            self._memory[key] = value
            self._room = self._room - size
        return value

    def points(self, start: int, stop: int) -> Iterator[Points]:
        """Yield a stretch of the design, in pieces. Both ends are 0 or powers of 2."""
        r = len(self.marginals)
        most = 2 ** int(np.log2(max(_CHUNK / r, 1)))
        while start < stop:
            count = min(max(start, FEWEST), most)
            make = partial(self._drawn, start, count)
            yield self.remembered((start, count), count * r, make)
            start += count

    def _drawn(self, start: int, count: int) -> Points:
        g = self._normal(0, start, count)
        s = self.width
        log_weights = g.shape[1] * np.log(s) - (s**2 - 1) / 2 * np.sum(g**2, axis=1)
        g *= s
        return Points(from_normal(self.marginals, g), np.exp(log_weights), g)

    def first(self, n_points: int) -> Points:
        """Return the beginning of the design, in one piece."""
        return Points(*map(np.concatenate, zip(*self.points(0, n_points))))

    def scouts(self, farther: int = 1) -> Points:
        def make() -> Points:
            g = farther * _SCOUT_WIDTH * self._normal(1, 0, N_SCOUTS)
            return Points(from_normal(self.marginals, g), np.zeros(N_SCOUTS), g)

        return self.remembered(("scouts", farther), 0, make)

    def weights_beyond(self, n_points: int) -> Array:
        """Return the probability that each scout stands for, where points are rarer."""
        r = len(self.marginals)
        squares = np.sum(self.scouts().g ** 2, axis=1)

        def log_density(count: int, s: float) -> Array:
            """Of so many points drawn s times too wide, over the normal density."""
            return np.log(count) - r * np.log(s) + squares / 2 * (1 - s**-2)

        of_points = log_density(n_points, self.width)
        of_scouts = log_density(N_SCOUTS, _SCOUT_WIDTH)
        weights = np.exp(-np.logaddexp(of_points, of_scouts))
        return np.where(of_scouts > of_points, weights, 0)

    def unseen(self, n_points: int) -> Array:
        """Bound the probability of an event that 0 ... N_SCOUTS scouts have met.

        It is no more than n_points can overlook: beyond that they answer for it.
        """
        met = np.arange(N_SCOUTS + 1)
        share = np.minimum((met + 2 * np.sqrt(met) + (met > 0)) / N_SCOUTS, 0.5)
        overlooked = self.width * special.ndtri(3 / n_points)
        return special.ndtr(np.minimum(_SCOUT_WIDTH * special.ndtri(share), overlooked))

    @cached_property
    def _engines(self) -> list[qmc.Sobol]:
        size = min(len(self.marginals), _SOBOL_AXES)
        return [
            qmc.Sobol(size, bits=_BITS, seed=np.random.default_rng([self.entropy, i]))
            for i in range(2)
        ]

    def _normal(self, stream: int, start: int, count: int) -> Array:
        engine = deepcopy(self._engines[stream])
        if start:
            engine.fast_forward(start)
        cells = engine.random(count) + 2.0 ** -(_BITS + 1)  # 0 has no quantile
        rng = np.random.default_rng([self.entropy, stream, start + 1])
        rest = rng.normal(size=(count, len(self.marginals) - engine.d))
        return np.hstack([special.ndtri(cells), rest])


#: Calls with the same shapes and seed use the same designs.
design_for = lru_cache(maxsize=4)(Design)
