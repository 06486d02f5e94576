"""Totals of rows, and covariances between them."""

from collections.abc import Callable
from typing import Any

from .._call import Call, check_matrix_size
from .._errors import UnsupportedModelError, log_refusal, warn_of
from .._exact import exact_pooled, precision_faults
from .._forms.pooling import Covariances, Totals
from .._inputs import Weights
from .._results import Moments
from .._results.shaping import like_covariance, moments_from
from .._surrogate import sample_covariance, sample_totals, sampling_faults
from .._typing import Array, Found
from .rows import method_of


def totals_of(call: Call, weights: Weights) -> Moments:
    pool = Totals.of(call.uncertainty, weights.groups, weights.a)
    found, is_vector = _answer(call, pool, sample_totals)
    return moments_from(found, is_vector, method_of(found), weights.labels)


def covariance_of(call: Call) -> Array:
    check_matrix_size(call)
    pool = Covariances.of(call.uncertainty, call.table.shape[0])
    found, is_vector = _answer(call, pool, sample_covariance)
    return like_covariance(found["between"], is_vector)


def _answer(
    call: Call, pool: Any, sample: Callable[[Call, Any], Found]
) -> tuple[Found, bool]:
    try:
        found = exact_pooled(call, pool)
        faults = precision_faults(found, call.rtol)
        is_vector = bool(found.pop("is_vector"))
    except UnsupportedModelError as refusal:
        if not call.may_sample:
            raise
        log_refusal(refusal)
        is_vector, found = call.is_vector, sample(call, pool)
        faults = sampling_faults(found.pop("shortfall"), call.rtol)
    warn_of(faults)
    return found, is_vector
