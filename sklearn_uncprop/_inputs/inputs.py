"""The table of means and its causes of error, and the map from z to x."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._containers import take_columns, take_rows, to_floats
from .._marginals import Discrete
from .._typing import Array, Data, Rows
from .axes import Axes, rows_of
from .table_axes import TableAxes
from .uncertainty import Uncertainty

#: Either kind turns standardised values z into deviations from the means.
AnyAxes = Axes | TableAxes


@dataclass(frozen=True)
class Inputs:
    """Some or all rows of a call."""

    X: Data  # (N, m), the means, as predict takes them
    uncertainty: Uncertainty
    numbers: Array  # (N,), the rows' positions in X_mean, for messages

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Rows) -> "Inputs":
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        X = take_rows(self.X, rows)
        return Inputs(X, self.uncertainty[rows], self.numbers[rows])

    def described_by(self, uncertainty: Uncertainty) -> "Inputs":
        return replace(self, uncertainty=uncertainty)

    @cached_property
    def means(self) -> Array:
        """Those of the uncertain features, (N, u)."""
        return to_floats(take_columns(self.X, self.uncertainty.columns))

    @cached_property
    def is_uncertain(self) -> Array:
        """Mark the rows that have any uncertainty, (N,)."""
        return np.broadcast_to(self.uncertainty.std.any(axis=1), len(self))

    def values(self, rows: Array, axes: AnyAxes, z: Array) -> Array:
        """Return the uncertain features of some rows at z, as (N, n, u).

        ``axes`` are those of these rows, and ``z`` is (n, r) or (N, n, r).
        """
        deviations = axes.deviations(z)
        means = self.means[rows, None]
        values = means + deviations
        for i, marginal in enumerate(self.uncertainty.marginals):
            if isinstance(marginal, Discrete):  # an atom may lie on a threshold
                std = rows_of(self.uncertainty.std, rows)[:, i, None]
                atoms, _, _ = marginal.nearest(
                    deviations[..., i] / np.where(std > 0, std, 1)
                )
                values[..., i] = marginal.place(means[..., i], std, atoms)
        return values
