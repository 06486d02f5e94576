"""A tree ensemble as a term of a form."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from ..._errors import RowError, UnsupportedModelError, unsupported
from ..._inputs import Axes, rows_of
from ..._typing import Array, Rows
from .. import monomials
from ..form import NonPolynomialTerm, dense
from ..query import FormMoments, Query
from .box_moments import box_moments
from .boxes import Boxes
from .loops import STOPWATCH
from .nodes import Nodes
from .reach import AtAtoms, Edges, Features, TooManyLeaves, find_reach

#: The most leaves within one row's reach, times the uncertain features.
MAX_BOX_SIDES = 250_000
_FIRST_GUESS = 1e-7  # of rtol: less likely branches are at first ignored
_NEGLIGIBLE = 1e-22  # a probability that matters only to the tiniest variances
_BATCH = 40_000  # leaves times features found in one walk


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
        n_rows = len(terms[0].points)
        result = FormMoments.zeros(n_rows, terms[0].weights.shape[1], query)
        # Only a first guess: the bound on what is ignored decides.
        negligible = np.full(n_rows, _FIRST_GUESS * query.rtol)
        is_open = np.ones(n_rows, dtype=bool)
        tolerance = query.rtol / 2
        for pruning in (0.8 * tolerance, 0.4 * tolerance, 0.0):
            open_rows = np.flatnonzero(is_open)
            for rows, boxes in boxes_in_batches(terms, axes, open_rows, negligible):
                whole, avoidable = box_moments(boxes, pruning)
                var = Query().variances(whole.second)
                allowed = tolerance * np.maximum(var, whole.error - avoidable)
                is_done = ~(avoidable > allowed).any(axis=1) | (pruning == 0)
                negligible[rows] = _look_further(negligible[rows], allowed, boxes.span)
                is_open[rows[is_done]] = False
                if is_done.any():
                    conditional = partial(_conditional, boxes, is_done, pruning)
                    answer = query.from_conditional(whole[is_done], conditional)
                    result[rows[is_done]] = answer
        return result

    def project(self, axes: Axes, degree: int) -> tuple[Array, Axes]:
        n_rows = len(self.points)
        n_terms = monomials.count(len(axes.marginals), degree)
        c = np.empty((n_rows, self.weights.shape[1], n_terms))
        negligible = np.full(n_rows, _NEGLIGIBLE)
        for rows, boxes in boxes_in_batches(
            [self], axes, np.arange(n_rows), negligible
        ):
            c[rows] = boxes.project(axes.marginals, degree)
        return c, axes

    def boxes(self, axes: Axes, edges: Edges, rows: Array, negligible: Array) -> Boxes:
        """Find the boxes of these rows; see ``find_reach``."""
        n_trees = len(self.nodes.roots)
        max_leaves = 4 * MAX_BOX_SIDES // len(self.slope) + n_trees * len(rows)
        features = self._features(axes, rows)
        reach = find_reach(self.nodes, features, edges, negligible, max_leaves)

        weights = dense(self.weights)
        group = reach.row * n_trees + reach.tree
        leaf_values = self.nodes.value.take(reach.node, axis=0)
        first_values = leaf_values[np.diff(group, prepend=-1) > 0]
        values = (leaf_values - first_values.take(group, axis=0)).dot(weights)
        kept = np.flatnonzero(values.any(axis=1))
        ranges = self.nodes.ranges @ np.abs(weights)
        return Boxes(
            constant=first_values.reshape(len(rows), n_trees, -1).sum(axis=1) @ weights,
            row=reach.row[kept],
            boxes=reach.boxes.take(kept, axis=0),
            values=values.take(kept, axis=0),
            probability=reach.probability[kept],
            misrouted=reach.misrouted.sum(axis=1),
            mean_error=reach.misrouted @ ranges,
            span=ranges.sum(axis=0),
            overlap=np.full(len(rows), n_trees),
            whole=edges.whole,
        )

    def _features(self, axes: Axes, rows: Array) -> Features:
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
        axis = np.abs(self.slope).argmax(axis=0)
        spreads = rows_of(axes.std, rows)[:, axis] * self.slope.sum(axis=0)
        spreads = np.broadcast_to(spreads, (len(rows), len(axis)))

        def at_atoms(some: Array, axis: int, z: Array) -> Array:
            assert self.at_atoms is not None
            features, numbers = self.at_atoms
            return features(numbers[rows[some]], axis, z)

        return Features(self.points[rows], spreads, axis, at_atoms)


def _look_further(negligible: Array, allowed: Array, span: Array) -> Array:
    """Return the probabilities to ignore next, (N,), if a variance proved too tiny."""
    by_output = allowed / (2 * span**2 + 1e-300)
    needed = by_output.min(axis=1, where=span > 0, initial=np.inf) / 1e4
    # No variance at all asks for every leaf, so a wide reach is tried before that.
    floor = np.where(negligible > _NEGLIGIBLE, _NEGLIGIBLE, 0)
    return np.minimum(negligible, np.maximum(needed, floor))


def _conditional(
    boxes: Boxes, rows: Array, tolerance: float, kept: Array
) -> tuple[Array, Array]:
    found, _ = box_moments(boxes.given(kept), tolerance)
    return Query().variances(found.second)[rows], found.error[rows]


def boxes_in_batches(
    terms: Sequence[TreeTerm], axes: Axes, rows: Array, negligible: Array
) -> Iterator[tuple[Array, Boxes]]:
    """Yield some rows and their boxes. The widest come first, for an early refusal."""
    edges = Edges(axes.marginals)
    n_axes = len(axes.marginals)
    if len(axes.std) > 1:
        widths = np.log1p(axes.std / (axes.std.mean(axis=0) + 1e-300)).sum(axis=1)
        rows = rows[np.argsort(-widths[rows], kind="stable")]
    size = 1
    while rows.size:
        started = time.perf_counter()
        batch = rows[:size]
        try:
            each = [term.boxes(axes, edges, batch, negligible[batch]) for term in terms]
        except TooManyLeaves:
            if len(batch) == 1:
                raise _too_wide(terms[0], batch[0]) from None
            size = 1
            continue
        boxes = reduce(add, each)
        is_too_wide = boxes.counts * n_axes > MAX_BOX_SIDES
        if is_too_wide.any():
            raise _too_wide(terms[0], batch[is_too_wide.argmax()])
        yield batch, boxes
        STOPWATCH.add(time.perf_counter() - started)  # with the caller's work on them
        largest = np.max(boxes.counts + boxes.overlap)
        rows = rows[len(batch) :]
        size = max(1, _BATCH // (largest * n_axes))


def _too_wide(term: TreeTerm, row: int) -> RowError:
    return RowError(
        row,
        f"reaches too many leaves of {term.source}: leaves times uncertain features "
        f"is past the limit of {MAX_BOX_SIDES:,}",
        is_refusal=True,
    )
