"""A budget for any model: Sobol indices from a sample, and derivatives.

The indices are partial sums of the polynomial's squared coefficients, and err by at
most the share that it leaves unexplained. Where that is too much, they come from pairs
of points A and B. With A_g as A, but for group g's axes, which are B's,

    first · var = E[(f(B) − mean) (f(A_g) − f(A))]      (Saltelli),
    total · var = E[(f(A_g) − f(A))²] / 2               (Jansen).
"""

from functools import partial

import numpy as np

from .._forms.query import SobolQuery
from .._inputs import Lines
from .._typing import Array, Found
from .blocks import Block
from .derivatives import CALLS_PER_FEATURE, derivatives
from .moments import judge_moments, moments_by, without_uncertainty
from .refinement import CONFIDENCE, MAX_CALLS, best_of, placed, refine, shortfall
from .response import Response
from .sample import Sample

_FITTED_UP_TO = 4096  # calls


def sample_budget(lines: Lines, block: Block) -> Found:
    around, rows, rtol = block.around, block.moving, block.rtol
    axes, members = lines.axes(around.uncertainty)
    response = Response(around, axes)
    found = without_uncertainty(response)
    found["shares"] = np.zeros((len(around.centre), 2 * lines.n_groups, response.width))
    found["share_error"] = np.zeros(around.centre.shape)

    judge = partial(_judge_polynomial, response, members, rtol)
    most = max(_FITTED_UP_TO, 8 * len(members))
    found = placed(found, rows, refine(response, block.entropy, rows, judge, most))
    if (rough := np.flatnonzero(found["shortfall"] > 1)).size:
        judge = partial(judge_moments, response, rtol)
        found = placed(found, rough, refine(response, block.entropy, rough, judge))
        var = found["cov"].diagonal(axis1=1, axis2=2)
        if (rough := rough[var[rough].any(axis=1)]).size and lines.n_groups > 1:
            pairs = _Pairs(response, members, found["mean"] - around.centre, var)
            judge = partial(_judge_pairs, response.width, rtol)
            shares = refine(pairs, block.entropy, rough, judge, 4 * MAX_CALLS)
            shares["shortfall"] = np.maximum(
                shares["shortfall"], found["shortfall"][rough]
            )
            found = placed(found, rough, shares)

    found["var"] = var = np.maximum(found.pop("cov").diagonal(axis1=1, axis2=2), 0)
    if lines.n_groups == 1:
        found["shares"][:], found["share_error"][:] = var[:, None] > 0, 0
    found["sensitivity"] = np.full((*around.X.shape, response.width), np.nan)
    found["sensitivity"][np.ix_(rows, around.columns)] = derivatives(
        around, rows, var[rows]
    )
    found["n_samples"][rows] += CALLS_PER_FEATURE * len(around.columns)
    return found


def _judge_polynomial(
    response: Response, members: Array, rtol: float, sample: Sample
) -> Found:
    fit = sample.fits[-1]
    found = moments_by(fit, response, rtol, sample)
    var = found["cov"].diagonal(axis1=1, axis2=2)
    scale, c = np.where(var > 0, var, np.inf), fit.c[:, :, 1:]
    sums = SobolQuery(members=members).pair(c, c, fit.basis.orders[1:])
    unexplained = fit.residuals**2 @ sample.weights / scale
    found["shortfall"] = np.maximum(
        found["shortfall"], 2 * unexplained.max(axis=1) / rtol
    )
    error = unexplained + found["var_error"] / scale
    return found | {"shares": sums[:, 1:] / scale[:, None], "share_error": error}


class _Pairs:
    """A function of twice the axes, whose means are the indices, (2 G k,)."""

    def __init__(
        self, response: Response, members: Array, mean: Array, var: Array
    ) -> None:
        self.response, self.members = response, members
        self.mean, self.var = (
            mean[:, :, None],
            np.where(var > 0, var, np.inf)[:, :, None],
        )
        self.marginals = response.marginals * 2
        self.calls = members.shape[1] + 2
        self.width = 2 * members.shape[1] * response.width
        self.outside_domain = response.outside_domain

    def __call__(self, rows: Array, z: Array, may_fail: Array | bool) -> Array:
        A, B = np.hsplit(z, 2)
        f = partial(self.response, rows, may_fail=may_fail)
        at_A, at_B = f(A), f(B) - self.mean[rows]
        gaps = np.stack([f(np.where(g, B, A)) - at_A for g in self.members.T], axis=1)
        both = np.concatenate([at_B[:, None] * gaps, gaps**2 / 2], axis=1)
        return (both / self.var[rows, None]).reshape(len(rows), self.width, -1)


def _judge_pairs(n_outputs: int, rtol: float, sample: Sample) -> Found:
    verdicts = []
    for fit in sample.fits:
        shift, errors = sample.average(fit.residuals)
        errors += sample.unseen[0] / CONFIDENCE
        shape = len(sample.rows), -1, n_outputs
        found = {
            "shares": (fit.c[:, :, 0] + shift).reshape(shape),
            "share_error": errors.reshape(shape).max(axis=1),
        }
        verdicts.append(found | {"shortfall": shortfall(errors, np.array(rtol))})
    return best_of(verdicts)
