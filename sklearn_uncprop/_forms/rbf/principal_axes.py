"""Rotate normal axes until each moves the kernel's argument at right angles.

Only then does a bump factorise over the axes. Rotating independent normal variables
leaves them independent and normal, which holds for no other distribution.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._inputs import Axes
from ..._typing import Array

_ORTHOGONAL = 1e-12  # the cosine below which two directions count as perpendicular


class Principal(NamedTuple):
    """Axis a moves the argument by ``widths[a]`` length scales along a direction."""

    directions: Array  # (N or 1, r, p), orthonormal
    widths: Array  # (N or 1, r)
    rotation: Array | None  # (N or 1, r, r), old z = rotation @ new z


def principal_axes(slopes: list[Array], axes: Axes) -> tuple[list[Principal], bool]:
    """Find the axes of each (u, p) slope; tell whether all have the same ones.

    No axis may be ``entangled``.
    """
    unturned = [own for s in slopes if (own := as_they_are(s, axes)) is not None]
    if len(unturned) == len(slopes):
        return unturned, True

    normal = np.array([marginal.is_normal for marginal in axes.marginals])
    moves = [axes.through(slope) for slope in slopes]

    if len(moves) > 1:
        # Matrices that commute share the eigenvectors of any generic combination.
        blend = [
            m / (np.abs(m).max() or 1) * np.sqrt(i + 2) for i, m in enumerate(moves)
        ]
        rotation = _rotated(np.concatenate(blend, axis=2), normal).rotation
        assert rotation is not None
        units = [_normalised(rotation.transpose(0, 2, 1) @ move) for move in moves]
        if all(_is_orthogonal(*unit).all() for unit in units):
            return [Principal(*unit, rotation) for unit in units], True
    return [_rotated(move, normal) for move in moves], len(moves) == 1


def entangled(slopes: list[Array], axes: Axes) -> Array:
    """Mark the axes that are neither normal nor perpendicular to all others, (r,)."""
    marked = np.array([not marginal.is_normal for marginal in axes.marginals])
    if not marked.any():
        return marked
    moves = (s[None] if axes.factor is None else axes.through(s) for s in slopes)
    cosines = [_cosines(_normalised(move)[0]).max(axis=(0, 1)) for move in moves]
    return marked & (np.max(cosines, axis=0) > _ORTHOGONAL)


def as_they_are(slope: Array, axes: Axes) -> Principal | None:
    """Describe the axes without a rotation, if they need none."""
    if axes.factor is None:
        directions, sizes = _normalised(slope[None])
        fits = _cosines(directions).max() <= _ORTHOGONAL
        widths = axes.std * sizes
    else:
        directions, widths = _normalised(axes.through(slope))
        fits = _is_orthogonal(directions[:1], widths[:1]).all()  # most fail at once
        fits = fits and _is_orthogonal(directions, widths).all()
    return Principal(directions, widths, None) if fits else None


def needs_rotation(slope: Array, axes: Axes) -> bool:
    """Whether the axes will be rotated. Beside entangled ones, a series is not."""
    return as_they_are(slope, axes) is None and not entangled([slope], axes).any()


def turned_within(members: Array, slope: Array, axes: Axes) -> Axes:
    """Rotate each group of normal axes, (r, G), to its own principal axes."""
    if axes.factor is None:
        return axes
    moves = axes.through(slope)
    factor = axes.factor.copy()
    for group in members.T[members.sum(axis=0) > 1]:
        factor[:, :, group] = (
            factor[:, :, group] @ _decomposed(moves[:, group]).rotation
        )
    return Axes(axes.std, factor, axes.marginals)


def _normalised(moves: Array) -> tuple[Array, Array]:
    lengths = np.sqrt(np.einsum("nrp,nrp->nr", moves, moves))
    return moves / np.where(lengths > 0, lengths, 1)[:, :, None], lengths


def _cosines(directions: Array) -> Array:
    """Return the absolute cosines between different axes, (N, r, r)."""
    cosines = np.abs(directions @ directions.transpose(0, 2, 1))
    np.einsum("nrr->nr", cosines)[:] = 0
    return cosines


def _is_orthogonal(directions: Array, widths: Array) -> Array:
    # Wide axes reach far, so they turn a small angle into a large offset.
    allowed = _ORTHOGONAL / np.clip(widths.max(axis=1), 1, 1e3)
    return _cosines(directions).max(axis=(1, 2)) <= allowed


def _rotated(moves: Array, normal: Array) -> Principal:
    """Take the singular value decomposition of the normal axes' moves, (N, r, p)."""
    if normal.all():
        return _decomposed(moves)
    directions, widths = _normalised(moves)
    rotation = np.tile(np.eye(len(normal)), (len(moves), 1, 1))
    if normal.any():
        where = np.flatnonzero(normal)
        part = _decomposed(moves[:, where])
        widths[:, where], rotation[:, where[:, None], where] = part[1:]
        # An axis of no width has an arbitrary direction, perhaps one already taken.
        directions[:, where] = 0
        for axis, direction in zip(where, part.directions.transpose(1, 0, 2)):
            overlaps = directions @ direction[:, :, None]
            unit, length = _normalised(
                direction[:, None] - overlaps.transpose(0, 2, 1) @ directions
            )
            directions[:, axis] = unit[:, 0] * (length > 1e-3)
    return Principal(directions, widths, rotation)


def _decomposed(moves: Array) -> Principal:
    n_rows, n_axes, n_features = moves.shape
    if n_axes == 1:
        return Principal(*_normalised(moves), np.ones((n_rows, 1, 1)))
    rotation = _eigenvectors(moves)
    directions, widths = _normalised(rotation.transpose(0, 2, 1) @ moves)

    # Widths many orders apart defeat eigh; Jacobi's SVD keeps each one accurate.
    for row in np.flatnonzero(~_is_orthogonal(directions, widths)):
        tall = np.zeros((max(n_features, n_axes), n_axes))
        tall[:n_features] = moves[row].T
        values, left, right, scales, _, info = lapack.dgejsv(
            tall, joba=2, jobu=0, jobv=0, jobr=0, jobt=0, jobp=0
        )
        if info:
            raise np.linalg.LinAlgError("The SVD of a covariance did not converge.")
        directions[row] = left[:n_features].T
        rotation[row] = right
        widths[row] = values * (scales[0] / scales[1])
    return Principal(directions, widths, rotation)


def _eigenvectors(moves: Array) -> Array:
    """Diagonalise moves @ moves', putting the widest axis first."""
    if moves.shape[1] > 2:
        return np.linalg.eigh(moves @ moves.transpose(0, 2, 1))[1][:, :, ::-1].copy()
    first = moves[:, 0]
    second = moves[:, 1]
    mixed = np.einsum("np,np->n", first, second)
    difference = np.einsum("np,np->n", first - second, first + second)
    angle = np.arctan2(2 * mixed, difference) / 2
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.stack([cos, -sin, sin, cos], axis=1).reshape(-1, 2, 2)
