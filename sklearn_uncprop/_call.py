"""One validated call to a propagator."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._containers import copy_of, take_rows
from ._inputs import Table, Uncertainty
from ._typing import Array

PROBED = 2  # rows; some transformers fail on one


@dataclass(frozen=True)
class Call:
    estimator: Any
    table: Table
    uncertainty: Uncertainty
    n_jobs: int | None
    verbose: int

    @cached_property
    def probe(self) -> Array:
        """Have ``predict`` check the columns, and show the shape of its output."""
        try:
            first = copy_of(take_rows(self.table.data, slice(PROBED)))
            return np.asarray(self.estimator.predict(first))
        except ValueError as error:
            raise ValueError(
                f"{type(self.estimator).__name__}.predict rejects the first rows of "
                f"X_mean: {error}"
            ) from error


def check_coverage(coverage: Any) -> None:
    if not isinstance(coverage, float | np.floating) or not 0 < coverage < 1:
        raise ValueError(
            f"coverage must be a probability between 0 and 1, such as 0.95. "
            f"Got {coverage!r}."
        )
