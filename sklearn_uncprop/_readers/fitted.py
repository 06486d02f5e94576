"""Look through wrappers that only delegate."""

from functools import lru_cache
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from .registry import public_name

PROPAGATORS = ("UncertaintyPropagator", "MonteCarloPropagator")
_PUBLIC_PROPAGATORS = [f"sklearn_uncprop.{name}" for name in PROPAGATORS]
_VALIDATED = "sklearn_uncprop.ValidatedRegressor"


@lru_cache(maxsize=512)
def _ancestry(kind: type) -> frozenset[str]:
    return frozenset(map(public_name, kind.__mro__))


def is_a(estimator: Any, *names: str) -> bool:
    kind: type = type(estimator)
    return not _ancestry(kind).isdisjoint(names)


def is_propagator(estimator: object) -> bool:
    return is_a(estimator, *_PUBLIC_PROPAGATORS)


def steps_of(pipeline: Any) -> list[Any]:
    """List the steps that act once the pipeline is fitted."""
    steps = [s for _, s in pipeline.steps if s is not None and not isinstance(s, str)]
    if is_a(pipeline, "imblearn.pipeline.Pipeline"):  # it resamples only in fit
        return [step for step in steps if not hasattr(step, "fit_resample")]
    return steps


def _inner(estimator: Any) -> Any:
    """Return the estimator that makes this one's predictions, or None."""
    if is_a(estimator, "sklearn.pipeline.Pipeline"):
        return (steps_of(estimator) or [None])[-1]
    if is_a(estimator, "sklearn.frozen.FrozenEstimator", "sklearn_uncprop.Responding"):
        return estimator.estimator
    if is_a(estimator, _VALIDATED):
        return getattr(estimator, "estimator_", None)
    return getattr(estimator, "best_estimator_", None)


def _inside(estimator: Any) -> Any:
    """Do the same, and look into propagators too."""
    return estimator._model() if is_propagator(estimator) else _inner(estimator)


def delegation(estimator: Any) -> tuple[list[Any], Any]:
    """Unwrap pipelines, searches and propagators into transformers and a model."""
    steps = []
    while True:
        if is_a(estimator, "sklearn.pipeline.Pipeline"):
            steps += steps_of(estimator)[:-1]
        inner = _inside(estimator)
        if inner is None:
            return steps, estimator
        estimator = inner


def is_fitted(estimator: Any) -> bool:
    # An unfitted GP passes check_is_fitted, and predicts its prior.
    if is_a(estimator, "sklearn.gaussian_process.GaussianProcessRegressor"):
        return hasattr(estimator, "alpha_")
    if (inner := _inner(estimator)) is not None:
        return is_fitted(inner)
    # Around a fitted classifier, this one predicts without a fit of its own.
    if is_a(estimator, "sklearn.model_selection.FixedThresholdClassifier"):
        return is_fitted(getattr(estimator, "estimator_", estimator.estimator))
    # A sum of CatBoost models lacks the attributes that check_is_fitted looks for.
    if is_a(estimator, "catboost.core.CatBoost"):
        return estimator.is_fitted()
    if not hasattr(estimator, "__sklearn_tags__"):
        return hasattr(estimator, "predict")  # there is no way to ask it
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        return False
    return True


def final_propagator(estimator: Any) -> Any:
    """Return the propagator that a pipeline or search ends in, or None."""
    while estimator is not None and not is_propagator(estimator):
        estimator = _inner(estimator)
    return estimator


def validated_in(estimator: Any) -> Any:
    """Return the outermost ValidatedRegressor that makes its predictions, or None."""
    while estimator is not None and not is_a(estimator, _VALIDATED):
        estimator = _inside(estimator)
    return estimator


def first_to_check_columns(estimator: Any) -> Any:
    """Look past a ValidatedRegressor that gets the table: it takes any extra column."""
    validated = validated_in(estimator)
    if validated is None:
        return estimator
    all_steps, _ = delegation(estimator)
    its_steps, _ = delegation(validated)
    if len(all_steps) > len(its_steps):  # so an earlier step gets the table
        return estimator
    return first_to_check_columns(validated.estimator_)
