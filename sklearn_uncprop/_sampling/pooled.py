"""Totals of rows, and covariances between them, by plain Monte Carlo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._call import Call
from .._forms.pooling import Covariances
from .._forms.query import blocks
from .._inputs import Weights
from .._parallel import each_block, with_progress
from .._results import Moments
from .._results.shaping import like_covariance, moments_from
from .._typing import Array
from .draws import Settings
from .estimates import moments_of_draws, warn_if_unsettled
from .neighbourhood import Neighbourhood
from .tables import table_draws

_MAX_ROWS = 256
_MAX_TOTALS = 64  # drawn at once


@dataclass
class _TotalDraws:
    """Offers what ``Draws`` does, with totals in the place of rows."""

    call: Call
    settings: Settings
    groups: Array  # (N,), from 0
    rows: Array  # (N,), positions in X_mean
    a: Array  # (N,)

    def __post_init__(self) -> None:
        self.centre = self._sums(0, 0, np.arange(self.groups.max() + 1))[:, 0]

    def batch(self, number: int, size: int, totals: Array) -> tuple[Array, None]:
        return self._sums(number, size, totals), None

    def _sums(self, number: int, size: int, totals: Array) -> Array:
        call, kept = self.call, np.flatnonzero(np.isin(self.groups, totals))

        def arguments(part: slice) -> tuple[Any, ...]:
            return call.at(self.rows[kept[part]]), self.settings.entropy, number, size

        k = call.first_predictions[0].size
        sums = np.zeros((len(totals), max(size, 1), k))
        parts = blocks(len(kept), min(_MAX_ROWS, 2**22 / sums[0].size))
        for part, values in each_block(_values, arguments, parts, call.n_jobs, 0):
            own = kept[part]
            values *= self.a[own, None, None]
            present, firsts = np.unique(self.groups[own], return_index=True)
            sums[totals.searchsorted(present)] += np.add.reduceat(values, firsts)
        return sums


def _values(arguments: tuple[Any, ...], entropy: int, batch: int, size: int) -> Array:
    """Return the changes, (N, size, k); for no draws, the predictions at the means."""
    around = Neighbourhood(*arguments)
    if not size:
        return around.centre[:, None].copy()
    values = np.empty((len(around.centre), size, around.width))
    rows = np.arange(len(values))
    for part, draws, _, changes in table_draws(around, rows, entropy, batch, size):
        values[part, draws] = changes
    return values


def sampled_totals(call: Call, settings: Settings, weights: Weights) -> Moments:
    order = np.argsort(weights.groups, kind="stable")
    groups, results = weights.groups[order], []
    parts = blocks(groups[-1] + 1, _MAX_TOTALS)
    for part in with_progress(parts, len(parts), call.verbose):
        own = slice(*groups.searchsorted([part.start, part.stop]))
        rows = order[own]
        draws = _TotalDraws(
            call, settings, groups[own] - part.start, rows, weights.a[rows]
        )
        results.append(moments_of_draws(draws))
    found = {
        name: np.concatenate([each[name] for each in results]) for name in results[0]
    }
    warn_if_unsettled(found.pop("is_stable"), settings)
    return moments_from(found, call.is_vector, "monte carlo", weights.labels)


class _RowDraws(_TotalDraws):
    """Also sums the products between rows, so every batch has all of them."""

    count, sums, products = 0, np.zeros(()), np.zeros(())

    def batch(self, number: int, size: int, totals: Array) -> tuple[Array, None]:
        values = self._sums(number, size, self.groups)
        by_output = values.transpose(2, 0, 1)  # (k, N, n)
        self.count, self.sums = self.count + size, self.sums + by_output.sum(axis=2)
        self.products = self.products + by_output @ by_output.transpose(0, 2, 1)
        return values[totals], None


def sampled_covariance(call: Call, settings: Settings) -> Array:
    rows = np.arange(call.table.shape[0])
    draws = _RowDraws(call, settings, rows, rows, np.ones(len(rows)))
    warn_if_unsettled(moments_of_draws(draws)["is_stable"], settings)
    between = (
        draws.products - draws.sums[:, :, None] * draws.sums[:, None] / draws.count
    )
    between *= Covariances.of(call.uncertainty, len(rows)).related() / (draws.count - 1)
    return like_covariance(between, call.is_vector)
