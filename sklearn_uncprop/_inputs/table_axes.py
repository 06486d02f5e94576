"""The axes of all causes, for drawing errors that rows may share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._marginals import NORMAL, Marginal
from .._typing import Array, Rows
from .axes import Axes
from .relations import ALL_ROWS, RowRelation
from .standardised import from_normal
from .uncertainty import Uncertainty


@dataclass(frozen=True)
class _Part:
    """One cause's axes."""

    axes: Axes  # over the cause's c features
    places: Array  # (c,), of those among the u
    span: slice  # of its axes among the r


@dataclass(frozen=True)
class TableAxes:
    """Like ``Uncertainty.by_cause``, but with no matrix of all features and all axes.

    It is fixed for a table, so every part of that has the same axes.
    """

    parts: tuple[_Part, ...]
    n_uncertain: int  # u
    marginals: tuple[Marginal, ...]  # (r,)
    relations: tuple[RowRelation, ...]  # (r,)

    @classmethod
    def of(cls, uncertainty: Uncertainty) -> "TableAxes":
        parts = []
        marginals: list[Marginal] = []
        relations: list[RowRelation] = []
        for cause, places in zip(uncertainty.causes, uncertainty.places):
            start = len(marginals)
            marginals += cause.axes.marginals
            relations += [cause.relation] * len(cause.axes.marginals)
            parts.append(_Part(cause.axes, places, slice(start, len(marginals))))
        size = len(uncertainty.columns)
        return TableAxes(tuple(parts), size, tuple(marginals), tuple(relations))

    def __getitem__(self, rows: Rows) -> "TableAxes":
        parts = tuple(replace(part, axes=part.axes[rows]) for part in self.parts)
        distinct = {id(relation): relation for relation in self.relations}
        sliced = {key: relation[rows] for key, relation in distinct.items()}
        relations = tuple(sliced[id(relation)] for relation in self.relations)
        return replace(self, parts=parts, relations=relations)

    @property
    def of_causes(self) -> list[Axes]:
        return [part.axes for part in self.parts]

    @property
    def is_shared(self) -> Array:
        return np.array([relation.is_shared for relation in self.relations], dtype=bool)

    def deviations(self, z: Array) -> Array:
        """Turn draws of the axes, (S, r) or (N, S, r), into e, (N or 1, S, u)."""
        each = [part.axes.deviations(z[..., part.span]) for part in self.parts]
        total = np.zeros((max(map(len, each)), z.shape[-2], self.n_uncertain))
        for part, deviations in zip(self.parts, each):
            total[:, :, part.places] += deviations
        return total

    def draws(self, rng: np.random.Generator, n_rows: int, count: int) -> Array:
        """Draw z, (N, count, r), with each axis's own law."""
        z = np.empty((n_rows, count, len(self.relations)))
        for axis, relation in enumerate(self.relations):
            g = relation.draw(rng, n_rows, count)
            marginal = self.marginals[axis]
            if marginal.is_normal:
                z[:, :, axis] = g
            else:  # its quantiles may be slow, so each distinct error gets them once
                firsts, places = relation.distinct(n_rows)
                z[:, :, axis] = from_normal([marginal], g[firsts, :, None])[
                    places, :, 0
                ]
        return z

    def slopes(self, gradient: Array) -> Array:
        """Give df/dz, (N, r, k), from df/de, (N, u, k)."""
        slopes = []
        for part in self.parts:
            on_features = gradient[:, part.places]
            if part.axes.factor is None:
                slopes.append(part.axes.std[:, :, None] * on_features)
            else:
                slopes.append(part.axes.factor.transpose(0, 2, 1) @ on_features)
        return np.concatenate(slopes, axis=1)


@dataclass(frozen=True)
class StudentAxes(TableAxes):
    """The rule of JCGM 101, 6.4.9 for standard deviations that are estimates.

    Each estimate's axes are scaled by √(ν / χ²_ν), which makes a normal one Student's
    t. Each χ² is made from one more normal axis, which all rows share. Those come last.
    """

    members: Array  # (r − E, E), marks each estimate's axes
    dof: Array  # (E,)

    @classmethod
    def of(cls, uncertainty: Uncertainty) -> "StudentAxes":
        axes = TableAxes.of(uncertainty)
        identity = np.eye(len(axes.marginals), dtype=bool)
        members: list[Array] = []
        dof: list[float] = []
        for cause, part in zip(uncertainty.causes, axes.parts):
            if np.isfinite(cause.dof):
                estimates = identity[part.span]
                if cause.is_one_estimate:
                    estimates = estimates.any(axis=0, keepdims=True)
                members += list(estimates)
                dof += [cause.dof] * len(estimates)
        return cls(
            axes.parts,
            axes.n_uncertain,
            axes.marginals + (NORMAL,) * len(dof),
            axes.relations + (ALL_ROWS,) * len(dof),
            np.reshape(members, (len(dof), len(identity))).T,
            np.array(dof),
        )

    def deviations(self, z: Array) -> Array:
        errors, g = np.split(z, [len(self.members)], axis=-1)
        excess = student_factor(self.dof, g) - 1
        return super().deviations(errors * (1 + excess @ self.members.T))


def student_factor(dof: Array, g: Array) -> Array:
    """Turn standard normal values into those of √(ν / χ²_ν)."""
    chi_squared = special.chdtri(dof, special.ndtr(g).clip(1e-15, 1 - 1e-15))
    return np.sqrt(dof / np.maximum(chi_squared, 1e-30))
