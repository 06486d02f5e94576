"""Moments from a sample, with the fitted polynomial as a control variate.

With f = p + R, and p̃ = p − c_0,

    mean = c_0 + E[R],      variance = Σ_{J≠0} c_J² + E[2 p̃ R + R²] − E[R]².

The sum is exact. Only the expectations are sampled, and they vanish with R.
"""

from functools import partial

import numpy as np

from .._typing import Found
from .blocks import Block
from .refinement import CONFIDENCE, best_of, placed, refine, shortfall
from .response import Response
from .sample import Fit, Sample

_UNRESOLVED = 25  # resolutions: a smaller spread is zero for every purpose


def sample_moments(block: Block) -> Found:
    response, rows = Response(block.around, block.around.uncertainty.axes), block.moving
    judge = partial(judge_moments, response, block.rtol)
    verdict = refine(response, block.entropy, rows, judge)
    return placed(without_uncertainty(response), rows, verdict)


def without_uncertainty(response: Response) -> Found:
    """Return the moments that rows have if their inputs are exact."""
    centre, k = response.around.centre, response.n_outputs
    zeros = np.zeros(centre.shape)
    found = {"mean": centre, "cov": np.zeros((*centre.shape, k))}
    if response.width > k:
        origin = np.zeros((1, len(response.marginals)))
        found["model_var"] = response(np.arange(len(centre)), origin, False)[:, k:, 0]
    return found | {"mean_error": zeros, "var_error": zeros}


def judge_moments(response: Response, rtol: float, sample: Sample) -> Found:
    return best_of([moments_by(fit, response, rtol, sample) for fit in sample.fits])


def moments_by(fit: Fit, response: Response, rtol: float, sample: Sample) -> Found:
    k = response.n_outputs
    shift, mean_error = sample.average(fit.residuals)
    mean = fit.c[:, :, 0] + shift
    mean_error += sample.unseen[0] / CONFIDENCE

    c, R, shift = fit.c[:, :k, 1:], fit.residuals[:, :k], shift[:, :k]
    between = sample.values[:, :k] - fit.c[:, :k, :1] - R / 2  # p̃ + R / 2
    half = (between * sample.weights) @ R.transpose(0, 2, 1)
    cov = c @ c.transpose(0, 2, 1) + half + half.transpose(0, 2, 1)
    cov -= shift[:, :, None] * shift[:, None, :]
    var = np.maximum(cov.diagonal(axis1=1, axis2=2), 0)
    std, resolution = np.sqrt(var), response.resolution[sample.rows]

    _, var_error = sample.average(2 * between * R)
    var_error += sample.unseen[1][:, :k] / CONFIDENCE
    matters = np.sqrt(var + var_error) > _UNRESOLVED * resolution
    var_error += std * (resolution / sample.size**0.5 + 1e-15 * std)  # rounding

    errors = [var_error * matters, mean_error[:, :k] * matters, mean_error[:, k:]]
    sizes = [var, std, np.abs(mean[:, k:])]
    found = {
        "mean": response.around.centre[sample.rows] + mean[:, :k],
        "cov": cov,
        "mean_error": mean_error[:, :k],
        "var_error": var_error,
        "shortfall": shortfall(np.hstack(errors), rtol * np.hstack(sizes)),
    }
    if response.width > k:
        found["model_var"] = np.maximum(mean[:, k:], 0)
    return found
