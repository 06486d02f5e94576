"""A model's own error in the totals of given tables."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._blocks import blocks
from .._inputs import RowRelation, TableAxes, student_factor
from .._output_effects import FIT, KNOWN, SCATTER, OutputEffect, SizeEstimate
from .._readers import Curve, OwnError
from .._statistics import finite_dof, welch_satterthwaite
from .._targets import Totals
from .._typing import Array, Data
from .neighbourhood import Neighbourhood


@dataclass(frozen=True)
class _ErrorPart:
    line: str
    estimate: SizeEstimate
    var: Array  # (G, k, n)


@dataclass(frozen=True)
class GivenTables:
    """n tables of the same N rows."""

    values: Array  # (N, n, u), of the uncertain features
    predictions: Array  # (N, k, n)


@dataclass(frozen=True)
class TableError:
    """Given its inputs, the error is normal with a mean of 0."""

    own: OwnError
    around: Neighbourhood
    totals: Totals
    curve: Curve | None
    relations: tuple[RowRelation, ...]  # of the effects

    def only(self, entries: Array) -> "TableError":
        rows = self.totals.rows_in(entries)
        return replace(
            self,
            around=self.around[rows],
            totals=self.totals.only(entries),
            relations=tuple(each[rows] for each in self.relations),
        )

    def at_means(self) -> GivenTables:
        around = self.around
        return GivenTables(around.inputs.means[:, None], around.centre[:, :, None])

    def given(self, axes: TableAxes, z: Array, changes: Array) -> GivenTables:
        """Describe the tables at z, (N, n, r), where the predictions change so."""
        around = self.around
        values = around.inputs.values(np.arange(len(around)), axes, z)
        return GivenTables(values, around.centre[:, :, None] + changes)

    def variances(self, axes: TableAxes, z: Array, changes: Array) -> Array:
        """Return the totals' at those tables, (G, k, n); NaN where a change is."""
        is_defined = ~np.isnan(changes).any(axis=(0, 1))
        variances = np.full((self.totals.size, *changes.shape[1:]), np.nan)
        if is_defined.any():
            given = self.given(axes, z[:, is_defined], changes[:, :, is_defined])
            variances[:, :, is_defined] = self.by_line(given).sum(axis=1)
        return variances

    def _parts(self, tables: GivenTables) -> list[_ErrorPart]:
        parts = []
        for effect, relation in self.effects():
            sizes = _effect_sizes(effect, tables.predictions)
            var = self.totals.covariance(relation, sizes, sizes)
            var = np.broadcast_to(var, (*var.shape[:2], tables.values.shape[1]))
            parts.append(_ErrorPart(effect.line, effect.estimate, var))
        if self.curve is not None:
            each = [self.curve.variances(X, self.totals) for X in self._stacks(tables)]
            for estimate in each[0]:
                var = np.dstack([variances[estimate] for variances in each])
                parts.append(_ErrorPart(FIT, estimate, var))
        return parts

    def by_line(self, tables: GivenTables) -> Array:
        """Return the variances of the fit and of the scatter, (G, 2, k, n)."""
        lines = np.zeros((self.totals.size, 2, *tables.predictions.shape[1:]))
        for part in self._parts(tables):
            lines[:, [FIT, SCATTER].index(part.line)] += part.var
        return lines

    def between(self, tables: GivenTables) -> Array:
        """Return the totals' covariance, (k, G, G), summed over the tables."""
        totals = self.totals
        _, k, n_tables = tables.predictions.shape
        between = np.zeros((k, totals.size, totals.size))
        for effect, relation in self.effects():
            sizes = _effect_sizes(effect, tables.predictions)
            x = totals.a[:, None, None] * sizes * np.sqrt(n_tables / sizes.shape[2])
            relation.add_between(x, totals.groups, between)
        if self.curve is not None:
            for X in self._stacks(tables):
                for matrix, roots in zip(between, self.curve.roots(X, totals)):
                    matrix += np.tensordot(roots, roots, axes=([0, 2], [0, 2]))
        return between

    def draws(
        self, tables: GivenTables, rng: np.random.Generator, dof: Array | None
    ) -> Array:
        """Return one joint draw for each table, (G, k, n).

        With ``dof``, (G, k), each is Student's t.
        """
        n_rows, k, n_tables = tables.predictions.shape
        draws = np.zeros((self.totals.size, k, n_tables))
        for effect, relation in self.effects():
            g = relation.draw(rng, n_rows, k * n_tables).reshape(n_rows, k, n_tables)
            draws += self.totals.sum(_effect_sizes(effect, tables.predictions) * g)
        if self.curve is not None:
            roots = (self.curve.roots(X, self.totals) for X in self._stacks(tables))
            draws += np.dstack([_drawn(each, rng) for each in roots])
        if dof is None:
            return draws
        g = rng.standard_normal((1, 1, n_tables))
        return draws * student_factor(finite_dof(dof)[:, :, None], g)

    def dof(self) -> Array:
        """Return its own effective degrees of freedom, (G, k)."""
        by_estimate = self.by_estimate()
        dof = np.array([estimate.dof for estimate in by_estimate])
        return welch_satterthwaite(np.array(list(by_estimate.values())), dof)

    def by_estimate(self) -> dict[SizeEstimate, Array]:
        """Return the variances at the means, each (G, k)."""
        variances = {KNOWN: np.zeros((self.totals.size, self.around.n_outputs))}
        for part in self._parts(self.at_means()):
            whole = variances.setdefault(part.estimate, np.zeros(part.var.shape[:2]))
            whole += part.var[:, :, 0]
        return variances

    def effects(self) -> Iterator[tuple[OutputEffect, RowRelation]]:
        return zip(self.own.effects, self.relations)

    def _stacks(self, tables: GivenTables) -> Iterator[Data]:
        """Yield a few tables at a time, stacked row by row."""
        around = self.around
        n_rows, n_tables, _ = tables.values.shape
        largest = max(n_rows, self.totals.size**2 / 16)
        at_once = 1 if around.rows_interact else around.capacity / largest
        rows = np.arange(n_rows)
        for some in blocks(n_tables, at_once):
            yield around.table(rows, tables.values[:, some], in_double=True)


def _effect_sizes(effect: OutputEffect, predictions: Array) -> Array:
    """Return (N, k, n), or (N, k, 1) if they are the same in all tables."""
    scale = predictions if effect.is_relative else np.ones((len(predictions), 1, 1))
    return effect.std[:, None] * scale


def _drawn(roots: list[Array], rng: np.random.Generator) -> Array:
    """Return (G, k, n), from a root, (n, G, q), for each output."""
    each = [root @ rng.normal(size=(len(root), root.shape[2], 1)) for root in roots]
    return np.dstack(each).transpose(1, 2, 0)
