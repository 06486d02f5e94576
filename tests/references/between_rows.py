"""The covariance between rows, by nested quadrature through ``predict``."""

from typing import NamedTuple

import numpy as np

from .quadrature import standard_rule


class Axis(NamedTuple):
    """One number of variance 1, which moves row i by ``moves[i]`` times itself."""

    moves: object  # broadcasts to (N, m)
    labels: object = None  # rows with equal labels share the number; None: none do
    dist: object = "normal"


def between_rows(model, X, axes, count=9):
    """Return the means, (N, k), and Cov(f_a(i), f_b(j)), (N, N, k, k)."""
    rules = [standard_rule(axis.dist, count) for axis in axes]
    z = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"), axis=-1)
    moves = np.stack([np.broadcast_to(axis.moves, X.shape) for axis in axes], axis=1)
    values = [
        model.predict(row + z.reshape(-1, len(axes)) @ own).reshape(*z.shape[:-1], -1)
        for row, own in zip(X, moves)
    ]

    def averaged(x, over):
        for a in sorted(over, reverse=True):
            x = np.tensordot(rules[a][1], x, (0, a))
        return x

    everything = set(range(len(axes)))
    means = np.array([averaged(x, everything) for x in values])
    labels = [np.arange(len(X)) if a.labels is None else a.labels for a in axes]
    labels = [np.broadcast_to(each, len(X)) for each in labels]
    cov = np.empty((len(X), len(X), means.shape[1], means.shape[1]))
    for i, j in np.ndindex(len(X), len(X)):
        common = [a for a in range(len(axes)) if labels[a][i] == labels[a][j]]
        f, g = (averaged(values[n] - means[n], everything - {*common}) for n in (i, j))
        products = f[..., :, None] * g[..., None, :]
        for a in common:
            products = np.tensordot(rules[a][1], products, 1)
        cov[i, j] = products
    return means, cov
