"""Classifiers: every response is right or refused, and results carry the classes."""

import numpy as np
import pandas as pd
import pytest
from cases import COLUMNS, STD, X, Y
from opaque import auto
from references.cells import Cells, thresholds, trees_in
from references.quadrature import Grid
from scipy import stats
from shipped import POSITIVE_X, build, walk
from sklearn.base import is_classifier
from sklearn.ensemble import RandomForestClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from sklearn_uncprop import (
    MonteCarloPropagator,
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

CODES = np.digitize(Y[:, 0], np.quantile(Y[:, 0], [1 / 3, 2 / 3]))
THREE = np.array(["low", "middle", "high"])[CODES]
TWO = np.where(CODES > 0, "yes", "no")
EXACT = {
    "predict_proba": {"DecisionTree", "ExtraTree", "RandomForest", "ExtraTrees"},
    "decision_function": {
        *(
            "LogisticRegression",
            "LogisticRegressionCV",
            "Perceptron",
            "Ridge",
            "RidgeCV",
        ),
        *("SGD", "PassiveAggressive", "LinearSVC", "LinearDiscriminantAnalysis"),
        *("AdaBoost", "GradientBoosting", "HistGradientBoosting", "SVC", "NuSVC"),
    },
}


@pytest.mark.filterwarnings("ignore", "error::sklearn_uncprop.PrecisionWarning")
@pytest.mark.parametrize("labels", [TWO, THREE], ids=["two", "three"])
@walk("classifier")
def test_every_classifier(kind, labels):
    name, model, row = kind.__name__, build(kind), POSITIVE_X[4:5]
    inner = {"estimator": LogisticRegression()}
    if name in ("ClassifierChain", "MultiOutputClassifier"):
        model = kind(LogisticRegression()).fit(POSITIVE_X, Y > 0)
        with pytest.raises(UnsupportedModelError):
            UncertaintyPropagator(
                model, response_method="predict_proba"
            ).predict_moments(row, X_std=STD)
        return
    if "Threshold" in name or "Vs" in name or name.startswith(("OutputCode", "SelfTr")):
        model.set_params(**inner)
    if "Threshold" in name and labels is THREE:
        return  # these take two classes
    if name == "RadiusNeighborsClassifier":
        model.set_params(radius=3)
    model.fit(POSITIVE_X, labels.astype(object))

    for method in filter(lambda each: hasattr(model, each), EXACT):
        is_exact = name.replace("Classifier", "") in EXACT[method]
        is_exact &= not (labels is THREE and name in ("SVC", "NuSVC"))
        result = auto(model, response_method=method, rtol=None if is_exact else 0.05)
        result = result.predict_moments(row, X_std=3 * STD, dist="uniform")
        assert (result.method == "exact") == is_exact
        assert result.mean.shape == getattr(model, method)(row).shape
        uniform = row, COLUMNS, ["uniform"] * 3
        if is_exact and trees_in(model):
            grid = Cells(*uniform, 3 * STD, thresholds(model, row))
        else:
            grid = Grid(*uniform, std=3 * STD, count=14 if is_exact else 31)
        mean, cov = grid.moments(getattr(model, method)(grid.points))
        rtol, std = 1e-8 if is_exact else 0.15, np.sqrt(np.diag(cov))
        assert np.all(np.abs(result.mean.ravel() - mean) <= rtol * std + 1e-12)
        assert np.all(np.abs(result.cov[0] - cov) <= rtol * np.outer(std, std) + 1e-20)


def test_the_probability_of_each_decision():
    model = LogisticRegression().fit(X, TWO)
    rows = X[np.abs(model.decision_function(X)).argsort()[:3]]
    p = stats.norm.cdf(
        model.decision_function(rows) / np.linalg.norm(model.coef_ * STD)
    )
    for propagator in (
        auto(model, response_method="predict_one_hot"),
        MonteCarloPropagator(model, response_method="predict_one_hot", random_state=0),
    ):
        result = propagator.predict_moments(rows, X_std=STD)
        np.testing.assert_allclose(result.mean, np.column_stack([1 - p, p]), atol=4e-3)
        np.testing.assert_allclose(result.to_frame()["mean"]["yes"], result.mean[:, 1])


def test_results_are_labelled_by_class():
    forest = RandomForestClassifier(5, random_state=0)
    model = auto(forest, response_method="predict_proba", rtol=0.05).fit(X, THREE)
    options, classes = {"X_mean": X[:2], "X_std": 5 * STD}, ["high", "low", "middle"]
    assert model.classes_.tolist() == classes
    for result, column in [
        (model.predict_moments(**options), "std"),
        (model.predict_aggregate(**options), "std"),
        (model.predict_interval(**options, assume="chebyshev"), "lower"),
    ]:
        assert repr(result).splitlines()[1].split() == classes
        assert list(result.to_frame()[column]) == classes
    budget = model.predict_budget(**options)
    assert "Row 0, output low" in repr(budget)
    assert budget.to_frame().index.unique("output").tolist() == classes


def test_pairs_of_classes_are_not_labelled_as_classes():
    model = SVC(decision_function_shape="ovo").fit(X, THREE)
    result = auto(model, response_method="decision_function").predict_moments(
        X[:1], X_std=STD
    )
    assert list(result.to_frame()["mean"]) == [0, 1, 2]


def test_as_the_last_step_of_a_search():
    members = [
        (name, DecisionTreeClassifier(max_depth=i)) for i, name in enumerate("ab", 2)
    ]
    last = UncertaintyPropagator(
        VotingClassifier(members, voting="soft"), response_method="predict_proba"
    )
    grid = {"uncertaintypropagator__estimator__weights": [[1, 3]]}
    search = GridSearchCV(
        make_pipeline(StandardScaler(), last), grid, scoring="roc_auc"
    )
    search.fit(X, TWO)
    assert is_classifier(search)
    assert search.best_estimator_.score(X, TWO) == np.mean(search.predict(X) == TWO)
    result = predict_moments(search, X[:1], X_std=1)
    values = search.predict_proba(np.random.default_rng(0).normal(X[0], 1, (40_000, 3)))
    assert result.method == "exact"
    np.testing.assert_allclose(
        result.to_frame()["mean"]["yes"], values[:, 1].mean(), atol=0.01
    )


@pytest.mark.parametrize(
    "make", [auto, lambda x: MonteCarloPropagator(x, n_samples=2**13)]
)
def test_the_mean_of_labels(make):
    def moments(labels):
        return make(LogisticRegression().fit(X, labels)).predict_moments(X[:1], X_std=2)

    model = LogisticRegression().fit(X, CODES > 0)
    p = stats.norm.cdf(model.decision_function(X[:1]) / np.linalg.norm(2 * model.coef_))
    assert moments(CODES > 0).mean == pytest.approx(p, abs=0.02)
    with pytest.warns(UserWarning, match="more than two classes.*response_method"):
        moments(CODES)
    with pytest.raises(ValueError, match=r"are text.*response_method"):
        moments(TWO)


@pytest.mark.parametrize(
    ("model", "method", "message"),
    [
        (Ridge().fit(X, CODES), "predict_proba", "Ridge has no predict_proba"),
        (
            SVC().fit(X, TWO),
            "predict_proba",
            "one of .'decision_function', 'predict_one",
        ),
        (SVC().fit(X, TWO), "proba", "response_method must be one of"),
        (DecisionTreeClassifier().fit(X, Y > 0), "predict_proba", "one target"),
        (DecisionTreeClassifier().fit(X, Y > 0), "predict_one_hot", "one target"),
    ],
)
def test_a_response_that_the_model_lacks(model, method, message):
    with pytest.raises(ValueError, match=message):
        auto(model, response_method=method).predict_moments(X[:1], X_std=1)


def test_kepler_objects(data_directory):
    table = pd.read_csv(data_directory / "exoplanets_kepler_koi.csv")
    names = [name.removesuffix("_err1") for name in table if name.endswith("_err1")]
    std = np.column_stack([table[f"{n}_err1"] - table[f"{n}_err2"] for n in names]) / 2
    means, is_held_out = table[names].to_numpy(), (table["kepid"] % 5 == 0).to_numpy()
    forest = RandomForestClassifier(20, min_samples_leaf=10, random_state=0)
    forest.fit(means[~is_held_out], table["koi_disposition"][~is_held_out])
    means, std = means[is_held_out][:8], std[is_held_out][:8]
    model = UncertaintyPropagator(forest, response_method="predict_proba", rtol=1e-4)
    result, rng = model.predict_moments(means, X_std=std), np.random.default_rng(0)
    for row in range(8):
        values = forest.predict_proba(rng.normal(means[row], std[row], (40_000, 9)))
        squares = (values - values.mean(axis=0)) ** 2
        for ours, draws in (result.mean[row], values), (result.var[row], squares):
            gaps = np.abs(ours - draws.mean(axis=0))
            assert np.all(gaps <= 4.5 * draws.std(axis=0) / 200 + 1e-7)
