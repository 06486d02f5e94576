"""Draw inputs in independent batches, and send them through ``predict``."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._forms.query import blocks
from .._inputs import Uncertainty
from .._inputs.degrees_of_freedom import axes_for_intervals
from .._marginals import Marginal
from .._typing import Array, Data
from .neighbourhood import Neighbourhood

_BITS = 52


@dataclass(frozen=True)
class Settings:
    n_samples: int | None  # None for the adaptive procedure
    sampler: str
    significant_digits: int
    entropy: int
    model_uncertainty: bool
    with_dof: bool = False  # degrees of freedom widen intervals, and not moments


class Draws:
    """The predictions for some rows of a call.

    A batch's standardised draws depend only on the entropy and the batch's number.
    So all rows share them, and no result depends on how rows are split among jobs.
    """

    def __init__(
        self,
        estimator: Any,
        X: Data,
        uncertainty: Uncertainty,
        numbers: range,
        settings: Settings,
    ) -> None:
        self.settings = settings
        self.axes = (
            axes_for_intervals(uncertainty) if settings.with_dof else uncertainty.axes
        )
        self.around = Neighbourhood(
            estimator, X, uncertainty, numbers, settings.model_uncertainty
        )
        self.centre = self.around.centre
        self.is_exact = np.broadcast_to(~self.axes.std.any(axis=1), X.shape[0])
        # Sobol points come in runs of a power of two.
        self._at_once = 2 ** int(np.log2(self.around.capacity))

    def generator(self, batch: int, purpose: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.settings.entropy, batch, purpose])

    def batch(self, number: int, size: int, rows: Array) -> tuple[Array, Array | None]:
        """Return predictions minus ``centre``, (N, size, k), and model variances."""
        k = self.centre.shape[1]
        found = np.empty((len(rows), size, self.around.width))
        for where, z in self._standardised(number, size):
            for part in blocks(len(rows), self._at_once / len(z)):
                deviations = self.axes[rows[part]].deviations(z)
                found[part, where] = self.around.changes(rows[part], deviations)
        changes, variances = found[..., :k], found[..., k:]
        changes[self.is_exact[rows]] = 0
        return changes, variances if self.settings.model_uncertainty else None

    def _standardised(self, number: int, size: int) -> Iterator[tuple[slice, Array]]:
        """Yield draws of the independent axes, (count, r), with their places."""
        marginals, rng = self.axes.marginals, self.generator(number)
        engine = None
        if self.settings.sampler == "sobol" and marginals:
            if len(marginals) > qmc.Sobol.MAXDIM:
                raise ValueError(
                    f"Sobol points have at most {qmc.Sobol.MAXDIM} dimensions, but "
                    f"{len(marginals)} are needed. Use sampler='random'."
                )
            engine = qmc.Sobol(len(marginals), bits=_BITS, seed=rng)
        run = min(self._at_once, 2 ** int(np.ceil(np.log2(size))))
        for start in range(0, size, run):
            count = min(run, size - start)
            if engine is None:
                z = rng.random((count, len(marginals)))
            else:
                z = engine.random(run)[:count]
            yield slice(start, start + count), quantiles(marginals, z)


def quantiles(marginals: tuple[Marginal, ...], probabilities: Array) -> Array:
    """Turn points of the unit cube, (n, r), into standardised values."""
    z = probabilities.clip(2.0**-53, 1 - 2.0**-53)
    for marginal in set(marginals):
        axes = [a for a, other in enumerate(marginals) if other is marginal]
        z[:, axes] = marginal.ppf(z[:, axes])
    return z
