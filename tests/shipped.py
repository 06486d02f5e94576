"""Every estimator that scikit-learn ships, built small and fitted."""

import inspect
import warnings

import numpy as np
import pytest
from cases import X, Y
from sklearn import linear_model as lm
from sklearn import preprocessing as pre
from sklearn.decomposition import PCA
from sklearn.feature_selection import f_regression
from sklearn.utils import all_estimators

POSITIVE_X, POSITIVE_Y = X + 5, Y[:, 0] + 10
REQUIRED = {
    "estimator": lm.Ridge(),
    "base_estimator": lm.Ridge(),
    "estimators": [("a", lm.Ridge()), ("b", lm.Lasso(0.1))],
    "transformers": [("scale", pre.StandardScaler(), [0, 2])],
    "transformer_list": [("scale", pre.StandardScaler()), ("rotate", PCA(2))],
    "dictionary": np.eye(3),
}
SMALL = {
    "n_components": 1,
    "k": 2,
    "n_clusters": 2,
    "n_estimators": 3,
    "perplexity": 5,
    "param": 70,
    "percentile": 70,
    "max_bins": 20,
    "random_state": 0,
}
#: These take text, labels, dicts, images or one column, and never a table of numbers.
NOT_FOR_TABLES = {
    *("DictVectorizer", "FeatureHasher", "HashingVectorizer", "PatchExtractor"),
    *("LabelBinarizer", "LabelEncoder", "MultiLabelBinarizer", "IsotonicRegression"),
    *("KernelCenterer", "TSNE"),
}


def build(kind):
    parameters = inspect.signature(kind).parameters
    options = {name: value for name, value in SMALL.items() if name in parameters}
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name in REQUIRED:
            options[name] = REQUIRED[name]
    if kind.__name__ == "RegressorChain":
        return kind(lm.Ridge())
    if "score_func" in parameters:
        options["score_func"] = f_regression
    if kind.__name__ == "MissingIndicator":
        return kind(features="all")
    if "Classifier" in kind.__name__ and "estimators" in options:
        options["estimators"] = [("a", lm.LogisticRegression())]
    return kind(**options)


def fit_somehow(model):
    """Fit on whichever target the model takes."""
    for target in (POSITIVE_Y, Y + 10, (POSITIVE_Y > 10).astype(int)):
        try:
            return model.fit(POSITIVE_X, target)
        except (IndexError, NotImplementedError, ValueError) as error:
            failure = error
    raise failure


def walk(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [each for each in all_estimators(kind) if each[0] not in NOT_FOR_TABLES]
    return pytest.mark.parametrize(
        "kind", [c for _, c in found], ids=[n for n, _ in found]
    )
