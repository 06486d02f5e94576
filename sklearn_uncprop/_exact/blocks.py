"""Read the estimator once, and bind it to a call's rows block by block."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._call import Call
from .._containers import predicted, take_rows
from .._errors import RowError, UnsupportedModelError, log_refusal
from .._forms.form import Form
from .._forms.query import FULL_PRECISION, blocks
from .._inputs import Uncertainty
from .._parallel import count_workers, each_block, joined
from .._readers import ExactModel, Probe, rows_per_predict
from .._typing import Array, Data, Found
from .atoms import following_atoms

_MAX_ROWS = 2**14
_MAX_NUMBERS = 2**22  # in any one array of a block


@dataclass(frozen=True)
class Block:
    """Some rows of a call, and the form of the estimator at those rows."""

    model: ExactModel
    X: Data
    uncertainty: Uncertainty
    form: Form
    rtol: float

    def on_exact_rows(
        self, function: Callable[[Data], Data]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the rows without uncertainty, and what ``function`` gives for them."""
        is_uncertain = self.uncertainty.std.any(axis=1)
        if is_uncertain.all():
            return
        is_exact = np.broadcast_to(~is_uncertain, self.X.shape[0])
        for rows in blocks(len(is_exact), rows_per_predict(self.model.estimator)):
            if (inside := np.flatnonzero(is_exact[rows])).size:
                values = predicted(function, take_rows(self.X, rows))
                yield rows.start + inside, values[inside]


Task = Callable[[Block], Found]


def read_model(call: Call, with_variance: bool = False) -> ExactModel:
    X, uncertainty = call.table.data, call.uncertainty
    # If the last row is refused, it may be the only one.
    for other in (-1, None)[: 1 + call.may_sample]:
        probe = Probe.of(X, uncertainty.columns, uncertainty.std, other)
        try:
            return ExactModel.read(call.estimator, probe, with_variance)
        except UnsupportedModelError:
            raise
        except RowError as error:
            failure: Exception = error.numbered(probe.rows)
            if error.is_refusal:
                continue
        except (ValueError, LookupError) as error:
            failure = error
        _ = call.first_predictions  # wrong columns are best explained by predict
        break
    raise failure


def propagate(task: Task, call: Call, model: ExactModel) -> Found:
    """Run a task on all rows. Those that are left to sampling are "is_refused"."""
    found = joined(run_blocks(lambda _: task, call, model), call.table.shape[0])
    return found | {"is_vector": np.array(model.is_vector)}


def run_blocks(
    task_for: Callable[[slice], Callable[[Block], Any]],
    call: Call,
    model: ExactModel,
    order: Array | None = None,
) -> Iterator[tuple[slice, Any]]:
    """Yield each block's result. The slices are of ``order``, if that is given."""
    X, uncertainty = call.table.data, call.uncertainty
    n_rows, rtol = X.shape[0], call.rtol or FULL_PRECISION
    workers = count_workers(call.n_jobs) if n_rows > 1 else 1
    n_pieces = max(20 * bool(call.verbose), 4 * workers if workers > 1 else 1)
    most = min(_MAX_ROWS, _MAX_NUMBERS / _numbers_per_row(model, uncertainty))
    parts = blocks(n_rows, min(most, -(-n_rows // n_pieces)))

    def arguments(rows: slice) -> tuple[Any, ...]:
        numbers = np.arange(rows.start, rows.stop) if order is None else order[rows]
        which = rows if order is None else numbers
        own = uncertainty if len(parts) == 1 and order is None else uncertainty[which]
        inputs = take_rows(X, which), own, numbers
        return task_for(rows), model, *inputs, rtol, call.may_sample

    return each_block(_run, arguments, parts, call.n_jobs, call.verbose)


def _run(
    task: Task,
    model: ExactModel,
    X: Data,
    uncertainty: Uncertainty,
    numbers: Array,
    rtol: float,
    may_sample: bool,
) -> Found:
    found: Found = {}
    kept = np.arange(len(numbers))
    while kept.size and not found:
        try:
            form = following_atoms(model.form_at(X), model, X, uncertainty)
            found = task(Block(model, X, uncertainty, form, rtol))
        except RowError as error:
            if not (may_sample and error.is_refusal):
                raise error.numbered(numbers[kept]) from None
            log_refusal(error.numbered(numbers[kept]))
            rest = np.delete(np.arange(len(kept)), error.rows)
            kept, X, uncertainty = kept[rest], take_rows(X, rest), uncertainty[rest]
    if len(kept) == len(numbers):
        return found
    whole = {"is_refused": ~np.isin(np.arange(len(numbers)), kept)}
    for name, values in found.items():
        whole[name] = np.zeros((len(numbers), *values.shape[1:]), values.dtype)
        whole[name][kept] = values
    return whole


def _numbers_per_row(model: ExactModel, uncertainty: Uncertainty) -> int:
    """Estimate the size of the largest array, for each row of a block."""
    (n_uncertain, n_outputs), terms = model.form.slope.shape, model.form.terms
    sizes = [model.widest, n_outputs**2]
    if len(uncertainty.std) > 1:
        is_rotated = terms and (uncertainty.may_correlate or uncertainty.is_compound)
        sizes.append(n_uncertain * (4 * model.widest if is_rotated else n_outputs))
        sizes.append(n_uncertain**2 * uncertainty.may_correlate)
        if terms and uncertainty.shared_causes:
            sizes.append(n_uncertain * model.widest * len(uncertainty.causes))
    return max(sizes)
