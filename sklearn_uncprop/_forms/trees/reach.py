"""Find the leaves that an uncertain input can reach, as boxes over its axes.

An edge at z has three coordinates that all rise with it: z itself, F(min(z, 0)), and
−S(max(z, 0)), for the distribution function F and the survival function S. An
interval's probability is the sum of its lengths in the last two, so both tails keep
all their digits.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._marginals import Discrete, Marginal
from ..._typing import Array
from .nodes import Nodes

#: For some rows, an axis and an atom z for each row, the features that the trees see.
AtAtoms = Callable[[Array, int, Array], Array]


class TooManyLeaves(Exception):
    pass


@dataclass(frozen=True)
class Reach:
    """The leaves within reach of some rows, sorted by row and tree."""

    row: Array  # (leaves,)
    tree: Array
    node: Array
    boxes: Array  # (leaves, r, 2, 3): the lower and upper edge on each axis
    probability: Array
    dropped: Array  # (N, trees), a bound on the probability of the leaves left out


def lengths(boxes: Array) -> Array:
    """Return the probability of each interval, (..., r)."""
    sides = boxes[..., 1, 1:] - boxes[..., 0, 1:]
    return np.maximum(sides[..., 0], 0) + np.maximum(sides[..., 1], 0)


class Edges:
    def __init__(self, marginals: tuple[Marginal, ...]) -> None:
        self._discrete = [
            (i, m) for i, m in enumerate(marginals) if isinstance(m, Discrete)
        ]
        self._distinct = list(dict.fromkeys(marginals))
        self._kind = np.array([self._distinct.index(m) for m in marginals])
        halves = np.array(
            [[m.cdf(np.zeros(1))[0], m.sf(np.zeros(1))[0]] for m in self._distinct]
        )
        self._below, self._above = halves[self._kind].T
        #: The box of everything, (r, 2, 3).
        self.whole = np.zeros((len(marginals), 2, 3))
        self.whole[:, :, 0] = -np.inf, np.inf
        self.whole[:, 1, 1], self.whole[:, 0, 2] = self._below, -self._above

    def locate(
        self,
        nodes: Nodes,
        splits: Array,
        rows: Array,
        axes: Array,
        x: Array,
        spread: Array,
        at_atoms: AtAtoms,
    ) -> Array:
        """Return the z at which x + spread · z changes its route at each split.

        For a discrete input it is moved into a gap, clear of the atoms on both sides.
        """
        boundary = nodes.boundary(splits)
        with np.errstate(over="ignore"):
            z = (boundary - x) / spread
        for axis, marginal in self._discrete:
            own = np.flatnonzero(axes == axis)
            atom, below, above = marginal.nearest(z[own])
            seen = x[own] + spread[own] * atom
            # On a split, the rounding in earlier steps decides. So they are asked.
            slack = 100 * marginal.rounding(x[own], spread[own], atom)
            if (tied := np.flatnonzero(np.abs(seen - boundary[own]) <= slack)).size:
                pairs = np.array([rows[own[tied]], atom[tied]])
                (row, at), place = np.unique(pairs, axis=1, return_inverse=True)
                features = at_atoms(row.astype(np.intp), axis, at)
                seen[tied] = features[place.ravel(), nodes.feature[splits[own[tied]]]]
            is_below = nodes.goes_left(splits[own], seen) ^ (spread[own] < 0)
            z[own] = np.where(is_below, above, below)
        return z

    def at(self, axes: Array, z: Array) -> Array:
        """Return the coordinates of edges, (len(z), 3)."""
        edges = np.column_stack([z, self._below[axes], -self._above[axes]])
        for kind, marginal in enumerate(self._distinct):
            own = self._kind[axes] == kind
            low, high = np.flatnonzero(own & (z < 0)), np.flatnonzero(own & (z > 0))
            edges[low, 1], edges[high, 2] = marginal.cdf(z[low]), -marginal.sf(z[high])
        return edges


def find_reach(
    nodes: Nodes,
    points: Array,
    axis_of: Array,
    spreads: Array,
    edges: Edges,
    least: Array,
    limit: int,
    at_atoms: AtAtoms,
) -> Reach:
    """Walk down all trees at once, leaving out what is less likely than ``least``.

    Feature f of a row is ``points[row, f] + spreads[row, f] * z[axis_of[f]]``.
    """
    n_rows, n_trees = len(points), len(nodes.roots)
    row, tree = np.indices((n_rows, n_trees)).reshape(2, -1)
    node, probability = nodes.roots[tree], np.ones(len(row))
    boxes = np.tile(edges.whole, (len(row), 1, 1, 1))
    dropped, found, count = np.zeros((n_rows, n_trees)), [], 0
    while row.size:
        if count + row.size > limit:
            raise TooManyLeaves
        if (done := nodes.is_leaf[node]).any():
            state: tuple[Array, ...] = row, tree, node, boxes, probability
            found.append([array[done] for array in state])
            row, tree, node, boxes, probability = (array[~done] for array in state)
            count += len(found[-1][0])

        feature = nodes.feature[node]
        x, spread = points[row, feature], spreads[row, feature]
        split = np.flatnonzero(spread)
        axis = axis_of[feature[split]]
        z = edges.locate(
            nodes, node[split], row[split], axis, x[split], spread[split], at_atoms
        )
        edge, interval = edges.at(axis, z), boxes[split, axis]
        halves = np.array([interval, interval])  # below and above the edge
        halves[0, :, 1] = np.minimum(interval[:, 1], edge)
        halves[1, :, 0] = np.maximum(interval[:, 0], edge)
        shares = lengths(halves) * (probability[split] / lengths(interval))

        # The likelier half takes its parent's place, and the other is added. If that is
        # too unlikely, the split is ignored: so more boxes are equal.
        main, each = (shares[1] > shares[0]).astype(np.intp), np.arange(len(split))
        other, minor = halves[1 - main, each], shares[1 - main, each]
        side = 1 - nodes.goes_left(node, x)
        side[split] = main ^ (spread[split] < 0)
        kept = minor > least[row[split]]
        np.add.at(dropped, (row[split[~kept]], tree[split[~kept]]), minor[~kept])
        parents = split[kept]
        likelier = main[kept], each[kept]
        boxes[parents, axis[kept]] = halves[likelier]
        probability[parents] = shares[likelier]
        added = boxes[parents]
        added[np.arange(len(parents)), axis[kept]] = other[kept]

        everyone = np.r_[np.arange(len(row)), parents]
        row, tree = row[everyone], tree[everyone]
        sides = np.r_[side, 1 - side[parents]]
        node = nodes.roots[tree] + nodes.children[sides, node[everyone]]
        boxes = np.concatenate([boxes, added])
        probability = np.r_[probability, minor[kept]]

    row, tree, node, boxes, probability = map(np.concatenate, zip(*found))
    order = np.lexsort((-probability, tree, row))
    return Reach(
        row[order], tree[order], node[order], boxes[order], probability[order], dropped
    )
