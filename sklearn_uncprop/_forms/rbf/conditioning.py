"""Axes that are not normal, and not perpendicular to the others.

A bump does not factorise over those, and they cannot be rotated. So they are fixed at
the nodes of a Gauss rule, where the other axes are integrated exactly:

    variance = E[Var(f | node)] + Var(E[f | node]).

With s = σ², the derivative of order 2q of f along an axis is at most
‖f‖ √((4q − 1)!!) s^q, and that of f² is 2^q ‖f‖ times as large. So q nodes err in the
variance by at most

    ‖f‖² (2^q + 2) √((4q − 1)!!) s^q (b_0 ⋯ b_{q−1})² / (2q)!.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from ..._errors import unsupported
from ..._marginals import Marginal
from ..._typing import Array

MAX_AXES = 4
_MAX_NODES = 2**15
_USELESS = 1e-6  # a bound, as a share of ‖f‖²


def rule_errors(marginal: Marginal, width: float) -> Array:
    """Return the bound over ‖f‖², for q = 1, 2, ..."""
    b = marginal.recurrence[1]
    q = np.arange(1, len(b) + 1)
    odd = special.gammaln(4 * q + 1) - special.gammaln(2 * q + 1) - 2 * q * np.log(2)
    with np.errstate(divide="ignore", over="ignore"):
        logs = odd / 2 + 2 * np.cumsum(np.log(width * b)) - special.gammaln(2 * q + 1)
        return (2.0**q + 2) * np.exp(logs)


@dataclass(frozen=True)
class Rule:
    """A product of Gauss rules."""

    marginals: tuple[Marginal, ...]
    counts: list[int]
    error: float  # of a variance, as a share of ‖f‖²

    @classmethod
    def of(
        cls, marginals: Sequence[Marginal], widths: Array, target: float, source: str
    ) -> "Rule":
        """Add nodes to the worst axis until the error is ``target``, if possible."""
        if len(marginals) > MAX_AXES:
            raise _refusal(source, marginals, f"more than {MAX_AXES}")
        tables = [rule_errors(*axis) for axis in zip(marginals, widths)]
        counts = [1] * len(tables)
        while sum(errors := [t[q - 1] for t, q in zip(tables, counts)]) > target:
            axis = int(np.argmax(errors))
            if counts[axis] == len(tables[axis]) or np.prod(counts) > _MAX_NODES:
                if sum(errors) > _USELESS:
                    raise _refusal(source, marginals, "such wide or long-tailed")
                break
            counts[axis] += 1
        return cls(tuple(marginals), counts, float(sum(errors)))

    def _rules(self) -> list[tuple[Array, Array, Array]]:
        return [m.gauss_rule(q) for m, q in zip(self.marginals, self.counts)]

    @property
    def nodes(self) -> Array:
        """(Q, axes)"""
        grids = np.meshgrid(*(z for z, _, _ in self._rules()), indexing="ij")
        return np.reshape(grids, (len(grids), -1)).T if grids else np.zeros((1, 0))

    @property
    def weights(self) -> Array:
        return reduce(np.kron, (w for _, w, _ in self._rules()), np.ones(1))

    def project(self, values: Array) -> Array:
        """Turn values at the nodes, (..., Q), into coefficients, (..., *counts)."""
        projectors = [P for _, _, P in self._rules()]
        lead = values.ndim - 1
        values = values.reshape(*values.shape[:-1], *(P.shape[1] for P in projectors))
        for P in projectors:  # each turn moves an axis to the end
            values = np.tensordot(values, P, (lead, 1))
        return values


def _refusal(source: str, marginals: Sequence[Marginal], which: str) -> ValueError:
    return unsupported(
        f"{source} has no exact method for {which} {marginals[0].name} errors that are "
        "shared between rows, added to others, or mixed by a step such as PCA"
    )
