"""Decide where to cut the series, and bound what is cut.

For f of norm ‖f‖ in the kernel's Hilbert space, a coefficient obeys

    c_J² ≤ ‖f‖² Π_a t_a[J_a],     t_a[j] = E[ψ_j(z) ψ_j(z') exp(−s_a (z − z')² / 2)],

wherever the mean lies, with s = σ² and z' an independent copy of z. Each t_a sums
to 1, so the dropped variance is at most ‖f‖² times a tail probability.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._marginals import Marginal
from ..._typing import Array

MAX_ORDER = 120  # beyond it, unnormalised Hermite polynomials overflow
_MAX_REACH = 6  # length scales that a non-normal axis may span, for the same reason
_STEPS_PER_OCTAVE = 8


class Truncation(NamedTuple):
    orders: tuple[int, ...]  # the highest order on each axis
    total: int  # the highest sum of orders
    dropped: float  # the dropped variance is at most this times ‖f‖²


def truncate(
    marginals: tuple[Marginal, ...], widths: Array, target: float
) -> Truncation | None:
    """Find the lowest orders with ``dropped`` at most ``target``, if there are any."""
    if not target > 1e-290:
        return None
    # Rounding both to a grid, on the safe side, lets most calls reuse a result.
    steps = np.ceil(_STEPS_PER_OCTAVE * np.log2(np.maximum(widths, 1e-200)))
    octave = math.floor(math.log2(min(target, 1e-12)))
    return _truncate(marginals, tuple(steps.tolist()), octave)


@lru_cache(maxsize=1024)
def _truncate(
    marginals: tuple[Marginal, ...], steps: tuple[float, ...], octave: int
) -> Truncation | None:
    target = 2.0**octave
    widths = [2 ** (step / _STEPS_PER_OCTAVE) for step in steps]
    tails = np.array([_tail(*axis) for axis in zip(marginals, widths)])
    combined = tails[0]
    for tail in tails[1:]:  # P(A + B ≥ j) = P(A ≥ j) + Σ_{i<j} P(A = i) P(B ≥ j − i)
        shifted = np.convolve(-np.diff(combined), tail[1:])[: MAX_ORDER + 1]
        combined = combined + np.r_[0, shifted]

    # A Gauss rule with order + 1 nodes errs by about as much again as the tail.
    safety = 1 if all(marginal.is_normal for marginal in marginals) else 4
    axis_fits = safety * tails[:, 1:] <= target / (8 * len(tails))
    total_fits = safety * combined[1:] <= target * 7 / 8
    if not (axis_fits[:, -1].all() and total_fits[-1]):
        return None
    total, orders = int(total_fits.argmax()), axis_fits.argmax(axis=1)
    dropped = combined[total + 1] + tails[np.arange(len(tails)), orders + 1].sum()
    for marginal, width, order in zip(marginals, widths, orders):
        if marginal.is_normal:
            continue
        if width * np.abs(marginal.gauss_rule(order + 1)[0]).max() > _MAX_REACH:
            return None
    return Truncation(
        tuple(np.minimum(orders, total).tolist()), total, safety * dropped
    )


@lru_cache(maxsize=1024)
def _tail(marginal: Marginal, width: float) -> Array:
    """Bound Σ_{i≥j} t[i] for j = 0 ... MAX_ORDER + 1."""
    s, j = width**2, np.arange(1, MAX_ORDER + 2)
    if marginal.is_normal:  # t is a negative binomial distribution
        return np.r_[1, special.betainc(j, 0.5, 2 * s / (1 + 2 * s))]
    # Interpolating at j Gauss nodes leaves at most (2j−1)!! s^j (b_0 ⋯ b_{j−1} / j!)².
    b = marginal.recurrence[1]
    ratios = np.ones(len(j))
    ratios[: len(b)] = ((2 * j - 1) * s / j**2)[: len(b)] * b**2
    with np.errstate(divide="ignore"):
        logs = np.minimum.accumulate(np.r_[0, np.cumsum(np.log(ratios))])
    return np.exp(logs)
