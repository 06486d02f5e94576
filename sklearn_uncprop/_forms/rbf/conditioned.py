"""Moments of an expansion by conditioning on some axes; see ``conditioning``."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._blocks import blocks
from ..._errors import unsupported
from ..._inputs import Axes, rows_of
from ..._typing import Array
from .. import monomials
from ..query import EPS, FormMoments, Query, SobolQuery
from .along import MAX_TERMS, by_recurrence
from .conditioning import Rule
from .placed import PlacedExpansion, mixture_of
from .selection import mixture_moments

_AT_ONCE = 2**16  # rows × nodes × outputs
_HELD = 2**20  # coefficients of a block of rows: 8 MB
#: The series to try in turn. Each starts afresh, so the degree grows by about a third.
_DEGREES = 3, 4, 6, 8, 11, 15, 20, 27, 36, 48
_TOLERABLE = 1e-6  # of a variance, missing from the longest series


def conditioned_moments(
    parts: Sequence[PlacedExpansion], axes: Axes, query: Query, fixed: Array
) -> FormMoments:
    """``fixed``, (r,), marks the axes to condition on."""
    squared_norm = query.per_variance(np.sum([p.expansion.norm for p in parts], 0) ** 2)
    widths = np.max([part.widths(axes) for part in parts], axis=0)
    marginals = [m for m, is_fixed in zip(axes.marginals, fixed) if is_fixed]
    result = FormMoments.zeros(parts[0].n_rows, parts[0].n_outputs, query)
    # A first guess at the variance as a share of ‖f‖²; then the least one found.
    rows = np.arange(len(result.mean))
    share = 1e-5 * min(float(widths.max()), 1) ** 2
    for _ in range(2):
        rule = Rule.of(
            marginals, widths[fixed], query.rtol * share / 2, parts[0].source
        )
        for block in blocks(
            len(rows), _AT_ONCE / (len(rule.weights) * result.mean.shape[1])
        ):
            own = rows[block]
            result[own] = _by_rule(
                [p[own] for p in parts], axes[own], query, fixed, rule
            )
        moves = rows_of(axes.std, rows).any(axis=1, keepdims=True)
        bound = rule.error * squared_norm * moves
        variances = query.variances(result.second)[rows]
        result.error[rows] += bound
        if not (is_short := (bound > query.rtol * variances).any(axis=1)).any():
            break
        shares = variances[is_short] / (squared_norm + 1e-300)
        rows = rows[is_short]
        share = max(shares[:, squared_norm > 0].min(), 1e-40)
    return result


def conditioned_shares(
    parts: Sequence[PlacedExpansion], axes: Axes, query: SobolQuery, fixed: Array
) -> FormMoments:
    """Lengthen the series in all axes until its squares add up to the variance.

    The result's ``second`` is (N, 1 + 2G, k): the variance, the part due to each of
    the G groups alone, and the part that involves each.
    """
    r = len(fixed)
    degrees = [d for d in _DEGREES if monomials.count(r, d) <= MAX_TERMS]
    moves = axes.std.any(axis=1, keepdims=True)
    if not degrees and moves.any():
        raise _no_shares(parts[0].source)

    whole = conditioned_moments(parts, axes, Query(query.rtol), fixed)
    var = Query().variances(whole.second) * moves
    n_rows, k = var.shape
    # Half of rtol is for ending the series, and half for integrating its terms.
    allowed_gap = query.rtol / 2 * var + whole.error
    # A rule's error is a share of ‖f‖², in the kernel's Hilbert space. One rule serves
    # all rows and outputs, so it must suit the variance that is the least such share.
    squared_norm = np.sum([p.expansion.norm for p in parts], 0) ** 2  # (k,), a bound
    least_share = (var / (squared_norm + 1e-300)).min(initial=1, where=var > 0)
    accuracy = query.rtol / 2 * least_share

    result = FormMoments.zeros(n_rows, k, query)
    gap = var.copy()  # |variance − Σ c_J²|, (N, k)
    for degree in degrees:
        unfinished = np.flatnonzero((gap > allowed_gap).any(axis=1))
        for block in blocks(len(unfinished), _HELD / (k * monomials.count(r, degree))):
            rows = unfinished[block]
            c, rule_error = _series_of_sum(
                [part[rows] for part in parts], axes[rows], degree, accuracy
            )
            result.second[rows] = query.pair(c, c, monomials.graded(r, degree)[1:])
            gap[rows] = np.abs(var[rows] - query.variances(result.second[rows]))
            result.error[rows] = gap[rows] + rule_error * squared_norm
    if (gap > max(query.rtol, _TOLERABLE) * var + whole.error).any():
        raise _no_shares(parts[0].source)
    result.second[:, 0] = var  # in place of Σ c_J², which lacks the gap
    return FormMoments(whole.mean, result.second, np.maximum(result.error, whole.error))


def _series_of_sum(
    parts: Sequence[PlacedExpansion], axes: Axes, degree: int, accuracy: float
) -> tuple[Array, float]:
    """Return c in all axes but for c_0, (N, k, J − 1), and the rules' error."""
    all_axes = np.ones(len(axes.marginals), dtype=bool)
    series, errors = zip(
        *(by_recurrence(part, axes, all_axes, degree, accuracy) for part in parts)
    )
    return np.sum([c[:, :, 1:] for c in series], axis=0), max(errors)


def _no_shares(source: str) -> ValueError:
    return unsupported(
        f"The Sobol indices of {source} have no exact method for so many "
        "or such wide errors, as some are not normal and are mixed with others"
    )


def _by_rule(
    parts: Sequence[PlacedExpansion], axes: Axes, query: Query, fixed: Array, rule: Rule
) -> FormMoments:
    nodes = rule.nodes
    w = rule.weights
    n_rows = parts[0].n_rows
    k = parts[0].n_outputs
    moved = []
    for part in parts:
        points = part.points[:, None] + nodes @ axes.through(part.slope)[:, fixed]
        moved.append(replace(part, points=points.reshape(n_rows * len(w), -1)))
    if fixed.all():
        inner = FormMoments.zeros(n_rows * len(w), k, query)
        inner.mean += sum(part.expansion(part.points) for part in moved)
    else:
        rest = axes.only(~fixed)[np.arange(n_rows).repeat(len(w))]
        inner = mixture_moments(mixture_of(moved, rest), query)

    def average(x: Array) -> Array:
        return np.tensordot(x.reshape(n_rows, len(w), *x.shape[1:]), w, (1, 0))

    mean = average(inner.mean)
    gaps = (
        inner.mean.reshape(n_rows, -1, k).transpose(0, 2, 1) - mean[:, :, None]
    ) * w**0.5
    second = average(inner.second) + query.pair(gaps, gaps)

    # The means are subtracted, so their rounding counts, and that of the nodes.
    noise = 4 * EPS * np.abs(mean)
    for part in parts:
        size = np.abs(part.points / part.expansion.length_scale).max(
            axis=1, keepdims=True
        )
        scatter = np.linalg.norm(part.expansion.weights, axis=0)
        noise += EPS * (4 * scatter + size * part.expansion.norm)
    noise = np.sqrt(query.per_variance(noise**2)) * axes.std.any(axis=1, keepdims=True)
    rounding = 2 * noise * np.sqrt(np.abs(query.variances(second))) + noise**2
    return FormMoments(mean, second, average(inner.error) + rounding)
