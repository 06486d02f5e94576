"""Coverage intervals and probabilities."""

from typing import Any

import numpy as np
from scipy import special

from .._estimate import MomentEstimate, ValueEstimate
from .._inputs import read_output_limits
from .._results import Interval, Probability
from .._statistics import Between, Limits, ShortestLimits, finite_dof
from .dispersion import estimate_moments
from .effective_dof import EffectiveDof, effective_dof
from .request import Request

_ASSUMPTIONS = (None, "normal", "chebyshev")


def interval_of(
    request: Request, coverage: Any, assume: str | None, shortest: bool
) -> Interval:
    _check_interval(coverage, assume, shortest)
    inquiry = request.inquiry
    if assume is None:
        effective = effective_dof(request.job)
        statistic = ShortestLimits(coverage) if shortest else Limits(coverage)
        limits = inquiry.statistic(statistic, effective.dof if effective else None)
        method = _method(limits, effective)
        has_errors = _has_errors(request, limits)
        if shortest and has_errors:
            method += ", shortest"
    else:
        moments = estimate_moments(request)
        effective = effective_dof(request.job)
        limits = _assumed(moments, coverage, assume, effective)
        has_errors = limits.is_sampled or bool(limits.error.any())
        if assume == "chebyshev":
            method = assume
        elif inquiry.is_normal() and not moments.is_sampled:
            method = _method(limits, effective)
        else:
            method = "student t" if effective else assume

    shaped = request.shaped
    return Interval(
        lower=shaped(limits.value[:, :, 0]),
        upper=shaped(limits.value[:, :, 1]),
        coverage=float(coverage),
        method=method,
        model_uncertainty=request.job.model.with_variance,
        lower_error=shaped(limits.error[:, :, 0]) if has_errors else None,
        upper_error=shaped(limits.error[:, :, 1]) if has_errors else None,
        n_samples=limits.calls if has_errors else None,
        dof=shaped(effective.dof) if effective else None,
        _index=request.index,
        _outputs=request.outputs,
    )


def probability_of(request: Request, lower: Any, upper: Any) -> Probability:
    if lower is None and upper is None:
        raise ValueError("Give a limit: lower, upper, or both.")
    limits = read_output_limits(lower, upper, request.shape, request.index)
    effective = effective_dof(request.job)
    statistic = Between(*limits.by_output())
    estimate = request.inquiry.statistic(
        statistic, effective.dof if effective else None
    )
    return Probability(
        value=request.shaped(estimate.value[:, :, 0]),
        error=request.shaped(estimate.error[:, :, 0]),
        method=_method(estimate, effective),
        n_samples=estimate.calls if _has_errors(request, estimate) else None,
        lower=limits.lower,
        upper=limits.upper,
        _index=request.index,
        _outputs=request.outputs,
    )


def _check_interval(coverage: Any, assume: str | None, shortest: bool) -> None:
    if not isinstance(coverage, float | np.floating) or not 0 < coverage < 1:
        raise ValueError(
            f"coverage must be a probability between 0 and 1, such as 0.95. "
            f"Got {coverage!r}."
        )
    if assume not in _ASSUMPTIONS:
        raise ValueError(f"assume must be one of {_ASSUMPTIONS}. Got {assume!r}.")
    if shortest and assume == "chebyshev":
        raise ValueError(
            "Chebyshev's bound knows no distribution, and so no shortest interval. "
            "Leave out assume or shortest."
        )


def _has_errors(request: Request, estimate: ValueEstimate) -> bool:
    """A law that is not normal may need sampling, so programs expect to find them."""
    return estimate.is_sampled or not request.inquiry.is_normal()


def _method(estimate: ValueEstimate, effective: EffectiveDof | None) -> str:
    if estimate.is_sampled:
        return "monte carlo"
    return "exact" if effective is None or effective.is_exact else "student t"


def _assumed(
    moments: MomentEstimate,
    coverage: float,
    assume: str,
    effective: EffectiveDof | None,
) -> ValueEstimate:
    """Return limits at some standard deviations around the means."""
    tail = (1 - coverage) / 2
    normal = -special.ndtri(tail)
    factor = (1 - coverage) ** -0.5 if assume == "chebyshev" else normal
    if effective is not None:
        student = -special.stdtrit(finite_dof(effective.dof), tail)
        factor = factor * student / normal
    std = moments.whole_std
    std_error = np.sqrt(std**2 + moments.var_error) - std
    error = moments.mean_error + factor * std_error
    return ValueEstimate(
        entries=moments.entries,
        calls=moments.calls,
        shortfall=moments.shortfall,
        value=np.dstack([moments.mean - factor * std, moments.mean + factor * std]),
        error=np.dstack([error, error]),
    )
