"""Double each entry's sample until its result is accurate enough. These are the rules.

1. An entry starts on the wide design, where a polynomial is fitted to it.
2. It stops when ``CONFIDENCE`` standard errors fit within the tolerance, the scouts'
   warning of what is still unseen included.
3. If the polynomial explains little and the variance is not from rare events, the entry
   starts again on the narrow design, where Sobol points are at their best.
4. It gives up at the cap, or sooner if nothing but scouts has moved it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic

import numpy as np

from .._blocks import blocks
from .._estimate import E
from .._refinement import refine
from .._typing import Array
from .design import FEWEST, design_for
from .response import Response
from .sample import Sample

_ROUGH_AT = 512  # points
_UNEXPLAINED = 0.1  # of the variance, from which a function is rough
_RARE = 0.25  # the weight of the points that matter, below which they are rare
_BLIND_UP_TO = 2**15
_NUMBERS = 2**20  # values of the entries that grow together
_MAX_NUMBERS = 2**23  # values of one entry


@dataclass(frozen=True)
class Sampler:
    response: Response
    entropy: int
    rtol: float

    def until_accurate(
        self,
        judge: Callable[[Sample], E],
        entries: Array,
        max_points: int | None = None,
    ) -> E:
        """Return the last verdict on each of these entries, of which there are some."""
        response = self.response
        most = min(max_points or response.max_points, _MAX_NUMBERS // response.width)
        wide = design_for(response.marginals, self.entropy, True)
        return refine(
            _Doubling(self, judge, most, Sample.start(response, wide, entries[part]))
            for part in blocks(len(entries), _NUMBERS / (FEWEST * response.width))
        )


@dataclass(frozen=True)
class _Doubling(Generic[E]):
    sampler: Sampler
    judge: Callable[[Sample], E]
    max_points: int
    sample: Sample

    def estimate(self) -> E:
        return self.judge(self.sample)

    def successors(self, estimate: E) -> Iterator["_Doubling[E]"]:
        sample = self.sample
        response = self.sampler.response
        size = 2 * sample.size
        if size > self.max_points:
            return
        goes_on = (estimate.shortfall > 1) & _has_hope(sample) | sample.may_leave_domain
        if not goes_on.any():
            return
        is_rough = _is_rough(sample) & (8 * size <= self.max_points)
        narrow = design_for(response.marginals, self.sampler.entropy, False)
        smooth = sample[goes_on & ~is_rough]
        rough = sample[goes_on & is_rough].restarted(narrow)
        for rest in smooth, rough:
            for part in blocks(len(rest.entries), _NUMBERS / (size * response.width)):
                yield replace(self, sample=rest[part].grown(size))


def _has_hope(sample: Sample) -> Array:
    moves = np.ptp(sample.values, axis=2).any(axis=1)
    is_met = (np.abs(sample.scouted - sample.values[:, :, :1]) > 0).any(axis=(1, 2))
    return moves | is_met & (sample.size < _BLIND_UP_TO)


def _is_rough(sample: Sample) -> Array:
    # With many axes the wide design is narrow already.
    if sample.size != _ROUGH_AT or sample.design.width < 1.2:
        return np.zeros(len(sample.entries), dtype=bool)
    whole = sample.constant.residuals**2
    unexplained = sample.fullest.residuals**2
    w = sample.weights
    is_common = whole**2 @ (w * sample.raw_weights) > _RARE * (whole**2 @ w)
    is_unexplained = unexplained @ w > _UNEXPLAINED * (whole @ w)
    return (is_unexplained & is_common).any(axis=1) & ~sample.may_leave_domain
