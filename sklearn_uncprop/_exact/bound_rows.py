"""Bind the model's form to a job's rows, block by block."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from .._blocks import blocks
from .._containers import predicted, take_rows
from .._errors import RowError, log_refusal, unsupported
from .._estimate import E, merged
from .._forms.form import Form
from .._forms.query import FULL_PRECISION
from .._inputs import Inputs, Uncertainty
from .._job import Job
from .._readers import ExactModel, rows_per_predict
from .._typing import Array, Data
from .atoms import following_atoms

_MAX_ROWS = 2**14
_MAX_NUMBERS = 2**22  # in any one array of a block

_T = TypeVar("_T")


@dataclass(frozen=True)
class BoundRows:
    """Some rows, and the form of the estimator at those rows."""

    model: ExactModel
    inputs: Inputs
    form: Form
    rtol: float
    rows_interact: bool  # through steps that see only exact columns

    @property
    def uncertainty(self) -> Uncertainty:
        return self.inputs.uncertainty

    def on_exact_rows(
        self, function: Callable[[Data], Data]
    ) -> Iterator[tuple[Array, Array]]:
        """Yield the rows without uncertainty, and what ``function`` gives for them."""
        is_exact = ~self.inputs.is_uncertain
        if self.rows_interact or not is_exact.any():
            return
        for rows in blocks(len(is_exact), rows_per_predict(self.model.estimator)):
            inside = np.flatnonzero(is_exact[rows])
            if inside.size:
                values = predicted(function, take_rows(self.inputs.X, rows))
                yield rows.start + inside, values[inside]


@dataclass(frozen=True)
class _Binder:
    """What a worker needs besides its rows."""

    model: ExactModel
    rtol: float
    rows_interact: bool

    @classmethod
    def of(cls, job: Job) -> "_Binder":
        return cls(
            job.survey.exact(), job.rtol or FULL_PRECISION, job.survey.rows_interact
        )

    def bound(self, inputs: Inputs) -> BoundRows:
        _refuse_shapes_without_formula(self.model, inputs)
        form = self.model.form_at(inputs.X)
        form = following_atoms(form, self.model, inputs.X, inputs.uncertainty)
        return BoundRows(self.model, inputs, form, self.rtol, self.rows_interact)

    def on_all(self, task: Callable[[BoundRows], _T], inputs: Inputs) -> _T:
        try:
            return task(self.bound(inputs))
        except RowError as error:
            raise error.numbered(inputs.numbers) from None

    def on_most(self, task: Callable[[BoundRows], E], inputs: Inputs) -> E | ValueError:
        """Leave out the rows that are refused. If all are, return the last reason."""
        kept = np.arange(len(inputs))
        while True:
            try:
                return task(self.bound(inputs)).among(kept)
            except RowError as error:
                refusal = error.numbered(inputs.numbers)
                if not error.is_refusal:
                    raise refusal from None
                rest = np.delete(np.arange(len(kept)), error.rows)
            if not rest.size:
                return refusal
            log_refusal(refusal)
            kept = kept[rest]
            inputs = inputs[rest]


def _refuse_shapes_without_formula(model: ExactModel, inputs: Inputs) -> None:
    if inputs.cut is not None and inputs.is_cut.any():
        fault = "is within reach of its limits, and a cut error has no exact method"
        raise RowError(np.flatnonzero(inputs.is_cut), fault, is_refusal=True)
    if not inputs.uncertainty.is_asymmetric:
        return
    if model.form.terms or model.variance is not None:  # which needs more moments
        raise unsupported(
            "Errors with minus and plus are exact for affine models alone"
        )
    for cause in inputs.uncertainty.shared_causes:
        if not all(law.has_one_shape for law in cause.asymmetries):
            raise unsupported(
                f"The shared effect {cause.name!r} has no exact method, as the ratio "
                "of minus to plus differs between rows"
            )


def answer_rows(task: Callable[[BoundRows], E], job: Job, may_pass_on: bool) -> E:
    """Run a task on the job's rows, or on those that are not refused."""
    binder = _Binder.of(job)
    parts = row_blocks(job)
    run = binder.on_most if may_pass_on and not binder.rows_interact else binder.on_all
    results = job.runner.run(lambda rows: partial(run, task, job.inputs[rows]), parts)
    answers = []
    refusals = []
    for result, rows in zip(list(results), parts):
        if isinstance(result, ValueError):
            refusals.append(result)
        else:
            answers.append(result.among(np.arange(rows.start, rows.stop)))
    if not answers:
        raise refusals[0]
    for refusal in refusals:
        log_refusal(refusal)
    return merged(answers)


def on_blocks(
    task: Callable[[BoundRows], _T], job: Job, parts: Sequence[slice]
) -> Iterable[_T]:
    """Yield a task's result for each part. One refused row refuses them all."""
    run = _Binder.of(job).on_all
    return job.runner.run(lambda rows: partial(run, task, job.inputs[rows]), parts)


def row_blocks(job: Job, start: int = 0, most: float = np.inf) -> list[slice]:
    """Split the rows from ``start`` on, for memory, workers and the progress bar."""
    n_rows = len(job.inputs) - start
    if job.survey.rows_interact:
        return [slice(start, len(job.inputs))]
    n_workers = job.runner.n_workers if n_rows > 1 else 1
    n_pieces = 4 * n_workers if n_workers > 1 else 1
    if job.runner.verbose:
        n_pieces = max(n_pieces, 20)
    affordable = _MAX_NUMBERS / _numbers_per_row(job.survey.exact(), job.uncertainty)
    size = min(most, _MAX_ROWS, affordable, -(-n_rows // n_pieces))
    return [slice(start + x.start, start + x.stop) for x in blocks(n_rows, size)]


def _numbers_per_row(model: ExactModel, uncertainty: Uncertainty) -> int:
    """Estimate the size of the largest array, for each row of a block."""
    n_uncertain, n_outputs = model.form.slope.shape
    terms = model.form.terms
    sizes = [model.widest, n_outputs**2]
    if len(uncertainty.std) > 1:
        is_rotated = terms and (uncertainty.may_correlate or uncertainty.is_compound)
        sizes.append(n_uncertain * (4 * model.widest if is_rotated else n_outputs))
        sizes.append(n_uncertain**2 * uncertainty.may_correlate)
        if terms and uncertainty.shared_causes:
            sizes.append(n_uncertain * model.widest * len(uncertainty.causes))
    return max(sizes)
