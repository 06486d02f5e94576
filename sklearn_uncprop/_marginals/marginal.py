"""One standardised distribution, with its orthonormal polynomials and rules."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from .._errors import unsupported
from .._typing import Array
from .characteristic import Characteristic
from .panels import find_edges, panel_rule

MAX_ORDER = 48
_NORMAL_REACH = 8
_STEPS = 256  # in a unit of g


class Marginal:
    """The law of z = (x − mean) / std, for x from a frozen scipy.stats distribution.

    Its orthonormal polynomials satisfy ψ_0 = 1 and

        z ψ_j = b_j ψ_{j+1} + a_j ψ_j + b_{j−1} ψ_{j−1}.

    ``coupling`` gives b_{j−1} as a function of j, for symmetric laws that have it
    in closed form.
    """

    is_discrete = False

    def __init__(
        self, name: str, law: Any, coupling: Callable[[Array], Array] | None = None
    ) -> None:
        self.name = name
        self.law = law
        self.is_normal = name == "normal"
        self.mean = float(law.mean())
        self.std = float(law.std())
        self.lower, self.upper = self._standardise(np.array(law.support(), float))
        self.reach = float(max(-self.lower, self.upper))
        self._coupling = coupling
        self._gauss_rules: dict[int, tuple[Array, Array, Array]] = {}

    def _standardise(self, x: Array) -> Array:
        return (x - self.mean) / self.std

    @property
    def half_width(self) -> float | None:
        """Half the support, if it is bounded and centred on the mean."""
        if np.isfinite(self.reach) and abs(self.lower + self.upper) < 1e-12:
            return self.reach
        return None

    def _ask(self, function: Callable[[Array], Array], points: Array) -> Array:
        """Call scipy, which warns of NaN that it discards, and not of NaN it gives."""
        with np.errstate(all="ignore"):
            values = function(points)
        if np.isnan(values).any():
            raise ValueError(
                f"dist={self.name!r} gives NaN as a probability or a quantile. Check "
                "its parameters, or choose another distribution."
            )
        return values

    def cdf(self, z: Array) -> Array:
        return self._ask(self.law.cdf, self.mean + self.std * z)

    def sf(self, z: Array) -> Array:
        return self._ask(self.law.sf, self.mean + self.std * z)

    def ppf(self, probability: Array) -> Array:
        return self._standardise(self._ask(self.law.ppf, probability))

    def roughly_from_normal(self, g: Array) -> Array:
        """Return F⁻¹(Φ(g)) from a table, to about 1e-6. ``ppf`` may be slow."""
        table, rises = self._by_normal
        place = (g.clip(-_NORMAL_REACH, _NORMAL_REACH) + _NORMAL_REACH) * _STEPS
        cell = place.astype(np.intp)
        return table[cell] + (place - cell) * rises[cell]

    @cached_property
    def _by_normal(self) -> tuple[Array, Array]:
        g = np.linspace(-_NORMAL_REACH, _NORMAL_REACH, 2 * _NORMAL_REACH * _STEPS + 1)
        table = self.ppf(special.ndtr(g))
        return table, np.diff(table, append=table[-1])

    def pdf(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.std * self.law.pdf(self.mean + self.std * z)

    def characteristic(self, t: Array) -> Array:
        """Return E exp(itz); NaN where t is too large for that to be known."""
        return self._characteristic(t)

    @cached_property
    def _characteristic(self) -> Characteristic:
        weights = panel_rule(self.law, self._edges, self.std)[1]
        return Characteristic(self._standardise(self._edges), weights)

    def extent(self, tail: float) -> Array:
        """Return two ends, beyond each of which lies at most this probability."""
        if np.isfinite(self.reach):
            return np.array([self.lower, self.upper])
        z, weights = self._rule
        first = int(weights.cumsum().searchsorted(tail))
        last = len(z) - 1 - int(weights[::-1].cumsum().searchsorted(tail))
        return np.array(
            [
                self.lower if np.isfinite(self.lower) else z[max(first - 1, 0)],
                self.upper if np.isfinite(self.upper) else z[min(last + 1, len(z) - 1)],
            ]
        )

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        return self.composite_rule()

    @cached_property
    def is_bell_shaped(self) -> bool:
        """Tell whether the density is symmetric, and never rises away from 0."""
        z = self.ppf(special.ndtr(np.linspace(0, 5, 501)))
        density = self.pdf(z)
        is_symmetric = np.allclose(self.pdf(-z), density, rtol=1e-9, atol=1e-12)
        return is_symmetric and bool((density[1:] <= density[:-1] * (1 + 1e-12)).all())

    @cached_property
    def _edges(self) -> Array:
        edges = find_edges(self.law, self.mean, self.std)
        self._check_mass(panel_rule(self.law, edges, self.std)[1])
        return edges

    def _check_mass(self, weights: Array) -> None:
        if not abs(weights.sum() - 1) < 1e-11:
            raise unsupported(
                f"The distribution {self.name!r} cannot be integrated accurately: "
                f"its probabilities sum to {weights.sum():.12g}"
            )

    def composite_rule(
        self, breaks: Array | None = None, count: int = 16
    ) -> tuple[Array, Array]:
        """Ascending nodes and probabilities, for functions smooth between breaks."""
        edges = self._edges
        if breaks is not None:
            extra = self.mean + self.std * breaks
            edges = np.union1d(edges, np.clip(extra, edges[0], edges[-1]))
        nodes, weights = panel_rule(self.law, edges, self.std, count)
        return self._standardise(nodes[weights > 0]), weights[weights > 0]

    @cached_property
    def recurrence(self) -> tuple[Array, Array]:
        """Return (a, b). The law has polynomials up to order ``len(b)``."""
        if self._coupling is not None:
            return np.zeros(MAX_ORDER), self._coupling(np.arange(1.0, MAX_ORDER + 1))
        return self._lanczos(*self.composite_rule(count=MAX_ORDER + 16))

    def _lanczos(self, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """Orthogonalise 1, z, z², ... while the moments they need are finite."""
        outermost = np.zeros(nodes.size, dtype=bool)
        if not np.isfinite(self.reach):
            outermost = np.abs(nodes) > np.abs(nodes).max() * 0.9
        basis = np.sqrt(weights / weights.sum())[None, :]
        a: list[float] = []
        b: list[float] = []
        for order in range(1, min(MAX_ORDER, nodes.size - 1) + 1):
            vector = nodes * basis[-1]
            diagonal = vector @ basis[-1]
            for _ in range(2):
                vector -= (basis @ vector) @ basis
            norm = np.linalg.norm(vector)
            if order > 1 and np.sum((vector[outermost] / norm) ** 2) > 1e-14:
                break
            a.append(diagonal)
            b.append(norm)
            basis = np.vstack([basis, vector / norm])
        a[0], b[0] = 0.0, 1.0  # by standardisation, however heavy the tail
        if self.is_discrete and len(b) == nodes.size - 1:
            # On finitely many points all higher polynomials vanish.
            padding = [0.0] * (MAX_ORDER - len(b))
            a += [(nodes * basis[-1]) @ basis[-1], *padding][: len(padding)]
            b += padding
        return np.array(a), np.array(b)

    def polynomials(self, z: Array, order: int) -> Array:
        """Evaluate ψ_0 ... ψ_order, as (order + 1, len(z))."""
        a, b = self.recurrence
        values = np.zeros((order + 1, len(z)))
        values[0] = 1
        for j in range(order):
            if b[j] > 0:
                previous = b[j - 1] * values[j - 1] if j else 0
                values[j + 1] = ((z - a[j]) * values[j] - previous) / b[j]
        return values

    def gauss_rule(self, count: int) -> tuple[Array, Array, Array]:
        """Return nodes z_q, weights w_q, and the projector P[j, q] = w_q ψ_j(z_q)."""
        if count not in self._gauss_rules:
            a, b = self.recurrence
            size = min(count, int(np.count_nonzero(b)) + 1)
            nodes = linalg.eigvalsh_tridiagonal(a[:size], b[: size - 1])
            values = self.polynomials(nodes, count - 1)
            # Christoffel's formula keeps tiny weights accurate; eigenvectors do not.
            weights = 1 / np.sum(values**2, axis=0)
            self._gauss_rules[count] = nodes, weights, values * weights
        return self._gauss_rules[count]

    def require_order(self, order: int) -> None:
        """Refuse unless the moments up to twice ``order`` are finite."""
        if order > 1 and order > len(self.recurrence[1]):
            raise ValueError(
                f"A polynomial of degree {order} needs moments up to order "
                f"{2 * order}, but those of dist={self.name!r} are infinite or "
                "nearly so. Choose a distribution with lighter tails."
            )

    def power_coefficients(self, order: int) -> Array:
        """Return C with z^i = Σ_j C[i, j] ψ_j(z), for i and j up to ``order``."""
        if order == 1:
            return np.eye(2)
        self.require_order(order)
        a, b = (values[:order] for values in self.recurrence)
        jacobi = np.diag(np.r_[a, 0]) + np.diag(b, 1) + np.diag(b, -1)
        powers = np.eye(order + 1)
        for i in range(order):
            powers[i + 1] = powers[i] @ jacobi
        return powers
