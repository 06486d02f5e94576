"""A tree ensemble as a term of a form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from ..._errors import RowError, UnsupportedModelError, unsupported
from ..._inputs import Axes
from ..._inputs.uncertainty import rows_of
from ..._typing import Array, Rows
from ..form import NonPolynomialTerm, dense
from ..query import FULL_PRECISION, FormMoments, Query
from .boxes import Boxes
from .nodes import Nodes
from .reach import AtAtoms, Edges, TooManyLeaves, find_reach

#: The most leaves within one row's reach, times the uncertain features.
MAX_BOX_SIDES = 250_000
_LEAST = 1e-22  # at full precision, less likely branches are first left out
_BATCH = 100_000  # leaves times features found in one walk


@dataclass(frozen=True)
class TreeTerm(NonPolynomialTerm):
    """The sum of the trees; ``weights`` maps the trees' outputs to the form's."""

    nodes: Nodes
    #: For discrete inputs, with the numbers by which it knows this term's rows.
    at_atoms: tuple[AtAtoms, Array] | None = None

    def __getitem__(self, rows: Rows) -> "TreeTerm":
        at_atoms = self.at_atoms and (self.at_atoms[0], self.at_atoms[1][rows])
        return replace(self, points=self.points[rows], at_atoms=at_atoms)

    def __call__(self, points: Array) -> Array:
        leaves = self.nodes.leaves_of(points)
        return self.nodes.value[leaves].sum(axis=1) @ self.weights

    def gradient(self) -> Array:
        raise UnsupportedModelError(
            f"{self.source} is constant between its splits, so it has no sensitivity "
            'coefficients and no budget. With method="auto", it gets one of Sobol '
            "indices alone."
        )

    @classmethod
    def moments_of_sum(
        cls, terms: Sequence["TreeTerm"], axes: Axes, query: Query
    ) -> FormMoments:
        result = FormMoments.zeros(
            len(terms[0].points), terms[0].weights.shape[1], query
        )
        # Only a first guess: the bound on what is left out decides.
        first = _LEAST * max(1, query.rtol / FULL_PRECISION) ** 2
        least = np.full(len(result.mean), first)
        rows, tolerance = np.arange(len(least)), query.rtol / 2
        for pruning in (0.8 * tolerance, 0.4 * tolerance, 0.0):
            missed = []
            for row, boxes in _boxes_by_row(terms, axes, rows, least):
                whole, avoidable = boxes.moments(pruning)
                var, rounding = whole.second[0].diagonal(), whole.error[0] - avoidable
                allowed = tolerance * np.maximum(var, rounding)
                if pruning and (avoidable > allowed).any():
                    least[row] = _look_further(least[row], allowed, boxes.span)
                    missed.append(row)
                else:
                    conditional = partial(_conditional, boxes, pruning)
                    result[row : row + 1] = query.from_conditional(whole, conditional)
            rows = np.array(missed, dtype=np.intp)
        return result

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        rows = np.arange(len(self.points))
        by_row = _boxes_by_row([self], axes, rows, np.full(len(rows), _LEAST))
        found = {row: boxes.project(axes.marginals, degree) for row, boxes in by_row}
        return np.array([found[row] for row in rows.tolist()]), axes

    def boxes(self, axes: Axes, edges: Edges, rows: Array, least: Array) -> list[Boxes]:
        """Find the boxes of each of these rows."""
        if axes.factor is not None or np.count_nonzero(self.slope, axis=0).max() > 1:
            raise unsupported(
                f"{self.source} has no exact method for inputs that are correlated, or "
                "that an earlier step such as PCA has mixed"
            )
        if self.nodes.marker is not None and any(m.is_discrete for m in axes.marginals):
            raise unsupported(
                f"{self.source} takes a certain value as missing, and has no exact "
                "method for discrete inputs, which may land on it"
            )
        axis_of = np.abs(self.slope).argmax(axis=0)
        spreads = rows_of(axes.std, rows)[:, axis_of] * self.slope.sum(axis=0)
        spreads = np.broadcast_to(spreads, (len(rows), len(axis_of)))
        n_trees, weights = len(self.nodes.roots), dense(self.weights)
        limit = 4 * MAX_BOX_SIDES // len(self.slope) + n_trees * len(rows)

        def at_atoms(some: Array, axis: int, z: Array) -> Array:
            assert self.at_atoms is not None
            features, numbers = self.at_atoms
            return features(numbers[rows[some]], axis, z)

        reach = find_reach(
            self.nodes,
            self.points[rows],
            axis_of,
            spreads,
            edges,
            least,
            limit,
            at_atoms,
        )

        group, values = reach.row * n_trees + reach.tree, self.nodes.value[reach.node]
        likeliest = values[np.searchsorted(group, np.arange(len(rows) * n_trees))]
        values = (values - likeliest[group]) @ weights
        constants = likeliest.reshape(len(rows), n_trees, -1).sum(axis=1) @ weights
        ranges = self.nodes.ranges @ np.abs(weights)
        kept = np.flatnonzero(values.any(axis=1))
        parts = np.split(
            kept, np.searchsorted(reach.row[kept], np.arange(1, len(rows)))
        )
        return [
            Boxes(
                constant,
                reach.boxes[own],
                values[own],
                reach.probability[own],
                dropped,
                ranges.sum(axis=0),
                n_trees,
                edges.whole,
            )
            for constant, own, dropped in zip(constants, parts, reach.dropped @ ranges)
        ]


def _look_further(least: float, allowed: Array, span: Array) -> float:
    """Return the least probability to follow, for a variance that proved tiny."""
    needed = (allowed / (2 * span**2 + 1e-300))[span > 0].min() / 1e4
    # No variance at all asks for every leaf, so the full precision's reach comes first.
    return min(least, max(needed, _LEAST if least > _LEAST else 0))


def _conditional(boxes: Boxes, tolerance: float, kept: Array) -> tuple[Array, Array]:
    found, _ = boxes.given(kept).moments(tolerance)
    return Query().variances(found.second), found.error


def _boxes_by_row(
    terms: Sequence[TreeTerm], axes: Axes, rows: Array, least: Array
) -> Iterator[tuple[int, Boxes]]:
    """Walk in batches, widest rows first, so that a refusal comes early."""
    edges, n_axes = Edges(axes.marginals), len(axes.marginals)
    if len(axes.std) > 1:
        widths = np.log1p(axes.std / (axes.std.mean(axis=0) + 1e-300)).sum(axis=1)
        rows = rows[np.argsort(-widths[rows], kind="stable")]
    size = 1
    while rows.size:
        batch = rows[:size]
        try:
            each = [term.boxes(axes, edges, batch, least[batch]) for term in terms]
        except TooManyLeaves:
            if len(batch) == 1:
                raise _too_wide(terms[0], batch[0]) from None
            size = 1
            continue
        found = [reduce(add, parts) for parts in zip(*each)]
        for row, boxes in zip(batch.tolist(), found):
            if len(boxes.values) * n_axes > MAX_BOX_SIDES:
                raise _too_wide(terms[0], row)
            yield row, boxes
        largest = max(len(boxes.values) + boxes.overlap for boxes in found)
        rows, size = rows[len(batch) :], max(1, _BATCH // (largest * n_axes))


def _too_wide(term: TreeTerm, row: int) -> RowError:
    return RowError(
        row,
        f"reaches too many leaves of {term.source}: leaves times uncertain features "
        f"is past the limit of {MAX_BOX_SIDES:,}",
        is_refusal=True,
    )
