"""A tree ensemble as a term of a form."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from ..._errors import UnsupportedModelError, unsupported
from ..._inputs import Axes
from ..._inputs.uncertainty import rows_of
from ..._typing import Array
from ..form import Term, dense
from ..query import Estimate, Query
from .boxes import Boxes
from .nodes import Nodes
from .reach import Edges, TooManyLeaves, find_reach

#: The most leaves within one row's reach, times the uncertain features.
MAX_REACH = 250_000
_TOLERANCE = 1e-10
_LEAST = 1e-22  # the probability below which a branch is first left out
_BATCH = 100_000  # leaves times features found in one walk


@dataclass(frozen=True)
class TreeTerm(Term):
    """The sum of the trees; ``weights`` maps the trees' outputs to the form's."""

    nodes: Nodes
    first_row: int  # for messages

    def at_mean(self) -> Array:
        leaves = self.nodes.leaves_of(self.points)
        return self.nodes.value[leaves].sum(axis=1) @ self.weights

    def gradient(self) -> Array:
        raise UnsupportedModelError(
            f"{self.source} is constant between its splits, so it has no sensitivity "
            "coefficients and no budget. To see an input's effect, call "
            "predict_moments with only that input uncertain."
        )

    @classmethod
    def evaluate(
        cls, terms: Sequence["TreeTerm"], axes: Axes, query: Query
    ) -> Estimate:
        result = Estimate.zeros(len(terms[0].points), terms[0].weights.shape[1], query)
        least = np.full(len(result.mean), _LEAST)
        rows, tolerance = np.arange(len(least)), _TOLERANCE * query.strictness
        for pruning in (tolerance / 20, 0.0):
            missed = []
            for row, boxes in _boxes_by_row(terms, axes, rows, least):
                boxes = boxes.pruned(pruning)
                result.mean[row], result.second[row], rounding = boxes.moments()
                truncation = boxes.truncation_error()
                result.error[row] = rounding + truncation
                allowed = tolerance * np.maximum(
                    result.second[row].diagonal(), rounding
                )
                if (truncation > allowed).any():  # the variance is tiny: look further
                    needed = allowed / (2 * boxes.span**2 + 1e-300)
                    least[row] = min(_LEAST, needed[boxes.span > 0].min() / 1e4)
                    missed.append(row)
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
        axis_of = np.abs(self.slope).argmax(axis=0)
        spreads = rows_of(axes.std, rows)[:, axis_of] * self.slope.sum(axis=0)
        spreads = np.broadcast_to(spreads, (len(rows), len(axis_of)))
        n_trees, weights = len(self.nodes.roots), dense(self.weights)
        limit = 4 * MAX_REACH // len(self.slope) + n_trees * len(rows)
        reach = find_reach(
            self.nodes, self.points[rows], axis_of, spreads, edges, least, limit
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
            )
            for constant, own, dropped in zip(constants, parts, reach.dropped @ ranges)
        ]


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
            if len(boxes.values) * n_axes > MAX_REACH:
                raise _too_wide(terms[0], row)
            yield row, boxes
        largest = max(len(boxes.values) + boxes.n_trees for boxes in found)
        rows, size = rows[len(batch) :], max(1, _BATCH // (largest * n_axes))


def _too_wide(term: TreeTerm, row: int) -> UnsupportedModelError:
    return unsupported(
        f"Row {term.first_row + row} reaches too many leaves of {term.source}: leaves "
        f"times uncertain features is past the limit of {MAX_REACH:,}"
    )
