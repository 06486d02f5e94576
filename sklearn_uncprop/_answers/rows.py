"""Answer each row exactly if possible, and else by sampling if that is allowed."""

from collections.abc import Callable

import numpy as np

from .._call import Call
from .._errors import UnsupportedModelError, log_refusal, warn_of
from .._exact import precision_faults
from .._surrogate import sampling_faults
from .._typing import Array, Found

_SAMPLING_ONLY = ("n_samples", "mean_error", "var_error", "lower_error", "upper_error")


def answer(
    call: Call, exact: Callable[[], Found], sampled: Callable[[Array], Found]
) -> tuple[Found, bool]:
    """Return arrays for all rows, and whether ``predict`` returns a vector.

    They include "n_samples" only if some row was sampled.
    """
    n_rows, faults = call.table.shape[0], []
    try:
        found = exact()
        faults = precision_faults(found, call.rtol) if "error" in found else []
    except UnsupportedModelError as refusal:
        if not call.may_sample:
            raise
        log_refusal(refusal)
        found = {"is_refused": np.ones(n_rows, dtype=bool)}
    is_vector = found.pop("is_vector") if "is_vector" in found else call.is_vector

    if (rows := np.flatnonzero(found.pop("is_refused", False))).size:
        _ = call.first_predictions  # wrong columns are best explained by predict
        for name, values in sampled(rows).items():
            if name not in found:
                found[name] = np.zeros((n_rows, *values.shape[1:]), values.dtype)
            found[name][rows] = values
        faults += sampling_faults(found.pop("shortfall"), call.rtol)
        if not found["n_samples"].any():  # those rows have no uncertainty
            found = {name: x for name, x in found.items() if name not in _SAMPLING_ONLY}
    warn_of(faults)
    return found, bool(is_vector)


def method_of(found: Found) -> str:
    return "monte carlo" if "n_samples" in found else "exact"
