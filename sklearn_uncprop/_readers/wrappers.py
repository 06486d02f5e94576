"""Estimators that delegate to others, or combine them linearly."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._containers import to_floats, to_numbers, with_columns
from .._forms.form import Form, selection, side_by_side
from .._typing import Data
from .composition import selected
from .fitted import PROPAGATORS
from .names import feature_names
from .reading import Reading
from .registry import INVERSES, PROBABILITIES, REGRESSORS, TRANSFORMERS, passing_on

_SEARCHES = (
    "GridSearchCV",
    "RandomizedSearchCV",
    "HalvingGridSearchCV",
    "HalvingRandomSearchCV",
)


@passing_on("sklearn.model_selection", *_SEARCHES)
def read_search(search: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(search.best_estimator_, form)


@passing_on("sklearn.frozen", "FrozenEstimator")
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


@passing_on("sklearn_uncprop", *PROPAGATORS)
def read_propagator(propagator: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(propagator._model(), form)


@passing_on("sklearn_uncprop", "ValidatedRegressor")
def read_validated(validated: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(validated.estimator_, form)


def _as_array(form: Form, reading: Reading) -> Form:
    """Drop column names, but keep text and float32, as a wrapper that checks X does."""
    return replace(form, values=reading.apply(_unlabelled, form.values))


def _unlabelled(table: Data) -> Data:
    if sparse.issparse(table):
        return table.tocsr()
    array = np.asarray(table)
    if array.dtype == object:  # pandas' nullable numbers, or text
        with suppress(TypeError, ValueError):
            return to_floats(table)
    return array


@REGRESSORS.register("sklearn.linear_model", "RANSACRegressor")
def read_ransac(model: Any, form: Form, reading: Reading) -> Form:
    return reading.regressor(model.estimator_, _as_array(form, reading))


@passing_on("sklearn.feature_selection", "RFE", "RFECV")
def read_feature_elimination(model: Any, form: Form, reading: Reading) -> Form:
    support = model.get_support(indices=True)
    if feature_names(model.estimator_) is not None:  # it was fitted on a frame
        return reading.regressor(model.estimator_, selected(form, support, reading))
    matrix = selection(form.width, support)
    kept = form.mapped(reading.through(model.transform, form), matrix)
    return reading.regressor(model.estimator_, kept)


@REGRESSORS.register("sklearn.compose", "TransformedTargetRegressor")
def read_transformed_target(model: Any, form: Form, reading: Reading) -> Form:
    read_inverse = INVERSES.find(model.transformer_)
    return read_inverse(
        model.transformer_, reading.regressor(model.regressor_, form), reading
    )


def _stacked(forms: list[Form], reading: Reading) -> Form:
    return side_by_side(forms, reading.apply(_joined, *(f.values for f in forms)))


def _joined(*tables: Data) -> Data:
    try:
        blocks = [to_numbers(table) for table in tables]
    except TypeError:  # text is passed through
        return np.hstack([np.asarray(table, dtype=object) for table in tables])
    if any(sparse.issparse(block) for block in blocks):
        return sparse.hstack([sparse.csr_array(b) for b in blocks], format="csr")
    return np.hstack(blocks)


@REGRESSORS.register("sklearn.multioutput", "MultiOutputRegressor")
def read_multi_output(model: Any, form: Form, reading: Reading) -> Form:
    members = [reading.regressor(member, form) for member in model.estimators_]
    return _stacked(members, reading)


@REGRESSORS.register("sklearn.multioutput", "RegressorChain")
def read_chain(model: Any, form: Form, reading: Reading) -> Form:
    outputs: list[Form] = []
    for member in model.estimators_:
        outputs.append(reading.regressor(member, _stacked([form, *outputs], reading)))
    return _stacked([outputs[i] for i in np.argsort(model.order_)], reading)


@REGRESSORS.register("sklearn.ensemble", "VotingRegressor")
@PROBABILITIES.register("sklearn.ensemble", "VotingClassifier")
def read_voting(model: Any, form: Form, reading: Reading) -> Form:
    weights = np.ones(len(model.estimators_))
    if model.weights is not None:  # these still count the dropped members
        kept = [not isinstance(member, str) for _, member in model.estimators]
        weights = np.asarray(model.weights, dtype=np.float64)[kept]
    members = [reading.regressor(member, form) for member in model.estimators_]
    return reading.weighted_sum(members, list(weights / weights.sum()))


@REGRESSORS.register("sklearn.ensemble", "BaggingRegressor")
def read_bagging(model: Any, form: Form, reading: Reading) -> Form:
    form = _as_array(form, reading)
    members = [
        reading.regressor(member, selected(form, columns, reading))
        for member, columns in zip(model.estimators_, model.estimators_features_)
    ]
    return reading.weighted_sum(members, [1 / len(members)] * len(members))


@REGRESSORS.register("sklearn.ensemble", "StackingRegressor")
def read_stacking(model: Any, form: Form, reading: Reading) -> Form:
    members = [reading.regressor(member, form) for member in model.estimators_]
    features = _stacked([*members, form] if model.passthrough else members, reading)
    if feature_names(model.final_estimator_) is not None:  # it was fitted on a frame
        frame = reading.through(model.transform, form)
        values = reading.apply(_leading, frame, _stacked(members, reading).values)
        features = replace(features, values=values)
    return reading.regressor(model.final_estimator_, features)


def _leading(frame: Data, values: Data) -> Data:
    """Put these values in the frame's first columns."""
    return with_columns(frame, np.arange(values.shape[1]), to_floats(values))
