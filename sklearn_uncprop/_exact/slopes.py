"""Exact sensitivity coefficients, of uncertain features and of exact ones."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._errors import RowError, UnsupportedModelError
from .._estimate import SlopeEstimate
from .._job import Job
from .._readers import ExactModel, Probe
from .._typing import Array
from .bound_rows import BoundRows

_NUDGE = 1e-3  # the uncertainty that an exact column is read with


@dataclass(frozen=True)
class ExactColumns:
    """The model as a function of some exact columns."""

    columns: Array
    model: ExactModel


def read_exact_columns(
    job: Job, columns: Array, is_measured: Array
) -> list[ExactColumns]:
    """Read the model for those of the columns that allow it."""
    if not len(columns):
        return []
    nudges = _NUDGE * is_measured[:, columns]
    probe = Probe.of(job.inputs.X, columns, nudges, keeps_index=job.survey.keeps_index)
    with suppress(UnsupportedModelError, RowError):
        return [
            ExactColumns(columns, ExactModel.read(job.model.estimator, probe, False))
        ]
    halves = np.array_split(columns, 2) if len(columns) > 1 else []
    return [
        each for half in halves for each in read_exact_columns(job, half, is_measured)
    ]


def row_slopes(others: Sequence[ExactColumns], rows: BoundRows) -> SlopeEstimate:
    X = rows.inputs.X
    slope = np.full((*X.shape, rows.form.width), np.nan)
    with suppress(UnsupportedModelError):  # trees have none
        slope[:, rows.uncertainty.columns] = rows.form.gradient()
    for other in others:
        with suppress(UnsupportedModelError, RowError):
            slope[:, other.columns] = other.model.form_at(X).gradient()
    return SlopeEstimate.of(slope, is_affine=not rows.form.terms)
