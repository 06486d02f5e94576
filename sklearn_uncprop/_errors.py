"""The error and the warning."""

import inspect

#: A variance less accurate than this, relatively, comes with a PrecisionWarning.
WARNING_LEVEL = 1e-6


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
    KNeighborsRegressor has no exact method. Use MonteCarloPropagator...
    """


class PrecisionWarning(UserWarning):
    """A result is less precise than it should be.

    The exact propagator gives it, once per call, when the estimated relative error
    of a variance exceeds 1e-6. The sampling propagator gives it when it reaches its
    cap on the number of draws.

    Examples
    --------
    Make it an error wherever the result goes into a report:

    >>> import warnings
    >>> from sklearn_uncprop import PrecisionWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", PrecisionWarning)
    """


def unsupported(cause: str) -> UnsupportedModelError:
    """Build the refusal for ``cause``, a sentence without its full stop."""
    return UnsupportedModelError(
        f"{cause}. Use MonteCarloPropagator, which samples through any regressor."
    )


def user_stacklevel() -> int:
    """Return the ``stacklevel`` that points a warning at the caller's own line."""
    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        level, frame = level + 1, frame.f_back
    return level
