"""A model's own error in totals, exactly averaged over the inputs."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._estimate import OwnErrorEstimate, variances
from .._forms.expected_products import Products
from .._forms.form import Form
from .._forms.pooling import check_size, with_fewest_axes
from .._forms.predictive_variance import MeanSquare, mean_square
from .._forms.query import FULL_PRECISION, TraceQuery
from .._forms.shared_series import shared_coefficients
from .._inputs import HeldBlocks, RowRelation, sums_by
from .._job import Job
from .._model import error_at_means
from .._output_effects import FIT, SCATTER, OutputEffect
from .._readers import rows_per_predict
from .._typing import Array
from .bound_rows import BoundRows, answer_rows, on_blocks, row_blocks
from .row_moments import row_moments
from .totals import exact_totals

#: The squares cancel near the training data, so they need all their digits.
_STRICT = TraceQuery(1e-3 * FULL_PRECISION)


def exact_own_error(job: Job, level: float, with_between: bool) -> OwnErrorEstimate:
    """``level`` is the relative error that is tolerated."""
    error = job.table_error(is_joint=True)
    if error.own.is_constant or not job.uncertainty.std.any():
        return error_at_means(error, with_between)

    products = Products(error.totals, with_between)
    shape = (error.totals.size,) * (2 if with_between else 1)
    lines = {line: np.zeros((*shape, job.survey.n_outputs)) for line in (FIT, SCATTER)}
    inaccuracy = np.zeros(())
    for effect, relation in error.effects():
        lines[effect.line] += _of_effect(effect, relation, job.bare, products, level)
    if error.own.has_curve:
        of_curve, inaccuracy = _of_curve(job, products)
        lines[FIT] += of_curve

    fit = lines[FIT]
    scatter = lines[SCATTER]
    between = None
    if with_between:
        between = fit + scatter
        fit = np.einsum("ggk->gk", fit)
        scatter = np.einsum("ggk->gk", scatter)
    estimate = OwnErrorEstimate.exact(fit.clip(0), scatter.clip(0), between)
    relative = inaccuracy / (estimate.var + 1e-290)
    return replace(estimate, shortfall=relative.max(axis=1) / level)


def _of_effect(
    effect: OutputEffect,
    relation: RowRelation,
    job: Job,
    products: Products,
    level: float,
) -> Array:
    if not effect.is_relative:
        ones = np.ones((len(job.inputs), 1))
        return products.of(relation, ones)[..., None] * effect.std**2
    # E f_i f_l is the product of the means, plus the covariance.
    rows = answer_rows(partial(row_moments, level, False, None), job.of_rows, False)
    of_means = [products.of(relation, mean[:, None]) for mean in rows.mean.T]
    if relation.is_shared and job.uncertainty.shared_causes:
        pooled = exact_totals(job, products.with_between, relation)
        of_cov = variances(pooled.cov) if pooled.between is None else pooled.between
    else:
        of_cov = np.stack([products.of_own(var) for var in rows.var.T], axis=-1)
    return (np.stack(of_means, axis=-1) + of_cov) * effect.std**2


@dataclass(frozen=True)
class _Square:
    """A form v at a block of rows."""

    moments: MeanSquare
    series: list[tuple[slice, Array]]  # c, (rows, q, J), in pieces
    dropped: float  # bounds a row's Σ c_J² that they lack


@dataclass(frozen=True)
class _Block:
    squares: list[_Square]
    kernel_inputs: Form | None


def _block(with_series: bool, rows: BoundRows) -> _Block:
    variance = rows.model.variance_at(rows.inputs.X)
    squares = []
    for _, form in variance.squares:
        moments = mean_square(form, rows.uncertainty, _STRICT)
        pieces = []
        if with_series:
            typical_variance = moments.trace.mean() / form.width
            allowed = np.full(form.width, _STRICT.rtol * typical_variance)
            pieces = list(shared_coefficients(form, rows.uncertainty, allowed))
        series = [(piece.rows, piece.c) for piece in pieces]
        dropped = max((piece.dropped.sum() for piece in pieces), default=0.0)
        squares.append(_Square(moments, series, dropped))
    return _Block(squares, variance.prior.inputs if variance.prior else None)


def _of_curve(job: Job, products: Products) -> tuple[Array, Array]:
    """Return its variances or covariances, and the former's error, (G, k)."""
    totals = products.totals
    with_series = bool(job.uncertainty.shared_causes)
    as_given = job.uncertainty
    if with_series:
        check_size(as_given, totals, products.with_between)
        job = job.described_by(
            with_fewest_axes(as_given, totals, products.with_between)
        )
    model = job.survey.exact()
    assert model.variance is not None
    variance, _ = model.variance

    sums = [_SquareSums(products) for _ in variance.squares]
    kernel_inputs = []
    parts = row_blocks(job, most=rows_per_predict(model.estimator) / 8)
    results = on_blocks(partial(_block, with_series), job, parts)
    for rows, block in zip(parts, results, strict=True):
        kernel_inputs.append(block.kernel_inputs)
        for each, square in zip(sums, block.squares):
            each.add(rows, square)

    total = np.zeros(())
    error = np.zeros(())
    for (factor, _), each in zip(variance.squares, sums):
        total = total + each.result(job)[..., None] * factor
        error = error + each.error()[:, None] * np.abs(factor)
    if (prior := variance.prior) is not None:
        whole_weight = totals.sum(np.ones((len(totals.a), 1)))
        total = total + prior.constant * products.of_sums(whole_weight)[..., None]
        points = np.vstack([each.values for each in kernel_inputs if each])
        inputs = replace(prior.inputs, values=points)
        for amplitude, length_scale in prior.bumps:
            expected = products.of_bump(inputs, length_scale, as_given)
            total = total + amplitude * expected[..., None]
    return total * variance.scale, error * variance.scale


class _SquareSums:
    """Gathers one form's blocks."""

    def __init__(self, products: Products) -> None:
        n_rows = len(products.totals.a)
        self._products = products
        self._sums = np.zeros(())  # Σ a mean, (G, q)
        self._traces = np.empty(n_rows)
        self._errors = np.empty(n_rows)
        self._series: HeldBlocks | None = None

    def add(self, rows: slice, square: _Square) -> None:
        totals = self._products.totals
        moments = square.moments
        weighted = totals.a[rows, None] * moments.mean
        self._sums = self._sums + sums_by(totals.groups[rows], weighted, totals.size)
        self._traces[rows] = moments.trace
        self._errors[rows] = moments.avoidable + moments.rounding + square.dropped
        for piece, c in square.series:
            self._series = self._series or HeldBlocks(len(totals.a))
            place = slice(rows.start + piece.start, rows.start + piece.stop)
            self._series.add(place, c)

    def result(self, job: Job) -> Array:
        products = self._products
        total = products.of_sums(self._sums) + products.of_own(self._traces)
        if self._series is None:
            return total
        return total + products.of_shared(self._series, job.uncertainty)

    def error(self) -> Array:
        """The rows' errors may all point one way."""
        return self._products.totals.absolute.sum(np.sqrt(self._errors)) ** 2
