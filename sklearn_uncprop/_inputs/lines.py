"""The lines of a budget: one for each cause and feature that it touches."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._marginals import NORMAL
from .._typing import Array
from .axes import Axes
from .cause import Cause
from .covariance import square_root
from .relations import ALL_ROWS
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class Split:
    """The same errors, as r causes of one axis each, none of which spans two groups."""

    uncertainty: Uncertainty
    members: Array  # (r, G), marks each axis's group

    def by_feature(self) -> tuple[Uncertainty, Array]:
        """Merge the normal axes that move one and the same feature alone.

        Also return the fraction of each remaining axis's variance that is due to each
        group, (N or 1, axes, G). The result describes single rows only: all its
        causes count as shared, so that a series runs over all of them.
        """
        causes = self.uncertainty.causes
        is_merged = np.array([_is_normal_on_one_feature(cause) for cause in causes])
        columns = np.unique([c.columns[0] for c, x in zip(causes, is_merged) if x])
        n_rows = len(self.uncertainty.std)

        variances = np.zeros((n_rows, len(columns), self.members.shape[1]))
        for axis in np.flatnonzero(is_merged):
            place = columns.searchsorted(causes[axis].columns[0])
            variances[:, place] += causes[axis].std ** 2 * self.members[axis]
        whole = variances.sum(axis=2)
        merged = variances / np.where(whole > 0, whole, 1)[:, :, None]
        others = self.members[~is_merged]
        fractions = np.hstack(
            [merged, np.broadcast_to(others, (n_rows, *others.shape))]
        )

        kept = [cause for cause, x in zip(causes, is_merged) if not x]
        if len(columns):
            laws = (NORMAL,) * len(columns)
            kept.insert(0, Cause("normal errors", columns, np.sqrt(whole), laws))
        shared = tuple(replace(cause, relation=ALL_ROWS) for cause in kept)
        return replace(self.uncertainty, causes=shared), fractions


@dataclass(frozen=True)
class Lines:
    """L lines in G groups, which are independent of each other in every row."""

    cause: Array  # (L,), positions in Uncertainty.causes
    place: Array  # (L,), among the u uncertain features
    group: Array  # (L,)
    n_groups: int

    @classmethod
    def of(cls, uncertainty: Uncertainty) -> "Lines":
        """Take all rows of a call, so that its blocks agree on the groups."""
        groups = []
        n_groups = 0
        for cause in uncertainty.causes:
            components = _components(cause)
            groups.append(n_groups + components)
            n_groups += int(components.max(initial=-1)) + 1
        causes = np.repeat(np.arange(len(groups)), [len(each) for each in groups])
        places = np.concatenate(uncertainty.places)
        return cls(causes, places, np.concatenate(groups), n_groups)

    @classmethod
    def by_cause(cls, uncertainty: Uncertainty) -> "Lines":
        """Make one group of each cause's lines."""
        lines = cls.of(uncertainty)
        return replace(lines, group=lines.cause, n_groups=len(uncertainty.causes))

    def std(self, uncertainty: Uncertainty) -> Array:
        """Return each line's standard deviation with its sign, (N or 1, L)."""
        n_rows = len(uncertainty.std)
        sizes = (cause.std for cause in uncertainty.causes)
        return np.hstack([np.broadcast_to(x, (n_rows, x.shape[1])) for x in sizes])

    def by_group(self, values: Array) -> Array:
        """Add up (N, L, k) to (N, G, k)."""
        sums = np.zeros((len(values), self.n_groups, values.shape[2]))
        np.add.at(sums.swapaxes(0, 1), self.group, values.swapaxes(0, 1))
        return sums

    def has_a_line_for_each_feature(self, uncertainty: Uncertainty) -> bool:
        """Tell whether the features themselves are independent axes of the groups."""
        is_one_to_one = len(self.group) == len(uncertainty.columns)
        moves_together = uncertainty.may_correlate and (
            uncertainty.correlated.any() or self.n_groups < len(self.group)
        )
        return is_one_to_one and not moves_together and not uncertainty.is_compound

    def axes(self, uncertainty: Uncertainty) -> tuple[Axes, Array]:
        """Give each group axes of its own, and mark which are whose, (r, G)."""
        if self.has_a_line_for_each_feature(uncertainty):
            groups = self.group[np.argsort(self.place)]
            members = np.eye(self.n_groups, dtype=bool)[groups]
            return Axes(uncertainty.std, None, uncertainty.marginals), members
        split = self.split(uncertainty)
        axes = split.uncertainty.by_cause
        return Axes(axes.std, axes.factor, axes.marginals), split.members

    def fewest_axes(self, uncertainty: Uncertainty) -> tuple[Axes, Array]:
        """Return axes that may blend groups, and each group's part, (N or 1, r, G)."""
        if self.has_a_line_for_each_feature(uncertainty):
            axes, members = self.axes(uncertainty)
            return axes, members[None].astype(float)
        merged, fractions = self.split(uncertainty).by_feature()
        return merged.by_cause, fractions

    def split(self, uncertainty: Uncertainty) -> Split:
        pieces: list[Cause] = []
        groups: list[int] = []
        for index, cause in enumerate(uncertainty.causes):
            components = _components(cause)
            groups_of_lines = self.group[self.cause == index]
            for component in np.unique(components):
                features = np.flatnonzero(components == component)
                axes = _single_axes(cause, features)
                pieces += axes
                groups += [groups_of_lines[features[0]]] * len(axes)
        members = np.eye(self.n_groups, dtype=bool)[groups]
        return Split(replace(uncertainty, causes=tuple(pieces)), members)


def _is_normal_on_one_feature(cause: Cause) -> bool:
    return len(cause.columns) == 1 and cause.marginals[0].is_normal


def _single_axes(cause: Cause, features: Array) -> list[Cause]:
    """Return a cause for each axis of some features that a cause moves together."""
    piece = replace(
        cause,
        columns=cause.columns[features],
        std=cause.std[:, features],
        marginals=tuple(cause.marginals[i] for i in features),
        covariance=None,
        is_one_number=len(features) > 1,
    )
    if cause.covariance is None or len(features) == 1:
        return [piece]
    _ = cause.axes  # refuses correlated features that are not normal
    root = square_root(cause.correlation[:, features[:, None], features])[0]
    return [
        replace(piece, std=piece.std * column) for column in root.transpose(2, 0, 1)
    ]


def _components(cause: Cause) -> Array:
    """Number the sets of features that the cause moves together, (c,)."""
    if cause.covariance is None or not len(cause.columns):
        return np.arange(len(cause.columns)) * (not cause.is_one_number)
    linked = cause.covariance.matrix.any(axis=0)[np.ix_(cause.columns, cause.columns)]
    return connected_components(linked, directed=False)[1]
