"""Trees, forests and gradient boosting."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._containers import to_floats
from .._errors import unsupported
from .._forms.form import Form, selection
from .._forms.trees import Nodes, TreeTerm
from .._typing import Array, Data
from .reading import Reading, finite
from .registry import DECISIONS, REGRESSORS, name_of


def _roots(sizes: list[int]) -> Array:
    return np.cumsum([0, *sizes[:-1]])


def plus_trees(
    model: Any,
    base: Array,
    nodes: Nodes,
    scale: float,
    form: Form,
    reading: Reading,
    rounding: float = 1e-14,
) -> Form:
    """Return the form of base + scale · Σ trees, for a base of shape (k,).

    The model's own sum may err by ``rounding`` times the size of its terms.
    """
    _require_exact(model, form, nodes.categorical_features)
    source = name_of(model)
    weights = scale * np.eye(nodes.value.shape[1])
    term = TreeTerm(source, *reading.argument(form, source), weights, nodes)
    result = reading.plus(reading.constant(form, base), term)
    largest = np.maximum.reduceat(np.abs(nodes.value), nodes.roots)
    size = np.abs(base) + abs(scale) * largest.sum(axis=0)
    return result.allowing(rounding * size * np.ones(result.values.shape))


def _require_exact(model: Any, form: Form, categorical: Array) -> None:
    if form.uncertain()[categorical].any():
        raise unsupported(
            f"{name_of(model)} has no exact method in a feature that it takes as "
            "categorical"
        )


def plus_cart_trees(
    model: Any, base: Array, nodes: Nodes, scale: float, form: Form, reading: Reading
) -> Form:
    """Do the same for scikit-learn's own trees, which check their input."""
    if model.__sklearn_tags__().input_tags.allow_nan:
        reading.apply(_refuse_infinity, form.values, source=name_of(model))
    else:
        reading.numbers(form, model)
    return plus_trees(model, base, nodes, scale, form, reading)


def _refuse_infinity(values: Data, source: str) -> Data:
    values = to_floats(values)
    return finite(np.where(np.isnan(values), 0, values), source)


def cart_nodes(model: Any, estimators: list[Any]) -> Nodes:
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
    return plus_cart_trees(
        model, base, cart_nodes(model, trees), 1 / len(trees), form, reading
    )


@REGRESSORS.register("sklearn.ensemble", "GradientBoostingRegressor")
def read_gradient_boosting(model: Any, form: Form, reading: Reading) -> Form:
    nodes = cart_nodes(model, list(model.estimators_[:, 0]))
    trees = plus_cart_trees(
        model, np.zeros(1), nodes, model.learning_rate, form, reading
    )
    if isinstance(model.init_, str):  # "zero"
        return trees
    points = reading.apply(to_floats, form.values)
    start = reading.regressor(model.init_, replace(form, values=points))
    # predict hands its first model the inputs in single precision.
    single, double = (model.init_.predict(points.astype(t)) for t in ("f4", "f8"))
    rounding = 2 * np.abs(single - double).reshape(-1, 1)
    return reading.weighted_sum([trees, start], [1, 1]).allowing(rounding)


@REGRESSORS.register("sklearn.ensemble", "HistGradientBoostingRegressor")
@DECISIONS.register("sklearn.ensemble", "HistGradientBoostingClassifier")
def read_histogram_boosting(model: Any, form: Form, reading: Reading) -> Form:
    if reading.method == "predict" and name_of(model._loss.link) != "IdentityLink":
        raise unsupported(f"{name_of(model)} has a log link, and no exact method")
    if model._preprocessor is not None:  # it encodes categories, and puts them first
        _require_exact(model, form, model.is_categorical_)
        order = np.argsort(~model.is_categorical_, kind="stable")
        values = reading.apply(model._preprocess_X, form.values, reset=False)
        form = form.mapped(values, selection(form.width, order))

    trees = [tree for predictors in model._predictors for tree in predictors]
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
    ).in_turns(len(model._predictors[0]))
    return plus_cart_trees(
        model, np.ravel(model._baseline_prediction), nodes, 1.0, form, reading
    )
