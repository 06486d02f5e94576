"""Moments from batches of draws, with their standard errors."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._estimate import MomentEstimate
from .._refinement import refine
from .._typing import Array
from .procedure import ADAPTIVE_BATCH, Batch, Settings, standard_error
from .sources import Source


def plain_moments(settings: Settings, with_cov: bool, source: Source) -> MomentEstimate:
    return refine([_Batches.none(settings, with_cov, source).extended()])


@dataclass(frozen=True)
class _Batches:
    """The statistics of the B batches drawn so far."""

    settings: Settings
    source: Source
    entries: Array  # (N,)
    sizes: list[int]
    means: list[Array]  # each (N, K), of the changes and then of any model variances
    variances: list[Array]  # each (N, k), about the batch's own mean
    products: Array | None  # (N, k, k), about those means too, summed over all draws

    @classmethod
    def none(cls, settings: Settings, with_cov: bool, source: Source) -> "_Batches":
        n_entries, k = source.centre.shape
        products = np.zeros((n_entries, k, k)) if with_cov else None
        return cls(settings, source, np.arange(n_entries), [], [], [], products)

    def __getitem__(self, which: Array) -> "_Batches":
        return replace(
            self,
            entries=self.entries[which],
            sizes=list(self.sizes),
            means=[each[which] for each in self.means],
            variances=[each[which] for each in self.variances],
            products=None if self.products is None else self.products[which],
        )

    def extended(self) -> "_Batches":
        """Draw the next round, in place."""
        k = self.source.centre.shape[1]
        for batch in self._next_batches():
            values = self.source.draw(batch, self.entries)
            mean = values.mean(axis=2)
            deviations = values[:, :k] - mean[:, :k, None]
            self.sizes.append(batch.size)
            self.means.append(mean)
            self.variances.append(
                np.einsum("nki,nki->nk", deviations, deviations) / batch.size
            )
            if self.products is not None:
                self.products[:] += deviations @ deviations.transpose(0, 2, 1)
        return self

    def estimate(self) -> MomentEstimate:
        k = self.source.centre.shape[1]
        weights = np.array(self.sizes) / sum(self.sizes)
        means = np.array(self.means)  # (B, N, K)
        mean = np.tensordot(weights, means, 1)
        mean_error = standard_error(means)

        # Scatter about the sample's own mean falls short by that mean's variance.
        gaps = (means - mean)[:, :, :k] * np.sqrt(len(weights) / (len(weights) - 1))
        squares = np.array(self.variances) + gaps**2
        var = np.tensordot(weights, squares, 1)
        var_error = standard_error(squares)
        cov = None
        if self.products is not None:
            cov = self.products / sum(self.sizes)
            cov += np.einsum("b,bnk,bnl->nkl", weights, gaps, gaps)
            np.einsum("nkk->nk", cov)[:] = var

        u = np.sqrt(var)
        model_u = np.sqrt(mean[:, k:])
        errors = [
            mean_error[:, :k],
            var_error / (2 * u + 1e-300),
            mean_error[:, k:] / (2 * model_u + 1e-300),
        ]
        sizes = [u, u, model_u]
        return MomentEstimate(
            entries=self.entries,
            calls=np.full(len(mean), sum(self.sizes)),
            shortfall=self.settings.shortfall(np.hstack(errors), np.hstack(sizes)),
            mean=self.source.centre[self.entries] + mean[:, :k],
            var=var,
            cov=cov,
            mean_error=mean_error[:, :k],
            var_error=var_error,
            model_var=mean[:, k:] if model_u.size else None,
        )

    def successors(self, estimate: MomentEstimate) -> Iterator["_Batches"]:
        unsettled = np.flatnonzero(estimate.shortfall > 1)
        if unsettled.size and self._next_batches():
            yield self[unsettled].extended()

    def _next_batches(self) -> list[Batch]:
        return self.settings.next_batches(len(self.sizes), ADAPTIVE_BATCH)
