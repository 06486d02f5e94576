"""The law of one feature's deviation, from those of its causes."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._marginals import NORMAL, Discrete, Marginal, TwoSlopes
from .._marginals.discrete import Atoms
from .._typing import Array
from .cause import Cause

#: Where a law's symmetry is tested. For each, 1 − p is exact.
_PROBABILITIES = np.r_[2.0 ** -np.arange(6, 20), np.arange(1, 17) / 32]


class Compound(Marginal):
    """Stands in where a feature is not one axis of its own.

    It has a name and no law, so computing with it fails. Use ``Uncertainty.axes``.
    """

    is_normal = False

    def __init__(self, name: str) -> None:
        self.name = name


class Mirrored(Marginal):
    """The law of −z, for a continuous z."""

    def __init__(self, original: Marginal) -> None:
        super().__init__(f"mirrored {original.name}", original.law)
        self.original = original
        self.lower = -original.upper
        self.upper = -original.lower

    def cdf(self, z: Array) -> Array:
        return self.original.sf(-z)

    def sf(self, z: Array) -> Array:
        return self.original.cdf(-z)

    def ppf(self, probability: Array) -> Array:
        return -self.original.ppf(1 - probability)

    def composite_rule(
        self, breaks: Array | None = None, count: int = 16
    ) -> tuple[Array, Array]:
        breaks = None if breaks is None else -breaks
        nodes, weights = self.original.composite_rule(breaks, count)
        return -nodes[::-1], weights[::-1]

    @cached_property
    def recurrence(self) -> tuple[Array, Array]:
        a, b = self.original.recurrence
        return -a, b


def feature_laws(
    causes: Sequence[Cause], places: Sequence[Array], n_features: int
) -> tuple[Marginal, ...]:
    """Return the law of each feature's total deviation over its standard deviation."""
    parts: list[list[Marginal]] = [[] for _ in range(n_features)]
    for cause, place in zip(causes, places):
        up = (cause.std > 0).any(axis=0)
        down = (cause.std < 0).any(axis=0)
        is_joint = cause.is_one_number and np.count_nonzero(up | down) > 1
        for i in np.flatnonzero(up | down):
            law = cause.marginals[i]
            if isinstance(law, TwoSlopes):  # it has another law in each row
                law = Compound(law.name)
            elif is_joint and not law.is_normal:
                law = Compound(f"joint {law.name}")
            elif down[i] and not _is_symmetric(law):
                law = Compound(f"±{law.name}") if up[i] else _mirrored(law)
            parts[place[i]].append(law)
    return tuple(map(_sum, parts))


def _sum(laws: list[Marginal]) -> Marginal:
    others = [law for law in laws if not law.is_normal]
    if not others:
        return NORMAL
    if len(laws) == 1:
        return laws[0]
    names = [law.name for law in others]
    if len(others) < len(laws):
        names.insert(0, "normal")
    return Compound(" + ".join(names))


def _is_symmetric(law: Marginal) -> bool:
    if law.is_normal:
        return True
    if not law.is_discrete:
        gaps = law.ppf(_PROBABILITIES) + law.ppf(1 - _PROBABILITIES)
    elif np.isfinite(law.reach):
        atoms, weights = law.composite_rule()
        gaps = np.r_[atoms + atoms[::-1], weights / weights[::-1] - 1]
    else:
        return False
    return bool(np.abs(gaps).max() < 1e-11)


def _mirrored(law: Marginal) -> Marginal:
    name = f"mirrored {law.name}"
    if not law.is_discrete:
        return Mirrored(law)
    if not np.isfinite(law.reach):  # its atoms cannot be listed
        return Compound(name)
    atoms, weights = law.composite_rule()
    return Discrete(name, Atoms(-atoms[::-1], weights[::-1]))
