"""Classifiers' probabilities and decision functions that have an exact form."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import unsupported
from .._forms.form import Form
from .._typing import Array
from .kernel_machines import read_support_vectors
from .reading import Reading
from .registry import DECISIONS, PROBABILITIES, name_of
from .tree_ensembles import cart_nodes, plus_cart_trees


@DECISIONS.register("sklearn.svm", "SVC", "NuSVC")
def read_support_vector_classifier(model: Any, form: Form, reading: Reading) -> Form:
    if len(model.classes_) > 2:
        raise unsupported(f"{name_of(model)} has an exact method for two classes only")
    return read_support_vectors(model).read(form, reading)


@PROBABILITIES.register("sklearn.tree", "DecisionTreeClassifier", "ExtraTreeClassifier")
@PROBABILITIES.register(
    "sklearn.ensemble", "RandomForestClassifier", "ExtraTreesClassifier"
)
def read_forest_classifier(model: Any, form: Form, reading: Reading) -> Form:
    trees = getattr(model, "estimators_", [model])
    weights = _class_weights(trees)
    shares = weights / weights.sum(axis=1, keepdims=True)
    nodes = replace(cart_nodes(model, trees), value=shares)
    base = np.zeros(shares.shape[1])
    return plus_cart_trees(model, base, nodes, 1 / len(trees), form, reading)


def _class_weights(trees: list[Any]) -> Array:
    return np.concatenate([tree.tree_.value[:, 0] for tree in trees])


@DECISIONS.register("sklearn.ensemble", "AdaBoostClassifier")
def read_adaboost(model: Any, form: Form, reading: Reading) -> Form:
    """Each tree votes with 1 for its class, and with −1 / (K − 1) for the others."""
    trees = model.estimators_
    n_classes = len(model.classes_)
    if not all(hasattr(tree, "tree_") for tree in trees):
        raise unsupported(f"{name_of(model)} has an exact method only for trees")
    weights = model.estimator_weights_[: len(trees)] / model.estimator_weights_.sum()
    is_chosen = _class_weights(trees).argmax(axis=1)[:, None] == np.arange(n_classes)
    votes = np.where(is_chosen, 1, -1 / (n_classes - 1))
    votes *= weights.repeat([tree.tree_.node_count for tree in trees])[:, None]
    votes = np.diff(votes) if n_classes == 2 else votes
    nodes = replace(cart_nodes(model, trees), value=votes)
    return plus_cart_trees(model, np.zeros(votes.shape[1]), nodes, 1.0, form, reading)


@DECISIONS.register("sklearn.ensemble", "GradientBoostingClassifier")
def read_boosting_classifier(model: Any, form: Form, reading: Reading) -> Form:
    starts_at_zero = isinstance(model.init_, str)
    if not starts_at_zero and getattr(model.init_, "strategy", "") != "prior":
        raise unsupported(f"{name_of(model)} has no exact method with its own init")
    trees = list(model.estimators_.ravel())
    k = model.estimators_.shape[1]
    nodes = cart_nodes(model, trees).in_turns(k)
    base = model._raw_predict_init(np.zeros((1, model.n_features_in_), np.float32))[0]
    return plus_cart_trees(model, base, nodes, model.learning_rate, form, reading)
