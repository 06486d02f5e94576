"""Moments from a sample, with the fitted polynomial as a control variate.

With f = p + R, and p̃ = p − c_0,

    mean = c_0 + E[R],      variance = Σ_{J≠0} c_J² + E[2 p̃ R + R²] − E[R]².

The sum is exact. Only the expectations are sampled, and they vanish with R.

A sample has K columns. The first k are the changes in the outputs. Any others hold the
model's own variance of each output, of which only the mean is needed.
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
from .._statistics import Approximation
from .._typing import Array
from .doubling import Sampler
from .response import Response
from .sample import Fit, Sample

#: A standard deviation under so many resolutions (1e-14 of the prediction) may be the
#: model's rounding alone. More points would not settle it, so it needs no accuracy.
_UNRESOLVED = 25
_SUM_ROUNDING = 1e-15  # of a variance: a few last places, lost in adding up its terms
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
class _Moments:
    """The module's formulas for one fit, with the errors of sampling alone."""

    mean: Approximation  # (N, K)
    var: Approximation  # (N, k)
    cov: Array | None  # (N, k, k)

    @classmethod
    def of(cls, fit: Fit, sample: Sample, with_cov: bool) -> "_Moments":
        k = sample.response.n_outputs
        mean_residual = sample.average(fit.residuals)
        mean = fit.c[:, :, 0] + mean_residual.value

        c = fit.c[:, :k, 1:]  # (N, k, J − 1)
        R = fit.residuals[:, :k]  # (N, k, n)
        mean_R = mean_residual.value[:, :k]
        midway = sample.values[:, :k] - fit.c[:, :k, :1] - R / 2  # p̃ + R / 2
        excess = sample.average(2 * midway * R)  # E[2 p̃ R + R²]
        var = np.sum(c**2, axis=2) + excess.value - mean_R**2
        cov = None
        if with_cov:
            half = (midway * sample.weights) @ R.transpose(0, 2, 1)
            cov = c @ c.transpose(0, 2, 1) + half + half.transpose(0, 2, 1)
            cov -= mean_R[:, :, None] * mean_R[:, None, :]
        return cls(
            mean=Approximation(mean, mean_residual.error),
            var=Approximation(np.maximum(var, 0), excess.error),
            cov=cov,
        )


@dataclass(frozen=True)
class MomentJudge:
    rtol: float
    with_cov: bool

    def __call__(self, sample: Sample) -> MomentEstimate:
        fullest = self.estimate_with(sample.fullest, sample)
        if sample.polynomial is None or (fullest.shortfall <= 1).all():
            return fullest
        # A constant suits a rough function better.
        return best_of([self.estimate_with(sample.constant, sample), fullest])

    def estimate_with(self, fit: Fit, sample: Sample) -> MomentEstimate:
        """Take ``fit`` as the control variate, and compare the errors with ``rtol``."""
        response = sample.response
        outputs = slice(response.n_outputs)
        model_variances = slice(response.n_outputs, None)
        has_model_variances = response.width > response.n_outputs

        moments = _Moments.of(fit, sample, self.with_cov)
        mean = moments.mean.value
        var = moments.var.value

        # Dividing by CONFIDENCE lets a bound count as a standard error.
        mean_error = moments.mean.error + sample.overlooked.mean / CONFIDENCE
        var_error = moments.var.error + sample.overlooked.var[:, outputs] / CONFIDENCE
        if fit is sample.polynomial:
            var_error += sample.uncorrected_variance[:, outputs] / CONFIDENCE
        resolution = response.resolution[sample.entries]
        is_resolved = np.sqrt(var + var_error) > _UNRESOLVED * resolution
        var_error += _double_rounding(var, resolution, sample.size)
        var_error += _single_rounding(var, sample) / CONFIDENCE

        errors, sizes = zip(
            (var_error * is_resolved, var),
            (mean_error[:, outputs] * is_resolved, np.sqrt(var)),
            (mean_error[:, model_variances], np.abs(mean[:, model_variances])),
        )
        model_var = np.maximum(mean[:, model_variances], 0)
        return MomentEstimate(
            entries=sample.entries,
            calls=sample.calls,
            shortfall=shortfall(np.hstack(errors), self.rtol * np.hstack(sizes)),
            mean=response.centre[sample.entries] + mean[:, outputs],
            var=var,
            cov=moments.cov,
            mean_error=mean_error[:, outputs],
            var_error=var_error,
            model_var=model_var if has_model_variances else None,
        )


def _double_rounding(var: Array, resolution: Array, n_points: int) -> Array:
    """Return the error of a variance due to rounding in float64, (N, k).

    Each squared change errs by about std · resolution, which n points average down.
    """
    std = np.sqrt(var)
    return std * (resolution / n_points**0.5 + _SUM_ROUNDING * std)


def _single_rounding(var: Array, sample: Sample) -> Array:
    """Return the variance that a model in float32 adds by rounding, (N, k); else 0."""
    response = sample.response
    changes = sample.values[:, : response.n_outputs, :_FEW]
    step = single_precision_step(response.centre[sample.entries], changes)
    return (var > 0) * step**2 / 12  # that of a uniform error, one step wide
