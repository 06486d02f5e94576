"""The covariance between entries that are functions of the same axes."""

from dataclasses import replace

import numpy as np

from .._estimate import CovarianceEstimate
from .doubling import Sampler
from .response import AsOneEntry
from .sampled_moments import sample_moments

_MAX_PREDICTIONS = 2048


def joint_covariance(sampler: Sampler) -> CovarianceEstimate:
    n_entries, k = sampler.response.centre.shape
    if n_entries * k > _MAX_PREDICTIONS:
        raise ValueError(
            f"If rows interact, a covariance is limited to {_MAX_PREDICTIONS:,} "
            f"predictions, and this has {n_entries * k:,}. Ask about totals, or use "
            "MonteCarloPropagator."
        )
    one = sample_moments(True, replace(sampler, response=AsOneEntry(sampler.response)))
    assert one.cov is not None
    cov = one.cov.reshape(n_entries, k, n_entries, k)
    return CovarianceEstimate(
        entries=np.arange(n_entries),
        calls=one.calls.repeat(n_entries),
        shortfall=one.shortfall.repeat(n_entries),
        mean=one.mean.reshape(n_entries, k),
        var=one.var.reshape(n_entries, k),
        cov=None,
        mean_error=one.mean_error.reshape(n_entries, k),
        var_error=one.var_error.reshape(n_entries, k),
        between=np.einsum("ikjk->ijk", cov).copy(),
    )
