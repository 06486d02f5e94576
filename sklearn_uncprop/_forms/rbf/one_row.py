"""The moments of one row in the fewest NumPy calls: a Gauss rule, with a proven bound.

Along an axis of squared width s, the derivative of order 2q of f = Σ α_i k_i is at
most Σ|α| √((4q − 1)!!) s^q, and that of f² is 2^q Σ|α| times as large. A rule with q
nodes errs by that derivative times (b_0 ⋯ b_{q−1})² / (2q)!. So the variance errs by

    at most   (Σ|α|)² Σ_axes (2^q + 2) √((4q − 1)!!) s^q (b_0 ⋯ b_{q−1})² / (2q)!.
"""

import math
from functools import lru_cache, reduce

import numpy as np

from ..._marginals import Marginal
from ..._typing import Array
from ..query import EPS

_TOLERANCE = 5e-10
_MAX_NODES = 20  # on one axis
_MAX_WORK = 2**16  # nodes × centres; beyond it the general methods are as fast


def one_row_moments(
    offsets: Array, weights: Array, moves: Array, marginals: tuple[Marginal, ...]
) -> tuple[Array, Array, Array] | None:
    """Return f at the mean, E[f] and the covariance, or None if that is not cheap.

    ``offsets``, (p, n), go from the mean to the centres, and ``moves``, (r, p), are
    the axes, both in length scales. ``weights`` is (n, k).
    """
    terms = weights.T * np.exp(np.square(offsets).sum(axis=0) / -2)  # (k, n)
    squared_sums = np.square(np.abs(weights).sum(axis=0))
    squared_widths = np.square(moves).sum(axis=1).tolist()
    first_order = np.square(terms @ offsets.T @ moves.T).sum(axis=1)
    target = _TOLERANCE / 2 / len(moves) * float((first_order / squared_sums).min())
    counts, bounds = zip(
        *[_fewest_nodes(m, s, target) for m, s in zip(marginals, squared_widths)]
    )
    if math.prod(counts) * len(weights) > _MAX_WORK:
        return None

    nodes, mass = _product_rule(marginals, counts)
    steps = moves.T @ nodes
    exponents = offsets.T @ steps  # k_i(step) / k_i(0) = exp(d_i · step − ‖step‖² / 2)
    exponents -= np.square(steps).sum(axis=0) / 2
    changes = terms @ np.expm1(exponents, out=exponents)  # (k, nodes)
    shift = changes @ mass
    changes -= shift[:, None]
    cov = (changes * mass) @ changes.T

    # The rounding of the sum over centres is at most this, as |∇k| ≤ 1.
    rounding = EPS * (16 + len(weights) ** 0.5) * math.sqrt(sum(squared_widths))
    shares = (cov.diagonal() / squared_sums).tolist()
    if not all(sum(bounds) + rounding * x**0.5 < _TOLERANCE * x for x in shares):
        return None
    at_mean = terms.sum(axis=1)
    return at_mean, at_mean + shift, (cov + cov.T) / 2


def _fewest_nodes(marginal: Marginal, s: float, target: float) -> tuple[int, float]:
    """Return the nodes that an axis needs, and its term of the bound."""
    power = 1.0
    for count, constant in enumerate(_bound_constants(marginal), start=1):
        power *= s
        if constant * power <= target:
            return count, constant * power
    return _MAX_WORK + 1, math.inf


@lru_cache(maxsize=32)
def _bound_constants(marginal: Marginal) -> list[float]:
    norms = np.cumprod(marginal.recurrence[1][:_MAX_NODES] ** 2).tolist()
    return [
        (2**q + 2) * math.prod(range(1, 4 * q, 2)) ** 0.5 * norm / math.factorial(2 * q)
        for q, norm in enumerate(norms, start=1)
    ]


@lru_cache(maxsize=32)
def _product_rule(
    marginals: tuple[Marginal, ...], counts: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the nodes, (r, Q), and their probabilities, (Q,)."""
    nodes, masses, _ = zip(*(m.gauss_rule(c) for m, c in zip(marginals, counts)))
    grid = np.stack(np.meshgrid(*nodes, indexing="ij"))
    return grid.reshape(len(counts), -1), reduce(np.multiply.outer, masses).ravel()
