"""Split a call into blocks of rows, and read the estimator for each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._call import PROBED, Call
from .._containers import copy_of, take_rows
from .._forms.form import Form
from .._forms.query import blocks
from .._inputs import Uncertainty
from .._parallel import collect_rows, count_workers
from .._readers import Reading, rows_per_predict
from .._readers.reading import verify
from .._typing import Array, Data

_READ_AT_ONCE = 64  # rows; with more, the probed ones size the blocks
_MAX_ROWS = 2**14
_MAX_NUMBERS = 2**22  # in any one array of a block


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

    def exact_rows(self) -> Iterator[tuple[Array, Data, Array]]:
        """Yield rows without uncertainty, for the estimator itself to predict.

        Each item has their positions, a table that holds them, and where it does.
        """
        is_exact = ~self.uncertainty.std.any(axis=1)
        if not is_exact.any():
            return
        is_exact = np.broadcast_to(is_exact, self.X.shape[0])
        for rows in blocks(len(is_exact), rows_per_predict(self.estimator)):
            if (inside := np.flatnonzero(is_exact[rows])).size:
                yield rows.start + inside, copy_of(take_rows(self.X, rows)), inside


#: Computes named arrays, with one entry per row, from a block.
Task = Callable[[Block], dict[str, Array]]


def propagate(task: Task, call: Call) -> tuple[dict[str, Array], bool]:
    """Run a task on all rows. Also tell whether ``predict`` returns a vector."""
    estimator, X, uncertainty = call.estimator, call.table.data, call.uncertainty
    n_rows, expected = X.shape[0], call.probe
    if n_rows <= _READ_AT_ONCE:
        block = Block.read(estimator, X, uncertainty, 0)
    else:
        block = Block.read(
            estimator, take_rows(X, slice(PROBED)), uncertainty[:PROBED], 0
        )
    # This guards against changes in scikit-learn.
    rounding = 0.0 if block.form.rounding is None else block.form.rounding
    verify(estimator, block.form.at_mean(slice(PROBED)), expected, rounding)

    workers = count_workers(call.n_jobs) if n_rows > 1 else 1
    if n_rows <= _READ_AT_ONCE and workers == 1 and not call.verbose:
        return task(block), expected.ndim == 1
    n_pieces = max(20 * bool(call.verbose), 4 * workers if workers > 1 else 1)
    size = min(
        _MAX_ROWS, _MAX_NUMBERS / _numbers_per_row(block), -(-n_rows // n_pieces)
    )

    def arguments(rows: slice) -> tuple[Any, ...]:
        return task, estimator, take_rows(X, rows), uncertainty[rows], rows.start

    found = collect_rows(
        _read_and_run, arguments, blocks(n_rows, size), call.n_jobs, call.verbose
    )
    return found, expected.ndim == 1


def _read_and_run(task: Task, *arguments: Any) -> dict[str, Array]:
    return task(Block.read(*arguments))


def _numbers_per_row(block: Block) -> int:
    """Estimate the size of the largest array, for each row of a block."""
    n_uncertain, n_outputs = block.form.slope.shape
    stays_sparse = sparse.issparse(block.X) and not block.form.terms
    sizes = [1 if stays_sparse else block.reading.widest, n_outputs**2]
    if len(block.uncertainty.std) > 1:
        width = block.reading.widest if block.form.terms else n_outputs
        is_rotated = block.form.terms and block.uncertainty.cov is not None
        sizes.append(n_uncertain * (4 * width if is_rotated else n_outputs))
    return max(sizes)
