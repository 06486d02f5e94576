"""Split a density into panels on which Gauss-Legendre rules integrate it to rounding.

Panels are in the distribution's own coordinate, where its ends are exact numbers.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._typing import Array

NODES_PER_PANEL = 16
_MAX_PANELS = 20_000
_THINNEST = 2.0**-44  # in standard deviations; ends bisection at poles and jumps
_THIN = 2.0**-20


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _density(law: Any, x: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.nan_to_num(law.pdf(x), nan=0.0, posinf=0.0)


def find_edges(law: Any, mean: float, std: float) -> Array:
    """Bisect until the density is a polynomial on each panel, to 11 digits."""
    lower, upper = law.support()
    reach = std * 2.0 ** np.arange(100)
    edges = np.unique(np.clip(mean + np.r_[-reach, 0, reach], lower, upper))
    # Drop tails that have underflowed, keeping the first panel of each.
    middle = (edges[:-1] + edges[1:]) / 2
    alive = np.flatnonzero(_density(law, middle) > 0)
    if alive.size:
        edges = edges[max(alive[0] - 1, 0) : alive[-1] + 3]

    left = edges[:-1]
    right = edges[1:]
    while left.size and edges.size < _MAX_PANELS:
        split = ~_is_resolved(law, left, right) & (right - left > _THINNEST * std)
        left = left[split]
        right = right[split]
        middle = (left + right) / 2
        edges = np.union1d(edges, middle)
        left = np.r_[left, middle]
        right = np.r_[middle, right]
    return edges


def _is_resolved(law: Any, left: Array, right: Array) -> Array:
    """Test the interpolant through the nodes beside both ends, where it is worst."""
    nodes, _ = _legendre(NODES_PER_PANEL)
    probes = np.array([2.0**-30, 0.5, 1 - 2.0**-30])
    basis = legendre.legvander(2 * np.r_[nodes, probes] - 1, NODES_PER_PANEL - 1)
    interpolate = np.linalg.solve(basis[:-3].T, basis[-3:].T)

    width = right - left
    values = _density(law, left[:, None] + width[:, None] * np.r_[nodes, probes])
    misfit = np.abs(values[:, :-3] @ interpolate - values[:, -3:]).max(axis=1)
    # Rounding the abscissae makes a steep density look rough; allow for that.
    jitter = 64 * np.spacing(np.maximum(np.abs(left), np.abs(right))) / width
    allowed = 1e-11 * values.max(axis=1) + jitter * np.ptp(values, axis=1)
    return misfit <= np.maximum(allowed, 1e-250 / width)


def panel_rule(
    law: Any, edges: Array, std: float, count: int = NODES_PER_PANEL
) -> tuple[Array, Array]:
    """Return nodes and probabilities, each (panels, count)."""
    unit_nodes, unit_weights = _legendre(count)
    width = np.diff(edges)
    nodes = edges[:-1, None] + width[:, None] * unit_nodes
    weights = width[:, None] * unit_weights * _density(law, nodes)

    # Beside a pole the density cannot be integrated, but the CDF knows the mass.
    mass = weights.sum(axis=1)
    poles = np.flatnonzero((width < _THIN * std) & (mass > 1e-9))
    if poles.size:
        exact = law.cdf(edges[poles + 1]) - law.cdf(edges[poles])
        weights[poles] *= (exact / mass[poles])[:, None]
    return nodes, weights
