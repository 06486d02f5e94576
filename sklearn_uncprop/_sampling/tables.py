"""Draw whole tables, in which a shared error is common to its rows.

A table has too many axes for Sobol points, so these are plain random numbers. Those of
one error depend only on the seed, the batch and its label, and not on the block.
"""

from collections.abc import Iterator

import numpy as np

from .._forms.query import blocks
from .._typing import Array
from .draws import quantiles
from .neighbourhood import Neighbourhood

_NUMBERS = 2**21


def table_draws(
    around: Neighbourhood, rows: Array, entropy: int, batch: int, size: int
) -> Iterator[tuple[slice, slice, Array, Array]]:
    """Yield some of the rows and of the draws; z, (N, n, r); and changes, (N, n, k)."""
    axes, causes = around.uncertainty.by_cause, around.uncertainty.causes
    n_rows, r = len(around.centre), len(axes.marginals)
    labels = [
        np.broadcast_to(around.numbers if c.groups is None else c.groups, n_rows)
        for c in causes
    ]
    for piece, draws in enumerate(blocks(size, 2**12)):
        count = draws.stop - draws.start
        at_once = min(around.capacity, _NUMBERS / (1 + r))
        for part in blocks(len(rows), at_once / count):
            own = rows[part]
            z = np.empty((len(own), count, r))
            for index in np.unique(axes.cause).tolist():
                columns = np.flatnonzero(axes.cause == index)
                distinct, which = np.unique(labels[index][own], return_inverse=True)
                seeds = ([entropy, batch, piece, index, x] for x in distinct.tolist())
                shape = count, len(columns)
                cube = np.vstack(
                    [np.random.default_rng(s).random(shape) for s in seeds]
                )
                values = quantiles(tuple(axes.marginals[a] for a in columns), cube)
                z[:, :, columns] = values.reshape(-1, *shape)[which]
            deviations = axes[own].deviations(z)
            changes = [
                around.changes(own, deviations[:, some])
                for some in blocks(count, around.capacity)
            ]
            moves = axes[own].std.any(axis=1)[:, None, None]
            yield part, draws, z, np.concatenate(changes, axis=1) * moves
