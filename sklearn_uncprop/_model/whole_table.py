"""Evaluate a model whose rows interact, one whole table at a time."""

import numpy as np

from .._blocks import blocks
from .._containers import widened, with_columns
from .._errors import UnsupportedModelError
from .._inputs import AnyAxes
from .._typing import Array
from .neighbourhood import Neighbourhood

_NUMBERS = 2**21  # drawn at once


class WholeTable(Neighbourhood):
    """It must hold all rows of X_mean, in their order, and be asked about all."""

    rows_interact = True

    def changes(
        self, rows: Array, axes: AnyAxes, z: Array, may_fail: Array | bool = False
    ) -> Array:
        """``z`` is (N, n, r). A row without uncertainty may change, too."""
        assert np.array_equal(self.inputs.numbers[rows], np.arange(len(self)))
        n_tables = z.shape[1]
        may_fail = np.broadcast_to(may_fail, n_tables)
        changes = np.empty((len(self), self.width, n_tables))
        for some in blocks(n_tables, _NUMBERS / (1 + self.inputs.means.size)):
            values = self.inputs.values(rows, axes, z[:, some])
            for i, table in enumerate(values.swapaxes(0, 1), some.start):
                changes[:, :, i] = self._answer_to(table, may_fail[i])
        origin = self.origin if self.in_double.all() else self.centre
        changes[:, : self.n_outputs] -= origin[:, :, None]
        return changes

    def _answer_to(self, values: Array, may_fail: bool) -> Array:
        """Predict the table with these uncertain features, (N, u), as (N, width)."""
        X = widened(self.inputs.X) if self.in_double.all() else self.inputs.X
        X = with_columns(X, self.inputs.uncertainty.columns, values, keeps_index=True)
        reason = None
        try:
            with np.errstate(all="ignore"):  # what matters shows as NaN or infinity
                answers = self._predict(X)
        except UnsupportedModelError:
            raise
        except ValueError as error:
            answers = np.full((len(self), self.width), np.nan)
            reason = error
        has_failed = ~np.isfinite(answers).all(axis=1)
        if has_failed.any() and not may_fail:
            row = int(has_failed.argmax())
            raise self.outside_domain(row, reason, or_others=True) from reason
        return np.where(has_failed[:, None], np.nan, answers)
