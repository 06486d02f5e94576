"""One pass through an estimator, and the pieces that all readers use."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import applied, to_floats, to_numbers
from .._errors import RowError, unsupported
from .._forms.form import Form, Term, dense, summed
from .._typing import Array, Data
from .guard import Probe
from .registry import RESPONSES, TRANSFORMERS, name_of
from .tape import Tape


class Reading(Tape):
    """Carries a form through the steps of an estimator, on the rows of a probe.

    Whatever depends on the rows must be computed through ``apply``.
    """

    def __init__(self, probe: Probe, method: str = "predict") -> None:
        super().__init__(probe.X)
        self.probe = probe
        self.method = method  # the estimator's function that is wanted
        self.inputs = Form.of_inputs(probe.X, probe.columns)

    def regressor(self, estimator: Any, form: Form) -> Form:
        return RESPONSES[self.method].find(estimator)(estimator, form, self)

    def transformer(self, step: Any, form: Form) -> Form:
        if step is None or (isinstance(step, str) and step == "passthrough"):
            return form
        if form.uncertain().any():
            return TRANSFORMERS.find(step)(step, form, self)
        return form.exact(self.through(step.transform, form))

    def through(self, method: Callable[[Data], Data], form: Form) -> Data:
        """Send the form's values through one of the estimator's own methods."""
        return self.apply(partial(applied, method), form.values)

    def numbers(self, form: Form, estimator: Any) -> Data:
        """Return the form's values for a model that needs them finite."""
        return self.apply(finite, form.values, source=name_of(estimator))

    def constant(self, form: Form, value: Array) -> Form:
        """Make a form whose outputs are ``value``, (k,), in every row."""
        return form.exact(self.apply(_repeated, form.values, value=value))

    def argument(self, form: Form, source: str) -> tuple[Array, Array]:
        """Return points and slope for a nonlinear step, which needs them affine."""
        if form.terms:
            raise unsupported(
                f"{source} has no exact method after the nonlinear step "
                f"{form.terms[0].source}"
            )
        points = self.apply(to_floats, form.values)
        self.probe.verify_slope(f"A step before {source}", points, form, self.results)
        return points, dense(form.slope)

    def plus(self, form: Form, term: Term) -> Form:
        """Add a term to numeric values; one that no deviation reaches is a constant."""
        if term.slope.any():
            return Form(form.values, form.slope, (*form.terms, term), form.rounding)
        values = self.apply(_plus_term, form.values, term.points, term=term)
        return replace(form, values=values)

    def weighted_sum(self, forms: Sequence[Form], weights: Sequence[Any]) -> Form:
        """Add forms with the same outputs; each weight is a number or (k,)."""
        values = self.apply(_weighted, *(f.values for f in forms), weights=weights)
        identity = np.eye(forms[0].width)
        parts = [form.mapped(values, w * identity) for form, w in zip(forms, weights)]
        return summed(parts, values)

    def verify(self, estimator: object, form: Form, theirs: Data) -> None:
        """Compare a form with what the estimator gives for the same rows."""
        self.probe.verify_value(
            name_of(estimator), form.at_mean(), theirs, form.rounding, self.results
        )


def finite(values: Data, source: str) -> Data:
    values = to_numbers(values)
    if not np.isfinite(values.data if sparse.issparse(values) else values).all():
        row, column = np.argwhere(~np.isfinite(dense(values)))[0]
        raise RowError(
            row,
            f"of X_mean gives {source} NaN or infinity in its column {column}. Drop "
            "the row, or put an imputer in the pipeline.",
        )
    return values


def _repeated(values: Data, value: Array) -> Array:
    return np.zeros((values.shape[0], 1)) + value


def _plus_term(values: Array, points: Array, term: Term) -> Array:
    return values + term(points)


def _weighted(*values: Array, weights: Sequence[Any]) -> Array:
    return sum((w * x for w, x in zip(weights, values)), np.zeros(()))


def affine(points: Data, coef: Array, offset: Array | float) -> Array:
    return points @ coef + offset


def anonymous(estimator: Any) -> Any:
    """Return a shallow copy that takes plain arrays without warning about names."""
    if "feature_names_in_" not in vars(estimator):
        return estimator
    twin = copy.copy(estimator)
    del twin.feature_names_in_
    return twin
