"""From residuals to the sizes of a model's own error."""

from dataclasses import dataclass

import numpy as np

from .._errors import warn_user
from .._typing import Array
from .design import LinearDesign
from .folds import HeldOut
from .scatter import Residuals, Scatter
from .smoother import Pattern, Smoother
from .training import Training

_CLEAR_CORRELATION = 0.2
_CLEAR_SCORE = 3.5  # standard errors


@dataclass(frozen=True)
class Learned:
    """For one output."""

    scatter: Scatter
    #: The covariance of the coefficients of [1, φ − centre], from each source, as in
    #: ``Scatter.of_coefficients``. Without a design that is (4, 1, 1), for one offset.
    fit_cov: Array


def learned(
    training: Training,
    held_out: HeldOut,
    designs: list[LinearDesign] | None,
    is_relative: bool,
) -> list[Learned]:
    return [
        _of_output(
            training,
            held_out,
            output,
            designs[output] if designs else None,
            is_relative,
        )
        for output in range(training.y.shape[1])
    ]


def _of_output(
    training: Training,
    held_out: HeldOut,
    output: int,
    design: LinearDesign | None,
    is_relative: bool,
) -> Learned:
    rows = held_out.rows
    predictions = held_out.predictions[:, output]
    residuals = training.y[rows, output] - predictions
    _check_predictions(predictions, rows, is_relative)
    scale = predictions if is_relative else np.ones(len(rows))
    smoother = design.smoother if design else Smoother.of_level(scale)
    _check_dof(smoother)
    offset = np.zeros(1)
    if not design:
        offset = smoother.coefficients(residuals)
        residuals = residuals - smoother.basis @ offset

    arrangement = training.arrangement[rows]
    stated = held_out.errors.patterns(rows, output, training.y_var[rows, output])
    scatter = Residuals(residuals, smoother, stated, scale, arrangement).scatter()
    if scatter.deficit is not None:
        warn_user(
            f"The stated errors explain more than the residuals hold: those have only "
            f"{scatter.deficit:.0%} of the expected variance. So the model's scatter "
            "is taken as 0. Check that the errors are standard deviations, in the "
            "right units, and that those which all rows share are stated as shared."
        )
    are_related = arrangement.groups is not None or arrangement.times is not None
    if not are_related and scatter.variances.any():
        sizes = np.abs(scale) * np.sqrt(scatter.variances.sum())
        _warn_if_autocorrelated(
            residuals / sizes, [x for x in stated if x.relation.is_shared], sizes
        )

    if design:
        fit_cov = design.to_basis @ scatter.of_coefficients @ design.to_basis.T
        return Learned(scatter, fit_cov)
    # The mean residual is not corrected for, so its square is part of the error.
    fit_cov = scatter.of_coefficients.copy()
    fit_cov[-1] += offset**2
    return Learned(scatter, fit_cov / len(rows))


def _check_predictions(predictions: Array, rows: Array, is_relative: bool) -> None:
    if not np.isfinite(predictions).all():
        row = rows[np.isfinite(predictions).argmin()]
        raise ValueError(f"The prediction for row {row} is not finite. Drop the row.")
    if is_relative and not predictions.all():
        raise ValueError(
            f"The prediction for row {rows[np.argmax(predictions == 0)]} is 0, so its "
            "residual is no fraction of it. Use relative=False."
        )


def _check_dof(smoother: Smoother) -> None:
    if smoother.dof < 0.5:
        n_rows, n_coefficients = smoother.basis.shape
        raise ValueError(
            f"Too few rows to show the model's error: n_samples={n_rows}, and the fit "
            f"takes {n_coefficients} of them. Use more rows, or fewer features."
        )


def _warn_if_autocorrelated(
    residuals: Array, shared: list[Pattern], sizes: Array
) -> None:
    """``residuals`` are in units of ``sizes``. Stated errors may be ``shared``."""
    squares = residuals @ residuals
    # Those could explain as much correlation as they have variance.
    explained = sum(np.sum((each.scale / sizes) ** 2) for each in shared)
    correlation = residuals[1:] @ residuals[:-1] / squares
    least = max(_CLEAR_CORRELATION, _CLEAR_SCORE / np.sqrt(len(residuals)))
    if correlation > least + explained / squares:
        warn_user(
            f"Neighbouring rows' residuals have a correlation of {correlation:.2f}, "
            "but are taken as independent. Totals will then seem better known than "
            "they are. Set along to the column of times, or groups to that of sites."
        )
