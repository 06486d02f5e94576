"""Exact totals of rows, and covariances between them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from .._errors import unsupported
from .._forms.pooling import (
    Pooled,
    check_size,
    pooled_covariance,
    pooled_totals,
    pooling_order,
    with_fewest_axes,
)
from .._forms.shared_series import RowSeries, shared_series
from .._inputs import ALL_ROWS, RowRelation
from .._job import Job
from .bound_rows import BoundRows, on_blocks, row_blocks
from .row_moments import moments_of_form

#: What a series may drop, as a share of the rows' variance times the tolerance. A total
#: may have far less variance than its rows, and then takes the second.
_MARGINS = (1e-2, 1e-9)
_ENOUGH = 1e-8  # without rtol, no second pass is made for a smaller error
_USELESS = 1e-2
_PILOT_ROWS = 32
_COEFFICIENTS = 2**23  # that one block hands over


def exact_totals(
    job: Job, with_between: bool = False, also: RowRelation = ALL_ROWS
) -> Pooled:
    """``also``, over all rows of X_mean, weights the covariance of each two rows."""
    terms = job.survey.exact().form.terms
    totals = job.target.as_totals()
    job = replace(job, target=totals)
    check_size(job.uncertainty, totals, with_between)
    if terms and job.uncertainty.shared_causes:
        for term in terms:
            term.check_shareable()
        job = job.described_by(with_fewest_axes(job.uncertainty, totals, with_between))
    if not with_between and not job.survey.rows_interact:
        job = job.in_order(pooling_order(job.uncertainty, totals))

    pool = pooled_covariance if with_between else pooled_totals
    for margin in _MARGINS:
        series = _all_series(job, margin)
        pooled = pool(
            series, job.uncertainty, job.target.as_totals(), also[job.inputs.numbers]
        )
        if pooled.error.max() <= (job.rtol or _ENOUGH):
            break
    if terms and pooled.error.max() > max(job.rtol or 0, _USELESS):
        raise unsupported(
            f"{terms[0].source} has no exact method for so many shared errors, or "
            "such wide ones"
        )
    return pooled


def _all_series(job: Job, margin: float) -> Iterator[RowSeries]:
    task = partial(_series, margin)
    parts = row_blocks(job)
    may_be_long = job.survey.exact().form.terms and job.uncertainty.shared_causes
    if may_be_long and parts[0].stop > 8 * _PILOT_ROWS and not job.survey.rows_interact:
        # A few rows show how long a series is, and so how many fit in a block.
        quiet = replace(job, runner=job.runner.quiet)
        (pilot,) = on_blocks(task, quiet, [slice(0, _PILOT_ROWS)])
        yield from pilot
        parts = row_blocks(job, _PILOT_ROWS, _COEFFICIENTS / (1 + pilot[0].c[0].size))
    for pieces in on_blocks(task, job, parts):
        yield from pieces


def _series(margin: float, rows: BoundRows) -> list[RowSeries]:
    rtol = rows.rtol * min(1, max(100 * margin, 1e-4))
    moments = moments_of_form(replace(rows, rtol=rtol))
    pieces = shared_series(rows.form, rows.uncertainty, moments, margin * rows.rtol)
    return [series for _, series in pieces]
