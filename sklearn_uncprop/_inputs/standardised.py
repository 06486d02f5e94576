"""Turn uniform or normal values, (..., r), into standardised values z of r axes."""

from collections.abc import Sequence

from scipy import special

from .._marginals import Marginal
from .._typing import Array


def from_uniform(marginals: Sequence[Marginal], probabilities: Array) -> Array:
    z = probabilities.clip(2.0**-53, 1 - 2.0**-53)
    for marginal in set(marginals):
        axes = [axis for axis, other in enumerate(marginals) if other is marginal]
        z[..., axes] = marginal.ppf(z[..., axes])
    return z


def from_normal(marginals: Sequence[Marginal], g: Array) -> Array:
    axes = [axis for axis, marginal in enumerate(marginals) if not marginal.is_normal]
    if not axes:
        return g
    z = g.copy()
    laws = [marginals[axis] for axis in axes]
    z[..., axes] = from_uniform(laws, special.ndtr(g[..., axes]))
    return z
