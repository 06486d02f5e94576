"""Describe the same errors by fewer axes. A sum of normal errors is one normal error.

The length of a series grows steeply with its axes, so this is what keeps many effects
affordable. The merged causes have no degrees of freedom, and no lines in a budget.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._marginals import NORMAL
from .._typing import Array
from .cause import Cause
from .relations import Blend, RowRelation
from .uncertainty import Uncertainty

_NAME = "merged effects"
_NEGLIGIBLE = 1e-13  # a singular value, relative to the largest


def with_equal_relations_merged(uncertainty: Uncertainty) -> Uncertainty:
    """Merge the normal causes whose errors relate between rows in the same way."""
    if len(uncertainty.causes) == 1:
        return uncertainty
    causes = [cause for cause in uncertainty.causes if not _is_normal(cause)]
    for alike in _by_relation([c for c in uncertainty.causes if _is_normal(c)]):
        causes += _merged_apart([c for c in alike if not c.may_correlate])
        causes += _merged_joint([c for c in alike if c.may_correlate])
    if len(causes) >= len(uncertainty.causes):
        return uncertainty
    return replace(uncertainty, causes=tuple(causes))


def with_relations_blended(uncertainty: Uncertainty, n_rows: int) -> Uncertainty:
    """Give each feature one axis for all the shared normal errors on it alone."""
    kept = []
    blended = []
    for cause in uncertainty.causes:
        if cause.relation.is_shared and _is_normal(cause) and not cause.may_correlate:
            blended.append(cause)
        else:
            kept.append(cause)
    for column in _columns_of(blended):
        relations = tuple(c.relation for c in blended if column in c.columns)
        sizes = _sizes_on(column, blended)
        std = np.hypot.reduce(sizes, axis=1, keepdims=True, initial=0.0)
        parts = np.broadcast_to(
            sizes / np.where(std > 0, std, 1), (n_rows, len(relations))
        )
        kept.append(_cause(np.array([column]), std, Blend(relations, parts)))
    return replace(uncertainty, causes=tuple(kept))


def _is_normal(cause: Cause) -> bool:
    return len(cause.columns) > 0 and all(m.is_normal for m in cause.marginals)


def _by_relation(causes: Sequence[Cause]) -> list[list[Cause]]:
    sets: list[list[Cause]] = []
    for cause in causes:
        for alike in sets:
            if cause.relation.is_same_as(alike[0].relation):
                alike.append(cause)
                break
        else:
            sets.append([cause])
    return sets


def _merged_apart(causes: list[Cause]) -> list[Cause]:
    """Merge causes that move each feature independently, feature by feature."""
    if len(causes) < 2:
        return causes
    relation = causes[0].relation
    columns = _columns_of(causes)
    n_rows = max(len(cause.std) for cause in causes)
    sizes = [_fewest_axes(_sizes_on(c, causes)[:, None], relation) for c in columns]
    ranks = np.array([each.shape[2] for each in sizes])
    merged = []
    for axis in range(ranks.max()):
        places = np.flatnonzero(ranks > axis)
        std = [np.broadcast_to(sizes[i][:, 0, axis], n_rows) for i in places]
        merged.append(_cause(columns[places], np.column_stack(std), relation))
    return merged


def _merged_joint(causes: list[Cause]) -> list[Cause]:
    """Merge causes that move several features together."""
    if len(causes) < 2:
        return causes
    relation = causes[0].relation
    columns = _columns_of(causes)
    n_rows = max(len(cause.std) for cause in causes)
    factors = []
    for cause in causes:
        placement = np.eye(len(columns))[columns.searchsorted(cause.columns)]
        moves = cause.axes.through(placement).transpose(0, 2, 1)
        factors.append(np.broadcast_to(moves, (n_rows, *moves.shape[1:])))
    factor = _fewest_axes(np.dstack(factors), relation)
    if factor.shape[2] >= len(causes):
        return causes
    return [
        replace(_cause(columns, factor[:, :, axis], relation), is_one_number=True)
        for axis in range(factor.shape[2])
    ]


def _fewest_axes(factor: Array, relation: RowRelation) -> Array:
    """Shorten F, (N or 1, u, r), so that the errors F z keep their joint law."""
    if not relation.is_shared:
        # Each row may turn its own axes. F' = QR gives F F' = R'R.
        return np.linalg.qr(factor.transpose(0, 2, 1), mode="r").transpose(0, 2, 1)
    # All rows must turn theirs alike. Scaling gives a small error as much say as any.
    flat = factor.reshape(-1, factor.shape[2])
    lengths = np.hypot.reduce(flat, axis=1, keepdims=True, initial=0.0)
    directions = flat / np.where(lengths > 0, lengths, 1)
    _, singular, rotation = np.linalg.svd(directions, full_matrices=False)
    rank = max(1, np.count_nonzero(singular > _NEGLIGIBLE * singular[0]))
    return factor @ rotation[:rank].T


def _columns_of(causes: Sequence[Cause]) -> Array:
    return np.array(sorted({c for cause in causes for c in cause.columns.tolist()}))


def _sizes_on(column: int, causes: Sequence[Cause]) -> Array:
    """Return the signed sizes, (N or 1, E), of the E causes that touch a feature."""
    sizes = [c.std[:, c.columns == column] for c in causes if column in c.columns]
    return np.hstack(np.broadcast_arrays(*sizes))


def _cause(columns: Array, std: Array, relation: RowRelation) -> Cause:
    return Cause(_NAME, columns, std, (NORMAL,) * len(columns), relation=relation)
