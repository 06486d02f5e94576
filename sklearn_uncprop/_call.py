"""One validated call to a propagator."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ._containers import applied, has_short_floats, take_rows, widened
from ._inputs import Table, Uncertainty
from ._readers import marked_entries, refuse_uncertain_categories, warn_of_column_order
from ._typing import Array, Data

MAX_ENTRIES = 10**8  # in a covariance between rows


@dataclass(frozen=True)
class Call:
    estimator: Any
    table: Table
    uncertainty: Uncertainty
    n_jobs: int | None
    verbose: int
    rtol: float | None
    entropy: int | None  # seeds sampling; None if that is not allowed

    @classmethod
    def of(
        cls,
        estimator: Any,
        table: Table,
        uncertainty: Uncertainty,
        n_jobs: int | None,
        verbose: int,
        rtol: float | None,
        entropy: int | None,
    ) -> "Call":
        """Settle which entries are exact, and in what precision the means travel."""
        marked = marked_entries(estimator, table.data, uncertainty.columns)
        if marked is not None:
            uncertainty = uncertainty.without(marked)
        refuse_uncertain_categories(estimator, table, uncertainty)
        warn_of_column_order(estimator, table.data)
        # Widening keeps preprocessing from rounding the means. But an exact entry must
        # be rounded as in predict, or it may fall on the other side of a threshold.
        std = uncertainty.std
        if (
            has_short_floats(table.data)
            and std.shape[1] == table.shape[1]
            and std.all()
        ):
            table = replace(table, data=widened(table.data))
        return cls(estimator, table, uncertainty, n_jobs, verbose, rtol, entropy)

    def at(self, rows: Array) -> tuple[Any, Data, Uncertainty, Array]:
        """Return what a worker needs to evaluate the estimator around some rows."""
        return (
            self.estimator,
            take_rows(self.table.data, rows),
            self.uncertainty[rows],
            rows,
        )

    @property
    def may_sample(self) -> bool:
        return self.entropy is not None

    @property
    def is_vector(self) -> bool:
        return self.first_predictions.ndim == 1

    @cached_property
    def first_predictions(self) -> Array:
        """Have ``predict`` check the columns, and show the shape of its output."""
        try:
            first = take_rows(self.table.data, slice(2))
            return np.asarray(applied(self.estimator.predict, first))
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


def check_matrix_size(call: Call) -> None:
    n_rows = call.table.shape[0]
    if (
        n_rows**2 > MAX_ENTRIES
        or n_rows**2 * call.first_predictions[0].size > MAX_ENTRIES
    ):
        raise ValueError(
            f"The covariance between {n_rows:,} rows is past the limit of "
            f"{MAX_ENTRIES:,} entries, over all outputs. For the uncertainty of a "
            "mean, a sum or a difference, use predict_aggregate, which needs no "
            "such matrix."
        )
