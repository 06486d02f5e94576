"""The model around some rows, as a function of the standardised axes."""

import numpy as np

from .._forms.query import EPS, blocks
from .._inputs import Axes
from .._sampling import Neighbourhood
from .._typing import Array


class Response:
    """Its outputs are the changes of the predictions, then any model variances."""

    calls = 1

    def __init__(self, around: Neighbourhood, axes: Axes) -> None:
        self.around, self.axes, self.marginals = around, axes, axes.marginals
        self.width, self.n_outputs = around.width, around.centre.shape[1]
        #: (N, k), the least change that predict can show.
        self.resolution = 4 * EPS * np.abs(around.centre)

    def __call__(self, rows: Array, z: Array, may_fail: Array | bool) -> Array:
        """``z`` is (n, r), or (N, n, r) if each row has its own."""
        n_points, capacity = z.shape[-2], self.around.capacity
        found = np.empty((len(rows), self.width, n_points))
        may_fail = np.broadcast_to(may_fail, n_points)
        for points in blocks(n_points, capacity):
            for part in blocks(len(rows), capacity / (points.stop - points.start)):
                own = z[points] if z.ndim == 2 else z[part, points]
                deviations = self.axes[rows[part]].deviations(own)
                changes = self.around.changes(rows[part], deviations, may_fail[points])
                found[part, :, points] = changes.transpose(0, 2, 1)
        return found

    def outside_domain(self, row: int) -> ValueError:
        return self.around.outside_domain(row)
