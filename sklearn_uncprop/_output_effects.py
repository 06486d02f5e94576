"""A model's own error, as effects on its output.

It has two lines in a budget: the fit, which rows share, and the scatter about it.
"""

from dataclasses import dataclass
from typing import Any

from ._typing import Array

FIT = "model: fit"
SCATTER = "model: scatter"


@dataclass(frozen=True)
class SizeEstimate:
    """What the sizes of some effects rest on. They are known, or wrong, together."""

    name: str
    dof: float


KNOWN = SizeEstimate("known", float("inf"))


@dataclass(frozen=True)
class OutputEffect:
    """A normal error whose size is fixed, or a fraction of the prediction."""

    line: str
    std: Array  # (k,)
    shared: Any  # as for Effect, with columns given by name
    is_relative: bool = False
    estimate: SizeEstimate = KNOWN


@dataclass(frozen=True)
class CoefficientError:
    """The error [1, φ − centre] · root · g of one output, for standard normal g.

    φ are the p features that reach the model's last step. Its line is the fit.
    """

    output: int
    centre: Array  # (p,)
    root: Array  # (1 + p, q)
    estimate: SizeEstimate
