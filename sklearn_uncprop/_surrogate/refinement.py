"""Double each row's sample until its result is accurate enough. These are the rules.

1. A row starts on the wide design, where a polynomial is fitted to it.
2. It stops when ``CONFIDENCE`` standard errors fit within the tolerance, the scouts'
   warning of what is still unseen included.
3. If the polynomial explains little and the variance is not from rare events, the row
   starts again on the narrow design, where Sobol points are at their best.
4. It gives up at the cap, or sooner if nothing but scouts has moved it.
"""

from collections.abc import Callable, Iterator

import numpy as np

from .._forms.query import blocks
from .._typing import Array, Found
from .design import FEWEST, design_for
from .sample import Function, Sample

MAX_CALLS = 2**18
CONFIDENCE = 3.0
_ROUGH_AT = 512  # points
_UNEXPLAINED = 0.1  # of the variance, from which a function is rough
_RARE = 0.25  # the weight of the points that matter, below which they are rare
_BLIND_UP_TO = 2**15
_NUMBERS = 2**20  # values of the rows that grow together
_MAX_NUMBERS = 2**23  # values of one row


def refine(
    function: Function,
    entropy: int,
    rows: Array,
    judge: Callable[[Sample], Found],
    max_calls: int = MAX_CALLS,
) -> Found:
    """Return the last verdict on each of the ascending rows, and its "n_samples".

    A verdict's "shortfall", (N,), is its error over the tolerance.
    """
    if not rows.size:
        return {}
    most = min(max_calls // function.calls, _MAX_NUMBERS // function.width)
    wide, narrow = (
        design_for(function.marginals, entropy, each) for each in (True, False)
    )

    def verdicts(sample: Sample) -> Iterator[tuple[Array, Found]]:
        found = judge(sample)
        found["n_samples"] = function.calls * (sample.size + sample.other_points)
        yield sample.rows, found
        size = 2 * sample.size
        goes_on = (found["shortfall"] > 1) & _has_hope(sample) | sample.may_leave_domain
        if size > most or not goes_on.any():
            return
        is_rough = _is_rough(sample) & (8 * size <= most)
        for rest in (
            sample[goes_on & ~is_rough],
            sample[goes_on & is_rough].restarted(narrow),
        ):
            for part in blocks(len(rest.rows), _NUMBERS / (size * function.width)):
                yield from verdicts(rest[part].grown(function, size))

    result: Found = {}
    for part in blocks(len(rows), _NUMBERS / (FEWEST * function.width)):
        for some, found in verdicts(Sample.start(function, wide, rows[part])):
            for name, x in found.items():
                if name not in result:
                    result[name] = np.zeros((len(rows), *x.shape[1:]), x.dtype)
                result[name][rows.searchsorted(some)] = x
    return result


def _has_hope(sample: Sample) -> Array:
    moves = np.ptp(sample.values, axis=2).any(axis=1)
    is_met = (np.abs(sample.scouted - sample.values[:, :, :1]) > 0).any(axis=(1, 2))
    return moves | is_met & (sample.size < _BLIND_UP_TO)


def _is_rough(sample: Sample) -> Array:
    # With many axes the wide design is narrow already.
    if sample.size != _ROUGH_AT or sample.design.width < 1.2:
        return np.zeros(len(sample.rows), dtype=bool)
    whole, rest = (sample.fits[i].residuals ** 2 for i in (0, -1))
    w = sample.weights
    is_common = whole**2 @ (w * sample.raw_weights) > _RARE * (whole**2 @ w)
    is_unexplained = rest @ w > _UNEXPLAINED * (whole @ w)
    return (is_unexplained & is_common).any(axis=1) & ~sample.may_leave_domain


def placed(found: Found, rows: Array, verdict: Found) -> Found:
    """Enter a verdict on some rows among the results for all. The calls add up."""
    n_rows = len(next(iter(found.values())))
    zeros = {"shortfall": np.zeros(n_rows), "n_samples": np.zeros(n_rows, dtype=int)}
    found = {name: values.copy() for name, values in (zeros | found).items()}
    for name, values in verdict.items():
        found[name][rows] = values + (found[name][rows] if name == "n_samples" else 0)
    return found


def best_of(verdicts: list[Found]) -> Found:
    """Take for each row the verdict with the least shortfall."""
    choice = np.argmin([each["shortfall"] for each in verdicts], axis=0)
    rows = np.arange(len(choice))
    return {
        name: np.array([each[name] for each in verdicts])[choice, rows]
        for name in verdicts[0]
    }


def shortfall(errors: Array, allowed: Array) -> Array:
    """Compare standard errors, (N, ...), with their tolerances."""
    with np.errstate(divide="ignore", over="ignore"):
        ratio = np.divide(
            errors, allowed, out=np.zeros(errors.shape), where=errors != 0
        )
        return CONFIDENCE * ratio.max(axis=tuple(range(1, ratio.ndim)))
