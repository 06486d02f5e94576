"""Monte Carlo propagation, after JCGM 101:2008."""

from .draws import Settings
from .estimates import sampled_interval, sampled_moments

__all__ = ["Settings", "sampled_interval", "sampled_moments"]
