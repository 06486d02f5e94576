"""The lines of a budget: one for each cause and feature that it touches."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._marginals import Marginal
from .._typing import Array
from .axes import Axes
from .cause import Cause
from .covariance import square_root
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class Lines:
    """L lines in G groups, which are independent of each other in every row."""

    cause: Array  # (L,), positions in Uncertainty.causes
    place: Array  # (L,), among the u uncertain features
    group: Array  # (L,)

    @classmethod
    def of(cls, uncertainty: Uncertainty) -> "Lines":
        """Take all rows of a call, so that its blocks agree on the groups."""
        groups: list[Array] = []
        for cause in uncertainty.causes:
            before = max((int(g.max(initial=-1)) + 1 for g in groups), default=0)
            groups.append(before + _components(cause))
        causes = np.repeat(np.arange(len(groups)), [len(g) for g in groups])
        return cls(causes, np.concatenate(uncertainty.places), np.concatenate(groups))

    @property
    def n_groups(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    def std(self, uncertainty: Uncertainty) -> Array:
        """Return each line's standard deviation with its sign, (N or 1, L)."""
        n_rows = len(uncertainty.std)
        own = (cause.std for cause in uncertainty.causes)
        return np.hstack([np.broadcast_to(x, (n_rows, x.shape[1])) for x in own])

    def first_order(
        self, uncertainty: Uncertainty, gradient: Array
    ) -> tuple[Array, Array]:
        """Return (c·u)², and each line's cross terms with the others, both (N, L, k).

        ``gradient`` is (N, u, k). An exact entry needs none.
        """
        std = self.std(uncertainty)[:, :, None]
        scaled = np.where(std != 0, gradient[:, self.place] * std, 0)
        cross = np.zeros(scaled.shape)
        for index, cause in enumerate(uncertainty.causes):
            if cause.may_correlate:
                own = scaled[:, self.cause == index]
                between = cause.correlation * (1 - np.eye(own.shape[1]))
                cross[:, self.cause == index] = own * (between @ own)
        return scaled**2, cross

    def by_group(self, values: Array) -> Array:
        """Add up (N, L, k) to (N, G, k)."""
        sums = np.zeros((len(values), self.n_groups, values.shape[2]))
        np.add.at(sums.swapaxes(0, 1), self.group, values.swapaxes(0, 1))
        return sums

    def axes(self, uncertainty: Uncertainty) -> tuple[Axes, Array]:
        """Give each group axes of its own, and mark which are whose, (r, G)."""
        is_plain = self.n_groups == len(uncertainty.columns) == len(self.group)
        if is_plain and not uncertainty.is_compound:
            members = np.eye(self.n_groups, dtype=bool)[np.argsort(self.place)]
            return Axes(uncertainty.std, None, uncertainty.marginals), members
        std, parts = self.std(uncertainty), []
        marginals: list[Marginal] = []
        for group in range(self.n_groups):
            lines = np.flatnonzero(self.group == group)
            index = self.cause[lines[0]]
            cause, own = (
                uncertainty.causes[index],
                lines - self.cause.searchsorted(index),
            )
            basis = np.ones((1, len(own), 1))
            if cause.covariance is not None and len(own) > 1:
                _ = cause.axes  # refuses correlated features that are not normal
                basis = square_root(cause.correlation[:, own[:, None], own])[0]
            part = np.zeros((*uncertainty.std.shape, basis.shape[2]))
            part[:, self.place[lines]] = std[:, lines, None] * basis
            parts.append(part)
            marginals += [cause.marginals[own[0]]] * basis.shape[2]
        sizes = [part.shape[2] for part in parts]
        members = np.eye(self.n_groups, dtype=bool).repeat(sizes, axis=0)
        return Axes(uncertainty.std, np.dstack(parts), tuple(marginals)), members


def _components(cause: Cause) -> Array:
    """Number the sets of features that the cause moves together, (c,)."""
    if cause.covariance is None or not len(cause.columns):
        return np.arange(len(cause.columns)) * (not cause.is_one_number)
    linked = cause.covariance.matrix.any(axis=0)[np.ix_(cause.columns, cause.columns)]
    return connected_components(linked, directed=False)[1]
