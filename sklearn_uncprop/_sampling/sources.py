"""Draw inputs in independent batches, and send them through ``predict``."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from .._inputs import AnyAxes, from_uniform
from .._model import Neighbourhood, Tables
from .._targets import Target
from .._typing import Array
from .procedure import Batch

_BITS = 52
_KEPT_PER_BATCH = 2**14  # numbers
_HELD = 2**27  # values


class Source(ABC):
    """The draws of some entries."""

    centre: Array  # (N, k), the entries at the means
    resolution: Array  # (N, k), the least change that predict can show
    entropy: int
    own_dof: Array | None = None  # (N, k), of the model's error, if that has any

    @abstractmethod
    def draw(self, batch: Batch, entries: Array) -> Array:
        """Return the changes from ``centre``, then any model variances, (N, K, n)."""

    def generator(self, batch: Batch, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.entropy, batch.number, purpose])


class RowSource(Source):
    """A batch's standardised draws depend only on the entropy and the batch's number.

    So all rows share them, and no result depends on how rows are split among jobs.
    """

    def __init__(
        self, around: Neighbourhood, axes: AnyAxes, sampler: str, entropy: int
    ) -> None:
        self.centre = around.centre
        self.resolution = around.resolution
        self.entropy = entropy
        self._around = around
        self._axes = axes
        self._sampler = sampler

    def draw(self, batch: Batch, entries: Array) -> Array:
        runs = self._standardised(batch)
        each = [self._around.changes(entries, self._axes, z) for z in runs]
        return each[0] if len(each) == 1 else np.concatenate(each, axis=2)

    def _standardised(self, batch: Batch) -> Iterator[Array]:
        """Yield draws of the independent axes, (count, r)."""
        marginals = self._axes.marginals
        if self._sampler == "sobol" and len(marginals) > qmc.Sobol.MAXDIM:
            raise ValueError(
                f"Sobol points have at most {qmc.Sobol.MAXDIM} dimensions, but "
                f"{len(marginals)} are needed. Use sampler='random'."
            )
        is_small = batch.size * len(marginals) <= _KEPT_PER_BATCH
        points = _kept_points if is_small else _points
        capacity = self._around.capacity
        for uniform in points(
            self._sampler, len(marginals), self.entropy, batch, capacity
        ):
            yield from_uniform(marginals, uniform.copy())


def _points(
    sampler: str, n_axes: int, entropy: int, batch: Batch, capacity: int
) -> Iterator[Array]:
    """Yield a batch's uniform points, in runs. Sobol's need a power of two."""
    rng = np.random.default_rng([entropy, batch.number, 0])
    engine = None
    if sampler == "sobol" and n_axes:
        engine = qmc.Sobol(n_axes, bits=_BITS, seed=rng)
    run = min(2 ** int(np.log2(capacity)), 2 ** int(np.ceil(np.log2(batch.size))))
    for start in range(0, batch.size, run):
        count = min(run, batch.size - start)
        yield (
            rng.random((count, n_axes))
            if engine is None
            else engine.random(run)[:count]
        )


@lru_cache(maxsize=64)
def _kept_points(
    sampler: str, n_axes: int, entropy: int, batch: Batch, capacity: int
) -> list[Array]:
    """Every block of rows takes the same, and scrambling them is slow."""
    return list(_points(sampler, n_axes, entropy, batch, capacity))


class TableSource(Source):
    """It draws whole tables, so its entries have their joint distribution."""

    def __init__(self, tables: Tables, target: Target, entropy: int) -> None:
        self.centre = target.sum(tables.around.centre)
        self.resolution = target.absolute.sum(tables.around.resolution)
        self.entropy = entropy
        self._tables = tables
        self._target = target

    def draw(self, batch: Batch, entries: Array) -> Array:
        tables = self._tables
        target = self._target
        if len(entries) < target.size:
            tables = tables.only(target, entries)
            target = target.only(entries)
        return tables.of_target(target, [self.entropy, batch.number], batch.size)


class WholeTableSource(TableSource):
    """For rows that interact. Each table is drawn whole, and kept for other entries."""

    def __init__(self, tables: Tables, target: Target, entropy: int) -> None:
        super().__init__(tables, target, entropy)
        self._held: dict[Batch, Array] = {}
        self._room = _HELD

    def draw(self, batch: Batch, entries: Array) -> Array:
        changes = self._held.get(batch)
        if changes is None:
            changes = super().draw(batch, np.arange(len(self.centre)))
            if changes.size <= self._room:
                self._held[batch] = changes
                self._room -= changes.size
        return changes[entries]


class JointSource(Source):
    """It draws all entries of another source in each batch, and sums their products."""

    def __init__(self, source: Source) -> None:
        self.centre = source.centre
        self.resolution = source.resolution
        self.entropy = source.entropy
        self._source = source
        n_entries, k = source.centre.shape
        self._count = 0
        self._sums = np.zeros((k, n_entries))
        self._products = np.zeros((k, n_entries, n_entries))

    def draw(self, batch: Batch, entries: Array) -> Array:
        changes = self._source.draw(batch, np.arange(len(self.centre)))
        by_output = changes.transpose(1, 0, 2)
        self._count += batch.size
        self._sums += by_output.sum(axis=2)
        self._products += by_output @ by_output.transpose(0, 2, 1)
        return changes[entries]

    def covariance(self) -> Array:
        """Return (N, N, k)."""
        of_means = self._sums[:, :, None] * self._sums[:, None] / self._count
        return np.moveaxis((self._products - of_means) / (self._count - 1), 0, 2)
