"""The validated description of the inputs' deviations from their means."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._marginals import Marginal
from .._typing import Array, Rows
from .axes import Axes, CauseAxes, rows_of
from .cause import Cause
from .feature_laws import Compound, feature_laws
from .relations import RowRelation
from .table import Table


@dataclass(frozen=True)
class Uncertainty:
    """What one row sees of all causes: the deviations of the u uncertain features.

    The fields take at most N × u numbers for each cause. The matrices and axes are
    computed on demand, so ask a block of rows for them, and not a whole call.
    """

    columns: Array  # (u,), their positions in X_mean
    std: Array  # (N or 1, u), not negative
    marginals: tuple[Marginal, ...]  # (u,), the laws of e / std, or else Compound
    causes: tuple[Cause, ...]
    n_features: int  # m

    @classmethod
    def of(cls, causes: Sequence[Cause], table: Table) -> "Uncertainty":
        """Add up one or more causes."""
        causes = tuple(causes)
        n_features = table.shape[1]
        if not causes:
            raise ValueError("effects is empty. Give at least one Effect.")
        first = causes[0]
        if len(causes) == 1 and first.name is None:  # only effects have signs
            return cls(first.columns, first.std, first.marginals, causes, n_features)
        name, count = Counter(cause.name for cause in causes).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"{count} effects have the name {name!r}. Give each its own name."
            )

        columns = np.unique(np.concatenate([cause.columns for cause in causes]))
        places = [columns.searchsorted(cause.columns) for cause in causes]
        std = np.zeros((max(len(cause.std) for cause in causes), len(columns)))
        for own, cause in zip(places, causes):
            std[:, own] = np.hypot(std[:, own], cause.std)
        marginals = feature_laws(causes, places, len(columns))
        return cls(columns, std, marginals, causes, n_features)

    def __getitem__(self, rows: Rows) -> "Uncertainty":
        causes = tuple(cause[rows] for cause in self.causes)
        return replace(self, std=rows_of(self.std, rows), causes=causes)

    def without(self, exact: Array) -> "Uncertainty":
        """Remove the uncertainty of the entries marked in ``exact``, (N, u)."""
        if not exact.any():
            return self
        causes = (c.without(exact[:, own]) for own, c in zip(self.places, self.causes))
        return replace(self, std=np.where(exact, 0.0, self.std), causes=tuple(causes))

    @property
    def places(self) -> list[Array]:
        """For each cause, where its c features are among the u, (c,)."""
        return [self.columns.searchsorted(cause.columns) for cause in self.causes]

    @property
    def shared_causes(self) -> list[Cause]:
        return [c for c in self.causes if c.relation.is_shared and len(c.columns)]

    @property
    def shared_axes(self) -> Array:
        """Mark their axes among those of ``by_cause``, (r,)."""
        is_shared = np.array([cause.relation.is_shared for cause in self.causes])
        return is_shared[self.by_cause.cause]

    @property
    def shared_relations(self) -> list[RowRelation]:
        """The relation of each of those axes."""
        return [c.relation for c in self.shared_causes for _ in range(c.n_shared_axes)]

    @property
    def has_dof(self) -> bool:
        return any(np.isfinite(cause.dof) for cause in self.causes)

    @property
    def is_asymmetric(self) -> bool:
        """Tell whether some error has minus and plus, and so a mean that is not 0."""
        return self.is_compound and any(cause.asymmetries for cause in self.causes)

    @property
    def may_correlate(self) -> bool:
        """Tell, at no cost, whether any cause may move features together."""
        return any(cause.may_correlate for cause in self.causes)

    @property
    def is_compound(self) -> bool:
        """Tell whether some feature's law is known only through ``axes.factor``."""
        return Compound in map(type, self.marginals)

    @property
    def correlated(self) -> Array:
        """Mark the features that a cause moves with another in some row, (u,)."""
        if len(self.causes) == 1:
            return self.causes[0].correlated
        correlated = np.zeros(len(self.columns), dtype=bool)
        for own, cause in zip(self.places, self.causes):
            correlated[own] |= cause.correlated
        return correlated

    @cached_property
    def correlation(self) -> Array:
        """The correlation matrices, (N or 1, u, u); zero for exact entries."""
        if len(self.causes) == 1 and self.causes[0].is_as_given:
            return self.causes[0].correlation
        n_rows, size = self.std.shape
        total = np.zeros((n_rows, size, size))
        std = np.where(self.std, self.std, 1.0)
        for own, cause in zip(self.places, self.causes):
            share = cause.std / std[:, own]
            products = share[:, :, None] * share[:, None, :]
            total[:, own[:, None], own] += products * cause.correlation
        return total

    @cached_property
    def axes(self) -> Axes:
        """Few independent axes that give each row its distribution.

        They are for one row at a time: signs and causes are in ``by_cause``.
        """
        if not self.is_compound:
            if not (self.may_correlate and self.correlated.any()):
                return Axes(self.std, None, self.marginals)
            if len(self.causes) == 1:
                own = self.causes[0].axes
                return Axes(self.std, own.factor, own.marginals)
        return self.by_cause.merged()

    @cached_property
    def by_cause(self) -> CauseAxes:
        """All causes' axes side by side, in their order.

        A cause that rows share has the same axes in every block of rows.
        """
        counts = [len(cause.axes.marginals) for cause in self.causes]
        origin = np.repeat(np.arange(len(counts)), counts)
        factor = np.zeros((*self.std.shape, len(origin)))
        feature = origin.copy()
        for index, (own, cause) in enumerate(zip(self.places, self.causes)):
            axes = np.flatnonzero(origin == index)
            if cause.axes.factor is None:
                factor[:, own, axes] = cause.std
            else:
                factor[:, own[:, None], axes] = cause.axes.factor
            lone = cause.lone_features()
            feature[axes] = np.where(lone >= 0, own[lone], -1)
        marginals = tuple(m for cause in self.causes for m in cause.axes.marginals)
        return CauseAxes(self.std, factor, marginals, origin, feature)
