"""What a back end has found for some entries of a target: its rows, or its totals.

Every array has those entries along its first axis, and N is their number here.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ._typing import Array, Rows

#: So many standard errors must fit within a tolerance.
CONFIDENCE = 3.0

E = TypeVar("E", bound="Estimate")


@dataclass(frozen=True, kw_only=True)
class Estimate:
    entries: Array  # (N,), ascending positions in the target
    calls: Array  # (N,), of the model; 0 if the entry is exact
    shortfall: Array  # (N,), the error over its tolerance; up to 1 is good enough

    def __getitem__(self: E, which: Rows) -> E:
        changes = {name: array[which] for name, array in self._arrays().items()}
        return replace(self, **changes)

    def among(self: E, entries: Array) -> E:
        """Renumber the estimate of a part of the target, which has these entries."""
        return replace(self, entries=entries[self.entries])

    def after(self: E, earlier: "Estimate") -> E:
        """Add the calls that an earlier estimate of the same entries has taken."""
        return replace(self, calls=self.calls + earlier.calls)

    def resting_on(self: E, earlier: "Estimate") -> E:
        """Add those calls, and count as no better than that estimate."""
        worst = np.maximum(self.shortfall, earlier.shortfall)
        return replace(self.after(earlier), shortfall=worst)

    @property
    def is_sampled(self) -> bool:
        return bool(self.calls.any())

    def _arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if array is not None}


@dataclass(frozen=True, kw_only=True)
class MomentEstimate(Estimate):
    mean: Array  # (N, k)
    var: Array  # (N, k)
    cov: Array | None  # (N, k, k), if it was asked for
    mean_error: Array  # (N, k), standard errors of sampling
    var_error: Array  # (N, k)
    model_var: Array | None = None  # (N, k), if it was asked for
    model_shortfall: Array | None = None  # (N,), until an exact model_var is checked

    @property
    def whole_std(self) -> Array:
        """With the model's own variance, if that was asked for."""
        if self.model_var is None:
            return np.sqrt(self.var)
        return np.sqrt(self.var + self.model_var)


@dataclass(frozen=True, kw_only=True)
class ShareEstimate(MomentEstimate):
    """The moments, and the Sobol indices of G independent groups of errors."""

    first: Array  # (N, G, k), NaN if they are not known
    total: Array  # (N, G, k)
    share_error: Array  # (N, k)

    @classmethod
    def of(
        cls, moments: MomentEstimate, first: Array, total: Array, error: Array
    ) -> "ShareEstimate":
        arrays = {x.name: getattr(moments, x.name) for x in fields(MomentEstimate)}
        arrays["cov"] = None
        return cls(**arrays, first=first, total=total, share_error=error)

    @classmethod
    def undivided(cls, moments: MomentEstimate, n_groups: int) -> "ShareEstimate":
        """Give all of any variance to the one group, if there is one."""
        shares = (moments.var > 0)[:, None].repeat(n_groups, axis=1).astype(float)
        return cls.of(moments, shares, shares, np.zeros(moments.var.shape))


@dataclass(frozen=True, kw_only=True)
class ValueEstimate(Estimate):
    """The q values of a statistic, such as the two limits of an interval."""

    value: Array  # (N, k, q)
    error: Array  # (N, k, q), standard errors of sampling


@dataclass(frozen=True, kw_only=True)
class SlopeEstimate(Estimate):
    """Derivatives at the means. These entries are always rows."""

    slope: Array  # (N, m, k), NaN where there is none
    is_affine: Array  # (N,), whether the slope is known to hold everywhere

    @classmethod
    def of(
        cls, slope: Array, is_affine: bool = False, calls: Array | None = None
    ) -> "SlopeEstimate":
        """Wrap those of all rows."""
        n_rows = len(slope)
        return cls(
            entries=np.arange(n_rows),
            calls=np.zeros(n_rows, dtype=int) if calls is None else calls,
            shortfall=np.zeros(n_rows),
            slope=slope,
            is_affine=np.full(n_rows, is_affine),
        )


@dataclass(frozen=True, kw_only=True)
class CovarianceEstimate(MomentEstimate):
    """The moments of all entries, and the covariance between them."""

    between: Array  # (N, N, k)

    @classmethod
    def of(cls, moments: MomentEstimate, between: Array) -> "CovarianceEstimate":
        arrays = {x.name: getattr(moments, x.name) for x in fields(MomentEstimate)}
        return cls(**arrays, between=between)


@dataclass(frozen=True, kw_only=True)
class OwnErrorEstimate(Estimate):
    """The model's own error, averaged over the inputs."""

    fit: Array  # (N, k), a variance
    scatter: Array  # (N, k), likewise
    error: Array  # (N, k), the standard error of their sum
    between: Array | None  # (N, N, k), if it was asked for

    @classmethod
    def exact(
        cls, fit: Array, scatter: Array, between: Array | None = None
    ) -> "OwnErrorEstimate":
        return cls(
            entries=np.arange(len(fit)),
            calls=np.zeros(len(fit), dtype=int),
            shortfall=np.zeros(len(fit)),
            fit=fit,
            scatter=scatter,
            error=np.zeros(fit.shape),
            between=between,
        )

    @property
    def var(self) -> Array:
        return self.fit + self.scatter


def merged(parts: Sequence[E]) -> E:
    """Join estimates. If several have an entry, the last of them holds."""
    if len(parts) == 1:
        return parts[0]
    arrays = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in parts[0]._arrays()
    }
    whole = replace(parts[0], **arrays)
    if (whole.entries[1:] > whole.entries[:-1]).all():
        return whole
    _, from_the_end = np.unique(whole.entries[::-1], return_index=True)
    return whole[len(whole.entries) - 1 - from_the_end]


def merged_parts(estimates: Iterable[E], parts: Sequence[Array]) -> E:
    """Join the estimates of a target's parts, given the entries of each part."""
    pairs = zip(estimates, parts, strict=True)
    return merged([estimate.among(entries) for estimate, entries in pairs])


def best_of(rivals: Sequence[E]) -> E:
    """Take for each entry the estimate with the least shortfall."""
    winner = np.argmin([rival.shortfall for rival in rivals], axis=0)
    return merged([rival[winner == i] for i, rival in enumerate(rivals)])


def shortfall(errors: Array, allowed: Array | float) -> Array:
    """Compare standard errors, (N, ...), with their tolerances. Return (N,)."""
    ratio = np.zeros(errors.shape)
    with np.errstate(divide="ignore", over="ignore"):
        np.divide(errors, allowed, out=ratio, where=errors != 0)
        return CONFIDENCE * ratio.max(axis=tuple(range(1, ratio.ndim)))


def exact_moments(
    mean: Array, second: Array, with_cov: bool, shortfall: Array | None = None
) -> MomentEstimate:
    """Wrap the moments of a whole target, for which the model was not sampled.

    ``second`` is the covariance between outputs or, without it, the variance.
    """
    return MomentEstimate(
        entries=np.arange(len(mean)),
        calls=np.zeros(len(mean), dtype=int),
        shortfall=np.zeros(len(mean)) if shortfall is None else shortfall,
        mean=mean,
        var=variances(second) if second.ndim == 3 else second,
        cov=second if with_cov else None,
        mean_error=np.zeros(mean.shape),
        var_error=np.zeros(mean.shape),
    )


def exact_values(entries: Array, value: Array) -> ValueEstimate:
    return ValueEstimate(
        entries=entries,
        calls=np.zeros(len(entries), dtype=int),
        shortfall=np.zeros(len(entries)),
        value=value,
        error=np.zeros(value.shape),
    )


def variances(cov: Array) -> Array:
    """Return the diagonals, (N, k). Rounding or sampling may leave one below zero."""
    return np.maximum(cov.diagonal(axis1=1, axis2=2), 0)
