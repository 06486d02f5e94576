"""Sum a tree model's own ``predict`` over all cells between its thresholds."""

import numpy as np
from scipy import stats

from .quadrature import Grid, shifted

LAWS = {
    "normal": stats.norm(),
    "uniform": stats.uniform(),
    "triangular": stats.triang(0.5),
    "arcsine": stats.arcsine(),
}


def trees_in(model):
    if hasattr(model, "tree_") or hasattr(model, "_predictors"):
        return [model]
    members = getattr(model, "estimators_", [])
    members = members.ravel() if isinstance(members, np.ndarray) else members
    return [tree for member in members for tree in trees_in(member)]


def thresholds(model, row):
    """Return the edges on each column.

    A float32 comparison flips half-way between two float32 numbers, and that
    point is the edge.
    """
    found = [[] for _ in range(row.shape[1])]
    for tree in trees_in(model):
        if hasattr(tree, "tree_"):
            features, values = tree.tree_.feature, tree.tree_.threshold
            near = values.astype(np.float32)
            away = np.nextafter(
                near, np.where(near > values, -np.inf, np.inf).astype("f4")
            )
            values = (near.astype(float) + away) / 2
        else:
            nodes = np.concatenate([x.nodes for each in tree._predictors for x in each])
            features = np.where(nodes["is_leaf"], -1, nodes["feature_idx"].astype(int))
            values = nodes["num_threshold"]
        for column, own in enumerate(found):
            own.extend(values[features == column])
    return [np.unique(own) for own in found]


class Cells(Grid):
    """One point in each cell, weighted by the cell's probability."""

    def __init__(self, row, columns, dist, std, edges):
        means = np.asarray(row)[0, columns].astype(float)
        deviations, self.axis_weights = [], []
        for mean, each, width, own in zip(means, dist, std, edges):
            law, cuts = LAWS.get(each, each), own[np.isfinite(own)] - mean
            standard = np.r_[-np.inf, law.mean() + cuts / width * law.std(), np.inf]
            below, above = np.diff(law.cdf(standard)), -np.diff(law.sf(standard))
            weights = np.where(standard[1:] < law.median(), below, above)
            margin = 1 + 1e-3 * abs(mean)
            cuts = np.r_[
                cuts.min(initial=0) - margin, cuts, cuts.max(initial=0) + margin
            ]
            deviations.append(((cuts[1:] + cuts[:-1]) / 2)[weights > 0])
            self.axis_weights.append(weights[weights > 0])
        mesh = np.stack(np.meshgrid(*deviations, indexing="ij"), axis=-1)
        self.shape = mesh.shape[:-1]
        self.weights = np.prod(
            np.meshgrid(*self.axis_weights, indexing="ij"), 0
        ).ravel()
        self.points = shifted(row, columns, mesh.reshape(-1, len(columns)))

    def moments(self, values):
        values = np.asarray(values, dtype=float).reshape(len(self.weights), -1)
        likeliest = values[self.weights.argmax()]
        mean, cov = super().moments(values - likeliest)
        return mean + likeliest, cov
