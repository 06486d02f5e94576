"""Sample some rows of a call, block by block."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._call import Call
from .._errors import Fault, listed
from .._forms.query import blocks
from .._parallel import each_block, joined
from .._sampling import Neighbourhood
from .._typing import Array, Found

DEFAULT_RTOL = 1e-2
_MAX_ROWS = 512
_MAX_NUMBERS = 2**22  # in a block's factors


@dataclass(frozen=True)
class Block:
    around: Neighbourhood
    entropy: int
    rtol: float

    @property
    def moving(self) -> Array:
        """The rows that have any uncertainty."""
        moves = self.around.uncertainty.std.any(axis=1)
        return np.flatnonzero(np.broadcast_to(moves, len(self.around.centre)))


Task = Callable[[Block], Found]


def sample_rows(
    task: Task, call: Call, rows: Array, with_variance: bool = False
) -> Found:
    """Run a task on these rows."""

    def arguments(part: slice) -> tuple[Any, ...]:
        around = *call.at(rows[part]), with_variance
        return task, around, call.entropy, call.rtol or DEFAULT_RTOL

    parts = row_blocks(call, len(rows))
    return joined(
        each_block(_run, arguments, parts, call.n_jobs, call.verbose), len(rows)
    )


def row_blocks(call: Call, n_rows: int) -> list[slice]:
    """They never depend on ``n_jobs``."""
    most = min(_MAX_ROWS, _MAX_NUMBERS / (1 + len(call.uncertainty.columns) ** 2))
    return blocks(n_rows, min(most, max(n_rows // 16, 8)))


def _run(task: Task, around: tuple[Any, ...], entropy: int, rtol: float) -> Found:
    return task(Block(Neighbourhood(*around), entropy, rtol))


def sampling_faults(shortfall: Array, rtol: float | None) -> list[Fault]:
    if not (rows := np.flatnonzero(~(shortfall <= 1))).size:
        return []
    text = (
        f"Sampling stopped short of rtol={rtol or DEFAULT_RTOL:g} for {len(rows)} of "
        f"{len(shortfall)} rows: {listed(rows)}. Their standard errors say how well "
        "they are known. A prediction that only rare inputs change has a tiny "
        "variance, which few draws show. Pass a larger rtol, or use "
        "MonteCarloPropagator with more draws."
    )
    return [Fault(rows, text)]
