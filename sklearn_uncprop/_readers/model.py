"""Read an estimator once, for all the rows of a call."""

from dataclasses import dataclass
from typing import Any

from scipy import sparse

from .._containers import copy_of, to_floats
from .._forms.form import Form
from .._forms.predictive_variance import PredictiveVariance
from .._typing import Data
from .guard import Probe
from .reading import Reading
from .registry import name_of
from .responses import Responding
from .tape import Recipe
from .variances import predict_variance, read_variance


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
        inner, reading = estimator, Reading(probe)
        if isinstance(estimator, Responding):
            inner, reading.method = estimator.estimator, estimator.method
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
        return self.recipe.bind(X)[0]

    def variance_at(self, X: Data) -> PredictiveVariance:
        assert self.variance is not None
        variance, recipe = self.variance
        return variance.of(recipe.bind(X))


def _variance(estimator: Any, probe: Probe) -> tuple[PredictiveVariance, Recipe]:
    reading = Reading(probe)
    variance = read_variance(estimator, reading)
    ours, rounding = variance.at_mean()
    theirs = predict_variance(estimator, copy_of(probe.X))
    probe.verify_value(name_of(estimator), ours, theirs, rounding, reading.results)
    return variance, reading.recipe([form for _, form in variance.squares])
