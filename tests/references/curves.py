"""Saturating, kinked and turning curves, with their variances and limits by quadrature.

A feature is its mean plus its standard deviation times z. Integrals over z are sums
over a fine grid of normal values g, with z = F⁻¹(Φ(g)).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

CURVES = {
    "saturating": {
        "sigmoid": lambda x: special.expit(3 * x),
        "tanh": np.tanh,
        "clipped": lambda x: np.clip(x, -1, 1),
    },
    "kinked": {
        "ramp": lambda x: np.maximum(x, 0),
        "absolute": np.abs,
        "leaky": lambda x: np.maximum(x, 0.1 * x),
    },
    "turning": {
        "cubic": lambda x: x**3 - x,
        "sine": lambda x: np.sin(2 * x),
        "bump": lambda x: np.exp(-(x**2)),
    },
}
LAWS = {
    "normal": stats.norm(),
    "gamma": stats.gamma(2),
    "lognormal": stats.lognorm(0.5),
}
#: How the second feature enters, if there is one.
FORMS = {
    "one feature": lambda curve: curve,
    "two, inside": lambda curve: lambda x, y: curve(x + y),
    "two, outside": lambda curve: lambda x, y: curve(x) + y,
}
#: The second feature's standard deviation, as a share of the first's. Its mean is 0.
SECOND = {"two, inside": 0.7, "two, outside": 0.1}


class Truth(NamedTuple):
    mean: float
    var: float
    lower: float
    upper: float


@cache
def rule(law, count=20_001):
    """Return standardised nodes, and their probabilities."""
    g = np.linspace(-8, 8, count)
    shape = LAWS[law]
    x = np.where(g < 0, shape.ppf(special.ndtr(g)), shape.isf(special.ndtr(-g)))
    weights = stats.norm.pdf(g)
    return (x - shape.mean()) / shape.std(), weights / weights.sum()


@cache
def rule_of_sum(law):
    """Do the same for z1 + 0.7 z2, by merging a product rule into narrow bins."""
    first, first_weights = rule(law, 4001)
    second, second_weights = rule(law, 2999)
    nodes = np.add.outer(first, SECOND["two, inside"] * second).ravel()
    weights = np.outer(first_weights, second_weights).ravel()
    bins = np.floor(np.arcsinh(nodes) * 4000).astype(int)
    bins -= bins.min()
    mass = np.bincount(bins, weights)
    return np.bincount(bins, weights * nodes)[mass > 0] / mass[mass > 0], mass[mass > 0]


def truth(curve, law, form, mean, std, tail=0.025):
    nodes, weights = rule_of_sum(law) if form == "two, inside" else rule(law)
    values = curve(mean + std * nodes)
    centre = weights @ values
    var = weights @ (values - centre) ** 2
    if form != "two, outside":
        order = np.argsort(values)
        below = np.cumsum(weights[order]) - weights[order] / 2
        return Truth(centre, var, *np.interp([tail, 1 - tail], below, values[order]))

    spread = SECOND[form] * std
    below = np.cumsum(weights) - weights / 2

    def excess(limit, level):
        return weights @ np.interp((limit - values) / spread, nodes, below) - level

    var += spread**2
    ends = centre + 7 * np.sqrt(var) * np.array([-1, 1])
    limits = [
        optimize.brentq(excess, *ends, args=(level,), xtol=1e-5 * np.sqrt(var))
        for level in (tail, 1 - tail)
    ]
    return Truth(centre, var, *limits)
