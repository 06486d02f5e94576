"""CatBoost. A split sends float32(x) ≤ t left, and the sum is scaled and shifted."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._containers import column_labels, to_floats
from ..._errors import unsupported
from ..._forms.form import Form
from ..._forms.trees import Nodes
from ..._typing import Array
from ..composition import selected
from ..reading import Reading
from ..registry import REGRESSORS, name_of
from ..tree_ensembles import plus_trees
from .shared import Split, differs, refuse_objective, verify_splits, walked


@REGRESSORS.register("catboost.core", "CatBoostRegressor")
def read_catboost(model: Any, form: Form, reading: Reading) -> Form:
    for kind in ("cat", "text", "embedding"):
        if getattr(model, f"get_{kind}_feature_indices")():
            raise unsupported(
                f"{name_of(model)} with {kind}_features has no exact method"
            )
    names, raw = (
        model.feature_names_,
        partial(model.predict, prediction_type="RawFormulaVal"),
    )
    zeros = np.zeros((2, len(names)))
    if not np.array_equal(model.predict(zeros), raw(zeros)):
        raise refuse_objective(model, model.get_all_params()["loss_function"])

    with TemporaryDirectory() as directory:  # it exports only to a file
        path = Path(directory) / "model.json"
        model.save_model(str(path), format="json")
        export = json.loads(path.read_bytes())
    scale, bias = export["scale_and_bias"]
    features = export["features_info"]["float_features"]
    if "trees" in export:
        describe = partial(_describe, features)
        nodes = walked(((tree, describe) for tree in export["trees"]), is_single=True)
    else:
        nodes = _oblivious(export["oblivious_trees"], features)
    base = np.zeros(nodes.value.shape[1]) + (bias or 0)
    verify_splits(
        model, nodes, len(names), lambda X, leaves: differs(raw(X), leaves, scale, base)
    )

    labels = [str(label) for label in column_labels(form.values) or ()]
    if set(names) <= set(labels):  # it finds a frame's columns by name
        form = selected(form, np.array([labels.index(name) for name in names]), reading)
    form = replace(form, values=reading.apply(to_floats, form.values))
    return plus_trees(model, base, nodes, scale, form, reading)


def _split(
    features: list[dict[str, Any]], split: dict[str, Any]
) -> tuple[int, float, bool]:
    feature = features[split["float_feature_index"]]
    missing_left = feature["nan_value_treatment"] != "AsTrue"
    return (
        feature["flat_feature_index"],
        float(np.float32(split["border"])),
        missing_left,
    )


def _describe(features: list[dict[str, Any]], node: dict[str, Any]) -> Any:
    if "split" not in node:
        return np.atleast_1d(node["value"])
    return Split(node["left"], node["right"], *_split(features, node["split"]))


def _oblivious(trees: list[dict[str, Any]], features: list[dict[str, Any]]) -> Nodes:
    """Unfold trees that have one split for each level. The first is the lowest bit."""
    parts = []
    for tree in trees:
        splits = [_split(features, split) for split in reversed(tree["splits"] or [])]
        counts = 2 ** np.arange(len(splits) + 1)  # the nodes on each level
        table = np.repeat([*splits, (0, 0, 0)], counts, axis=0)
        leaves = np.reshape(tree["leaf_values"], (counts[-1], -1))
        left = (2 * np.arange(len(table)) + 1) * (
            np.arange(len(table)) < counts[-1] - 1
        )
        value = np.vstack([np.zeros((counts[-1] - 1, leaves.shape[1])), leaves])
        parts.append((left, table, value))
    joined: list[Array] = [np.concatenate(each) for each in zip(*parts)]
    left, table, value = joined
    return Nodes(
        roots=np.cumsum([0, *(len(part[0]) for part in parts[:-1])]),
        children=np.array([left, left + 1]),
        is_leaf=left == 0,
        feature=table[:, 0].astype(np.intp),
        threshold=table[:, 1].astype(np.float64),
        missing_left=table[:, 2] != 0,
        value=value,
        is_single=True,
    )
