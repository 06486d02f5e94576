"""A statistic from a sample, with the fitted polynomial as a control variate.

The polynomial p costs no calls of the model, so its statistic Q(p) can be found on far
more points, the *free* ones. The sample supplies only the difference:

    Q(f) ≈ Q(p) + Q_sample(f) − Q_sample(p).

Q(p) has a control variate of its own. Each standardised error z is made from a standard
normal g, as z = F⁻¹(Φ(g)). If p = c_0 + s·z + ..., then L = c_0 + s·g is close to p and
exactly normal, so that Q(L) has a formula:

    Q(p) ≈ Q(L) + Q_free(p) − Q_free(L).

Q stands for a statistic's *summaries*; see ``Statistic``. With degrees of freedom, the
last axis is a spare one, whose g makes the factor of the ``Widening``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._estimate import (
    CONFIDENCE,
    ValueEstimate,
    best_of,
    exact_values,
    merged,
    shortfall,
)
from .._forms.query import blocks
from .._refinement import refine
from .._statistics import Approximation, Limits, Statistic, Unseen, Widening
from .._typing import Array
from .doubling import Sampler
from .response import WithModelNoise, WithSpareAxis
from .sample import Sample

_FEWEST_FREE = 2**11
_MOST_FREE = 2**19
_NUMBERS = 2**21
_FOR_THE_SAMPLE = 0.8  # of the tolerance, at most; the rest is for Q(p)
_COARSEST_MEDIAN = 0.3  # standard deviations


def sample_statistic(
    statistic: Statistic, dof: Array | None, sampler: Sampler
) -> ValueEstimate:
    response = sampler.response
    if response.width > response.n_outputs:
        sampler = replace(sampler, response=WithModelNoise(response))
    if dof is None or np.isinf(dof).all():
        return _sample(statistic, Widening.none(response.centre.shape), sampler)
    median = sample_median(dof, statistic.tail, sampler)
    widening = Widening(dof, median.value[:, :, 0] - response.centre)
    sampler = replace(sampler, response=WithSpareAxis(sampler.response))
    return _sample(statistic, widening, sampler).resting_on(median)


def sample_median(dof: Array, tail: float, sampler: Sampler) -> ValueEstimate:
    """Find it as well as widening needs: by F, that moves a limit by (F − 1) errors."""
    F = max(_student_over_normal(dof, tail).max(), 1 + 1e-9)
    rtol = min(sampler.rtol * F / (3 * (F - 1)), _COARSEST_MEDIAN)
    unwidened = Widening.none(dof.shape)
    return _sample(Limits(0.0), unwidened, replace(sampler, rtol=rtol))


def _student_over_normal(dof: Array, tail: float) -> Array:
    t = special.stdtrit(np.minimum(dof, 1e18), min(tail, 0.25))
    return np.where(np.isinf(dof), 1, t / special.ndtri(min(tail, 0.25)))


def _sample(
    statistic: Statistic, widening: Widening, sampler: Sampler
) -> ValueEstimate:
    """``widening`` is of the changes from the response's centre."""
    response = sampler.response
    centre = response.centre
    of_changes = statistic.about(centre, response.resolution)
    zeros = np.zeros(centre.shape)
    at_rest = of_changes.exactly(zeros, zeros, np.full(centre.shape, np.inf))
    estimates = [exact_values(np.arange(len(centre)), at_rest)]

    def judge(sample: Sample) -> ValueEstimate:
        entries = sample.entries
        case = _Case(of_changes[entries], widening[entries], sample, sampler.rtol)
        return case.best_estimate()

    if response.moving.size:
        estimates.append(sampler.until_accurate(judge, response.moving))
    estimate = merged(estimates)
    return replace(estimate, value=statistic.restored(estimate.value, centre))


@dataclass(frozen=True)
class _Case:
    """A sample, and what is asked of its entries."""

    statistic: Statistic
    widening: Widening
    sample: Sample
    rtol: float

    def __getitem__(self, which: Array) -> "_Case":
        return _Case(
            self.statistic[which], self.widening[which], self.sample[which], self.rtol
        )

    def best_estimate(self) -> ValueEstimate:
        """Take Q_sample(f), or the controlled estimate where that is better."""
        sample = self.sample
        f = self._widened(sample.values)
        of_f = self.statistic.of_points(f, None, sample.weights)
        plain = self.verdict(of_f)
        if sample.polynomial is None:
            return plain

        p = self._widened(sample.values - sample.polynomial.residuals)
        difference = self.statistic.of_points(f, p, sample.weights)
        # Free points cannot reduce the error of the difference. They are spent only on
        # the entries that would be accurate enough if Q(p) had no error.
        if_p_were_exact = self.verdict(Approximation(of_f.value, difference.error))
        promising = np.flatnonzero(if_p_were_exact.shortfall <= _FOR_THE_SAMPLE)
        if not promising.size:
            return plain
        controlled = refine(
            _FreePoints.split(self, difference, promising, _FEWEST_FREE)
        )
        controlled_or_plain = merged([plain, controlled])  # has all entries
        return best_of([plain, controlled_or_plain])

    def verdict(self, summaries: Approximation) -> ValueEstimate:
        """Finish the statistic, and compare its error with the tolerance."""
        sample = self.sample
        statistic = self.statistic
        result = statistic.finished(summaries)
        std = sample.std * _student_over_normal(self.widening.dof, statistic.tail)
        error = result.error + statistic.overlooked(self._unseen, std) / CONFIDENCE
        allowed = np.maximum(
            self.rtol * statistic.unit(result.value, std),
            statistic.least_tolerance(sample.response.resolution[sample.entries]),
        )
        # The points must reach into the tails.
        least = 2 * self._unseen.probability[-1] / statistic.tail
        return ValueEstimate(
            entries=sample.entries,
            calls=sample.calls,
            shortfall=np.maximum(shortfall(error, allowed), least),
            value=result.value,
            error=error,
        )

    def summaries_of_polynomial(self, n_points: int) -> Approximation:
        """Return Q(p), from so many free points."""
        design = self.sample.design
        fit = self.sample.fullest
        points = design.first(n_points)
        normal_draws = points.g  # (n, r)
        spare_draws = normal_draws[:, -1]
        p = self.widening(fit(points.z), spare_draws)  # (N, k, n)
        if any(marginal.is_discrete for marginal in design.marginals):
            # Then p may have atoms, which no normal variable follows.
            return self.statistic.of_points(p, None, points.weights)

        c0 = fit.c[:, :, 0]
        is_linear = fit.basis.degrees == 1
        slopes = fit.c[:, :, is_linear] @ fit.basis.orders[is_linear]  # s, (N, k, r)
        if self.widening.is_needed.any():
            slopes[:, :, -1] = 0  # L must be independent of the spare axis
        # Widened about its own median, L becomes c_0 + ‖s‖ t, for Student's t.
        about_c0 = replace(self.widening, median=c0)
        L = about_c0(c0[:, :, None] + slopes @ normal_draws.T, spare_draws)
        scale = np.linalg.norm(slopes, axis=2)
        exact_of_L = self.statistic.of_student(c0, scale, self.widening.dof)
        p_minus_L = self.statistic.of_smooth_points(p, L, points.weights)
        return Approximation(exact_of_L + p_minus_L.value, p_minus_L.error)

    @cached_property
    def _unseen(self) -> Unseen:
        sample = self.sample
        return Unseen(
            values=sample.scouted,
            expected=sample.fitted_at_scouts,
            probability=sample.design.unseen(sample.size),
            mean_shift=sample.overlooked.mean,
        )

    def _widened(self, values: Array) -> Array:
        if not self.widening.is_needed.any():
            return values
        return self.widening(
            values, self.sample.design.first(self.sample.size).g[:, -1]
        )


@dataclass(frozen=True)
class _FreePoints:
    case: _Case
    difference: Approximation  # Q_sample(f) − Q_sample(p)
    size: int

    @classmethod
    def split(
        cls, case: _Case, difference: Approximation, which: Array, size: int
    ) -> Iterator["_FreePoints"]:
        k = case.sample.response.width
        for part in blocks(len(which), _NUMBERS / (size * k)):
            yield cls(case[which[part]], difference[which[part]], size)

    def estimate(self) -> ValueEstimate:
        of_p = self.case.summaries_of_polynomial(self.size)
        return self.case.verdict(self.difference + of_p)

    def successors(self, estimate: ValueEstimate) -> Iterator["_FreePoints"]:
        k = self.case.sample.response.width
        if self.size < _MOST_FREE and self.size * k <= _NUMBERS:
            short = np.flatnonzero(estimate.shortfall > 1)
            yield from self.split(self.case, self.difference, short, 4 * self.size)
