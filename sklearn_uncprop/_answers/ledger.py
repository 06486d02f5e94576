"""The uncertainty budget: the GUM's first-order lines, and what they miss."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .._estimate import ShareEstimate, SlopeEstimate
from .._first_order import first_order
from .._inputs import Lines
from .._readers import marked_entries
from .._results import Budget
from .._typing import Array
from .own_error import with_model_lines
from .request import Request

_SAME_SLOPE = 1e-7  # numerical ones agree no better


@dataclass(frozen=True)
class _Shown:
    """The S lines that a budget shows, each made of none or more of the L ``Lines``."""

    of_line: Array  # (L,), where each of those is shown
    feature: Array  # (S,), a position in X_mean, or −1 for several or none
    feature_names: list[Hashable]
    effect_names: list[str] | None
    distribution: list[str]

    def summed(self, values: Array) -> Array:
        """Add up (N, L, ...) to (N, S, ...)."""
        sums = np.zeros((len(values), len(self.feature), *values.shape[2:]))
        np.add.at(sums.swapaxes(0, 1), self.of_line, values.swapaxes(0, 1))
        return sums

    def copied(self, values: Array) -> Array:
        """Do the same for values that the parts of a shown line all have."""
        copies = np.zeros((len(values), len(self.feature), *values.shape[2:]))
        copies[:, self.of_line] = values
        return copies

    def of_features(self, values: Array) -> Array:
        """Pick (N, S, ...) from (N, m, ...)."""
        picked = values[:, self.feature]
        picked[:, self.feature < 0] = np.nan
        return picked


@dataclass(frozen=True)
class _VarianceParts:
    """These add up to the variance. They are NaN where a slope is missing."""

    contribution: Array  # (entries, S, k), each line's first-order variance
    correlation: Array  # (entries, k), the first-order covariances between lines
    nonlinearity: Array  # (entries, k), what the first order misses


def budget_of(request: Request, by: str) -> Budget:
    if by not in ("input", "effect"):
        raise ValueError(f"by must be 'input' or 'effect'. Got {by!r}.")
    if request.job.model.with_variance:
        return with_model_lines(request, budget_of(request.bare, by))
    job = request.job
    target = job.target
    uncertainty = job.uncertainty
    by_effect = by == "effect"
    lines = Lines.by_cause(uncertainty) if by_effect else Lines.of(uncertainty)
    shown = _by_effect(request, lines) if by_effect else _by_input(request, lines)

    means, is_measured = _measurements(request)
    slopes = _slopes(request, is_measured)
    shares = request.inquiry.ask(lambda outcome: outcome.shares(lines))
    parts = _variance_parts(request, lines, shown, slopes, shares.var, by_effect)
    has_indices = _has_sobol_indices(lines, shares, by_effect)

    calls = shares.calls + target.count(slopes.calls)
    is_sampled = calls.any()
    # With many effects, even an exact budget states its errors, as zeros.
    always_states_errors = request.has_many_effects()
    states_errors = is_sampled or always_states_errors
    states_sobol_error = shares.share_error.any() or always_states_errors
    shaped = request.shaped

    def sobol_index(by_group: Array) -> Array | None:
        by_line = by_group.clip(0, 1)[:, lines.group]
        return shaped(shown.copied(by_line)) if has_indices else None

    return Budget(
        feature_names=shown.feature_names,
        effect_names=shown.effect_names,
        distribution=shown.distribution,
        estimate=target.common(shown.of_features(means)),
        standard_uncertainty=target.common(_std(request, lines, shown)),
        sensitivity=shaped(target.common(shown.of_features(slopes.slope), _SAME_SLOPE)),
        contribution=shaped(parts.contribution),
        sobol_first=sobol_index(shares.first),
        sobol_total=sobol_index(shares.total),
        correlation=shaped(parts.correlation),
        nonlinearity=shaped(parts.nonlinearity),
        mean=shaped(shares.mean),
        var=shaped(shares.var),
        groups=_correlated_groups(lines, shown),
        method="monte carlo" if is_sampled else "exact",
        mean_error=shaped(shares.mean_error) if states_errors else None,
        var_error=shaped(shares.var_error) if states_errors else None,
        n_samples=calls if states_errors else None,
        sobol_error=shaped(shares.share_error) if states_sobol_error else None,
        _index=request.index,
        _outputs=request.outputs,
        _by_effect=by_effect,
    )


def _variance_parts(
    request: Request,
    lines: Lines,
    shown: _Shown,
    slopes: SlopeEstimate,
    var: Array,
    by_effect: bool,
) -> _VarianceParts:
    """Split ``var``, (entries, k), by the GUM's first-order law."""
    target = request.job.target
    uncertainty = request.job.uncertainty
    law = first_order(lines, uncertainty, target, slopes.slope[:, uncertainty.columns])
    # For a row, line i has (c_i u_i)², and Σ_{j≠i} c_i u_i r_ij c_j u_j.
    line_variances = law.contribution  # (entries, L, k)
    covariances_with_others = law.cross  # (entries, L, k)
    if by_effect:  # an effect's correlations are all within it
        contribution = shown.summed(line_variances + covariances_with_others)
        correlation = np.zeros(var.shape)
    else:
        contribution = shown.summed(line_variances)
        correlation = covariances_with_others.sum(axis=1)

    nonlinearity = var - contribution.sum(axis=1) - correlation
    n_curved_rows = target.count(~slopes.is_affine)  # (entries,)
    all_rows_are_affine = n_curved_rows == 0
    nonlinearity[all_rows_are_affine] = 0  # the difference is only rounding
    lacks_a_slope = np.isnan(nonlinearity)
    correlation[lacks_a_slope] = np.nan
    return _VarianceParts(contribution, correlation, nonlinearity)


def _has_sobol_indices(lines: Lines, shares: ShareEstimate, by_effect: bool) -> bool:
    """Tell whether they are known, and say something about the lines shown."""
    if np.isnan(shares.first).any():
        return False
    if by_effect:  # each shown line is a whole group, with an index of its own
        return True
    # Inputs that are all correlated would each show their group's index, which is 1.
    are_all_correlated = len(lines.group) > 1 and lines.n_groups == 1
    return not are_all_correlated


def _std(request: Request, lines: Lines, shown: _Shown) -> Array:
    """Return the standard uncertainties, (N, S); NaN for a line on several features."""
    std = shown.copied(np.abs(lines.std(request.job.uncertainty)))
    std[:, shown.feature < 0] = np.nan
    return np.broadcast_to(std, (request.table.shape[0], len(shown.feature))).copy()


def _slopes(request: Request, is_measured: Array) -> SlopeEstimate:
    """Differentiate the rows, whatever the target is."""
    inquiry = replace(request.inquiry, job=request.job.of_rows)
    slopes = inquiry.ask(
        lambda outcome: outcome.slopes(is_measured[outcome.job.entries])
    )
    slopes.slope[~is_measured] = np.nan
    return slopes


def _measurements(request: Request) -> tuple[Array, Array]:
    """Return X_mean with NaN for text, and mark its entries that are measurements."""
    table = request.table
    columns = np.arange(table.shape[1])
    try:
        values = table.numbers(columns).copy()
    except ValueError:
        values = np.full(table.shape, np.nan)
        for column in columns[:, None]:
            with suppress(ValueError):
                values[:, column] = table.numbers(column)
    is_measured = ~np.isnan(values)
    numeric = np.flatnonzero(is_measured.any(axis=0))
    marked = marked_entries(request.job.model.estimator, table.data, numeric)
    if marked is not None:
        is_measured[:, numeric] &= ~marked
    return values, is_measured


def _by_input(request: Request, lines: Lines) -> _Shown:
    """Show each effect on each of its features; without effects, every feature."""
    uncertainty = request.job.uncertainty
    causes = uncertainty.causes
    names = _feature_names(request)
    features = uncertainty.columns[lines.place]
    laws = [marginal.name for cause in causes for marginal in cause.marginals]
    if causes[0].name is not None:
        effects = [str(causes[index].name) for index in lines.cause]
        own_names = [names[feature] for feature in features]
        return _Shown(np.arange(len(features)), features, own_names, effects, laws)
    law_of = dict(zip(features.tolist(), laws))
    distribution = [law_of.get(feature, "exact") for feature in range(len(names))]
    return _Shown(features, np.arange(len(names)), names, None, distribution)


def _by_effect(request: Request, lines: Lines) -> _Shown:
    causes = request.job.uncertainty.causes
    names = _feature_names(request)
    features = []
    feature_names = []
    distribution = []
    for cause in causes:
        own_names = [names[column] for column in cause.columns]
        is_on_one = len(own_names) == 1
        features.append(cause.columns[0] if is_on_one else -1)
        feature_names.append(
            own_names[0] if is_on_one else ", ".join(map(str, own_names))
        )
        laws = dict.fromkeys(marginal.name for marginal in cause.marginals)
        distribution.append(", ".join(laws) or "exact")
    effects = ["inputs" if cause.name is None else cause.name for cause in causes]
    return _Shown(lines.cause, np.array(features), feature_names, effects, distribution)


def _feature_names(request: Request) -> list[Hashable]:
    table = request.table
    return list(table.names or (f"x{column}" for column in range(table.shape[1])))


def _correlated_groups(lines: Lines, shown: _Shown) -> tuple[tuple[int, ...], ...]:
    """List the shown lines that have one Sobol index between them."""
    sizes = np.bincount(lines.group)
    groups = (
        np.unique(shown.of_line[lines.group == group]).tolist()
        for group in np.flatnonzero(sizes > 1)
    )
    return tuple(tuple(group) for group in groups if len(group) > 1)
