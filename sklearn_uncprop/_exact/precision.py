"""The last check before a result is returned."""

import warnings

import numpy as np

from .._errors import WARNING_LEVEL, PrecisionWarning, unsupported, user_stacklevel
from .._typing import Array

_SUBJECTS = {"error": "variance", "model_error": "model variance"}


def check_precision(found: dict[str, Array], *results: str) -> None:
    """Refuse results that are not numbers, and warn once of imprecise ones.

    The relative errors are taken out of ``found``.
    """
    for name in results:
        if name in found and not np.isfinite(found[name]).all():
            row = np.argwhere(~np.isfinite(found[name]))[0, 0]
            raise unsupported(
                f"The exact moments of row {row} overflow double precision"
            )

    faults = []
    for name, subject in _SUBJECTS.items():
        errors = found.pop(name, None)
        if errors is not None and errors.max() > WARNING_LEVEL:
            count, worst = np.count_nonzero(errors > WARNING_LEVEL), errors.argmax()
            size = f"a relative error of {errors[worst]:.0e}"
            faults.append(
                f"The {subject} of {count} of {len(errors)} rows is less accurate than "
                f"{WARNING_LEVEL:.0e}; that of row {worst} may have "
                f"{size if errors[worst] < 1 else 'no correct digit'}. "
            )
    if faults:
        warnings.warn(
            "".join(faults) + "The model's terms cancel too deeply for double "
            "precision. Refit it with more regularisation (a larger alpha), or check "
            "the result with MonteCarloPropagator.",
            PrecisionWarning,
            stacklevel=user_stacklevel(),
        )
