"""Decide where to cut the series, and bound what is cut.

For f of norm ‖f‖ in the kernel's Hilbert space, a coefficient obeys

    c_J² ≤ ‖f‖² Π_a t_a[J_a],     t_a[j] = E[ψ_j(z) ψ_j(z') exp(−s_a (z − z')² / 2)],

wherever the mean lies, with s = σ² and z' an independent copy of z. Each t_a sums
to 1, so the dropped variance is at most ‖f‖² times a tail probability.

With many axes that is far too careful, as no f is the worst for all J at once. On
normal axes c_J = σ^J E[∂^J f] / √J!, and the Gram matrix of the ∂^J / √J! with |J| = j
has the largest eigenvalue C(r/2 + j − 1, ⌊j/2⌋). So all of order j obeys

    Σ_{|J|=j} c_J² ≤ ‖f‖² (max s)^j C(r/2 + j − 1, ⌊j/2⌋).

Among the J with no axis twice, the Gram matrix is the identity, and the factor C goes.
That often spares the terms in three different axes, which are most of order 3.

For other shapes c_J² gains the factor Π_a (b_0 ⋯ b_{J_a−1})² / J_a!, with b from the
polynomials' recurrence. That holds to leading order in s, and a margin of 4 is kept.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._marginals import Marginal
from ..._typing import Array
from .axis_series import MAX_NODE_SPAN, rule_for

HIGHEST_ORDER = 120  # beyond it, unnormalised Hermite polynomials overflow
_STEPS_PER_OCTAVE = 8


class Truncation(NamedTuple):
    orders: tuple[int, ...]  # the highest order on each axis
    total: int  # the highest sum of orders
    dropped: float  # the dropped variance is at most this times ‖f‖²
    needs_triples: bool  # if not, total is 3, and three different axes may be left out


def truncate(
    marginals: tuple[Marginal, ...], widths: Array, target: float
) -> Truncation | None:
    """Find the lowest orders with ``dropped`` at most ``target``, if there are any."""
    if not target > 1e-290:
        return None
    # Rounding both to a grid, on the safe side, lets most calls reuse a result.
    steps = np.ceil(_STEPS_PER_OCTAVE * np.log2(np.maximum(widths, 1e-200)))
    level = math.floor(_STEPS_PER_OCTAVE / 2 * math.log2(target)) * 2
    return _truncate(marginals, tuple(steps.tolist()), level)


@lru_cache(maxsize=1024)
def _truncate(
    marginals: tuple[Marginal, ...], steps: tuple[float, ...], level: int
) -> Truncation | None:
    target = 2 ** (level / _STEPS_PER_OCTAVE)
    widths = [2 ** (step / _STEPS_PER_OCTAVE) for step in steps]
    tails = np.array([_tail(*axis) for axis in zip(marginals, widths)])
    combined, safety = _whole_tail(marginals, widths)
    axis_fits = safety * tails[:, 1:] <= target / (8 * len(tails))
    total_fits = safety * combined[1:] <= target * 7 / 8
    if not (axis_fits[:, -1].all() and total_fits[-1]):
        return None
    total = int(total_fits.argmax())
    orders = axis_fits.argmax(axis=1)
    own = tails[np.arange(len(tails)), orders + 1]
    dropped = safety * (combined[total + 1] + own[orders < total].sum())
    for marginal, width, order in zip(marginals, widths, np.minimum(orders, total)):
        if marginal.is_normal:
            continue
        if width * np.abs(rule_for(marginal, order)[0]).max() > MAX_NODE_SPAN:
            return None
    triples = _triples(marginals, widths) if total == 3 else np.inf
    needs_triples = dropped + triples > target
    dropped += 0 if needs_triples else triples
    kept = tuple(np.minimum(orders, total).tolist())
    return Truncation(kept, total, dropped, needs_triples)


def dropped_by_degree(marginals: tuple[Marginal, ...], widths: Array) -> Array:
    """Bound what a series drops if it ends at the degree 0, 1 ... HIGHEST_ORDER."""
    steps = np.ceil(_STEPS_PER_OCTAVE * np.log2(np.maximum(widths, 1e-200)))
    tail, safety = _whole_tail(marginals, (2 ** (steps / _STEPS_PER_OCTAVE)).tolist())
    return safety * tail[1:]


def _whole_tail(
    marginals: tuple[Marginal, ...], widths: list[float]
) -> tuple[Array, int]:
    """Bound the orders from j on, over all axes; and give the margin for that."""
    combined, *others = (_tail(*axis) for axis in zip(marginals, widths))
    for tail in others:  # P(A + B ≥ j) = P(A ≥ j) + Σ_{i<j} P(A = i) P(B ≥ j − i)
        shifted = np.convolve(-np.diff(combined), tail[1:])[: HIGHEST_ORDER + 1]
        combined = combined + np.r_[0, shifted]
    safety = 1 if all(marginal.is_normal for marginal in marginals) else 4
    return _with_whole_orders(combined, marginals, widths), safety


def _triples(marginals: tuple[Marginal, ...], widths: list[float]) -> float:
    """Bound the terms of order 3 in three different axes."""
    s = np.square(widths)
    # On a skewed axis the first order is not quite orthogonal to the mean.
    skews = np.array([np.sum(m.recurrence[0][1:2]) for m in marginals])
    return float(np.sort(s)[-3:].prod() * np.exp(min(s @ skews**2, 700)))


def _with_whole_orders(
    tail: Array, marginals: tuple[Marginal, ...], widths: list[float]
) -> Array:
    """Tighten a bound on the orders from j on, by the bound on each whole order."""
    j = np.arange(1, HIGHEST_ORDER + 1)
    s = np.max([w**2 * _growth(m) for m, w in zip(marginals, widths)], axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        orders = s**j * special.binom(len(widths) / 2 + j - 1, j // 2)
    bounds = tail.tolist()
    for i, order in reversed(list(enumerate(orders.tolist(), start=1))):
        bounds[i] = min(bounds[i], order + bounds[i + 1])
    return np.array(bounds)


@lru_cache(maxsize=32)
def _growth(marginal: Marginal) -> Array:
    """Bound a shape's factor per order, in the orders up to 1, 2 ... HIGHEST_ORDER."""
    if marginal.is_normal:
        return np.ones(HIGHEST_ORDER)
    b = marginal.recurrence[1]
    growth = np.full(HIGHEST_ORDER, np.inf)
    j = np.arange(1, len(b) + 1)
    with np.errstate(divide="ignore"):
        growth[: len(b)] = np.exp(np.cumsum(np.log(b**2 / j)) / j)
    return np.maximum.accumulate(growth)


@lru_cache(maxsize=1024)
def _tail(marginal: Marginal, width: float) -> Array:
    """Bound Σ_{i≥j} t[i] for j = 0 ... HIGHEST_ORDER + 1."""
    s = width**2
    j = np.arange(1, HIGHEST_ORDER + 2)
    if marginal.is_normal:  # t is a negative binomial distribution
        return np.r_[1, special.betainc(j, 0.5, 2 * s / (1 + 2 * s))]
    # Interpolating at j Gauss nodes leaves at most (2j−1)!! s^j (b_0 ⋯ b_{j−1} / j!)².
    b = marginal.recurrence[1]
    ratios = np.ones(len(j))
    ratios[: len(b)] = ((2 * j - 1) * s / j**2)[: len(b)] * b**2
    with np.errstate(divide="ignore"):
        logs = np.minimum.accumulate(np.r_[0, np.cumsum(np.log(ratios))])
    return np.exp(logs)
