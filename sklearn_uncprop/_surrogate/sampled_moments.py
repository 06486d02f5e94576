"""Moments from a sample, with the fitted polynomial as a control variate.

With f = p + R, and p̃ = p − c_0,

    mean = c_0 + E[R],      variance = Σ_{J≠0} c_J² + E[2 p̃ R + R²] − E[R]².

The sum is exact. Only the expectations are sampled, and they vanish with R.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._estimate import (
    CONFIDENCE,
    MomentEstimate,
    best_of,
    exact_moments,
    merged,
    shortfall,
    variances,
)
from .._model import single_precision_step
from .._positive import positive_between_outputs
from .doubling import Sampler
from .response import Response
from .sample import Fit, Sample

_UNRESOLVED = 25  # resolutions: a smaller spread is zero for every purpose
_FEW = 64  # points, which show the precision of a model


def sample_moments(with_cov: bool, sampler: Sampler) -> MomentEstimate:
    response = sampler.response
    estimates = [at_rest(response, with_cov)]
    if response.moving.size:
        judge = MomentJudge(sampler.rtol, with_cov)
        estimates.append(sampler.until_accurate(judge, response.moving))
    return with_positive_cov(merged(estimates))


def at_rest(response: Response, with_cov: bool) -> MomentEstimate:
    """Return the moments that entries have if their inputs are exact."""
    n_entries, k = response.centre.shape
    zeros = np.zeros((n_entries, k, k) if with_cov else (n_entries, k))
    estimate = exact_moments(response.centre.copy(), zeros, with_cov)
    if response.width == k:
        return estimate
    origin = np.zeros((1, len(response.marginals)))
    model_var = response(estimate.entries, origin, False)[:, k:, 0]
    return replace(estimate, model_var=model_var)


def with_positive_cov(estimate: MomentEstimate) -> MomentEstimate:
    if estimate.cov is None:
        return estimate
    cov = positive_between_outputs(estimate.cov)
    var = variances(cov)
    var_error = estimate.var_error + np.abs(var - estimate.var) / CONFIDENCE
    return replace(estimate, cov=cov, var=var, var_error=var_error)


@dataclass(frozen=True)
class MomentJudge:
    rtol: float
    with_cov: bool

    def __call__(self, sample: Sample) -> MomentEstimate:
        return best_of([self.by(fit, sample) for fit in sample.fits])

    def by(self, fit: Fit, sample: Sample) -> MomentEstimate:
        response = sample.response
        k = response.n_outputs
        centre = response.centre[sample.entries]
        resolution = response.resolution[sample.entries]

        shift = sample.average(fit.residuals)  # E[R]
        mean = fit.c[:, :, 0] + shift.value
        mean_error = shift.error + sample.overlooked.mean / CONFIDENCE

        c = fit.c[:, :k, 1:]
        R = fit.residuals[:, :k]
        midway = sample.values[:, :k] - fit.c[:, :k, :1] - R / 2  # p̃ + R / 2
        excess = sample.average(2 * midway * R)
        var = np.sum(c**2, axis=2) + excess.value - shift.value[:, :k] ** 2
        var = np.maximum(var, 0)
        std = np.sqrt(var)
        cov = None
        if self.with_cov:
            half = (midway * sample.weights) @ R.transpose(0, 2, 1)
            cov = c @ c.transpose(0, 2, 1) + half + half.transpose(0, 2, 1)
            cov -= shift.value[:, :k, None] * shift.value[:, None, :k]

        var_error = excess.error + sample.overlooked.var[:, :k] / CONFIDENCE
        if fit is sample.polynomial:
            var_error += sample.uncorrected_variance[:, :k] / CONFIDENCE
        matters = np.sqrt(var + var_error) > _UNRESOLVED * resolution
        var_error += std * (resolution / sample.size**0.5 + 1e-15 * std)  # rounding
        # A model in float32 adds the variance of its own rounding.
        step = single_precision_step(centre, sample.values[:, :k, :_FEW])
        var_error += (var > 0) * step**2 / 12 / CONFIDENCE

        errors = [var_error * matters, mean_error[:, :k] * matters, mean_error[:, k:]]
        sizes = [var, std, np.abs(mean[:, k:])]
        return MomentEstimate(
            entries=sample.entries,
            calls=sample.calls,
            shortfall=shortfall(np.hstack(errors), self.rtol * np.hstack(sizes)),
            mean=centre + mean[:, :k],
            var=var,
            cov=cov,
            mean_error=mean_error[:, :k],
            var_error=var_error,
            model_var=np.maximum(mean[:, k:], 0) if response.width > k else None,
        )
