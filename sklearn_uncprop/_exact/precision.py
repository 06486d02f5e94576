"""The last check before a result is returned."""

import numpy as np

from .._errors import WARNING_LEVEL, Fault, unsupported
from .._typing import Array, Found

# Standard deviations, relative to the prediction:
_UNRESOLVED = 1e-14  # the rounding of predict itself, so zero for every purpose
_FLAT = 1e-6
_LEAST_VARIANCE = 1e-290  # errors are relative to at least this

_IS_FLAT = (
    "The prediction hardly changes over that row's inputs: its standard deviation is "
    "at most {:.1e}. Report that limit, or check it with MonteCarloPropagator."
)
_CANCELS = (
    "The variance is a small difference of large terms. Check it with "
    "MonteCarloPropagator. If the model is a kernel or polynomial fit with very large "
    "coefficients, a larger alpha or a smaller C shrinks them."
)
_MODEL_CANCELS = (
    "The model's own variance cancels too deeply for double precision. Refit it with "
    "more noise (a larger alpha), or check the result with MonteCarloPropagator."
)


def precision_faults(found: Found, rtol: float | None) -> list[Fault]:
    """Refuse results that are not numbers, and describe imprecise ones.

    The relative errors are taken out of ``found``.
    """
    for name in ("mean", "var", "cov", "model_var", "shares"):
        if name in found and not np.isfinite(found[name]).all():
            row = np.argwhere(~np.isfinite(found[name]))[0, 0]
            raise unsupported(
                f"The exact moments of row {row} overflow double precision"
            )

    faults, level = [], rtol or WARNING_LEVEL
    if (errors := found.pop("error")).max() > level:
        faults += _variance_faults(found, errors, level)
    if "model_error" in found and (errors := found.pop("model_error")).max() > level:
        faults.append(_shortfall("model variance", errors, level, _MODEL_CANCELS))
    return faults


def _variance_faults(found: Found, errors: Array, level: float) -> list[Fault]:
    """Describe and explain the errors, but for variances too small to matter."""
    var = found["var"] if "var" in found else found["cov"].diagonal(axis1=1, axis2=2)
    with np.errstate(over="ignore"):
        largest_std = np.sqrt(np.maximum(var, _LEAST_VARIANCE) * (1 + errors[:, None]))
    size = np.abs(found["mean"])
    errors = np.where((largest_std <= _UNRESOLVED * size).all(axis=1), 0, errors)
    worst = errors.argmax()
    if errors[worst] <= level:
        return []
    is_flat = (largest_std[worst] <= _FLAT * size[worst]).all()
    cause = _IS_FLAT.format(largest_std[worst].max()) if is_flat else _CANCELS
    return [_shortfall("variance", errors, level, cause)]


def _shortfall(subject: str, errors: Array, level: float, cause: str) -> Fault:
    rows, worst = np.flatnonzero(errors > level), errors.argmax()
    error = f"a relative error of {errors[worst]:.0e}"
    text = (
        f"The {subject} of {len(rows)} of {len(errors)} rows is less accurate than "
        f"{level:g}; that of row {worst} may have "
        f"{error if errors[worst] < 1 else 'no correct digit'}. {cause}"
    )
    return Fault(rows, text)
