"""Moments and coverage intervals."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._call import Call, check_coverage
from .._exact import exact_moments, exact_normal_moments
from .._inputs.degrees_of_freedom import has_dof
from .._results import Interval, Moments
from .._results.shaping import like_predict, moments_from
from .._surrogate import effective_dof, sample_interval, sample_moments, sample_rows
from .._typing import Array, Found
from .rows import answer, method_of

_ASSUMPTIONS = (None, "normal", "chebyshev")


def moments_of(call: Call, model_uncertainty: bool) -> Moments:
    found, is_vector = answer(
        call,
        partial(exact_moments, call, model_uncertainty),
        partial(sample_rows, sample_moments, call, with_variance=model_uncertainty),
    )
    return moments_from(found, is_vector, method_of(found), call.table.index)


def interval_of(
    call: Call, coverage: float, assume: str | None, model_uncertainty: bool
) -> Interval:
    check_coverage(coverage)
    if assume not in _ASSUMPTIONS:
        raise ValueError(f"assume must be one of {_ASSUMPTIONS}. Got {assume!r}.")
    task = sample_moments if assume else partial(sample_interval, coverage)
    found, is_vector = answer(
        call,
        partial(exact_normal_moments, call, model_uncertainty, assume is None),
        partial(sample_rows, task, call, with_variance=model_uncertainty),
    )
    if assume is None:
        method = method_of(found)
    else:
        is_exact = assume == "normal" and np.all(found.get("is_normal", False))
        method = "exact" if is_exact else assume
    effective = degrees_of_freedom(call, model_uncertainty)
    if "cov" in found:
        found = _from_moments(found, coverage, assume, effective.get("dof"))
    if effective:
        found["dof"] = effective["dof"]
        if method == "normal" or (
            method == "exact" and not effective["is_single"].all()
        ):
            method = "student t"
    return Interval(
        coverage=float(coverage),
        method=method,
        model_uncertainty=bool(model_uncertainty),
        _index=call.table.index,
        **like_predict(found, is_vector),
    )


def degrees_of_freedom(call: Call, model_uncertainty: bool) -> Found:
    """Return what ``effective_dof`` does, or nothing if no effect has any."""
    if not has_dof(call.uncertainty):
        return {}
    rows = np.arange(call.table.shape[0])
    return sample_rows(effective_dof, replace(call, verbose=0), rows, model_uncertainty)


def _from_moments(
    found: Found, coverage: float, assume: str | None, dof: Array | None
) -> Found:
    """Return limits around the means. Those that were sampled directly are kept."""
    var = np.maximum(found["cov"].diagonal(axis1=1, axis2=2), 0)
    std = np.sqrt(var + found.get("model_var", 0))
    tail = (1 - coverage) / 2
    normal = -special.ndtri(tail)
    factor = (1 - coverage) ** -0.5 if assume == "chebyshev" else normal
    if dof is not None:
        factor = factor * -special.stdtrit(np.minimum(dof, 1e18), tail) / normal
    limits = {
        "lower": found["mean"] - factor * std + found.get("lower", 0),
        "upper": found["mean"] + factor * std + found.get("upper", 0),
    }
    if "var_error" in found:
        in_std = np.sqrt(std**2 + found["var_error"]) - std
        error = found["mean_error"] + factor * in_std
        limits |= {"lower_error": error, "upper_error": error.copy()}
    names = "lower_error", "upper_error", "n_samples"
    return limits | {name: found[name] for name in names if name in found}
