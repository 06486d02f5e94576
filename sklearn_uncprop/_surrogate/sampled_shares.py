"""Sobol indices from a sample.

They are partial sums of the polynomial's squared coefficients, and err by at most the
share that it leaves unexplained. Where that is too much, they come from pairs of points
A and B. With A_g as A, but for group g's axes, which are B's,

    first · var = E[(f(B) − mean) (f(A_g) − f(A))]      (Saltelli),
    total · var = E[(f(A_g) − f(A))²] / 2               (Jansen).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._estimate import (
    CONFIDENCE,
    MomentEstimate,
    ShareEstimate,
    ValueEstimate,
    best_of,
    merged,
    shortfall,
)
from .._forms.series_shares import variance_parts
from .._inputs import rows_of
from .._typing import Array
from .doubling import Sampler
from .response import Derived, Response
from .sample import Sample
from .sampled_moments import MomentJudge, at_rest

_FITTED_UP_TO = 4096  # points
_MORE_FOR_PAIRS = 4  # times the usual cap on calls


@dataclass(frozen=True)
class Grouped:
    """A response with no axis in two groups, and which are whose, (r, G)."""

    response: Response
    members: Array


def sample_shares(
    fractions: Array, apart: Callable[[], Grouped], sampler: Sampler
) -> ShareEstimate:
    """``fractions``, (N or 1, r, G), are the groups' parts in the response's axes."""
    response = sampler.response
    estimate = ShareEstimate.undivided(at_rest(response, False), fractions.shape[2])
    if not response.moving.size:
        return estimate
    judge = partial(_from_polynomial, fractions, sampler.rtol)
    most = max(_FITTED_UP_TO, 8 * len(response.marginals))
    fitted = sampler.until_accurate(judge, response.moving, most)
    rough = fitted[fitted.shortfall > 1]
    if not rough.entries.size:
        return merged([estimate, fitted])

    moments = sampler.until_accurate(MomentJudge(sampler.rtol, False), rough.entries)
    paired = _from_pairs(apart(), moments.after(rough), sampler)
    return merged([estimate, fitted, paired])


def _from_polynomial(fractions: Array, rtol: float, sample: Sample) -> ShareEstimate:
    fit = sample.fullest
    moments = MomentJudge(rtol, False).estimate_with(fit, sample)
    scale = np.where(moments.var > 0, moments.var, np.inf)
    own_fractions = rows_of(fractions, sample.entries)
    parts = variance_parts(fit.c[:, :, 1:], fit.basis.orders[1:], own_fractions)
    unexplained = fit.residuals**2 @ sample.weights / scale
    worst = np.maximum(moments.shortfall, 2 * unexplained.max(axis=1) / rtol)
    return ShareEstimate.of(
        replace(moments, shortfall=worst),
        first=parts.alone / scale[:, None],
        total=parts.at_all / scale[:, None],
        error=unexplained + moments.var_error / scale,
    )


def _from_pairs(
    grouped: Grouped, moments: MomentEstimate, sampler: Sampler
) -> ShareEstimate:
    constant = ShareEstimate.undivided(moments, grouped.members.shape[1])
    varying = moments[moments.var.any(axis=1)]
    if not varying.entries.size:
        return constant
    pairs = _Pairs(grouped, varying)
    judge = partial(_judge_pairs, sampler.rtol)
    means = replace(sampler, response=pairs).until_accurate(judge, varying.entries)
    first, total = np.split(means.value.transpose(0, 2, 1), 2, axis=1)
    shares = ShareEstimate.of(varying, first, total, means.error.max(axis=2))
    return merged([constant, shares.resting_on(means)])


class _Pairs(Derived):
    """A function of twice the axes, whose means are the indices, (k · 2G,)."""

    def __init__(self, grouped: Grouped, moments: MomentEstimate) -> None:
        super().__init__(grouped.response)
        n_groups = grouped.members.shape[1]
        self.marginals *= 2
        self.width *= 2 * n_groups
        self.calls *= n_groups + 2
        self.max_points = _MORE_FOR_PAIRS * self.max_points // (n_groups + 2)
        self._members = grouped.members
        self._moments = moments

    def __call__(self, entries: Array, z: Array, may_fail: Array | bool) -> Array:
        def f(points: Array) -> Array:
            return self.source(entries, points, may_fail)

        moments = self._moments[self._moments.entries.searchsorted(entries)]
        mean = moments.mean - self.centre[entries]
        var = np.where(moments.var > 0, moments.var, np.inf)
        A, B = np.hsplit(z, 2)
        at_A = f(A)
        at_B = f(B) - mean[:, :, None]
        gaps = np.stack([f(np.where(g, B, A)) - at_A for g in self._members.T], axis=2)
        both = np.concatenate([at_B[:, :, None] * gaps, gaps**2 / 2], axis=2)
        return (both / var[:, :, None, None]).reshape(len(entries), self.width, -1)


def _judge_pairs(rtol: float, sample: Sample) -> ValueEstimate:
    shape = len(sample.entries), sample.response.n_outputs, -1
    rivals = []
    for fit in sample.fits:
        shift = sample.average(fit.residuals)
        errors = shift.error + sample.overlooked.mean / CONFIDENCE
        estimate = ValueEstimate(
            entries=sample.entries,
            calls=sample.calls,
            shortfall=shortfall(errors, rtol),
            value=(fit.c[:, :, 0] + shift.value).reshape(shape),
            error=errors.reshape(shape),
        )
        rivals.append(estimate)
    return best_of(rivals)
