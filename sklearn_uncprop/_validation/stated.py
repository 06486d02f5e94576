"""What the stated errors of the inputs add to residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arguments import Arguments
from .._inputs import RowRelation, TableAxes
from .._job import Seed
from .._model import usable_slopes
from .._outcome import Inquiry
from .._propagation import Propagation
from .._propagator import UncertaintyPropagator
from .._typing import Array, Data
from .smoother import Pattern

#: For each row. Only their sum matters, in which the rows' errors partly cancel.
_RTOL = 0.03


@dataclass(frozen=True)
class Propagated:
    """The errors that N rows' inputs give their predictions."""

    var: Array  # (N, k)
    slopes: Array  # (N, r, k), along the axes that rows share
    relations: tuple[RowRelation, ...]  # (r,), over all rows of X

    def patterns(self, rows: Array, output: int, y_var: Array) -> list[Pattern]:
        """Return their covariance, with that of the reference values, as a sum.

        What rows share is taken to first order.
        """
        slopes = self.slopes[:, :, output]
        own = np.maximum(self.var[:, output] - np.sum(slopes**2, axis=1), 0)
        patterns = [Pattern(np.sqrt(own + y_var))]
        patterns += [
            Pattern(s, each[rows]) for s, each in zip(slopes.T, self.relations)
        ]
        return [pattern for pattern in patterns if pattern.scale.any()]


def propagated(
    model: Any, X: Data, uncertainty: Mapping[str, Any], rows: Array, k: int
) -> Propagated:
    """Propagate through a fitted model, for some ascending rows of X."""
    if not uncertainty:
        return Propagated(np.zeros((len(rows), k)), np.zeros((len(rows), 0, k)), ())
    plan = UncertaintyPropagator(model, method="auto", rtol=_RTOL)._plan()
    arguments = Arguments.among({"X_mean": X, **uncertainty})
    whole = Propagation.of(plan, arguments, Seed(0)).job
    job = whole.only(rows)
    var = Inquiry(job, plan.back_ends).ask(lambda outcome: outcome.moments()).var
    if not whole.uncertainty.shared_causes:
        return Propagated(var, np.zeros((len(rows), 0, k)), ())
    if whole.survey.rows_interact:
        raise ValueError(
            "Shared errors cannot be told from the residuals of a model whose rows "
            "depend on each other. Give fit only the errors that are new in each row."
        )
    axes = TableAxes.of(whole.uncertainty)
    slopes = axes[rows].slopes(usable_slopes(job.around))[:, axes.is_shared]
    relations = tuple(each for each in axes.relations if each.is_shared)
    return Propagated(var, slopes, relations)


def joined(parts: list[Propagated], order: Array) -> Propagated:
    var = np.concatenate([part.var for part in parts])
    slopes = np.concatenate([part.slopes for part in parts])
    return Propagated(var[order], slopes[order], parts[0].relations)
