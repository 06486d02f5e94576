"""The last check before a result is returned."""

import numpy as np

from .._errors import Fault, unsupported
from .._estimate import MomentEstimate
from .._typing import Array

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


def precision_faults(
    estimate: MomentEstimate, level: float, n_asked: int
) -> list[Fault]:
    """Refuse results that are not numbers, and describe imprecise ones.

    ``level`` is the relative error that the estimate's shortfalls refer to.
    """
    for values in estimate.mean, estimate.var, estimate.model_var:
        if values is not None and not np.isfinite(values).all():
            row = estimate.entries[np.argwhere(~np.isfinite(values))[0, 0]]
            raise unsupported(
                f"The exact moments of row {row} overflow double precision"
            )

    def fault(subject: str, errors: Array, cause: str) -> Fault:
        rows = estimate.entries[errors > level]
        worst = errors.argmax()
        damage = f"a relative error of {errors[worst]:.0e}"
        text = (
            f"The {subject} of {len(rows)} of {n_asked} rows is less accurate than "
            f"{level:g}; that of row {estimate.entries[worst]} may have "
            f"{damage if errors[worst] < 1 else 'no correct digit'}. {cause}"
        )
        return Fault(rows, text)

    faults = []
    if estimate.shortfall.max() > 1:
        errors, cause = _errors_that_matter(estimate, level * estimate.shortfall)
        if errors.max() > level:
            faults.append(fault("variance", errors, cause))
    if estimate.model_shortfall is not None and estimate.model_shortfall.max() > 1:
        errors = level * estimate.model_shortfall
        faults.append(fault("model variance", errors, _MODEL_CANCELS))
    return faults


def _errors_that_matter(estimate: MomentEstimate, errors: Array) -> tuple[Array, str]:
    """Forgive variances too small to matter, and explain the worst of the others."""
    var = np.maximum(estimate.var, _LEAST_VARIANCE)
    with np.errstate(over="ignore"):
        largest_std = np.sqrt(var * (1 + errors[:, None]))
    size = np.abs(estimate.mean)
    errors = np.where((largest_std <= _UNRESOLVED * size).all(axis=1), 0, errors)
    worst = errors.argmax()
    is_flat = (largest_std[worst] <= _FLAT * size[worst]).all()
    return errors, _IS_FLAT.format(largest_std[worst].max()) if is_flat else _CANCELS
