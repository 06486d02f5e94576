"""The one loop by which every sampled result is improved until it is good enough."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from ._estimate import E, merged


class Stage(Protocol[E]):
    """The draws made so far for some entries."""

    def estimate(self) -> E:
        """Judge them."""

    def successors(self, estimate: E) -> Iterator["Stage[E]"]:
        """Draw more for the entries that need it. Yielding nothing stops them all."""


def refine(first_stages: Iterable[Stage[E]]) -> E:
    """Return the last estimate of each entry.

    A stage is followed to its end before its sibling is made, which bounds the memory.
    """
    estimates = []
    waiting = [iter(first_stages)]
    while waiting:
        stage = next(waiting[-1], None)
        if stage is None:
            waiting.pop()
            continue
        estimates.append(stage.estimate())
        waiting.append(stage.successors(estimates[-1]))
    return merged(estimates)
