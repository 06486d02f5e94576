"""Read an estimator and evaluate its form, in blocks of rows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ._containers import copy_of, take_rows, to_floats
from ._errors import WARNING_LEVEL, PrecisionWarning, unsupported, user_stacklevel
from ._forms.form import Form
from ._forms.moments import form_moments
from ._forms.query import blocks, relative_error
from ._inputs import Table, Uncertainty
from ._parallel import count_workers, run_blocks
from ._readers import Reading
from ._readers.reading import verify
from ._typing import Array, Data

_READ_AT_ONCE = 64  # rows; with more, the probed ones size the blocks
_PROBED = 2  # rows; some transformers fail on one
_MAX_ROWS = 2**14
_MAX_NUMBERS = 2**22  # in any one array of a block
_PREDICT_ROWS = 512  # a kernel's predict holds rows × centres numbers


@dataclass(frozen=True)
class Block:
    """Some rows of a call, and the form of the estimator at those rows."""

    estimator: Any
    X: Data
    uncertainty: Uncertainty
    form: Form
    reading: Reading

    @classmethod
    def read(
        cls, estimator: Any, X: Data, uncertainty: Uncertainty, first_row: int
    ) -> "Block":
        reading = Reading(X, uncertainty.columns, first_row)
        form = reading.regressor(estimator, reading.inputs)
        return cls(estimator, X, uncertainty.without(reading.exact), form, reading)


#: Computes named arrays, with one entry per row, from a block.
Task = Callable[[Block], dict[str, Array]]


def _read_and_run(task: Task, *arguments: Any) -> dict[str, Array]:
    return task(Block.read(*arguments))


def propagate(
    task: Task,
    estimator: Any,
    table: Table,
    uncertainty: Uncertainty,
    n_jobs: int | None,
    verbose: int,
) -> tuple[dict[str, Array], bool]:
    """Run a task on all rows. Also tell whether ``predict`` returns a vector."""
    n_rows = table.shape[0]
    first = slice(None if n_rows <= _READ_AT_ONCE else _PROBED)
    expected = _probe(estimator, take_rows(table.data, slice(_PROBED)))
    block = Block.read(estimator, take_rows(table.data, first), uncertainty[first], 0)
    # This guards against changes in scikit-learn.
    rounding = 0.0 if block.form.rounding is None else block.form.rounding
    verify(estimator, block.form.at_mean(slice(_PROBED)), expected, rounding)

    workers = count_workers(n_jobs)
    if n_rows <= _READ_AT_ONCE and workers == 1 and not verbose:
        return task(block), expected.ndim == 1
    per_row = max(block.reading.widest, block.form.width**2)
    if block.form.terms and uncertainty.cov is not None and len(uncertainty.cov) > 1:
        per_row = max(per_row, 4 * len(uncertainty.columns) * block.reading.widest)
    if sparse.issparse(table.data) and not block.form.terms:
        per_row = (
            block.form.width**2 * len(uncertainty.columns)
            if len(uncertainty.std) > 1
            else 1
        )
    n_pieces = max(20 * bool(verbose), 4 * workers if workers > 1 else 1)
    parts = blocks(
        n_rows, min(_MAX_ROWS, _MAX_NUMBERS / max(per_row, 1), -(-n_rows // n_pieces))
    )
    arguments = (
        (task, estimator, take_rows(table.data, rows), uncertainty[rows], rows.start)
        for rows in parts
    )

    results: dict[str, Array] = {}
    for found, rows in zip(
        run_blocks(_read_and_run, arguments, len(parts), n_jobs, verbose),
        [*parts, None],
    ):
        for name, values in found.items():
            if name not in results:
                results[name] = np.empty((n_rows, *values.shape[1:]), values.dtype)
            results[name][rows] = values
    return results, expected.ndim == 1


def _probe(estimator: Any, X: Data) -> Array:
    """Have ``predict`` check the columns, and show the shape of its output."""
    try:
        return np.asarray(estimator.predict(copy_of(X)))
    except ValueError as error:
        raise ValueError(
            f"{type(estimator).__name__}.predict rejects the first rows of X_mean: {error}"
        ) from error


def moments_task(block: Block) -> dict[str, Array]:
    estimate = form_moments(block.form, block.uncertainty)
    mean, cov, error = estimate.mean, estimate.second, estimate.error
    is_exact = ~block.uncertainty.std.any(axis=1)
    if is_exact.any():
        mean, cov = mean.copy(), cov.copy()
        is_exact = np.broadcast_to(is_exact, len(mean))
        cov[is_exact] = error[is_exact] = 0
        for rows in blocks(len(mean), _PREDICT_ROWS):
            if is_exact[rows].any():
                values = block.estimator.predict(copy_of(take_rows(block.X, rows)))
                values = to_floats(values).reshape(-1, mean.shape[1])
                np.copyto(mean[rows], values, where=is_exact[rows, None])
    variances = cov.diagonal(axis1=1, axis2=2)
    return {"mean": mean, "cov": cov, "error": relative_error(error, variances)}


def check_precision(errors: Array, *results: Array) -> None:
    """Refuse results that are not numbers, and warn once of imprecise ones."""
    for values in results:
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0]
            raise unsupported(
                f"The exact moments of row {row} overflow double precision"
            )
    imprecise = np.flatnonzero(errors > WARNING_LEVEL)
    if imprecise.size:
        worst = errors.argmax()
        size = (
            f"a relative error of {errors[worst]:.0e}"
            if errors[worst] < 1
            else "no correct digit"
        )
        warnings.warn(
            f"The variance of {imprecise.size} of {len(errors)} rows is less accurate "
            f"than {WARNING_LEVEL:.0e}; that of row {worst} may have {size}. The "
            "model's terms cancel too deeply for double precision. Refit it with more "
            "regularisation, or check the result with MonteCarloPropagator.",
            PrecisionWarning,
            stacklevel=user_stacklevel(),
        )
