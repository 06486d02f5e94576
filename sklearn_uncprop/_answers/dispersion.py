"""Moments, covariances and draws."""

from numbers import Integral
from typing import Any

import numpy as np

from .._estimate import MomentEstimate
from .._job import MAX_OUTPUT_COVARIANCES
from .._results import Moments
from .._typing import Array
from .effective_dof import effective_dof
from .own_error import estimate_own_error, with_own_error
from .request import Request, method_of

MAX_ENTRIES = 10**8  # in a covariance between rows, or in draws


def moments_of(request: Request) -> Moments:
    estimate = estimate_moments(request)
    shaped = request.shaped
    has_errors = method_of(estimate) != "exact" or (
        request.job.is_of_totals and request.has_many_effects()
    )
    if estimate.cov is not None:
        np.einsum("nkk->nk", estimate.cov)[:] = estimate.var  # which is never negative
    return Moments(
        mean=shaped(estimate.mean),
        var=shaped(estimate.var),
        cov=estimate.cov,
        method=method_of(estimate),
        model_var=shaped(estimate.model_var),
        mean_error=shaped(estimate.mean_error) if has_errors else None,
        var_error=shaped(estimate.var_error) if has_errors else None,
        n_samples=estimate.calls if has_errors else None,
        _index=request.index,
        _outputs=request.outputs,
    )


def estimate_moments(request: Request) -> MomentEstimate:
    job = request.job
    if job.is_of_totals and not job.with_cov:
        raise ValueError(
            f"{job.target.size:,} totals of {job.survey.n_outputs:,} outputs have more "
            f"than the limit of {MAX_OUTPUT_COVARIANCES:,} covariances between "
            "outputs. Ask for fewer totals at a time."
        )
    if job.is_of_totals and job.model.with_variance:
        return with_own_error(request, estimate_moments(request.bare))
    return request.inquiry.ask(lambda outcome: outcome.moments())


def covariance_of(request: Request) -> Array:
    """Return (N, N) or (N, N, k), as a GP's ``return_cov`` has it."""
    request.require_joint_law()
    job = request.job
    size = job.target.size
    if size**2 > MAX_ENTRIES or size**2 * job.survey.n_outputs > MAX_ENTRIES:
        raise ValueError(
            f"The covariance between {size:,} rows is past the limit of "
            f"{MAX_ENTRIES:,} entries, over all outputs. For the uncertainty of a "
            "mean, a sum or a difference, use predict_aggregate, which needs no "
            "such matrix."
        )
    estimate = request.bare.inquiry.ask(lambda outcome: outcome.covariance())
    between = estimate.between
    if job.model.with_variance:
        of_model = estimate_own_error(request, estimate.var, with_between=True)
        between = between + of_model.between
    return between[:, :, 0] if between.shape[2] == 1 else between


def joint_draws_of(request: Request, count: Any) -> Array:
    if request.job.target.size > 1:
        request.require_joint_law()
    return draws_of(request, count)


def draws_of(request: Request, count: Any) -> Array:
    """Return (count, N) or (count, N, k)."""
    if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
        raise ValueError(f"n must be a positive int, such as 1000. Got {count!r}.")
    job = request.job
    n_values = int(count) * job.target.size
    if n_values > MAX_ENTRIES or n_values * job.survey.n_outputs > MAX_ENTRIES:
        raise ValueError(
            f"{count:,} draws of {job.target.size:,} rows are past the limit of "
            f"{MAX_ENTRIES:,} values, over all outputs. Ask for fewer, or call "
            "aggregate first."
        )
    effective = effective_dof(job)
    draws = request.inquiry.draws(int(count), effective.dof if effective else None)
    return request.shaped(np.moveaxis(draws, 2, 0))
