"""The closed form of a fitted least-squares or ridge model."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import Pipeline

from .._errors import warn_user
from .._readers import delegation, transformed
from .._typing import Array
from .smoother import Smoother
from .training import Training

_MAX_FEATURES = 2000
_MAX_NUMBERS = 2 * 10**8
_AGREEMENT = 0.05  # of the residuals' size, which leaves room for iterative solvers
_LOG = logging.getLogger("sklearn_uncprop")


@dataclass(frozen=True)
class LinearDesign:
    """The smoother's basis is [1, φ − centre] @ ``to_basis``, for the features φ."""

    smoother: Smoother
    centre: Array  # (p,)
    to_basis: Array  # (1 + p, rank)


def linear_designs(
    fitted: Any, training: Training, predictions: Array
) -> list[LinearDesign] | None:
    """Return one for each output, or None if the model has no closed form."""
    if not is_least_squares(fitted):
        return None
    steps, model = delegation(fitted)
    y = training.y
    residuals = y - predictions
    weights = _weights(fitted, training)
    n_features = model.coef_.shape[-1]
    if n_features > _MAX_FEATURES or n_features * len(y) > _MAX_NUMBERS:
        _LOG.info("Holding out rows, as %d features are too many.", n_features)
        return None

    first = _least_squares(model, transformed(steps, training.features), weights)
    alphas = np.broadcast_to(np.ravel(getattr(model, "alpha", 0.0)), y.shape[1])
    designs = [_shrunk(first, alpha) for alpha in alphas]
    for design, values, theirs in zip(designs, y.T, residuals.T):
        smoother = design.smoother
        gaps = values - smoother.basis @ smoother.coefficients(values) - theirs
        slack = _AGREEMENT**2 * (weights @ theirs**2) + 1e-12 * (weights @ values**2)
        if not weights @ gaps**2 <= slack:
            warn_user(
                f"This {type(model).__name__} does not predict what least squares "
                "gives, so its error is taken from held-out rows. Scale its features, "
                "or choose a direct solver."
            )
            return None
    return designs


def is_least_squares(estimator: Any) -> bool:
    """A search is not, as it chooses among its models by their residuals."""
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return type(estimator) in (LinearRegression, Ridge) and not estimator.positive


def _weights(fitted: Any, training: Training) -> Array:
    """Find those of the last step. With metadata routing, their name has no prefix."""
    prefix = ""
    while isinstance(fitted, Pipeline):
        name, fitted = fitted.steps[-1]
        prefix += f"{name}__"
    params = training.params
    weights = params.get(f"{prefix}sample_weight", params.get("sample_weight"))
    ones = np.ones(len(training.y))
    return ones if weights is None else ones * np.asarray(weights, float)


def _least_squares(model: Any, features: Array, weights: Array) -> LinearDesign:
    n_rows, p = features.shape
    centre = np.zeros(p)
    if model.fit_intercept:
        centre = weights @ features / weights.sum()
    upper = np.linalg.qr((features - centre) * np.sqrt(weights)[:, None], mode="r")
    _, singular, directions = linalg.svd(upper, full_matrices=False)
    # On badly scaled features, LinearRegression drops directions without a word.
    rank = np.count_nonzero(singular > 1e-16 * max(n_rows, p) * singular[0])
    rank = min(getattr(model, "rank_", rank), np.count_nonzero(singular))

    to_basis = directions[:rank].T / singular[:rank]
    level = [[weights.sum() ** -0.5]] if model.fit_intercept else np.zeros((1, 0))
    to_basis = linalg.block_diag(level, to_basis)
    basis = (features - centre) @ to_basis[1:]
    basis += to_basis[0]
    return LinearDesign(
        Smoother(basis, weights, np.ones(basis.shape[1])), centre, to_basis
    )


def _shrunk(design: LinearDesign, alpha: float) -> LinearDesign:
    """Ridge shrinks a direction of singular value s by s² / (s² + α)."""
    inverse_squares = np.sum(design.to_basis[1:] ** 2, axis=0)  # 0 for the intercept
    shrinkage = 1 / (1 + alpha * inverse_squares)
    smoother = Smoother(design.smoother.basis, design.smoother.weights, shrinkage)
    return LinearDesign(smoother, design.centre, design.to_basis)
