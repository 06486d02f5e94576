"""The series of trees in the normal errors that rows share.

A box is a product over the axes, and so is its coefficient of ψ_j. On a normal axis,
the side from l to u gives its probability at order 0, and at order j ≥ 1

    (φψ_{j−1}(l) − φψ_{j−1}(u)) / √j.

A feature's standardised error is z = Σ_e s_e ζ_e plus a part of the row's own, for the
shared axes ζ_e. Then ψ_j(z) holds each ψ_J(ζ) with |J| = j, times √(j! / J!) · s^J.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import special

from ..._blocks import blocks
from ..._errors import unsupported
from ..._inputs import Uncertainty
from ..._marginals import NORMAL
from ..._typing import Array
from .. import monomials
from ..query import FormMoments
from .box_moments import box_moments
from .boxes import Boxes
from .reach import lengths
from .term import TreeTerm, boxes_in_batches

_NEGLIGIBLE = 1e-14  # a box of probability P moves the coefficients by √P of its value
_NUMBERS = 2**20  # boxes times terms, at once
_LAST_DEGREE = 200  # it stands for all higher ones
_FAR = 40.0  # φ underflows before it


@dataclass(frozen=True)
class TreeSeries:
    c: Array  # (N, k, J), as monomials.graded lists them, but for the constant
    dropped: Array  # (N, k), an estimate of the Σ c_J² of all higher degrees


def tree_series(
    terms: Sequence[TreeTerm],
    uncertainty: Uncertainty,
    moments: FormMoments,
    degree: int,
    rtol: float,
) -> TreeSeries:
    """Expand the sum of the terms, whose ``moments`` are good to ``rtol``."""
    n_rows, k = moments.mean.shape
    feature, s = _shared_parts(terms[0].source, uncertainty)
    is_moved = np.isin(np.arange(len(uncertainty.columns)), feature)
    # The series of E[f | the features that shared errors move], in those features.
    in_features = np.empty((n_rows, k, monomials.count(int(is_moved.sum()), degree)))
    var = moments.second.diagonal(axis1=1, axis2=2) + moments.error
    rows = np.arange(n_rows)
    negligible = np.full(n_rows, _NEGLIGIBLE)
    for batch, boxes in boxes_in_batches(terms, uncertainty.axes, rows, negligible):
        boxes = boxes.given(is_moved).merged()
        in_features[batch] = _coefficients(boxes, is_moved, degree)
        if not is_moved.all():
            given, _ = box_moments(boxes, rtol)
            own = given.second.diagonal(axis1=1, axis2=2) + given.error
            var[batch] = np.minimum(var[batch], own)
    rest = np.maximum(var - np.sum(in_features[:, :, 1:] ** 2, axis=2), 0)

    members = feature[:, None] == np.flatnonzero(is_moved)  # (axes, moved features)
    places, multinomials = _terms(tuple(members.argmax(axis=1).tolist()), degree)
    c = in_features[:, :, places]
    c *= (multinomials * monomials.evaluate_graded(s, degree))[:, None]
    shared_fractions = s**2 @ members
    kept = _kept_beyond(in_features, shared_fractions, degree)
    return TreeSeries(c[:, :, 1:], rest * kept)


def _kept_beyond(in_features: Array, rho: Array, degree: int) -> Array:
    """Estimate what part of the variance beyond ``degree`` is shared, (N, k).

    ``rho``, (N or 1, features), is the shared part of each feature's variance, so the
    term j keeps ρ^j of its own. From one degree to the next, that falls at least by
    the largest ρ. Beyond the degree n, a step has a variance of about 1 / √n.
    """
    orders = monomials.graded(rho.shape[1], degree)
    is_last = orders.sum(axis=1) >= degree - 1
    largest = rho.max(axis=1, keepdims=True)
    relative = monomials.evaluate_graded(rho / np.where(largest, largest, 1), degree)
    squares = in_features[:, :, is_last] ** 2
    whole = squares.sum(axis=2)
    so_far = np.ones(whole.shape)
    kept = np.sum(squares * relative[:, None, is_last], axis=2)
    np.divide(kept, whole, out=so_far, where=whole > 0)

    n = np.arange(degree + 1, _LAST_DEGREE + 1)
    parts = -np.diff(np.sqrt(degree / n), prepend=1)
    parts[-1] += 1 - parts.sum()
    return so_far * (largest**n @ parts)[:, None]


def _shared_parts(source: str, uncertainty: Uncertainty) -> tuple[Array, Array]:
    """Return the feature that each shared axis moves, (R,), and s, (N or 1, R)."""
    axes = uncertainty.by_cause
    is_shared = uncertainty.shared_axes
    factor = axes.factor[:, :, is_shared]  # (N or 1, u, R)
    moves = factor.any(axis=0)
    laws = [uncertainty.marginals[f] for f in np.flatnonzero(moves.any(axis=1))]
    if moves.sum(axis=0).max() > 1 or not all(law.is_normal for law in laws):
        raise unsupported(
            f"{source} has a series only in shared errors that each move one feature, "
            "and only if all errors of that feature are normal"
        )
    # An axis that moves nothing in these rows has s = 0, and goes with any other.
    feature = np.where(moves.any(axis=0), moves.argmax(axis=0), moves.any(1).argmax())
    std = uncertainty.std[:, feature]
    return feature, factor.sum(axis=1) / np.where(std > 0, std, 1)


@lru_cache(maxsize=16)
def _terms(feature: tuple[int, ...], degree: int) -> tuple[Array, Array]:
    """For each J in the shared axes, find its j in the features, and √(j! / J!)."""
    n_features = max(feature) + 1
    J = monomials.graded(len(feature), degree).astype(np.intp)
    j = J @ np.eye(n_features, dtype=np.intp)[list(feature)]
    logarithms = special.gammaln(j + 1).sum(axis=1) - special.gammaln(J + 1).sum(axis=1)
    places = monomials.find(j, monomials.graded(n_features, degree))
    return places, np.exp(logarithms / 2)


def _coefficients(boxes: Boxes, is_kept: Array, degree: int) -> Array:
    """Return E[Σ_i values_i [z in box i] ψ_j] in the kept axes, (N, k, terms).

    With the axes in two halves, the sum over boxes is a product of two matrices.
    """
    n_axes = int(is_kept.sum())
    sides = _side_integrals(boxes.boxes[:, is_kept], degree)
    (left, left_places), (right, right_places) = _halves(n_axes, degree)
    c = np.zeros((*boxes.constant.shape, len(left_places)))
    for row, (start, stop) in enumerate(pairwise(boxes.starts.tolist())):
        for part in blocks(stop - start, _NUMBERS / len(right)):
            own = slice(start + part.start, start + part.stop)
            of_left = _products(sides[: n_axes // 2, :, own], left)
            of_right = _products(sides[n_axes // 2 :, :, own], right)
            for output, values in enumerate(boxes.values[own].T):
                table = (of_left * values) @ of_right.T
                c[row, output] += table[left_places, right_places]
    return c


@lru_cache(maxsize=16)
def _halves(n_axes: int, degree: int) -> list[tuple[Array, Array]]:
    """For each half of the axes, list its orders, and each term's place among those."""
    orders = monomials.graded(n_axes, degree)
    halves = []
    for half in orders[:, : n_axes // 2], orders[:, n_axes // 2 :]:
        distinct, places = np.unique(half, axis=0, return_inverse=True)
        halves.append((distinct.astype(np.intp), places.ravel()))
    return halves


def _products(sides: Array, orders: Array) -> Array:
    """Multiply (axes, degree + 1, boxes) over the axes, to (len(orders), boxes)."""
    products = np.ones((len(orders), sides.shape[2]))
    for of_axis, own in zip(sides, orders.T):
        products *= of_axis.take(own, axis=0)
    return products


def _side_integrals(boxes: Array, degree: int) -> Array:
    """Return ∫ φψ_j over each side, (axes, degree + 1, boxes)."""
    z = np.ascontiguousarray(boxes[..., 0].transpose(2, 1, 0)).clip(-_FAR, _FAR)
    integrals = np.empty((z.shape[1], degree + 1, z.shape[2]))
    integrals[:, 0] = lengths(boxes).T
    previous = np.zeros(z.shape)
    current = NORMAL.pdf(z)  # φψ_{j−1}, at both ends
    for j in range(1, degree + 1):
        integrals[:, j] = (current[0] - current[1]) / j**0.5
        previous, current = current, (z * current - (j - 1) ** 0.5 * previous) / j**0.5
    return integrals
