"""Read an estimator once, for all the rows of a call."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from scipy import sparse

from .._blocks import blocks
from .._containers import applied, copy_of, take_rows, to_floats
from .._errors import RowError, UnsupportedModelError, unsupported
from .._forms.form import Form
from .._forms.predictive_variance import PredictiveVariance
from .._typing import Data
from .guard import Probe
from .inspection import rows_per_predict
from .reading import Reading
from .registry import name_of
from .responses import Responding
from .tape import Recipe
from .variances import predict_variance, read_variance

_T = TypeVar("_T")


@dataclass(frozen=True)
class ExactModel:
    """An estimator's form, checked against the estimator, and not yet bound to rows."""

    estimator: Any
    recipe: Recipe
    is_vector: bool  # whether predict returns one
    widest: int  # the most numbers per row that any step holds
    variance: tuple[PredictiveVariance, Recipe] | None = None

    @classmethod
    def read(cls, estimator: Any, probe: Probe, with_variance: bool) -> "ExactModel":
        return _or_refuse(
            lambda: cls._read(estimator, probe, with_variance), estimator, probe.given
        )

    @classmethod
    def _read(cls, estimator: Any, probe: Probe, with_variance: bool) -> "ExactModel":
        inner, method = _response(estimator)
        reading = Reading(probe, method)
        variance = _variance(estimator, probe) if with_variance else None
        form = reading.regressor(inner, reading.inputs)
        theirs = estimator.predict(copy_of(probe.X))
        reading.verify(inner, form, theirs)
        values = to_floats(form.values)
        probe.verify_slope(name_of(inner), values, form, reading.results)
        widest = max(1 if sparse.issparse(x) else x.shape[-1] for x in reading.results)
        is_vector = len(theirs.shape) == 1
        return cls(estimator, reading.recipe([form]), is_vector, widest, variance)

    @property
    def form(self) -> Form:
        """The form at the rows of the probe."""
        return self.recipe.forms[0]

    def form_at(self, X: Data) -> Form:
        return _or_refuse(lambda: self.recipe.bind(X)[0], self.estimator, X)

    def variance_at(self, X: Data) -> PredictiveVariance:
        assert self.variance is not None
        variance, recipe = self.variance
        return _or_refuse(lambda: variance.of(recipe.bind(X)), self.estimator, X)


def _or_refuse(read: Callable[[], _T], estimator: Any, X: Data) -> _T:
    """Run readers. If they fail on rows that ``predict`` takes, that is a refusal.

    Every way into the readers leads through here, so none of them has to foresee all
    that a library may do.
    """
    try:
        return read()
    except (UnsupportedModelError, RowError, Warning):
        raise
    except Exception as error:
        failure = error
    for rows in blocks(X.shape[0], rows_per_predict(estimator)):
        applied(estimator.predict, take_rows(X, rows))  # its own error comes first
    reason = str(failure).partition("\n")[0]
    raise unsupported(
        f"{name_of(_response(estimator)[0])} could not be read for an exact method "
        f"({name_of(failure)}: {reason})"
    ) from failure


def _response(estimator: Any) -> tuple[Any, str]:
    """Return the caller's own estimator, and the function of it that is wanted."""
    if isinstance(estimator, Responding):
        return estimator.estimator, estimator.method
    return estimator, "predict"


def _variance(estimator: Any, probe: Probe) -> tuple[PredictiveVariance, Recipe]:
    reading = Reading(probe)
    variance = read_variance(estimator, reading)
    ours, rounding = variance.at_mean()
    theirs = predict_variance(estimator, copy_of(probe.X))
    probe.verify_value(name_of(estimator), ours, theirs, rounding, reading.results)
    return variance, reading.recipe(variance.forms)
