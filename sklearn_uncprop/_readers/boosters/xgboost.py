"""XGBoost. A split sends float32(x) < t left, and ``predict`` adds in float32."""

import json
import sys
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._containers import as_columns
from ..._errors import RowError, unsupported
from ..._forms.form import Form
from ..._forms.trees import Nodes
from ..._typing import Array, Data
from ..fitted import is_a
from ..reading import Reading
from ..registry import REGRESSORS, name_of
from ..tree_ensembles import plus_trees
from .exports import (
    Split,
    encoded,
    in_one_output,
    recoded,
    refuse_objective,
    verify_splits,
    walked,
)
from .kept import kept

BOOSTER = "xgboost.core.Booster"
MODELS = BOOSTER, "xgboost.sklearn.XGBModel", "sklearn_uncprop.Booster"
_EPS = float(np.finfo(np.float32).eps)


def needs_matrix(model: Any) -> bool:
    """Tell a native Booster whose ``predict`` is XGBoost's, and takes a DMatrix."""
    return is_a(model, BOOSTER) and model.predict.__module__ == "xgboost.core"


class Booster:
    """A native Booster, with what is used of the interface of XGBRegressor.

    It has no ``best_iteration``, since a Booster's own ``predict`` uses all trees.
    """

    missing = np.nan  # any other marker belongs to a DMatrix, and is not stored

    def __init__(self, booster: Any) -> None:
        self._booster = booster

    def get_booster(self) -> Any:
        return self._booster

    @property
    def n_features_in_(self) -> int:
        return self._booster.num_features()

    @property
    def feature_names_in_(self) -> Array:
        if (names := self._booster.feature_names) is None:
            raise AttributeError("The Booster has no feature names.")
        return np.array(names, dtype=object)

    def predict(
        self,
        X: Data,
        validate_features: bool = True,
        base_margin: Array | None = None,
        output_margin: bool = False,
    ) -> Array:
        if self._is_linear:  # which cannot predict in place
            matrix = sys.modules["xgboost"].DMatrix(X)
            has_names = validate_features and matrix.feature_names is not None
            return self._booster.predict(matrix, validate_features=has_names)
        return self._booster.inplace_predict(
            X,
            predict_type="margin" if output_margin else "value",
            validate_features=validate_features,
            base_margin=base_margin,
        )

    @cached_property
    def _is_linear(self) -> bool:
        learner = json.loads(self._booster.save_config())["learner"]
        return learner["gradient_booster"]["name"] == "gblinear"


@dataclass(frozen=True)
class _Export:
    nodes: Nodes
    base: Array  # (k,)
    categories: list[dict[str, Any]]  # of each feature in training


@REGRESSORS.register("sklearn_uncprop", "Booster")
@REGRESSORS.register("xgboost.sklearn", "XGBRegressor", "XGBRFRegressor")
def read_xgboost(model: Any, form: Form, reading: Reading) -> Form:
    marker = np.nan if model.missing is None else float(np.float32(model.missing))
    question = repr(marker), getattr(model, "best_iteration", None)
    export = kept(model.get_booster(), saved, question, partial(_export, model, marker))
    nodes = export.nodes
    if sparse.issparse(form.values):
        values = reading.apply(_absent_as_zero, form.values, marker=marker)
        form = replace(form, values=values)
        nodes = replace(nodes, marker=0 * nodes.threshold)
    else:
        form = encoded(model, form, reading, partial(_codes, export.categories))
    rounding = _EPS * (len(nodes.roots) + 2)
    return plus_trees(model, export.base, nodes, 1.0, form, reading, rounding)


def saved(booster: Any) -> bytes:
    return bytes(booster.save_raw())


def _export(model: Any, marker: float) -> _Export:
    learner = json.loads(model.get_booster().save_raw("json"))["learner"]
    booster = learner["gradient_booster"]
    sizes = learner["learner_model_param"]
    if booster["name"] == "gblinear":
        raise unsupported(f"{name_of(model)} with 'gblinear' has no exact method")
    k = max(int(sizes["num_target"]), int(sizes["num_class"]))
    n_features = int(sizes["num_feature"])
    if not _is_identity(model, n_features, k):
        raise refuse_objective(model, learner["objective"]["name"])

    forest = booster.get("gbtree", booster)["model"]
    count = len(forest["trees"])
    if hasattr(model, "best_iteration"):  # later trees stay in the model, unused
        count = forest["iteration_indptr"][model.best_iteration + 1]
    weights = _single(
        booster.get("weight_drop") or forest.get("weight_drop") or [1] * count
    )
    trees = zip(forest["trees"][:count], forest["tree_info"], weights)
    nodes = walked(((0, _Tree(*tree, k, marker)) for tree in trees), is_single=True)
    base = _single(json.loads(sizes["base_score"])) + np.zeros(k)
    is_dart = booster["name"] == "dart"
    verify_splits(model, nodes, n_features, partial(_misfit, model, base, is_dart))
    return _Export(nodes, base, forest.get("cats", {}).get("enc") or [{}] * n_features)


def categorical_features(booster: Any) -> list[int]:
    kinds = booster.feature_types or []
    return [i for i, kind in enumerate(kinds) if kind == "c"]


def _single(numbers: Any) -> Array:
    """The export has short decimals, which stand for float32 numbers."""
    return np.array(numbers, dtype=np.float32).astype(np.float64)


def _predict(model: Any, X: Array, **options: Any) -> Array:
    return as_columns(model.predict(X, validate_features=False, **options))


def _is_identity(model: Any, n_features: int, k: int) -> bool:
    """Try the link, as that of several quantiles depends on the version."""
    margins = np.outer([-30, 30, 1e9, -1e9], np.arange(1, k + 1))
    ask = partial(_predict, model, np.zeros((4, n_features)), base_margin=margins)
    return np.array_equal(ask(), ask(output_margin=True))


class _Tree:
    def __init__(
        self, tree: dict[str, Any], output: int, weight: float, k: int, marker: float
    ) -> None:
        self.tree = tree
        self.marker = marker
        conditions = np.array(tree["split_conditions"], dtype=np.float32)
        self.below = np.nextafter(conditions, np.float32(-np.inf)).tolist()
        if int(tree["tree_param"]["size_leaf_vector"]) > 1:
            self.values = weight * _leaf_vectors(tree, k)
        else:
            self.values = np.outer(conditions, in_one_output(weight, output, k))
        starts = tree["categories_segments"]
        sizes = tree["categories_sizes"]
        self.sets = {
            node: (tree["categories"][start : start + size], False)
            for node, start, size in zip(tree["categories_nodes"], starts, sizes)
        }

    def __call__(self, node: int) -> Any:
        tree = self.tree
        if tree["left_children"][node] < 0:
            return self.values[node]
        return Split(
            tree["left_children"][node],
            tree["right_children"][node],
            tree["split_indices"][node],
            0.0 if node in self.sets else self.below[node],
            bool(tree["default_left"][node]),
            self.marker,
            self.sets.get(node),
        )


def _leaf_vectors(tree: dict[str, Any], k: int) -> Array:
    """Return a row for each node. Some objectives refit only ``leaf_weights``."""
    if "leaf_weights" not in tree:
        return _single(tree["base_weights"]).reshape(-1, k)
    is_leaf = np.array(tree["left_children"]) < 0
    rows = np.where(is_leaf, tree["right_children"], 0)
    return _single(tree["leaf_weights"]).reshape(-1, k)[rows]


def _misfit(model: Any, base: Array, is_dart: bool, X: Array, leaves: Array) -> Array:
    """Also start from minus the sum, so that no offset's rounding hides a tree.

    The separate booster "dart" of older versions mishandles such a start.
    """
    marks = []
    minus_the_sum = -leaves.sum(axis=1).astype(np.float32)
    for margin in [None] if is_dart else [None, minus_the_sum]:
        start = base if margin is None else margin
        partial_sums = np.reshape(start, (-1, 1, len(base))) + leaves.cumsum(axis=1)
        by_tree = np.abs(partial_sums) + 2 * np.abs(leaves)
        sizes = np.abs(start) + by_tree.sum(axis=1)
        sizes += is_dart * leaves.shape[1] * np.abs(base)  # it takes that off each tree
        gaps = _predict(model, X, base_margin=margin) - partial_sums[:, -1]
        marks.append(~(np.abs(gaps) <= _EPS * sizes))
    return np.array(marks)


def _absent_as_zero(values: Data, marker: float) -> Array:
    """What a sparse matrix lacks is missing. So that is 0, and a stored 0 is tiny."""
    values = sparse.csr_array(values, dtype=np.float64, copy=True)
    is_marked = values.data.astype(np.float32) == marker
    values.data = np.where(is_marked, np.nan, np.where(values.data, values.data, 1e-40))
    return values.toarray()


def _codes(stored: list[dict[str, Any]], place: int, _: int, column: Any) -> Array:
    """Recode to the training categories, in the versions that keep them."""
    categories = stored[place].get("values") or None
    if offsets := stored[place].get("offsets"):
        text = bytes(byte % 256 for byte in categories or ())
        categories = _training_names(text, offsets, column)
    codes = recoded(column, categories)
    unseen = np.flatnonzero(np.isnan(codes) & column.notna().to_numpy())
    if unseen.size:
        raise RowError(
            unseen,
            f"of X_mean has {column.iloc[unseen[0]]!r} in {column.name!r}, a category "
            "that XGBoost was not fitted on. Drop the row, or make the entry missing.",
        )
    return codes


def _training_names(text: bytes, offsets: list[int], column: Any) -> list[str]:
    """Split the stored names.

    Some versions cut the bytes at offsets that count characters. Names that are not
    ASCII are then garbled, and can be matched only as the very list of the training.
    """
    given = list(column.cat.categories)
    in_characters = np.cumsum([0, *map(len, given)]).tolist()
    if in_characters == offsets and "".join(given).encode().startswith(text):
        return given
    names = [text[a:b].decode(errors="replace") for a, b in pairwise(offsets)]
    if not set(given) <= set(names) and not "".join(given + names).isascii():
        raise unsupported(
            f"The categories of {column.name!r} differ from those that XGBoost has "
            "stored, and some are not ASCII, so they cannot be matched. Give the "
            "column its categories from training"
        )
    return names
