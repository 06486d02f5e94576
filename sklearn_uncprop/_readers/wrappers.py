"""Regressors that delegate to others, or combine them linearly."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import take_columns, to_floats, to_numbers
from .._forms.form import Form, selection, side_by_side, summed
from .._typing import Array
from .fitted import PROPAGATORS
from .reading import Reading, transformed
from .registry import INVERSES, REGRESSORS, TRANSFORMERS

_SEARCHES = (
    "GridSearchCV",
    "RandomizedSearchCV",
    "HalvingGridSearchCV",
    "HalvingRandomSearchCV",
)


@REGRESSORS.register("sklearn.model_selection", *_SEARCHES)
def read_search(search: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(search.best_estimator_, form)


@REGRESSORS.register("sklearn.frozen", "FrozenEstimator")
def read_frozen(frozen: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(frozen.estimator, form)


@TRANSFORMERS.register("sklearn.model_selection", *_SEARCHES)
def read_transformer_search(search: Any, form: Form, reading: Reading) -> Form:
    return reading.transformer(search.best_estimator_, form)


@TRANSFORMERS.register("sklearn.frozen", "FrozenEstimator")
def read_frozen_transformer(frozen: Any, form: Form, reading: Reading) -> Form:
    return reading.transformer(frozen.estimator, form)


@INVERSES.register("sklearn.frozen", "FrozenEstimator")
def read_frozen_inverse(frozen: Any, form: Form, reading: Reading) -> Form:
    return INVERSES.find(frozen.estimator)(frozen.estimator, form, reading)


@REGRESSORS.register("sklearn_uncprop", *PROPAGATORS)
def read_propagator(propagator: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(propagator._model(), form)


def _as_array(form: Form) -> Form:
    """Drop column names, as a wrapper that validates X does."""
    return replace(form, values=to_numbers(form.values))


@REGRESSORS.register("sklearn.linear_model", "RANSACRegressor")
def read_ransac(model: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(model.estimator_, _as_array(form))


@REGRESSORS.register("sklearn.feature_selection", "RFE", "RFECV")
def read_feature_elimination(model: Any, form: Form, reading: Reading) -> Form:
    matrix = selection(form.width, model.get_support(indices=True))
    return reading.regressor(
        model.estimator_, form.mapped(transformed(model, form), matrix)
    )


@REGRESSORS.register("sklearn.compose", "TransformedTargetRegressor")
def read_transformed_target(model: Any, form: Form, reading: Reading) -> Form:
    read_inverse = INVERSES.find(model.transformer_)
    return read_inverse(
        model.transformer_, reading.regressor(model.regressor_, form), reading
    )


def _stacked(forms: list[Form]) -> Form:
    values = [to_numbers(form.values) for form in forms]
    if any(sparse.issparse(block) for block in values):
        return side_by_side(
            forms, sparse.hstack([sparse.csr_array(v) for v in values], format="csr")
        )
    return side_by_side(forms, np.hstack(values))


def weighted_sum(forms: list[Form], weights: Array) -> Form:
    identity = np.eye(forms[0].width)
    parts = [f.mapped(w * f.values, w * identity) for f, w in zip(forms, weights)]
    return summed(parts, sum(part.values for part in parts))


@REGRESSORS.register("sklearn.multioutput", "MultiOutputRegressor")
def read_multi_output(model: Any, form: Form, reading: Reading) -> Form:
    return _stacked([reading.regressor(member, form) for member in model.estimators_])


@REGRESSORS.register("sklearn.multioutput", "RegressorChain")
def read_chain(model: Any, form: Form, reading: Reading) -> Form:
    outputs: list[Form] = []
    for member in model.estimators_:
        outputs.append(reading.regressor(member, _stacked([form, *outputs])))
    return _stacked([outputs[i] for i in np.argsort(model.order_)])


@REGRESSORS.register("sklearn.ensemble", "VotingRegressor")
def read_voting(model: Any, form: Form, reading: Reading) -> Form:
    weights = np.ones(len(model.estimators_))
    if model.weights is not None:  # these still count the dropped members
        kept = [not isinstance(member, str) for _, member in model.estimators]
        weights = np.asarray(model.weights, dtype=np.float64)[kept]
    members = [reading.regressor(member, form) for member in model.estimators_]
    return weighted_sum(members, weights / weights.sum())


@REGRESSORS.register("sklearn.ensemble", "BaggingRegressor")
def read_bagging(model: Any, form: Form, reading: Reading) -> Form:
    values, members = to_numbers(form.values), []
    for member, columns in zip(model.estimators_, model.estimators_features_):
        own = form.mapped(take_columns(values, columns), selection(form.width, columns))
        members.append(reading.regressor(member, own))
    return weighted_sum(members, np.full(len(members), 1 / len(members)))


@REGRESSORS.register("sklearn.ensemble", "StackingRegressor")
def read_stacking(model: Any, form: Form, reading: Reading) -> Form:
    members = [reading.regressor(member, form) for member in model.estimators_]
    features = _stacked([*members, form] if model.passthrough else members)
    if "feature_names_in_" in vars(model.final_estimator_):  # it was fitted on a frame
        frame = transformed(model, form)
        features = replace(features, values=frame * 0 + to_floats(features.values))
    return reading.regressor(model.final_estimator_, features)
