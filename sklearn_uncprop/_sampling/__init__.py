"""Plain Monte Carlo propagation, after JCGM 101:2008."""

from .outcome import PlainOutcome
from .procedure import Settings

__all__ = ["PlainOutcome", "Settings"]
