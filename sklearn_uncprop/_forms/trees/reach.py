"""Find the leaves that an uncertain input can reach, as boxes over its axes.

An edge at z has three coordinates that all rise with it: z itself, F(min(z, 0)), and
−S(max(z, 0)), for the distribution function F and the survival function S. An
interval's probability is the sum of its lengths in the last two, so both tails keep
all their digits.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..._marginals import NORMAL, UNIFORM, Discrete, Marginal
from ..._typing import Array
from .loops import compiled_loops
from .nodes import Nodes

#: For some rows, an axis and an atom z for each row, the features that the trees see.
AtAtoms = Callable[[Array, int, Array], Array]


class TooManyLeaves(Exception):
    pass


@dataclass(frozen=True)
class Features:
    """The trees see feature f as points[row, f] + spreads[row, f] · z[axis[f]]."""

    points: Array  # (N, p)
    spreads: Array  # (N, p), signed; 0 for an exact feature
    axis: Array  # (p,)
    at_atoms: AtAtoms


class Reach(NamedTuple):
    """The leaves within reach of some rows, by row and then by tree.

    A tree's boxes fill the whole space. Its first leaf is the one that the likelier
    side of every split leads to.
    """

    row: Array  # (leaves,)
    tree: Array
    node: Array
    boxes: Array  # (leaves, r, 2, 3): the lower and upper edge on each axis
    probability: Array
    #: (N, trees), a bound on the probability of the inputs that lie in another leaf's
    #: box, because they are on the negligible side of a split.
    misrouted: Array


def lengths(boxes: Array) -> Array:
    """Return the probability of each interval, (..., r)."""
    below_zero = np.maximum(boxes[..., 1, 1] - boxes[..., 0, 1], 0)
    above_zero = np.maximum(boxes[..., 1, 2] - boxes[..., 0, 2], 0)
    return below_zero + above_zero


class Edges:
    def __init__(self, marginals: tuple[Marginal, ...]) -> None:
        self.marginals = marginals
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
        self.whole[:, 1, 1] = self._below
        self.whole[:, 0, 2] = -self._above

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
            low = np.flatnonzero(own & (z < 0))
            high = np.flatnonzero(own & (z > 0))
            edges[low, 1] = marginal.cdf(z[low])
            edges[high, 2] = -marginal.sf(z[high])
        return edges


def find_reach(
    nodes: Nodes, features: Features, edges: Edges, negligible: Array, max_leaves: int
) -> Reach:
    """Walk down all trees, and raise TooManyLeaves past ``max_leaves`` for all rows.

    A split is ignored if its rarer side has at most the probability ``negligible``,
    (N,). The likelier child then gets the whole box, uncut. Leaves of different trees
    thus often have the very same box, and can be merged.
    """
    loops = compiled_loops()
    if loops and all(law in (NORMAL, UNIFORM) for law in edges.marginals):
        walk = partial(_walk_compiled, loops, nodes, features, edges, negligible)
        try:  # it takes the memory for all leaves beforehand, and mostly needs little
            return walk(max_leaves // 8)
        except TooManyLeaves:
            return walk(max_leaves)
    return _walk_by_levels(nodes, features, edges, negligible, max_leaves)


def _walk_compiled(
    loops: ModuleType,
    nodes: Nodes,
    features: Features,
    edges: Edges,
    negligible: Array,
    max_leaves: int,
) -> Reach:
    row, tree, node = np.empty((3, max_leaves), dtype=np.intp)
    boxes = np.empty((max_leaves, *edges.whole.shape))
    probability = np.empty(max_leaves)
    misrouted = np.zeros((len(features.points), len(nodes.roots)))
    count = loops.walk(
        nodes.splits,
        np.array(features.points, dtype=float, order="C"),
        np.array(features.spreads, dtype=float, order="C"),
        features.axis,
        np.array([law is NORMAL for law in edges.marginals]),
        edges.whole,
        negligible,
        Reach(row, tree, node, boxes, probability, misrouted),
    )
    if count < 0:
        raise TooManyLeaves
    by_leaf = (array[:count] for array in (row, tree, node, boxes, probability))
    return Reach._make([*by_leaf, misrouted])


class _Branches(NamedTuple):
    """The parts of the inputs' space that have come down to some nodes."""

    row: Array
    tree: Array
    node: Array
    boxes: Array
    probability: Array
    is_first: Array  # whether it has always taken the likelier side

    def only(self, which: Array) -> "_Branches":
        return _Branches(*(array[which] for array in self))


def _joined(parts: list[_Branches]) -> _Branches:
    return _Branches(*map(np.concatenate, zip(*parts)))


def _walk_by_levels(
    nodes: Nodes, features: Features, edges: Edges, negligible: Array, max_leaves: int
) -> Reach:
    misrouted = np.zeros((len(features.points), len(nodes.roots)))
    row, tree = np.indices(misrouted.shape).reshape(2, -1)
    boxes = np.tile(edges.whole, (len(row), 1, 1, 1))
    ones = np.ones(len(row))
    branches = _Branches(row, tree, nodes.roots[tree], boxes, ones, ones > 0)
    finished = []
    n_finished = 0
    while branches.row.size:
        if n_finished + branches.row.size > max_leaves:
            raise TooManyLeaves
        is_leaf = nodes.is_leaf[branches.node]
        if is_leaf.any():
            finished.append(branches.only(is_leaf))
            n_finished += len(finished[-1].row)
            branches = branches.only(~is_leaf)
        branches = _descend(branches, nodes, features, edges, negligible, misrouted)

    leaves = _joined(finished)
    leaves = leaves.only(np.lexsort((~leaves.is_first, leaves.tree, leaves.row)))
    return Reach(
        leaves.row,
        leaves.tree,
        leaves.node,
        leaves.boxes,
        leaves.probability,
        misrouted,
    )


def _descend(
    branches: _Branches,
    nodes: Nodes,
    features: Features,
    edges: Edges,
    negligible: Array,
    misrouted: Array,
) -> _Branches:
    """Go down one level. This uses up ``branches``, and adds to ``misrouted``."""
    row, tree, node, boxes, probability, _ = branches
    feature = nodes.feature[node]
    x = features.points[row, feature]
    spread = features.spreads[row, feature]
    side = 1 - nodes.goes_left(node, x)  # 0 is left; this holds for exact features

    # An uncertain feature's interval is cut in two halves: 0 is below the edge in z.
    cut = np.flatnonzero(spread)
    axis = features.axis[feature[cut]]
    z = edges.locate(
        nodes, node[cut], row[cut], axis, x[cut], spread[cut], features.at_atoms
    )
    edge = edges.at(axis, z)
    interval = boxes[cut, axis]
    halves = np.array([interval, interval])
    halves[0, :, 1] = np.minimum(interval[:, 1], edge)
    halves[1, :, 0] = np.maximum(interval[:, 0], edge)
    shares = lengths(halves) * (probability[cut] / lengths(interval))
    likelier = (shares[1] > shares[0]).astype(np.intp)
    # Below the edge is left, unless the feature falls as z rises.
    side[cut] = np.where(spread[cut] > 0, likelier, 1 - likelier)

    rarer_share = shares.min(axis=0)
    is_ignored = ~(rarer_share > negligible[row[cut]])
    ignored = cut[is_ignored]
    np.add.at(misrouted, (row[ignored], tree[ignored]), rarer_share[is_ignored])

    # At the other splits the branch keeps the likelier half. The rarer is a new branch.
    forks = np.flatnonzero(~is_ignored)
    parents = cut[forks]
    new = branches.only(parents)
    new.boxes[np.arange(len(forks)), axis[forks]] = halves[1 - likelier[forks], forks]
    new.probability[:] = rarer_share[forks]
    new.is_first[:] = False
    boxes[parents, axis[forks]] = halves[likelier[forks], forks]
    probability[parents] = shares[likelier[forks], forks]

    new.node[:] = nodes.roots[new.tree] + nodes.children[1 - side[parents], new.node]
    node[:] = nodes.roots[tree] + nodes.children[side, node]
    return _joined([branches, new])
