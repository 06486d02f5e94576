"""Exact Sobol indices of totals, from those of their rows.

For a set S of groups of errors,

    Var E[T | S] = Σ_i a_i² Var E[f_i | S] + cross(S),

where cross(S) is what the covariances between different rows add. It is the variance
that the total has if only the errors in S are shared, less the one if none is.
"""

from dataclasses import replace

import numpy as np

from .._errors import unsupported
from .._estimate import MomentEstimate, ShareEstimate, variances
from .._forms.pooling import CANCELLED
from .._forms.query import FULL_PRECISION
from .._inputs import INDEPENDENT, Lines, Split
from .._job import Job
from .._typing import Array
from .totals import exact_totals

_MAX_SHARED_GROUPS = 256  # each takes two passes over the rows


def rtol_for_rows(job: Job, moments: MomentEstimate, rows: MomentEstimate) -> float:
    """Tighten the tolerance by as much as the rows' variances cancel in a total."""
    apart = job.target.as_totals().squared.sum(rows.var)
    kept = np.divide(moments.var, apart, out=np.ones(apart.shape), where=apart > 0)
    return max((job.rtol or 0) * min(kept.min(), 1), FULL_PRECISION)


def total_shares(
    job: Job, lines: Lines, moments: MomentEstimate, rows: ShareEstimate
) -> ShareEstimate:
    squared = job.target.as_totals().squared
    apart = squared.sum(rows.var)
    alone = squared.sum(rows.first * rows.var[:, None])  # (totals, G, k)
    at_all = squared.sum(rows.total * rows.var[:, None])

    split = lines.split(job.uncertainty)
    is_shared = [cause.relation.is_shared for cause in split.uncertainty.causes]
    shared_groups = np.flatnonzero(split.members[is_shared].any(axis=0))
    if len(shared_groups) > _MAX_SHARED_GROUPS:
        raise unsupported(
            f"A total has exact Sobol indices for up to {_MAX_SHARED_GROUPS} shared "
            f"lines, and not for {len(shared_groups)}"
        )
    quiet = replace(job, runner=job.runner.quiet)
    for group in shared_groups:
        is_member = split.members[:, group]
        if len(shared_groups) == 1:
            only_it = moments.var
            all_but_it = apart
        else:
            only_it = _variance_sharing(quiet, split, is_member)
            all_but_it = _variance_sharing(quiet, split, ~is_member)
        alone[:, group] += only_it - apart
        at_all[:, group] += moments.var - all_but_it

    scale = np.where(moments.var > CANCELLED * apart, moments.var, np.inf)[:, None]
    return ShareEstimate.of(moments, alone / scale, at_all / scale, 0 * moments.var)


def _variance_sharing(job: Job, split: Split, is_kept: Array) -> Array:
    """Return the totals' variance if all axes but these were new in every row."""
    causes = tuple(
        cause if stays else replace(cause, relation=INDEPENDENT)
        for cause, stays in zip(split.uncertainty.causes, is_kept)
    )
    uncertainty = replace(split.uncertainty, causes=causes)
    return variances(exact_totals(job.described_by(uncertainty)).cov)
