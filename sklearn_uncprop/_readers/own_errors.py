"""Read a model's own error: the uncertainty of its curve, and effects on its output."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._containers import take_rows
from .._errors import UnsupportedModelError
from .._output_effects import FIT, KNOWN, SCATTER, CoefficientError, OutputEffect
from .._targets import EachRow
from .._typing import Array, Data
from .curves import BasisCurve, Curve, ProcessCurve, ReportedCurve
from .fitted import delegation, validated_in
from .registry import Registry, name_of
from .variances import (
    bayesian_model,
    coefficient_curve,
    linear_posterior,
    predict_variance,
    relevance_posterior,
)

_SEVERAL_ROWS = "A question about several rows"

_POSTERIORS = Registry()
_AGREEMENT = 1e-4  # relative, between our covariance and the model's return_std


@dataclass(frozen=True)
class OwnError(ABC):
    """The parts that are asked for, each independent of the others."""

    estimator: Any
    with_scatter: bool
    effects: tuple[OutputEffect, ...]
    has_curve: bool

    #: Whether its sizes are estimates, with degrees of freedom.
    has_dof = False
    has_parts = True

    @staticmethod
    def of(estimator: Any, with_scatter: bool) -> "OwnError":
        if (validated := validated_in(estimator)) is not None:
            effects = _asked_for(validated._output_effects(), with_scatter)
            has_curve = bool(validated._coefficient_errors())
            return _Validated(estimator, with_scatter, effects, has_curve)

        steps, model = bayesian_model(estimator)
        try:
            posterior = _POSTERIORS.find(model)(model, steps)
        except UnsupportedModelError:
            if not with_scatter:
                raise _unknown_parts(model, 'model_uncertainty="fit"') from None
            return _Undivided(estimator, with_scatter, effects=(), has_curve=True)
        scatter = OutputEffect(SCATTER, np.sqrt(posterior.noise), shared=False)
        effects = _asked_for([scatter], with_scatter)
        return _Bayesian(estimator, with_scatter, effects, True, posterior)

    @property
    def is_constant(self) -> bool:
        """Whether it is the same for all inputs."""
        return not self.has_curve and not any(x.is_relative for x in self.effects)

    def of_curve(self, reported: Array) -> Array:
        """Take the curve's variance from what ``predict_variance`` gives."""
        return reported

    def of_effects(
        self, squares: Array, lines: Sequence[str] = (FIT, SCATTER)
    ) -> Array:
        """Return their variance, for predictions with this mean square, (N, k)."""
        total = np.zeros(squares.shape)
        for effect in self.effects:
            if effect.line in lines:
                total += effect.std**2 * (squares if effect.is_relative else 1)
        return total

    def with_curve(self, reported: Array, squares: Array) -> Array:
        """Return the whole variance. The arguments are those of the two above."""
        return self.of_curve(reported) + self.of_effects(squares)

    def at_rows(self, X: Data, predictions: Array) -> Array:
        """Return the whole variance at exact rows, (N, k)."""
        if not self.has_curve:
            return self.of_effects(predictions**2)
        return self.with_curve(predict_variance(self.estimator, X), predictions**2)

    def require_parts(self, question: str = _SEVERAL_ROWS) -> None:
        """Refuse the question unless the fit can be told from the scatter."""
        if not self.has_parts:
            raise _unknown_parts(self.estimator, question)

    @abstractmethod
    def joint_curve(self, X: Data) -> Curve | None:
        """Return how the curve's error relates between rows, checked on some of X."""

    def curve_of_single_rows(self) -> Curve | None:
        """Return one that need not know how rows relate."""
        return ReportedCurve(self._curve_variances)

    def _curve_variances(self, X: Data) -> Array:
        return self.of_curve(predict_variance(self.estimator, X))


class _Validated(OwnError):
    """Its coefficients' errors give one curve, for single rows and for totals."""

    has_dof = True

    def joint_curve(self, X: Data) -> Curve | None:
        return self.curve_of_single_rows()

    def curve_of_single_rows(self) -> Curve | None:
        return coefficient_curve(self.estimator) if self.has_curve else None


@dataclass(frozen=True)
class _Posterior:
    curve: Curve
    noise: Array  # (k,), a variance
    rounding: Array | float = 0.0  # of a variance


@dataclass(frozen=True)
class _Bayesian(OwnError):
    """Its ``return_std`` holds both the curve and the noise."""

    posterior: _Posterior

    def of_curve(self, reported: Array) -> Array:
        return np.maximum(reported - self.posterior.noise, 0)

    def with_curve(self, reported: Array, squares: Array) -> Array:
        # Subtracting the noise and adding it again would change the last digits.
        return reported if self.with_scatter else self.of_curve(reported)

    def joint_curve(self, X: Data) -> Curve:
        posterior = self.posterior
        X = take_rows(X, slice(0, 4))
        ours = posterior.curve.variances(X, EachRow(X.shape[0]).as_totals())[KNOWN]
        theirs = predict_variance(self.estimator, X)
        slack = _AGREEMENT * theirs + posterior.rounding
        if not (np.abs(ours[:, :, 0] + posterior.noise - theirs) <= slack).all():
            raise _unknown_parts(self.estimator, _SEVERAL_ROWS)
        return posterior.curve


class _Undivided(OwnError):
    """Of any other model with ``return_std``. All of it counts as the curve's."""

    has_parts = False

    def joint_curve(self, X: Data) -> Curve:
        raise _unknown_parts(self.estimator, _SEVERAL_ROWS)


def _asked_for(
    effects: Sequence[OutputEffect], with_scatter: bool
) -> tuple[OutputEffect, ...]:
    return tuple(each for each in effects if with_scatter or each.line == FIT)


def _unknown_parts(estimator: Any, question: str) -> UnsupportedModelError:
    _, model = delegation(estimator)
    return UnsupportedModelError(
        f"{question} needs to know how much of the model's own variance its rows "
        f"share, and this {name_of(model)} does not tell. Wrap it in "
        "ValidatedRegressor, or leave out model_uncertainty."
    )


@_POSTERIORS.register("sklearn.linear_model", "BayesianRidge", "ARDRegression")
def _of_linear_model(model: Any, steps: list[Any]) -> _Posterior:
    centre, root = linear_posterior(model)
    error = CoefficientError(0, centre, np.pad(root, [(1, 0), (0, 0)]), KNOWN)
    return _Posterior(BasisCurve(steps, [error], 1), np.array([1 / model.alpha_]))


@_POSTERIORS.register("sklearn.gaussian_process", "GaussianProcessRegressor")
def _of_process(model: Any, steps: list[Any]) -> _Posterior:
    some = model.X_train_[:16]
    prior = model.kernel_.diag(some)
    white = model.kernel_(some).diagonal() - model.kernel_(some, some).diagonal()
    if np.ptp(white) > 1e-12 * prior.max():
        raise UnsupportedModelError("Its noise changes with the inputs.")
    n_outputs = model.alpha_.size // len(model.alpha_)
    scale = model._y_train_std**2 * np.ones(n_outputs)
    noise = max(white[0], 0.0) * scale
    return _Posterior(
        ProcessCurve(steps, model, scale), noise, 1e-8 * prior.max() * scale
    )


@_POSTERIORS.register("fastrvm", "RVR")
@_POSTERIORS.register("sklearn_rvm.em_rvm", "EMRVR")
def _of_relevance_vectors(model: Any, steps: list[Any]) -> _Posterior:
    expansion = relevance_posterior(model)
    bias = np.zeros(expansion.dual.shape[1]) + expansion.intercept
    root = np.vstack([bias, expansion.scale * expansion.dual])
    error = CoefficientError(0, np.zeros(len(expansion.dual)), root, KNOWN)
    basis = partial(expansion.kernel.values, centres=expansion.centres)
    return _Posterior(
        BasisCurve(steps, [error], 1, basis), np.array([1 / float(model.beta_)])
    )
