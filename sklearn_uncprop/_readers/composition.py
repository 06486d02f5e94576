"""Pipelines, and the transformers that are made of others."""

from typing import Any

import numpy as np

from .._containers import column_labels, take_columns, to_floats, with_columns
from .._errors import unsupported
from .._forms.form import Form, selection, side_by_side
from .._typing import Array, Data
from .fitted import steps_of
from .reading import Reading
from .registry import INVERSES, TRANSFORMERS, passing_on


@passing_on("sklearn.pipeline", "Pipeline")
@passing_on("imblearn.pipeline", "Pipeline")
def read_pipeline(pipeline: Any, form: Form, reading: Reading) -> Form:
    *steps, model = steps_of(pipeline)
    for step in steps:
        form = reading.transformer(step, form)
    return reading.regressor(model, form)


@TRANSFORMERS.register("sklearn.pipeline", "Pipeline")
@TRANSFORMERS.register("imblearn.pipeline", "Pipeline")
def read_transformer_pipeline(pipeline: Any, form: Form, reading: Reading) -> Form:
    for step in steps_of(pipeline):
        form = reading.transformer(step, form)
    return form


@INVERSES.register("sklearn.pipeline", "Pipeline")
def read_inverse_pipeline(pipeline: Any, form: Form, reading: Reading) -> Form:
    for step in reversed(steps_of(pipeline)):
        form = INVERSES.find(step)(step, form, reading)
    return form


def selected(form: Form, columns: Array, reading: Reading) -> Form:
    values = reading.apply(take_columns, form.values, columns=columns)
    return form.mapped(values, selection(form.width, columns))


def _is_dropped(step: Any) -> bool:
    return isinstance(step, str) and step == "drop"


def _joined(whole: Any, parts: dict[str, Form], form: Form, reading: Reading) -> Form:
    weights = whole.transformer_weights or {}
    values = reading.through(whole.transform, form)
    start = 0
    for name, part in parts.items():
        if part.terms:  # its values leave the terms out, and transform does not
            place = {"start": start, "weight": weights.get(name, 1.0)}
            values = reading.apply(_overwritten, values, part.values, **place)
        start += part.width
    result = side_by_side(list(parts.values()), values)
    if not weights:
        return result
    scales = [np.full(p.width, weights.get(name, 1.0)) for name, p in parts.items()]
    matrix = selection(result.width, np.arange(result.width), np.concatenate(scales))
    return result.mapped(values, matrix)


def _overwritten(table: Data, part: Data, start: int, weight: float) -> Data:
    columns = start + np.arange(part.shape[1])
    return with_columns(table, columns, weight * to_floats(part))


@TRANSFORMERS.register("sklearn.pipeline", "FeatureUnion")
def read_feature_union(union: Any, form: Form, reading: Reading) -> Form:
    steps = [(name, s) for name, s in union.transformer_list if not _is_dropped(s)]
    return _joined(
        union, {name: reading.transformer(s, form) for name, s in steps}, form, reading
    )


@TRANSFORMERS.register("sklearn.compose", "ColumnTransformer")
def read_column_transformer(whole: Any, form: Form, reading: Reading) -> Form:
    uncertain = form.uncertain()
    parts = {}
    for name, step, selector in whole.transformers_:
        outputs = whole.output_indices_[name]
        if outputs.stop == outputs.start:
            continue
        columns = _current_positions(
            whole, whole._transformer_to_input_indices[name], form
        )
        if not uncertain[columns].any():
            parts[name] = form.exact(np.zeros((0, outputs.stop - outputs.start)))
        elif np.isscalar(selector):
            raise unsupported(
                f"The step {name!r} of ColumnTransformer takes an uncertain column as "
                "a vector, which has no exact method"
            )
        else:
            parts[name] = reading.transformer(step, selected(form, columns, reading))
    return _joined(whole, parts, form, reading)


def _current_positions(whole: Any, fitted: list[int], form: Form) -> Array:
    """ColumnTransformer matches a frame's columns by name, whatever their order."""
    labels = column_labels(form.values)
    names = getattr(whole, "feature_names_in_", None)
    if labels is None or names is None or not all(isinstance(x, str) for x in labels):
        return np.array(fitted, dtype=np.intp)
    places = {label: i for i, label in enumerate(labels)}
    return np.array([places[names[i]] for i in fitted], dtype=np.intp)
