"""Coverage intervals from a sample, with the fitted polynomial as a control variate.

The polynomial p costs no calls of the model, so its quantiles Q(p) can be found on far
more points. The sample supplies only the difference:

    Q(f) ≈ Q(p) + Q_sample(f) − Q_sample(p).

The same step leads to p from a normal variable: its linear part, taken in g for z.
"""

from functools import partial

import numpy as np
from scipy import special

from .._forms.query import blocks
from .._inputs.degrees_of_freedom import StudentAxes, axes_for_intervals
from .._marginals import NORMAL
from .._typing import Array, Found
from .blocks import Block
from .design import Design
from .quantiles import limits_beside, smoothed_limits
from .refinement import CONFIDENCE, best_of, placed, refine, shortfall
from .response import Response
from .sample import Fit, Sample

#: The numbers of points on which p is evaluated, and the reach of the smoothing.
_FREE_POINTS = {2**11: 1.0, 2**13: 1.0, 2**15: 1.0, 2**17: 0.7, 2**19: 0.3}
_NUMBERS = 2**21
_FOR_THE_SAMPLE = 0.8  # of the tolerance, at most; the rest is for Q(p)


class _Outcome:
    """The prediction's change, plus normal noise of the model's own variance."""

    calls = 1

    def __init__(self, response: Response) -> None:
        self.response, self.width = response, response.n_outputs
        self.outside_domain = response.outside_domain
        self._has_noise = response.width > self.width
        self.marginals = response.marginals + (NORMAL,) * self._has_noise

    def __call__(self, rows: Array, z: Array, may_fail: Array | bool) -> Array:
        found = self.response(rows, z[:, : len(self.response.marginals)], may_fail)
        changes, variances = found[:, : self.width], found[:, self.width :]
        return changes + np.sqrt(variances) * z[:, -1] if self._has_noise else changes


def sample_interval(coverage: float, block: Block) -> Found:
    centre = block.around.centre
    outcome = _Outcome(
        Response(block.around, axes_for_intervals(block.around.uncertainty))
    )
    has_noise = block.around.width > outcome.width
    rows = np.arange(len(centre)) if has_noise else block.moving
    judge = partial(_judge, outcome, (1 - coverage) / 2, block.rtol)
    zeros = np.zeros((*centre.shape, 2))
    found = {"limits": zeros, "errors": zeros}
    found = placed(found, rows, refine(outcome, block.entropy, rows, judge))
    limits, errors = centre[:, :, None] + found.pop("limits"), found.pop("errors")
    return found | {
        "lower": limits[..., 0],
        "upper": limits[..., 1],
        "lower_error": errors[..., 0],
        "upper_error": errors[..., 1],
    }


def _judge(outcome: _Outcome, tail: float, rtol: float, sample: Sample) -> Found:
    std = np.sqrt(sample.fits[0].residuals ** 2 @ sample.weights)[:, :, None]
    quantiles = limits_beside(sample.values, None, sample.weights, tail)
    if isinstance(outcome.response.axes, StudentAxes):  # its variance may be infinite
        std = np.minimum(std, np.diff(quantiles[0]) / 2)
    allowed = rtol * std + 100 * outcome.response.resolution[sample.rows, :, None]
    # What is overlooked moves a limit by its probability over the density there.
    overlooked = sample.design.unseen(sample.size)[-1]
    density = np.exp(-(special.ndtri(tail) ** 2) / 2) / np.sqrt(2 * np.pi)
    unseen = np.minimum(sample.unseen[0][:, :, None], std * overlooked) / density

    def verdict(limits: Array, errors: Array) -> Found:
        errors = errors + unseen / CONFIDENCE
        least = 2 * overlooked / tail  # the points must reach into the tails
        missed = np.maximum(shortfall(errors, allowed), least)
        return {"limits": limits, "errors": errors, "shortfall": missed}

    plain = verdict(*quantiles)
    if (fit := sample.polynomial) is None:
        return plain
    p = sample.values - fit.residuals
    limits, errors = limits_beside(sample.values, p, sample.weights, tail)
    used = verdict(limits, errors)["shortfall"]
    is_close = used <= _FOR_THE_SAMPLE
    rest = np.sqrt(1 - used[is_close, None, None] ** 2) * allowed[is_close]
    known, own = _polynomial_limits(fit[is_close], sample.design, tail, 0.9 * rest)
    limits[is_close] += known
    errors[is_close], errors[~is_close] = np.hypot(errors[is_close], own), np.inf
    return best_of([plain, verdict(limits, errors)])


def _polynomial_limits(
    fit: Fit, design: Design, tail: float, allowed: Array
) -> tuple[Array, Array]:
    n_rows, k, _ = fit.c.shape
    limits, errors = np.full((2, n_rows, k, 2), np.inf)
    is_smooth = not any(marginal.is_discrete for marginal in design.marginals)
    is_linear = fit.basis.degrees == 1
    slopes = (
        fit.c[:, :, is_linear] @ fit.basis.orders[is_linear] * is_smooth
    )  # (N, k, r)
    normal = np.linalg.norm(slopes, axis=2)[:, :, None] * special.ndtri(
        [tail, 1 - tail]
    )
    pending = np.arange(n_rows)
    for size, reach in _FREE_POINTS.items():
        for part in blocks(len(pending), _NUMBERS / (size * k)):
            rows = pending[part]
            pieces = [
                (fit[rows](z), slopes[rows] @ g.T, w)
                for z, w, g in design.points(0, size)
            ]
            p, linear, weights = (np.concatenate(x, axis=-1) for x in zip(*pieces))
            gaps, errors[rows] = smoothed_limits(
                p, linear, weights, tail, reach * is_smooth
            )
            limits[rows] = normal[rows] + gaps
        pending = pending[shortfall(errors[pending], allowed[pending]) > 1]
        if size * k > _NUMBERS:
            break
    return limits, errors
