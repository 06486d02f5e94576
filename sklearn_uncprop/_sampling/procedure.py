"""How many draws are made: a fixed number, or by the adaptive rule of JCGM 101, 7.9.

Batches are independent, also when each is a scrambled Sobol sequence. So the scatter
of a statistic between batches gives its standard error.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._typing import Array

MAX_SAMPLES = 2**23
MIN_BATCHES = 16
ADAPTIVE_BATCH = 2**11
_MAX_BATCH = 2**16


class Batch(NamedTuple):
    number: int
    size: int


@dataclass(frozen=True)
class Settings:
    n_samples: int | None  # None for the adaptive procedure
    sampler: str
    significant_digits: int

    def next_batches(self, n_done: int, adaptive_size: int) -> list[Batch]:
        """Return those to draw before the next test of stability; at the cap, none."""
        if self.n_samples is not None:
            count = max(MIN_BATCHES, -(-self.n_samples // _MAX_BATCH))
            return [
                Batch(i, (self.n_samples + i) // count) for i in range(n_done, count)
            ]
        wanted = max(MIN_BATCHES, n_done + 8, n_done * 5 // 4)
        stop = min(wanted, MAX_SAMPLES // adaptive_size)
        return [Batch(i, adaptive_size) for i in range(n_done, stop)]

    def shortfall(self, errors: Array, u: Array, least: Array | float = 0.0) -> Array:
        """Apply 7.9.4: twice each error, (N, ...), must be within the tolerance.

        That is half a unit in the last significant digit of u (7.9.2), or ``least``.
        """
        if self.n_samples is not None:
            return np.zeros(len(errors))
        ratio = np.zeros(errors.shape)
        with np.errstate(divide="ignore"):
            last_digit = 10 ** (np.floor(np.log10(u)) + 1 - self.significant_digits)
            tolerance = np.maximum(last_digit / 2, least)
            np.divide(2 * errors, tolerance, out=ratio, where=errors != 0)
        return ratio.reshape(len(ratio), -1).max(axis=1)

    def require_draws_in_tails(self, least_per_batch: int) -> None:
        fewest = MIN_BATCHES * least_per_batch
        if fewest > (self.n_samples or MAX_SAMPLES // 50):
            raise ValueError(
                f"This coverage needs n_samples of at least {fewest}, so that each "
                "batch has draws in both tails. Pass a larger n_samples."
            )

    def describe_cap(self) -> str:
        return (
            f"did not reach {self.significant_digits} significant digits within the "
            f"cap of {MAX_SAMPLES:,} draws"
        )


def standard_error(per_batch: Array) -> Array:
    return per_batch.std(axis=0, ddof=1) / math.sqrt(len(per_batch))
