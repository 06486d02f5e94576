"""Any model, sampled until a stated error, with a polynomial as control variate."""

from .outcome import FittedOutcome

__all__ = ["FittedOutcome"]
