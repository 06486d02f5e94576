"""From a name or a scipy.stats distribution to a Marginal."""

import difflib
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Array
from .marginal import Marginal


class _Named(Marginal):
    """A built-in shape. It pickles as its name, so workers reuse their own tables."""

    def __reduce__(self) -> tuple[Any, ...]:
        return as_marginal, (self.name,)


class _Normal(_Named):
    # scipy.special directly: scipy.stats spends longer on checks than on these.
    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def sf(self, z: Array) -> Array:
        return special.ndtr(-z)

    def ppf(self, probability: Array) -> Array:
        return special.ndtri(probability)


NORMAL = _Normal("normal", stats.norm(), np.sqrt)
UNIFORM = _Named(
    "uniform", stats.uniform(-1, 2), lambda j: j * np.sqrt(3 / (4 * j**2 - 1))
)
_TRIANGULAR = _Named("triangular", stats.triang(0.5, -1, 2))
_ARCSINE = _Named(
    "arcsine", stats.arcsine(-1, 2), lambda j: np.where(j == 1, 1, np.sqrt(0.5))
)
_BY_NAME = {
    "normal": NORMAL,
    "gaussian": NORMAL,
    "uniform": UNIFORM,
    "rectangular": UNIFORM,
    "triangular": _TRIANGULAR,
    "arcsine": _ARCSINE,
}
_BY_FAMILY = {
    type(stats.norm): NORMAL,
    type(stats.uniform): UNIFORM,
    type(stats.arcsine): _ARCSINE,
}


class _RandomVariable:
    """Give a distribution such as ``scipy.stats.Normal()`` the frozen interface."""

    def __init__(self, variable: Any) -> None:
        self.mean, self.std = variable.mean, variable.standard_deviation
        self.cdf, self.sf, self.ppf = variable.cdf, variable.ccdf, variable.icdf
        self.support, self.median = variable.support, variable.median
        if hasattr(variable, "pmf") and variable.pmf(variable.median()) > 0:
            self.pmf = variable.pmf
        else:
            self.pdf = variable.pdf


def as_marginal(dist: Any) -> Marginal:
    """Interpret one entry of the ``dist`` argument."""
    if isinstance(dist, str):
        return _from_name(dist)
    if isinstance(dist, stats.rv_continuous | stats.rv_discrete):
        if dist.numargs:
            raise ValueError(
                f"dist={dist.name!r} needs its shape parameters: pass "
                f"scipy.stats.{dist.name}({dist.shapes}) with their values."
            )
        family, law, name = type(dist), dist, dist.name
    elif isinstance(getattr(dist, "dist", 0), stats.rv_continuous | stats.rv_discrete):
        family, law, name = type(dist.dist), dist, dist.dist.name
    elif hasattr(dist, "ccdf") and hasattr(dist, "icdf"):
        family, law, name = type(dist), _RandomVariable(dist), str(dist)
    else:
        raise ValueError(
            f"dist must be one of {list(_BY_NAME)} or a univariate scipy.stats "
            f"distribution, or one of these per feature. Got {dist!r}."
        )
    if family in _BY_FAMILY or family is getattr(stats, "Normal", None):
        return _BY_FAMILY.get(family, NORMAL)

    std = law.std()
    if np.ndim(std) or not 0 < std < np.inf:
        raise ValueError(
            f"dist={name!r} must have one finite, positive variance, but its standard "
            f"deviation is {std}. Choose parameters that give it one (for Student's "
            "t, more than 2 degrees of freedom), and one distribution per feature."
        )
    return Marginal(f"scipy.stats.{name}", law)


def _from_name(name: str) -> Marginal:
    if name.lower() in _BY_NAME:
        return _BY_NAME[name.lower()]
    close = difflib.get_close_matches(name.lower(), _BY_NAME, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"Unknown distribution {name!r} in dist.{hint} Use one of {list(_BY_NAME)}, "
        "or a scipy.stats distribution."
    )
