"""The table of means and its causes of error, and the map from z to x."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._containers import take_columns, take_rows, to_floats, with_columns
from .._marginals import Discrete, TwoSlopes
from .._typing import Array, Data, Rows
from .axes import Axes, rows_of
from .cut import Cut
from .table_axes import TableAxes
from .uncertainty import Uncertainty

#: Either kind turns standardised values z into deviations from the means.
AnyAxes = Axes | TableAxes


@dataclass(frozen=True)
class Inputs:
    """Some or all rows of a call."""

    X: Data  # (N, m), the means, as predict takes them
    uncertainty: Uncertainty
    numbers: Array  # (N,), the rows' positions in X_mean
    cut: Cut | None = None

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Rows) -> "Inputs":
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        X = take_rows(self.X, rows)
        cut = self.cut and self.cut[rows]
        return Inputs(X, self.uncertainty[rows], self.numbers[rows], cut)

    def cut_by(self, cut: Cut) -> "Inputs":
        """Add limits. A mean that is not inside them gives way to the cut's median."""
        is_moved = cut.is_cut & ((cut.stated <= cut.lower) | (cut.stated >= cut.upper))
        X = self.X
        if is_moved.any():
            medians = cut.values(np.zeros((len(self), 1, len(cut.places))))[:, 0]
            values = np.where(is_moved, medians, cut.stated)
            X = with_columns(X, self.uncertainty.columns[cut.places], values, True)
        return replace(self, X=X, cut=cut)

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

    @property
    def is_cut(self) -> Array:
        """Mark the rows that are within reach of a limit, (N,)."""
        if self.cut is None:
            return np.zeros(len(self), dtype=bool)
        return self.cut.is_cut.any(axis=1)

    def shifts(self) -> Array:
        """Return the means of asymmetric errors, (N, u)."""
        uncertainty = self.uncertainty
        shifts = np.zeros((len(self), len(uncertainty.columns)))
        for cause, places in zip(uncertainty.causes, uncertainty.places):
            for marginal, place, std in zip(cause.marginals, places, cause.std.T):
                if isinstance(marginal, TwoSlopes):
                    shifts[:, place] += std * marginal.shift(self.numbers)
        return shifts

    def values(self, rows: Array, axes: AnyAxes, z: Array) -> Array:
        """Return the uncertain features of some rows at z, as (N, n, u).

        ``axes`` are those of these rows, and ``z`` is (n, r) or (N, n, r).
        """
        deviations = axes.deviations(self._bent(rows, axes, z))
        means = self.means[rows, None]
        values = means + deviations
        for i, marginal in enumerate(self.uncertainty.marginals):
            if isinstance(marginal, Discrete):  # an atom may lie on a threshold
                std = rows_of(self.uncertainty.std, rows)[:, i, None]
                atoms, _, _ = marginal.nearest(
                    deviations[..., i] / np.where(std > 0, std, 1)
                )
                values[..., i] = marginal.place(means[..., i], std, atoms)
        if self.cut is not None:
            cut = self.cut[rows]
            uncut = np.broadcast_to(deviations, values.shape)[..., cut.places]
            values[..., cut.places] = cut.values(uncut)
        return values

    def _bent(self, rows: Array, axes: AnyAxes, z: Array) -> Array:
        """Give the asymmetric axes each row's own slopes."""
        bent = z
        for axis, marginal in enumerate(axes.marginals):
            if isinstance(marginal, TwoSlopes):
                if bent is z:
                    bent = np.broadcast_to(z, (len(rows), *z.shape[-2:])).copy()
                bent[:, :, axis] = marginal.bent(z[..., axis], self.numbers[rows])
        return bent
