"""Sobol indices from a series whose axes may each blend several groups of errors.

Let a group have the fraction φ_a of the variance on axis a. For a normal axis that may
be any fraction, and else it is 0 or 1. By Mehler's formula,

    Var E[f | the group]      = Σ_J c_J² Π_a φ_a^{J_a},
    Var E[f | all the others] = Σ_J c_J² Π_a (1 − φ_a)^{J_a}.
"""

from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._inputs import rows_of
from .._typing import Array

_NUMBERS = 2**20
_NOTHING = 1e-300  # stands for 0, and has a logarithm


@dataclass(frozen=True)
class VarianceParts:
    alone: Array  # (N, G, k), due to each group alone
    at_all: Array  # (N, G, k), that involve each group


def variance_parts(c: Array, orders: Array, fractions: Array) -> VarianceParts:
    """``c`` is (N, k, J); ``orders``, (J, r); and ``fractions``, (N or 1, r, G)."""
    n_rows, k, n_terms = c.shape
    n_groups = fractions.shape[2]
    alone = np.empty((n_rows, k, n_groups))
    at_all = np.empty((n_rows, k, n_groups))
    J = orders.astype(float)
    at_once = n_rows if len(fractions) == 1 else _NUMBERS / (1 + n_terms * n_groups)
    for rows in blocks(n_rows, at_once):
        phi = rows_of(fractions, rows).clip(0, 1)
        squares = c[rows] ** 2
        log_alone = J @ np.log(np.maximum(phi, _NOTHING))
        log_without = J @ np.where(
            phi < 1, np.log1p(-phi * (phi < 1)), np.log(_NOTHING)
        )
        alone[rows] = squares @ np.where(log_alone > -600, np.exp(log_alone), 0)
        at_all[rows] = squares @ -np.expm1(log_without)
    return VarianceParts(alone.transpose(0, 2, 1), at_all.transpose(0, 2, 1))
