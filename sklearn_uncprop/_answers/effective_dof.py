"""Effective degrees of freedom (JCGM 100:2008, G.4.1), for any model and target.

They follow from the first-order contributions of the estimates that sizes rest on.
"""

from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._first_order import first_order
from .._inputs import Lines, Uncertainty
from .._job import Job
from .._model import usable_slopes
from .._statistics import welch_satterthwaite
from .._typing import Array

_NUMBERS = 2**18


@dataclass(frozen=True)
class EffectiveDof:
    dof: Array  # (N, k), ν
    #: Whether one estimate makes up all of each variance, so that t is exact.
    is_exact: bool


def effective_dof(job: Job) -> EffectiveDof | None:
    """Return None if no effect has degrees of freedom."""
    uncertainty = job.uncertainty
    own_error = job.model.own_error
    if not uncertainty.has_dof and not (own_error and own_error.has_dof):
        return None
    around = job.bare.around
    estimates, dof = _estimates(uncertainty)
    size = _NUMBERS / ((1 + len(uncertainty.columns)) * around.n_outputs)
    slopes = [usable_slopes(around[rows]) for rows in blocks(len(around), size)]
    law = first_order(estimates, uncertainty, job.target, np.concatenate(slopes))
    parts = estimates.by_group(law.contribution + law.cross).clip(0)  # (N, E, k)

    without_slopes = _least_dof(job, estimates, dof)
    if own_error is not None:
        of_model = job.table_error(job.is_of_totals).by_estimate()
        parts = np.hstack([parts, np.stack(list(of_model.values()), axis=1)])
        dof = np.r_[dof, [estimate.dof for estimate in of_model]]

    whole = parts.sum(axis=1)
    welch = welch_satterthwaite(parts.swapaxes(0, 1), dof)
    effective = np.where(whole > 0, welch, without_slopes)
    is_single = parts.max(axis=1, initial=0) > (1 - 1e-12) * whole
    return EffectiveDof(effective, bool((is_single | np.isinf(effective)).all()))


def _least_dof(job: Job, estimates: Lines, dof: Array) -> Array:
    """Return the least ν among all that act on each entry, (N, 1).

    It serves where none of them acts to first order.
    """
    sizes = np.abs(estimates.std(job.uncertainty))
    sizes = np.broadcast_to(sizes, (len(job.inputs), sizes.shape[1]))
    acts = estimates.by_group(job.target.absolute.sum(sizes[:, :, None])) > 0
    return np.where(acts, dof[:, None], np.inf).min(axis=1, initial=np.inf)


def _estimates(uncertainty: Uncertainty) -> tuple[Lines, Array]:
    """Group the lines by the estimate that their size rests on. Give its ν, (E,)."""
    lines = Lines.of(uncertainty)
    causes = uncertainty.causes
    is_one = np.array([cause.is_one_estimate for cause in causes])[lines.cause]
    is_first_of_cause = np.diff(lines.cause, prepend=-1) > 0
    starts = is_first_of_cause | ~is_one
    dof = np.array([causes[index].dof for index in lines.cause[starts]], dtype=float)
    return Lines(lines.cause, lines.place, starts.cumsum() - 1, len(dof)), dof
