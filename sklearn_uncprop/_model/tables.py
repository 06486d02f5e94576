"""Draw whole tables, in which a shared error is common to its rows.

A table has too many axes for Sobol points, so these are plain random numbers. They are
drawn in the calling process, so that they do not depend on ``n_jobs``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._blocks import blocks
from .._inputs import TableAxes
from .._parallel import Runner
from .._targets import Target
from .._typing import Array
from .neighbourhood import Neighbourhood
from .table_error import GivenTables, TableError

_NUMBERS = 2**22  # drawn at once
_POINTS_PER_TASK = 2**16
_TABLES_PER_TASK = 256


@dataclass(frozen=True)
class DrawnTables:
    z: Array  # (N, n, r)
    changes: Array  # (N, k, n), from the predictions at the means


@dataclass(frozen=True)
class Tables:
    around: Neighbourhood  # of the model without its own error
    axes: TableAxes
    runner: Runner
    error: TableError | None = None  # in the target's entries, if it is asked for

    def only(self, target: Target, entries: Array) -> "Tables":
        """Keep the rows of some entries."""
        rows = target.rows_in(entries)
        error = self.error and self.error.only(entries)
        return Tables(self.around[rows], self.axes[rows], self.runner, error)

    def given(self, drawn: DrawnTables) -> GivenTables:
        assert self.error is not None
        return self.error.given(self.axes, drawn.z, drawn.changes)

    def drawn(self, seed: Sequence[int], count: int) -> Iterator[DrawnTables]:
        """Yield so many tables, a few at a time."""
        n_rows = len(self.around)
        widest = max(len(self.axes.marginals), self.around.width)
        for number, some in enumerate(blocks(count, _NUMBERS / (n_rows * widest))):
            rng = np.random.default_rng([*seed, number])
            z = self.axes.draws(rng, n_rows, some.stop - some.start)
            yield DrawnTables(z, self._changes(z))

    def of_target(self, target: Target, seed: Sequence[int], count: int) -> Array:
        """Return changes, then any model variances, (entries, K, count)."""
        each = []
        for drawn in self.drawn(seed, count):
            values = [target.sum(drawn.changes)]
            if self.error is not None:
                values.append(self.error.by_line(self.given(drawn)).sum(axis=1))
            each.append(np.hstack(values))
        return np.concatenate(each, axis=2)

    def predictions(
        self, target: Target, entropy: int, count: int, own_dof: Array | None = None
    ) -> Array:
        """Return (entries, k, count), with draws of any error of the model."""
        rng = np.random.default_rng([entropy, 2])
        each = []
        for drawn in self.drawn([entropy, 0], count):
            changes = target.sum(drawn.changes)
            if self.error is not None:
                changes = changes + self.error.draws(self.given(drawn), rng, own_dof)
            each.append(changes)
        return target.sum(self.around.centre)[:, :, None] + np.concatenate(each, axis=2)

    def _changes(self, z: Array) -> Array:
        def task_for(rows: slice) -> partial[Array]:
            everyone = np.arange(rows.stop - rows.start)
            return partial(
                self.around[rows].changes, everyone, self.axes[rows], z[rows]
            )

        if self.around.rows_interact:
            return self._changes_of_whole_tables(z)
        parts = blocks(len(z), _POINTS_PER_TASK / z.shape[1])
        return np.concatenate(list(self.runner.quiet.run(task_for, parts)))

    def _changes_of_whole_tables(self, z: Array) -> Array:
        def task_for(tables: slice) -> partial[Array]:
            everyone = np.arange(len(z))
            return partial(self.around.changes, everyone, self.axes, z[:, tables])

        parts = blocks(z.shape[1], _TABLES_PER_TASK)
        return np.concatenate(list(self.runner.quiet.run(task_for, parts)), axis=2)
