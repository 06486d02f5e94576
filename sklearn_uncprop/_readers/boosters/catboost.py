"""CatBoost. A split sends float32(x) ≤ t left, and the sum is scaled and shifted."""

import json
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..._containers import column_labels, to_floats
from ..._errors import unsupported
from ..._forms.form import Form
from ..._forms.trees import Nodes
from ..._typing import Array, Data
from ..composition import selected
from ..reading import Reading
from ..registry import REGRESSORS, name_of
from ..tree_ensembles import plus_trees
from .exports import Split, differs, refuse_objective, verify_splits, walked
from .kept import kept

ESTIMATOR = "catboost.core.CatBoost"


@dataclass(frozen=True)
class _Trees:
    nodes: Nodes  # whose features count among those that are used
    used: Array
    base: Array  # (k,)
    scale: float


@REGRESSORS.register("catboost.core", "CatBoostRegressor")
def read_catboost(model: Any, form: Form, reading: Reading) -> Form:
    trees = kept(model, saved, "trees", partial(_trees, model))
    # A frame may lack the columns that no split uses, or hold anything in them.
    if trees.used.size:
        form = selected(form, positions(model, trees.used, form.values), reading)
    form = replace(form, values=reading.apply(to_floats, form.values))
    return plus_trees(model, trees.base, trees.nodes, trees.scale, form, reading)


def saved(model: Any) -> bytes:
    """Return the fitted model in CatBoost's own format, which it has for pickle."""
    return b"".join(x for x in model.__getstate__().values() if isinstance(x, bytes))


def _trees(model: Any) -> _Trees:
    for kind in ("cat", "text", "embedding"):
        if getattr(model, f"get_{kind}_feature_indices")():
            raise unsupported(
                f"{name_of(model)} with {kind}_features has no exact method"
            )
    names = model.feature_names_
    raw = partial(model.predict, prediction_type="RawFormulaVal")
    zeros = np.zeros((2, len(names)))
    if not np.array_equal(model.predict(zeros), raw(zeros)):
        raise refuse_objective(model, model.get_all_params()["loss_function"])

    export = _export(model)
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
    used = np.unique(nodes.feature[~nodes.is_leaf])
    if used.size:
        nodes = replace(nodes, feature=used.searchsorted(nodes.feature))
    return _Trees(nodes, used, base, scale)


def feature_names(model: Any) -> Array | None:
    """Return them, unless they are the numbers that it gives an array's columns."""
    names = model.feature_names_ or []
    is_numbered = names == [str(i) for i in range(len(names))]
    return None if is_numbered else np.array(names, dtype=object)


def positions(model: Any, features: Array, X: Data) -> Array:
    """Locate the model's features in a table. It finds a frame's columns by name."""
    places = {str(label): i for i, label in enumerate(column_labels(X) or ())}
    names = model.feature_names_
    if all(names[i] in places for i in features):
        return np.array([places[names[i]] for i in features])
    return features


def _export(model: Any) -> dict[str, Any]:
    # Trees from ONNX are unfolded and have no weights, on which the export crashes the
    # process. Unfolded trees are safe only if CatBoost has grown them that way.
    if not model._object._is_oblivious() and not _was_grown_unfolded(model):
        raise unsupported(
            f"{name_of(model)} cannot export trees that were imported from ONNX. For "
            "an exact method, load the model from CatBoost's own format"
        )
    with TemporaryDirectory() as directory:  # it exports only to a file
        path = Path(directory) / "model.json"
        model.save_model(str(path), format="json")
        return json.loads(path.read_bytes())


def _was_grown_unfolded(model: Any) -> bool:
    """A sum of models keeps the parameters of each, under keys with a prefix."""
    return any(
        key.endswith("params") and re.search('"(Depthwise|Lossguide)"', text)
        for key, text in dict(model.get_metadata()).items()
    )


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
        node = np.arange(len(table))
        left = np.where(node < counts[-1] - 1, 2 * node + 1, 0)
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
