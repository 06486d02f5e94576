"""The first-order law of JCGM 100:2008, 5.2, line by line, for any target."""

from dataclasses import dataclass

import numpy as np

from ._blocks import blocks
from ._inputs import Cause, Lines, Uncertainty
from ._targets import Target
from ._typing import Array

_NUMBERS = 2**20


@dataclass(frozen=True)
class FirstOrder:
    contribution: Array  # (entries, L, k), the variance of each line; for a row, (c·u)²
    cross: Array  # (entries, L, k), its covariance with the other lines of its cause


def first_order(
    lines: Lines, uncertainty: Uncertainty, target: Target, gradient: Array
) -> FirstOrder:
    """``gradient`` is (N, u, k). An exact entry needs none."""
    std = lines.std(uncertainty)[:, :, None]
    scaled = np.where(std != 0, gradient[:, lines.place] * std, 0)  # c·u, (N, L, k)
    contribution = np.zeros((target.size, *scaled.shape[1:]))
    cross = np.zeros(contribution.shape)
    for index, cause in enumerate(uncertainty.causes):
        span = slice(*lines.cause.searchsorted([index, index + 1]))
        x = scaled[:, span]
        if x.size:
            contribution[:, span] = target.covariance(cause.relation, x, x)
        if x.size and cause.may_correlate:
            y = _through_correlations(cause, x)
            cross[:, span] = target.covariance(cause.relation, x, y)
    return FirstOrder(contribution, cross)


def _through_correlations(cause: Cause, x: Array) -> Array:
    """Multiply x, (N, c, k), by the correlations between different features."""
    off_diagonal = 1 - np.eye(x.shape[1])
    product = np.empty(x.shape)
    for rows in blocks(len(x), _NUMBERS / off_diagonal.size):
        product[rows] = (cause[rows].correlation * off_diagonal) @ x[rows]
    return product
