"""LightGBM. A split sends x ≤ t left, in float64. The offset is in the first tree."""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._errors import unsupported
from ..._forms.form import Form
from ..._forms.trees import Nodes
from ..._typing import Array
from ..fitted import is_a
from ..reading import Reading
from ..registry import DECISIONS, REGRESSORS, name_of
from ..tree_ensembles import plus_trees
from .exports import (
    Split,
    differs,
    encoded,
    in_one_output,
    recoded,
    refuse_objective,
    verify_splits,
    walked,
)
from .kept import kept

ESTIMATOR = "lightgbm.sklearn.LGBMModel"
BOOSTER = "lightgbm.basic.Booster"
_ZERO = float(np.float32(1e-35))
_IDENTITY = {
    "regression",
    "regression_l1",
    "huber",
    "fair",
    "quantile",
    "mape",
    "custom",
}


@dataclass(frozen=True)
class _Export:
    nodes: Nodes
    scale: float
    categories: list[list[Any]] | None  # of a frame's columns in training


@REGRESSORS.register("lightgbm.basic", "Booster")
@REGRESSORS.register("lightgbm.sklearn", "LGBMRegressor")
@DECISIONS.register("lightgbm.sklearn", "LGBMClassifier")
def read_lightgbm(model: Any, form: Form, reading: Reading) -> Form:
    booster = model if is_a(model, BOOSTER) else model.booster_
    is_raw = reading.method != "predict"
    read = partial(_export, model, booster, is_raw)
    export = kept(booster, saved, ("trees", is_raw), read)
    form = encoded(model, form, reading, partial(_codes, export.categories))
    base = np.zeros(export.nodes.value.shape[1])
    return plus_trees(model, base, export.nodes, export.scale, form, reading)


def saved(booster: Any) -> str:
    return booster.model_to_string()  # to the best iteration too


def _export(model: Any, booster: Any, is_raw: bool) -> _Export:
    export = booster.dump_model()  # to the best iteration, as predict goes
    objective = export.get("objective", "custom")
    if not is_raw and objective not in _IDENTITY:
        raise refuse_objective(model, objective)
    k = export["num_tree_per_iteration"]
    trees = export["tree_info"]
    nodes = walked(
        (
            (tree["tree_structure"], partial(_describe, model, i % k, k))
            for i, tree in enumerate(trees)
        ),
        is_single=False,
    )
    verify_splits(
        model,
        nodes,
        export["max_feature_idx"] + 1,
        lambda X, leaves: differs(booster.predict(X, raw_score=True), leaves, 1, 0),
    )
    scale = k / len(trees) if export["average_output"] and not is_raw else 1.0
    return _Export(nodes, scale, export["pandas_categorical"])


def feature_names(booster: Any) -> Array | None:
    """Return None for the names that it makes up for an array."""
    names = booster.feature_name()
    is_numbering = all(name == f"Column_{i}" for i, name in enumerate(names))
    return None if is_numbering else np.array(names, dtype=object)


def features_with_zero_as_missing(booster: Any) -> Array:
    """Ask the splits, as the arguments have aliases and overrule each other."""
    return kept(booster, saved, "zeros", lambda: _splitting_zeros(saved(booster)))


def _splitting_zeros(text: str) -> Array:
    features = np.array(_listed("split_feature", text), dtype=np.intp)
    decisions = np.array(_listed("decision_type", text), dtype=np.intp)
    # Bit 0 marks categories. Bits 2 and 3 say what is missing, and 1 means zero.
    return np.unique(features[decisions & 0b1101 == 0b0100])


def categorical_features(booster: Any) -> list[int]:
    """A number is described by its [range], and a category by its codes."""
    infos = _listed("feature_infos", booster.model_to_string(num_iteration=1))
    return [i for i, info in enumerate(infos) if info != "none" and info[0] != "["]


def _listed(key: str, text: str) -> list[str]:
    return " ".join(re.findall(f"\n{key}=(.*)", text)).split()


def _describe(model: Any, output: int, k: int, node: dict[str, Any]) -> Any:
    if "leaf_const" in node:
        raise unsupported(f"{name_of(model)} with linear_tree has no exact method")
    if "split_feature" not in node:
        return in_one_output(node["leaf_value"], output, k)
    where = node["left_child"], node["right_child"], node["split_feature"]
    threshold = node["threshold"]
    missing = node["missing_type"]
    if node["decision_type"] == "==":
        codes = [int(code) for code in str(threshold).split("||")]
        return Split(*where, 0.0, False, categories=(codes, True))
    if threshold == -_ZERO:  # which itself counts as 0
        threshold = np.nextafter(threshold, -1)
    # Where training met no NaN, a NaN counts as 0.
    missing_left = threshold >= 0 if missing == "None" else node["default_left"]
    return Split(*where, threshold, missing_left, 0.0 if missing == "Zero" else np.nan)


def _codes(stored: list[list[Any]] | None, _: int, count: int, column: Any) -> Array:
    return recoded(column, None if stored is None else stored[count])
