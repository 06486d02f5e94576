"""The error and the warning."""

import inspect
import logging
import warnings
from typing import NamedTuple

import numpy as np

from ._typing import Array

#: A variance less accurate than this, relatively, comes with a PrecisionWarning.
WARNING_LEVEL = 1e-6
_MAX_LISTED = 100  # rows in a message
_REMEDY = (
    ' Pass method="auto" to UncertaintyPropagator, which then samples where it must, '
    "or use MonteCarloPropagator."
)
_LOG = logging.getLogger("sklearn_uncprop")


class UnsupportedModelError(ValueError):
    """The model, or the model with these inputs, has no exact method.

    The message names the step or kernel at fault.

    Examples
    --------
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from sklearn_uncprop import UncertaintyPropagator, UnsupportedModelError
    >>> model = KNeighborsRegressor(1).fit([[0.0], [1.0]], [0.0, 1.0])
    >>> try:
    ...     UncertaintyPropagator(model).predict_moments([[0.5]], X_std=0.1)
    ... except UnsupportedModelError as error:
    ...     print(error)
    KNeighborsRegressor has no exact method. Pass method="auto"...
    """


class PrecisionWarning(UserWarning):
    """A result is less precise than it should be.

    A call gives it once, if the estimated relative error of a variance exceeds
    ``rtol`` (by default 1e-6 for exact rows), or if sampling stops at its cap.

    Attributes
    ----------
    rows : ndarray
        The positions of the rows concerned.

    Examples
    --------
    Make it an error wherever the result goes into a report:

    >>> import warnings
    >>> from sklearn_uncprop import PrecisionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PrecisionWarning)
    """

    rows: Array = np.empty(0, dtype=np.intp)


class Fault(NamedTuple):
    rows: Array
    text: str


def warn_of(faults: list[Fault]) -> None:
    if faults:
        warning = PrecisionWarning(" ".join(fault.text for fault in faults))
        warning.rows = np.unique(np.concatenate([fault.rows for fault in faults]))
        warnings.warn(warning, stacklevel=_user_stacklevel())


def warn_user(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=_user_stacklevel())


def listed(rows: Array) -> str:
    shown = ", ".join(map(str, rows[:_MAX_LISTED]))
    return shown + " and more (see the warning's rows)" * (len(rows) > _MAX_LISTED)


def unsupported(cause: str) -> UnsupportedModelError:
    """Build the refusal for ``cause``, a sentence without its full stop."""
    return UnsupportedModelError(f"{cause}.{_REMEDY}")


def log_refusal(refusal: Exception) -> None:
    """Record why rows are sampled, with the traceback if a reader has failed."""
    reason = str(refusal).removesuffix(_REMEDY)
    _LOG.info("Sampling, because: %s", reason, exc_info=refusal.__cause__)


class RowError(Exception):
    """A fault in some rows, raised where only their places in a block are known."""

    def __init__(self, rows: int | Array, rest: str, is_refusal: bool = False) -> None:
        self.rows = np.atleast_1d(rows)
        self.rest = rest
        self.is_refusal = is_refusal

    def numbered(self, numbers: range | Array) -> ValueError:
        """Return the error for the user, given the block's positions in X_mean."""
        text = f"Row {numbers[self.rows[0]]} {self.rest}"
        return unsupported(text) if self.is_refusal else ValueError(text)


def _user_stacklevel() -> int:
    """Return the ``stacklevel`` that points a warning at the caller's own line."""
    level = 0
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level += 1
        frame = frame.f_back
    return level
