"""Trees, forests and gradient boosting."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._containers import to_floats
from .._errors import unsupported
from .._forms.form import Form, selection, summed
from .._forms.trees import Nodes, TreeTerm
from .._typing import Array
from .reading import Reading, name_of
from .registry import REGRESSORS


def _roots(sizes: list[int]) -> Array:
    return np.cumsum([0, *sizes[:-1]])


def _plus_trees(
    model: Any, base: Array, nodes: Nodes, scale: float, form: Form, reading: Reading
) -> Form:
    """Return the form of base + scale · Σ trees, for a base of shape (k,)."""
    points, slope = form.as_argument(name_of(model))
    if np.isinf(points).any() or not model.__sklearn_tags__().input_tags.allow_nan:
        reading.numbers(form, model)
    weights = scale * np.eye(nodes.value.shape[1])
    term = TreeTerm(name_of(model), points, slope, weights, nodes, reading.first_row)
    largest = np.abs(nodes.value[nodes.roots]) + nodes.ranges
    size = np.abs(base) + scale * largest.sum(axis=0)
    return form.exact(np.tile(base, (len(points), 1))).plus(term).allowing(1e-12 * size)


def _cart_nodes(model: Any, estimators: list[Any]) -> Nodes:
    if any(
        getattr(e, "is_categorical_", None) is not None for e in (model, *estimators)
    ):
        raise unsupported(
            f"{name_of(model)} has no exact method with categorical_features; encode "
            "them in a ColumnTransformer instead"
        )
    trees = [estimator.tree_ for estimator in estimators]

    def joined(name: str) -> Array:
        return np.concatenate([getattr(tree, name) for tree in trees])

    children = np.array([joined("children_left"), joined("children_right")])
    return Nodes(
        roots=_roots([tree.node_count for tree in trees]),
        children=children,
        is_leaf=children[0] < 0,
        feature=joined("feature"),
        threshold=joined("threshold"),
        missing_left=joined("missing_go_to_left").astype(bool),
        value=joined("value")[:, :, 0],
        is_single=True,
    )


@REGRESSORS.register("sklearn.tree", "DecisionTreeRegressor", "ExtraTreeRegressor")
@REGRESSORS.register("sklearn.ensemble", "RandomForestRegressor", "ExtraTreesRegressor")
def read_forest(model: Any, form: Form, reading: Reading) -> Form:
    trees = getattr(model, "estimators_", [model])
    base = np.zeros(model.n_outputs_)
    return _plus_trees(
        model, base, _cart_nodes(model, trees), 1 / len(trees), form, reading
    )


@REGRESSORS.register("sklearn.ensemble", "GradientBoostingRegressor")
def read_gradient_boosting(model: Any, form: Form, reading: Reading) -> Form:
    nodes = _cart_nodes(model, list(model.estimators_[:, 0]))
    trees = _plus_trees(model, np.zeros(1), nodes, model.learning_rate, form, reading)
    if isinstance(model.init_, str):  # "zero"
        return trees
    points = to_floats(form.values)
    start = reading.regressor(model.init_, replace(form, values=points))
    # predict hands its first model the inputs in single precision.
    single, double = (
        model.init_.predict(points[:4].astype(t)) for t in (np.float32, np.float64)
    )
    rounding = 2 * np.abs(single - double).max(keepdims=True).ravel()
    return summed([trees, start], trees.values + start.values).allowing(rounding)


@REGRESSORS.register("sklearn.ensemble", "HistGradientBoostingRegressor")
def read_histogram_boosting(model: Any, form: Form, reading: Reading) -> Form:
    if name_of(model._loss.link) != "IdentityLink":
        raise unsupported(f"{name_of(model)} has a log link, and no exact method")
    if model._preprocessor is not None:  # it encodes categories, and puts them first
        if form.uncertain()[model.is_categorical_].any():
            raise ValueError(
                f"Uncertainty was given for a feature that {name_of(model)} takes as "
                "categorical. Give it none: name only the measured features."
            )
        order = np.argsort(~model.is_categorical_, kind="stable")
        form = form.mapped(
            model._preprocess_X(form.values, reset=False), selection(form.width, order)
        )

    trees = [predictors[0] for predictors in model._predictors]
    table = np.concatenate([tree.nodes for tree in trees])
    sizes = [len(tree.nodes) for tree in trees]
    sets = [tree.raw_left_cat_bitsets for tree in trees]
    first_set = np.repeat(_roots([len(each) for each in sets]), sizes)
    bits = np.concatenate(sets)[:, :, None] >> np.arange(32, dtype=np.uint32) & 1
    nodes = Nodes(
        roots=_roots(sizes),
        children=np.array([table["left"], table["right"]], dtype=np.intp),
        is_leaf=table["is_leaf"].astype(bool),
        feature=table["feature_idx"].astype(np.intp),
        threshold=table["num_threshold"],
        missing_left=table["missing_go_to_left"].astype(bool),
        value=table["value"][:, None],
        is_single=False,
        category_row=np.where(
            table["is_categorical"], first_set + table["bitset_idx"], -1
        ),
        left_categories=bits.reshape(-1, 256).astype(bool),
    )
    return _plus_trees(
        model, np.ravel(model._baseline_prediction), nodes, 1.0, form, reading
    )
