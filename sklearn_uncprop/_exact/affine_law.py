"""Statistics of an affine model whose independent errors are not all normal.

Each entry is its mean, plus a normal error, plus Σ s_j z_j over the distinct errors of
other shapes. Rows that share an error by label add up their parts of its s_j.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._blocks import blocks
from .._estimate import MomentEstimate, ValueEstimate, exact_values
from .._inputs import Cause, Uncertainty, sums_by
from .._inputs.relations import ByLabel, Independent
from .._marginals import Marginal, TwoSlopes
from .._statistics import Approximation, ExactLaw, Statistic, Sums, solved
from .._targets import Target, Totals
from .._typing import Array

_NUMBERS = 2**20


def why_no_affine_law(slope: Array, uncertainty: Uncertainty) -> str | None:
    """Name an error that is not continuous and independent. ``slope`` is (u, k)."""
    for cause, own_slope in _shaped_causes(slope, uncertainty):
        acts = own_slope.any(axis=1) & cause.std.any(axis=0)
        for shape, is_acting, is_joint in zip(cause.marginals, acts, cause.correlated):
            if shape.is_normal:
                continue
            if is_joint and not cause.is_one_number:
                return f"an input is {shape.name}, and correlated with another"
            if is_acting and (shape.is_discrete or isinstance(shape, TwoSlopes)):
                return f"an input is {shape.name}"
        if not isinstance(cause.relation, Independent | ByLabel):
            return "errors that are not normal are correlated between rows"
    return None


def affine_statistic(
    statistic: Statistic,
    moments: MomentEstimate,
    slope: Array,
    uncertainty: Uncertainty,
    target: Target,
) -> ValueEstimate:
    """Answer for those of the target's entries that reach full accuracy."""
    mean = moments.mean
    std = moments.whole_std
    value = statistic.exactly(mean, np.zeros(std.shape), np.full(std.shape, np.inf))
    value[std > 0] = np.nan
    for entries, scales in _scales(slope, uncertainty, target):
        places, outputs = np.nonzero(std[entries] > 0)
        if not places.size:
            continue
        at = entries[places], outputs
        own = {shape: s[places, :, outputs] for shape, s in scales.items()}
        sums = Sums.standardised(std[at], own)
        standard = _answers(statistic.picked(at).standardised(mean[at], std[at]), sums)
        value[at] = statistic.unstandardised(standard, mean[at], std[at])
    is_known = ~np.isnan(value).any(axis=(1, 2))
    return exact_values(np.flatnonzero(is_known), value[is_known])


def _answers(statistic: Statistic, sums: Sums) -> Array:
    """Return (M, q), or (M, 1) if all are NaN. Equal questions are answered once."""
    keys = np.hstack([statistic.arguments(len(sums)), *sums.scales.values()])
    is_new = np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)]
    firsts = np.flatnonzero(is_new)

    def question(which: Array, law: ExactLaw) -> Approximation:
        return statistic[firsts[which]].of_exact_law(law)

    answers = list(solved(sums[firsts], question))
    value = np.full((len(firsts), answers[0][1].shape[1] if answers else 1), np.nan)
    for which, answer in answers:
        value[which] = answer
    return value[is_new.cumsum() - 1]


def _shaped_causes(
    slope: Array, uncertainty: Uncertainty
) -> Iterator[tuple[Cause, Array]]:
    """Yield those that are not wholly normal, with their features' slopes, (c, k)."""
    for cause, places in zip(uncertainty.causes, uncertainty.places):
        if not all(shape.is_normal for shape in cause.marginals):
            yield cause, slope[places]


def _scales(
    slope: Array, uncertainty: Uncertainty, target: Target
) -> Iterator[tuple[Array, dict[Marginal, Array]]]:
    """Yield some entries, and for each shape their s_j, (entries, n, k)."""
    n_rows = target.as_totals().n_rows
    n_lines = sum(len(cause.columns) for cause in uncertainty.causes)
    # Totals of like size go together, as each is padded to the largest.
    octaves = np.ceil(np.log2(n_rows))
    for octave in np.unique(octaves):
        alike = np.flatnonzero(octaves == octave)
        numbers_each = 2**octave * n_lines * slope.shape[1]
        for part in blocks(len(alike), _NUMBERS / numbers_each):
            entries = alike[part]
            totals = target.only(entries).as_totals()
            own = uncertainty[target.rows_in(entries)]
            by_shape: dict[Marginal, list[Array]] = {}
            for cause, own_slope in _shaped_causes(slope, own):
                s = _Cells.of(cause, totals).sums(cause.axes.through(own_slope))
                for axis, shape in enumerate(cause.axes.marginals):
                    if not shape.is_normal and s[:, :, axis].any():
                        by_shape.setdefault(shape, []).append(s[:, :, axis])
            yield entries, {shape: np.hstack(s) for shape, s in by_shape.items()}


@dataclass(frozen=True)
class _Cells:
    """A cell is the rows of one total that have the same error."""

    totals: Totals
    of_rows: Array  # (N,), each row's cell
    owners: Array  # (cells,), ascending, each cell's total

    @classmethod
    def of(cls, cause: Cause, totals: Totals) -> "_Cells":
        firsts, errors = cause.relation.distinct(len(totals.groups))
        pairs = totals.groups.astype(np.int64) * len(firsts) + errors
        cells, of_rows = np.unique(pairs, return_inverse=True)
        return cls(totals, of_rows, cells // len(firsts))

    def sums(self, s: Array) -> Array:
        """Turn the rows' slopes, (N or 1, r, k), into (totals, cells, r, k)."""
        weighted = self.totals.a[:, None, None] * s
        ranks = np.arange(len(self.owners)) - self.owners.searchsorted(self.owners)
        padded = np.zeros((self.totals.size, ranks.max() + 1, *s.shape[1:]))
        padded[self.owners, ranks] = sums_by(self.of_rows, weighted)
        return padded
