"""From a name or a scipy.stats distribution to a Marginal."""

import difflib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

from .._typing import Array
from .discrete import Atoms, Discrete
from .marginal import Marginal


class _Named(Marginal):
    """A built-in shape. It pickles as its name, so workers reuse their own tables."""

    def __reduce__(self) -> tuple[Callable[[str], Marginal], tuple[str]]:
        return as_marginal, (self.name,)

    def characteristic(self, t: Array) -> Array:
        if self.name == "arcsine":
            return special.j0(self.reach * t)
        if self.name == "uniform":
            return _sinc(self.reach * t)
        return _sinc(self.reach / 2 * t) ** 2  # a triangle is the sum of two uniforms


def _sinc(x: Array) -> Array:
    return np.divide(np.sin(x), x, out=np.ones(x.shape), where=x != 0)


class _Normal(_Named):
    # scipy.special directly: scipy.stats spends longer on checks than on these.
    def cdf(self, z: Array) -> Array:
        return special.ndtr(z)

    def sf(self, z: Array) -> Array:
        return special.ndtr(-z)

    def ppf(self, probability: Array) -> Array:
        return special.ndtri(probability)

    def characteristic(self, t: Array) -> Array:
        return np.exp(-(t**2) / 2)

    def pdf(self, z: Array) -> Array:
        return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    def extent(self, tail: float) -> Array:
        return special.ndtri(tail) * np.array([1, -1])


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
        self.mean = variable.mean
        self.std = variable.standard_deviation
        self.cdf = variable.cdf
        self.sf = variable.ccdf
        self.ppf = variable.icdf
        self.support = variable.support
        self.pdf = variable.pdf
        self.pmf: Any = getattr(variable, "pmf", None)

    def has_atoms(self) -> bool:
        # A transformed variable's pmf never returns, so the density is asked first.
        # It is infinite on atoms, but also at poles.
        quantiles = self.ppf(np.array([0.3, 0.5, 0.7]))
        with np.errstate(all="ignore"):
            return self.pmf is not None and np.isinf(self.pdf(quantiles)).all()


def as_marginal(dist: Any) -> Marginal:
    """Interpret one entry of the ``dist`` argument."""
    if isinstance(dist, str):
        return _from_name(dist)
    family = getattr(dist, "dist", dist)
    loc = 0.0
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        law = dist
        name = family.name
        if family is dist and dist.numargs:
            raise ValueError(
                f"dist={name!r} needs its shape parameters: pass "
                f"scipy.stats.{name}({dist.shapes}) with their values."
            )
        if isinstance(family, stats.rv_discrete):
            law, loc = _unshifted(dist() if family is dist else dist)
    elif hasattr(dist, "ccdf") and hasattr(dist, "icdf"):
        law = _RandomVariable(dist)
        name = " ".join(str(dist).split())
    else:
        raise ValueError(
            f"dist must be one of {list(_BY_NAME)} or a univariate scipy.stats "
            f"distribution, or one of these per feature. Got {dist!r}."
        )
    if type(family) in _BY_FAMILY or isinstance(family, getattr(stats, "Normal", ())):
        return _BY_FAMILY.get(type(family), NORMAL)

    std = law.std() + np.zeros(np.shape(loc))
    if np.ndim(std) or not 0 < std < np.inf:
        raise ValueError(
            f"dist={name!r} must have one finite, positive variance, but its standard "
            f"deviation is {std}. Choose parameters that give it one (for Student's "
            "t, more than 2 degrees of freedom), and one distribution per feature."
        )
    if isinstance(family, stats.rv_discrete) or (
        isinstance(law, _RandomVariable) and law.has_atoms()
    ):
        return Discrete(f"scipy.stats.{name}", law, loc)
    return Marginal(f"scipy.stats.{name}", law)


def _unshifted(frozen: Any) -> tuple[Any, float]:
    """Split a frozen discrete distribution into one without ``loc``, and ``loc``."""
    family = frozen.dist
    options = dict(frozen.kwds)
    shapes = frozen.args[: family.numargs]
    rest = frozen.args[family.numargs :]
    loc = rest[0] if rest else options.pop("loc", 0.0)
    if hasattr(family, "xk"):
        # Values far from zero are counted from the first, which is exact.
        values = family.xk.astype(float)
        first = values[0] if np.ptp(values) < abs(values[0]) / 2 else 0.0
        return Atoms(values - first, family.pk), loc + first
    return family(*shapes, **options), loc


def _from_name(name: str) -> Marginal:
    if name.lower() in _BY_NAME:
        return _BY_NAME[name.lower()]
    close = difflib.get_close_matches(name.lower(), _BY_NAME, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"Unknown distribution {name!r} in dist.{hint} Use one of {list(_BY_NAME)}, "
        "or a scipy.stats distribution."
    )
