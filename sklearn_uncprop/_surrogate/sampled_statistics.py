"""A statistic from a sample, with the fitted polynomial as a control variate.

The polynomial p costs no calls of the model, so its statistic Q(p) can be integrated
accurately. The sample supplies only the difference:

    Q(f) ≈ Q(p) + Q_sample(f) − Q_sample(p).

If p misses much, as at the kinks of a network, that difference needs many points. Then
the model itself is integrated along lines, for which p supplies only the direction.

Q stands for a statistic's *summaries*; see ``Statistic``. With degrees of freedom, the
last axis is a spare one, whose g makes the factor of the ``Widening``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._blocks import blocks
from .._estimate import (
    CONFIDENCE,
    ValueEstimate,
    best_of,
    exact_values,
    merged,
    shortfall,
)
from .._refinement import refine
from .._statistics import (
    Approximation,
    Limits,
    Statistic,
    Unseen,
    Widening,
    rtol_for_median,
    student_over_normal,
)
from .._typing import Array
from .doubling import Sampler
from .integration import Effort, Integral, for_model, for_polynomial
from .response import WithModelNoise, WithSpareAxis
from .sample import Sample

_FOR_THE_SAMPLE = 0.8  # of the tolerance, at most; the rest is for Q(p)
_NEGLIGIBLE = 0.3  # of the tolerance
_FOR_THE_UNSEEN = 0.5  # of the tolerance, at most, before lines replace the sample
_LINES_FROM = 512  # points
_WORTH_LINES = 2**13  # points that the sample is expected to need
_PROOF = 5  # standard errors


def sample_statistic(
    statistic: Statistic, dof: Array | None, sampler: Sampler
) -> ValueEstimate:
    sampler = _with_model_noise(sampler)
    centre = sampler.response.centre
    if dof is None or np.isinf(dof).all():
        return _sample(statistic, Widening.none(centre.shape), sampler)

    median = sample_median(dof, statistic.tail, sampler)
    widening = Widening(dof, median.value[:, :, 0] - centre)
    sampler = replace(sampler, response=WithSpareAxis(sampler.response))
    return _sample(statistic, widening, sampler).resting_on(median)


def sample_median(dof: Array, tail: float, sampler: Sampler) -> ValueEstimate:
    """Find it as well as widening needs."""
    rtol = rtol_for_median(dof, tail, sampler.rtol)
    coarse = replace(_with_model_noise(sampler), rtol=rtol)
    return _sample(Limits(0.0), Widening.none(dof.shape), coarse)


def _with_model_noise(sampler: Sampler) -> Sampler:
    """Turn any variance of the model's own into draws of its error."""
    response = sampler.response
    if response.width == response.n_outputs:
        return sampler
    return replace(sampler, response=WithModelNoise(response))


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

    judge = _Judge(of_changes, widening, sampler.rtol)
    if response.moving.size:
        estimates.append(sampler.until_accurate(judge, response.moving))
    estimate = merged(estimates)
    return replace(estimate, value=statistic.restored(estimate.value, centre))


class _Judge:
    """It remembers the attempts that more points would not improve."""

    def __init__(self, statistic: Statistic, widening: Widening, rtol: float) -> None:
        self._statistic = statistic
        self._widening = widening
        self._rtol = rtol
        self._final_attempts: list[ValueEstimate] = []
        self._is_p_spent = np.zeros(len(widening.dof), dtype=bool)
        self._calls_on_lines = np.zeros(len(widening.dof), dtype=int)

    def __call__(self, sample: Sample) -> ValueEstimate:
        entries = sample.entries
        statistic = self._statistic[entries]
        widening = self._widening[entries]
        case = _Case(statistic, widening, sample, self._rtol)
        best = case.best_estimate(~self._is_p_spent[entries])
        is_short = best.shortfall > 1
        if sample.polynomial is not None:
            is_spent = is_short & (case.if_p_were_exact <= _NEGLIGIBLE)
            self._is_p_spent[entries] |= is_spent
            if is_spent.any():
                self._final_attempts.append(best[is_spent])
        on_lines = case.on_lines(is_short & (self._calls_on_lines[entries] == 0))
        if on_lines is not None:
            self._calls_on_lines[on_lines.entries] = on_lines.calls
            self._final_attempts.append(on_lines)
        for attempt in self._final_attempts:
            own = attempt[np.isin(attempt.entries, entries)]
            if own.entries.size:
                best = best_of([best, merged([best, own])])
        return replace(best, calls=sample.calls + self._calls_on_lines[entries])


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

    def best_estimate(self, is_open: Array) -> ValueEstimate:
        """Take Q_sample(f), or for marked entries the controlled estimate if better."""
        sample = self.sample
        plain = self.verdict(self._of_f)
        if sample.polynomial is None:
            return plain
        promising = np.flatnonzero(is_open & (self.if_p_were_exact <= _FOR_THE_SAMPLE))
        if not promising.size:
            return plain
        zeros = np.zeros(len(sample.entries), dtype=int)
        first = _Integration(
            self, for_polynomial(sample, self.statistic), self._difference, False, zeros
        )
        controlled = refine(first.parts(promising))
        # The sample alone may have met none of the events that the polynomial shows.
        gaps = np.abs(plain.value[promising] - controlled.value)
        is_refuted = gaps > CONFIDENCE * (plain.error[promising] + controlled.error)
        is_taken = is_refuted.any(axis=(1, 2))
        is_taken |= controlled.shortfall < plain.shortfall[promising]
        return merged([plain, controlled[is_taken]])

    def on_lines(self, is_open: Array) -> ValueEstimate | None:
        """Integrate the model itself, for those marked entries that it suits.

        Its calls are those of the lines alone.
        """
        sample = self.sample
        if sample.polynomial is None or sample.size < _LINES_FROM:
            return None
        effort = for_model(sample, self.statistic, self._of_f.value.shape[2])
        if effort is None:
            return None
        summaries = self._of_f.value
        without_error = Approximation(summaries, np.zeros(summaries.shape))
        has_atoms = (np.diff(np.sort(sample.values)) == 0).any(axis=(1, 2))
        which = np.flatnonzero(
            is_open
            & (sample.size * self.if_p_were_exact**2 > _WORTH_LINES)
            & (self.verdict(without_error).shortfall <= _FOR_THE_UNSEEN)
            & ~has_atoms
            & ~np.isnan(sample.scouted).any(axis=(1, 2))
        )
        if not which.size:
            return None
        zeros = np.zeros(len(sample.entries), dtype=int)
        return refine(_Integration(self, effort, self._of_f, True, zeros).parts(which))

    def verdict(self, summaries: Approximation) -> ValueEstimate:
        """Finish the statistic, and compare its error with the tolerance."""
        sample = self.sample
        statistic = self.statistic
        result = statistic.finished(summaries)
        std = sample.std * student_over_normal(self.widening.dof, statistic.tail)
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

    @cached_property
    def _of_f(self) -> Approximation:
        f = self._widened(self.sample.values)
        return self.statistic.of_points(f, None, self.sample.weights)

    @cached_property
    def _difference(self) -> Approximation:
        """Q_sample(f) − Q_sample(p)."""
        sample = self.sample
        f = self._widened(sample.values)
        p = self._widened(sample.values - sample.fullest.residuals)
        return self.statistic.of_points(f, p, sample.weights)

    @cached_property
    def if_p_were_exact(self) -> Array:
        """The shortfall that no effort for Q(p) can reduce, (N,)."""
        summaries = Approximation(self._of_f.value, self._difference.error)
        return self.verdict(summaries).shortfall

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
        spare_axis = self.sample.design.first(self.sample.size).g[:, -1]
        return self.widening(values, spare_axis)


@dataclass(frozen=True)
class _Integration:
    """One attempt at the summaries of a case's entries, beyond their sample."""

    case: _Case
    effort: Effort
    #: From the sample: to be added for a polynomial, or compared with for the model.
    sampled: Approximation
    is_of_model: bool
    n_points: Array  # (N,), that earlier attempts have taken

    def parts(self, which: Array) -> Iterator["_Integration"]:
        k = self.case.sample.response.width
        for part in blocks(len(which), self.effort.functions_at_once / k):
            own = which[part]
            yield replace(
                self,
                case=self.case[own],
                sampled=self.sampled[own],
                n_points=self.n_points[own],
            )

    @cached_property
    def _integral(self) -> Integral:
        case = self.case
        return self.effort.integral(case.statistic, case.widening, case.sample)

    def estimate(self) -> ValueEstimate:
        summaries = self._integral.summaries
        if not self.is_of_model:
            return self.case.verdict(summaries + self.sampled)
        # It is at least as wrong as the sample proves it to be.
        proven = np.abs(summaries.value - self.sampled.value)
        proven -= _PROOF * self.sampled.error
        has_failed = np.isinf(summaries.error)
        error = np.where(has_failed, 0, np.maximum(summaries.error, proven))
        estimate = self.case.verdict(Approximation(summaries.value, error))
        n_points = self.n_points + self._integral.n_points
        return replace(
            estimate,
            calls=n_points * self.case.sample.response.calls,
            shortfall=np.where(has_failed.any(axis=(1, 2)), np.inf, estimate.shortfall),
        )

    def successors(self, estimate: ValueEstimate) -> Iterator["_Integration"]:
        integral = self._integral
        by_effort: dict[Effort | None, list[int]] = {}
        for entry in np.flatnonzero(estimate.shortfall > 1).tolist():
            effort = self.effort.raised(
                estimate.shortfall[entry], integral.coarseness[entry]
            )
            by_effort.setdefault(effort, []).append(entry)
        n_points = self.n_points + integral.n_points
        for effort, entries in by_effort.items():
            if effort is not None:
                attempt = replace(self, effort=effort, n_points=n_points)
                yield from attempt.parts(np.array(entries))
