"""A target's entries as functions of a few independent, standardised axes."""

import hashlib
from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property

import numpy as np

from .._inputs import AnyAxes, Axes
from .._marginals import NORMAL, Marginal
from .._memory import Memory
from .._model import Neighbourhood
from .._typing import Array


class Response(ABC):
    """Its outputs are the k changes from ``centre``, and then any model variances."""

    marginals: tuple[Marginal, ...]  # (r,)
    width: int  # K, the number of outputs
    centre: Array  # (N, k), the entries at the means
    resolution: Array  # (N, k), the least change that predict can show
    moving: Array  # the entries that have any uncertainty
    calls = 1  # of the model, for one point
    max_points = 2**18
    #: Whether an entry can be evaluated alone.
    suits_lines = False
    #: Whether it also depends on hidden errors, which are drawn for each point.
    has_noise = False

    @abstractmethod
    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        """Evaluate at points (n, r), as (len(entries), K, n); NaN where undefined."""

    @abstractmethod
    def outside_domain(self, entry: int) -> ValueError: ...

    def on_lines(self, lines: Array) -> "Response":
        """Return one for points on these lines, (n,). A line keeps its noise."""
        return self

    @property
    def n_outputs(self) -> int:
        return self.centre.shape[1]


class RowResponse(Response):
    suits_lines = True

    def __init__(self, around: Neighbourhood, axes: AnyAxes, memory: Memory) -> None:
        self.marginals = axes.marginals
        self.width = around.width
        self.centre = around.centre
        self.resolution = around.resolution
        self.moving = np.flatnonzero(around.inputs.is_uncertain)
        self._around = around
        self._axes = axes
        self._memory = memory

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        def evaluate(rows: Array) -> Array:
            return self._around.changes(rows, self._axes, z, may_fail)

        if not self._memory.is_in_use:
            return evaluate(entries)
        key = self._identity, digest(z, np.asarray(may_fail))
        return self._memory.recalled(key, entries, evaluate)

    def outside_domain(self, entry: int) -> ValueError:
        return self._around.outside_domain(entry)

    @cached_property
    def _identity(self) -> bytes:
        """Tell these rows and axes from others of the same table."""
        arrays = [self._around.inputs.numbers, np.array(self.width)]
        whole = [self._axes] if isinstance(self._axes, Axes) else self._axes.of_causes
        for axes in whole:
            arrays += [axes.std] if axes.factor is None else [axes.std, axes.factor]
        return digest(*arrays)


class Derived(Response):
    """A response that is made from another one's values."""

    def __init__(self, source: Response) -> None:
        self.source = source
        self.marginals = source.marginals
        self.width = source.width
        self.centre = source.centre
        self.resolution = source.resolution
        self.moving = source.moving
        self.calls = source.calls
        self.max_points = source.max_points
        self.suits_lines = source.suits_lines
        self.has_noise = source.has_noise

    def on_lines(self, lines: Array) -> Response:
        other = copy(self)
        other.source = self.source.on_lines(lines)
        return other

    def outside_domain(self, entry: int) -> ValueError:
        return self.source.outside_domain(entry)


class AsOneEntry(Derived):
    """All entries as the outputs of one, whose covariance is then theirs."""

    def __init__(self, source: Response) -> None:
        super().__init__(source)
        self.width = source.centre.size
        self.centre = source.centre.reshape(1, -1)
        self.resolution = source.resolution.reshape(1, -1)
        self.moving = source.moving[:1]

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        everyone = np.arange(len(self.source.centre))
        return self.source(everyone, z, may_fail).reshape(1, self.width, -1)


class WithModelNoise(Derived):
    """The change plus normal noise of the model's own variance, from one more axis."""

    def __init__(self, source: Response) -> None:
        super().__init__(source)
        self.marginals += (NORMAL,)
        self.width = source.n_outputs
        self.moving = np.arange(len(self.centre))

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        values = self.source(entries, z[:, :-1], may_fail)
        changes, variances = np.split(values, 2, axis=1)
        return changes + np.sqrt(variances) * z[:, -1]


class WithSpareAxis(Derived):
    """It ignores its last axis, which is normal."""

    def __init__(self, source: Response) -> None:
        super().__init__(source)
        self.marginals += (NORMAL,)

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        return self.source(entries, z[:, :-1], may_fail)


def digest(*arrays: Array) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(array.tobytes())
    return digest.digest()
