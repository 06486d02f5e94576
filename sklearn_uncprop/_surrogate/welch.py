"""Effective degrees of freedom (JCGM 100:2008, G.4.1), for any model:

ν = (Σ u_e²)² / Σ (u_e⁴ / ν_e),      over the first-order contributions u_e².
"""

import numpy as np

from .._inputs.degrees_of_freedom import estimates
from .._typing import Found
from .blocks import Block
from .derivatives import derivatives, secants


def effective_dof(block: Block) -> Found:
    """Return "dof", (N, k), and "is_single": whether one estimate makes up all of u."""
    around, rows = block.around, np.arange(len(block.around.centre))
    k, axes = around.centre.shape[1], around.uncertainty.by_cause
    members, dof = estimates(around.uncertainty)
    # Without a derivative, the guide takes the change over ± u instead (5.1.4).
    coarse = secants(around, rows)
    fine = derivatives(
        around, rows, np.sum((coarse * axes.std[:, :, None]) ** 2, axis=1)
    )
    slopes = np.where(np.isnan(fine), coarse, fine)
    parts = (slopes.transpose(0, 2, 1) @ axes.factor) ** 2 @ members  # (N, k, E)

    total = parts.sum(axis=2)
    if around.width > k:  # the model's own variance counts as well known
        total = total + around.changes(rows, 0 * around.means[:, None])[:, 0, k:]
    shares = parts / np.where(total > 0, total, 1)[:, :, None]
    # If nothing acts to first order, take the least well known of all that act.
    acts = axes.factor.any(axis=1) @ members
    least = np.where(acts, dof, np.inf).min(axis=1, initial=np.inf)[:, None]
    with np.errstate(divide="ignore"):
        effective = np.where(total > 0, 1 / (shares**2 @ (1 / dof)), least)
    is_single = (shares.max(axis=2, initial=0) > 1 - 1e-12) | np.isinf(effective)
    return {"dof": effective, "is_single": is_single}
