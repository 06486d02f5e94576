"""Standard deviations that are themselves estimates.

Each feature of an effect has an estimate of its own. A covariance is one estimate, from
joint readings, and so is the one number that a sensitivity multiplies.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._marginals import NORMAL
from .._typing import Array, Rows
from .axes import Axes, rows_of
from .uncertainty import Uncertainty


def has_dof(uncertainty: Uncertainty) -> bool:
    return any(np.isfinite(cause.dof) for cause in uncertainty.causes)


def estimates(uncertainty: Uncertainty) -> tuple[Array, Array]:
    """Mark each estimate's axes in ``by_cause``, (r, E); give its dof, (E,)."""
    origin, members, dof = uncertainty.by_cause.cause, [], []
    for index, cause in enumerate(uncertainty.causes):
        own = np.eye(len(origin), dtype=bool)[origin == index]
        own = own.any(axis=0, keepdims=True) if cause.may_correlate else own
        members.append(own)
        dof += [cause.dof] * len(own)
    return np.vstack(members).T, np.array(dof)


@dataclass(frozen=True)
class StudentAxes(Axes):
    """Axes that are scaled by √(ν / χ²_ν), which makes a normal one Student's t.

    Each χ² is made from one more normal axis, and those come last.
    """

    members: Array  # (r, E)
    dof: Array  # (E,)

    def __getitem__(self, rows: Rows) -> "StudentAxes":
        assert self.factor is not None
        return replace(
            self, std=rows_of(self.std, rows), factor=rows_of(self.factor, rows)
        )

    def deviations(self, z: Array) -> Array:
        own, g = np.split(z, [len(self.members)], axis=-1)
        chi2 = special.chdtri(self.dof, special.ndtr(g).clip(1e-15, 1 - 1e-15))
        excess = np.sqrt(self.dof / np.maximum(chi2, 1e-30)) - 1
        return super().deviations(own * (1 + excess @ self.members.T))


def axes_for_intervals(uncertainty: Uncertainty) -> Axes:
    if not has_dof(uncertainty):
        return uncertainty.axes
    axes, (members, dof) = uncertainty.by_cause, estimates(uncertainty)
    finite = np.isfinite(dof)
    marginals = axes.marginals + (NORMAL,) * int(finite.sum())
    return StudentAxes(
        axes.std, axes.factor, marginals, members[:, finite], dof[finite]
    )
