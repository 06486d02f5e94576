"""See what the parts of an estimator receive when it predicts.

What reaches an imputer or a booster depends on all the steps before it, and those may
be any code. So a copy of the estimator is run, in which these parts take notes.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import wraps
from typing import Any, NamedTuple

import joblib
import numpy as np

from .._blocks import blocks
from .._containers import applied, take_columns, take_rows, to_floats, with_columns
from .._typing import Array, Data
from .inspection import arrays_of, rows_per_predict

_ENTRANCES = (
    "transform",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
)
_MAX_NUMBERS = 2**21  # in one table of trial rows


class Watch(NamedTuple):
    part: Any
    #: From the table that the part receives to the notes on its rows, (N, any).
    note: Callable[[Data], Array]


class Watched:
    def __init__(self, estimator: Any, watches: Sequence[Watch]) -> None:
        self.capacity = rows_per_predict(estimator)
        self._notes: list[Array] = []
        parts = [watch.part for watch in watches]
        uncopied = {id(a): a for a in arrays_of(estimator) if not _holds_objects(a)}
        self._estimator, twins = copy.deepcopy((estimator, parts), uncopied)
        for twin, watch in zip(twins, watches):
            # XGBoost's Booster gets tables there, and in predict only a DMatrix.
            is_native = hasattr(twin, "inplace_predict")
            for name in ("inplace_predict",) if is_native else _ENTRANCES:
                if hasattr(twin, name):
                    setattr(twin, name, self._noting(getattr(twin, name), watch.note))

    def _noting(
        self, method: Callable[..., Data], note: Callable[[Data], Array]
    ) -> Callable[..., Data]:
        @wraps(method)  # scikit-learn tells the responses apart by their names
        def noting(*args: Any, **options: Any) -> Data:
            X = args[0] if args else options.get("X", options.get("data"))
            self._notes.append(note(X))
            return method(*args, **options)

        return noting

    def notes(self, X: Data) -> Array:
        """Return all notes side by side, (N, any), as far as the estimator gets."""
        self._notes.clear()
        # If it objects to the caller's own rows, the call itself will report that.
        with (
            joblib.parallel_config(backend="sequential"),
            np.errstate(all="ignore"),
            suppress(Exception),
        ):
            applied(self._estimator.predict, X)
        n_rows = X.shape[0]
        n_sent = max(n_rows, 2)  # a lone row goes as a pair
        by_row = [note[:n_rows] for note in self._notes if len(note) == n_sent]
        return np.hstack([np.empty((n_rows, 0)), *by_row])

    def notes_on_entries(
        self, X: Data, rows: Array, columns: Array, shifts: Sequence[float]
    ) -> Iterator[tuple[slice, Array]]:
        """Shift each entry (rows[i], columns[i]) alone, in copies of its row.

        Yields some of the entries, and their notes, (entries, shifts, any).
        """
        at_once = min(self.capacity, _MAX_NUMBERS / X.shape[1]) / len(shifts)
        for some in blocks(len(rows), at_once):
            count = some.stop - some.start
            table = take_rows(X, rows[some].repeat(len(shifts)))
            values = to_floats(take_columns(table, columns[some]))
            values = values + np.kron(np.eye(count), np.reshape(shifts, (-1, 1)))
            notes = self.notes(with_columns(table, columns[some], values))
            yield some, notes.reshape(count, len(shifts), notes.shape[1])


def _holds_objects(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == object
