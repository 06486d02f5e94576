"""Boosters from ``train`` and from files, against their own ``predict`` over cells."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from propagators import AUTO, BOTH, MONTE_CARLO
from questions import EVERY_QUESTION
from references.booster_edges import edges
from references.cells import Cells
from scipy import sparse
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from sklearn_uncprop import (
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

_rng = np.random.default_rng(0)
X = _rng.normal(size=(300, 3)).round(1).clip(-1.5, 1.5)  # few values, so few cells
y = 5 + np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + _rng.normal(0, 0.3, 300)
FRAME = pd.DataFrame(X, columns=["a", "b", "c d"])
STD = np.array([0.3, 0.2])


class XGBoost:
    def __init__(self):
        self.module = pytest.importorskip("xgboost")
        self.poisson = {"objective": "count:poisson"}

    def matrix(self, X, y=None):
        return self.module.DMatrix(X, y, enable_categorical=True)

    def train(self, X, y, stops=False, **params):
        options = {}
        if stops:
            held_out = [(self.matrix(X[:50], y[::-1][:50]), "held_out")]
            options = {"evals": held_out, "early_stopping_rounds": 4}
        params = {"nthread": 1, "max_depth": 4} | params
        data = self.matrix(X, y)
        return self.module.train(params, data, 12, verbose_eval=False, **options)

    def predict(self, booster, X):
        return booster.predict(self.matrix(X))

    def edges(self, booster):
        return edges(SimpleNamespace(get_booster=lambda: booster))

    def train_further(self, booster):
        booster.update(self.matrix(X, y), 12)


class LightGBM:
    def __init__(self):
        self.module = pytest.importorskip("lightgbm")
        self.poisson = {"objective": "poisson"}

    def train(self, X, y, stops=False, **params):
        data = self.module.Dataset(X, y)
        options = {}
        if stops:
            options["valid_sets"] = [data.create_valid(X[:50], y[::-1][:50])]
            options["callbacks"] = [self.module.early_stopping(4, verbose=False)]
        params = {"num_threads": 1, "verbose": -1, "learning_rate": 0.3} | params
        return self.module.train(
            params, data, 12, keep_training_booster=True, **options
        )

    def predict(self, booster, X):
        return booster.predict(X)

    def edges(self, booster):
        return edges(SimpleNamespace(booster_=booster))

    def train_further(self, booster):
        booster.update()


@pytest.fixture(params=[XGBoost, LightGBM])
def library(request):
    return request.param()


@pytest.fixture(params=["trained", "from a file"])
def train(request, library, tmp_path):
    def trained(*data, **params):
        booster = library.train(*data, **params)
        if request.param == "trained":
            return booster
        booster.save_model(tmp_path / "model.json")
        return library.module.Booster(model_file=tmp_path / "model.json")

    return trained


def over_cells(library, booster, row, on=np.asarray):
    cuts = [library.edges(booster)] * 2
    grid = Cells(row, [0, 1], ["normal"] * 2, STD, cuts)
    mean, cov = grid.moments(library.predict(booster, on(grid.points)))
    return mean.ravel(), np.diag(cov)


def assert_exact(library, booster, row, on=np.asarray):
    result = predict_moments(booster, on(row), X_std=[*STD, 0])
    mean, var = over_cells(library, booster, row, on)
    assert result.method == "exact"
    assert var.min() > 1e-4
    is_single = isinstance(library, XGBoost)  # its predict adds in float32
    np.testing.assert_allclose(result.mean.ravel(), mean, 1e-6 if is_single else 1e-9)
    np.testing.assert_allclose(result.var.ravel(), var, 1e-5 if is_single else 1e-9)


def named(points):
    return pd.DataFrame(points, columns=FRAME.columns)


def test_an_array(library, train):
    assert_exact(library, train(X, y), X[:1])


def test_after_early_stopping(library, train):
    """LightGBM's Booster then stops at the best round, and XGBoost's does not."""
    assert library.train(X, y, stops=True).best_iteration < 8
    assert_exact(library, train(X, y, stops=True), X[:1])


def test_missing_values(library, train):
    gappy = X.copy()
    gappy[y > 5.5, 2] = np.nan
    assert_exact(library, train(gappy, y), np.array([[0.1, 0.2, np.nan]]))


def test_names(library, train):
    booster = train(FRAME, y)
    assert_exact(library, booster, X[:1], named)
    expected = predict_moments(booster, FRAME[:2], X_std=[*STD, 0]).var
    wide = FRAME.assign(id="x", u=0.3).iloc[:2, ::-1]
    for table in wide, pl.from_pandas(wide):
        result = predict_moments(booster, table, X_std={"b": 0.2, "a": "u"})
        assert result.var == pytest.approx(expected)
    result = predict_moments(booster, X[:2], X_std={"b": 0.2, "a": 0.3})
    assert result.var == pytest.approx(expected)


def test_columns_in_another_order(library):
    booster = library.train(FRAME, y)
    if isinstance(library, XGBoost):
        objection = pytest.raises(ValueError, match="feature_names mismatch")
    else:
        objection = pytest.warns(UserWarning, match="takes columns by position")
    with objection:
        predict_moments(booster, FRAME.iloc[:2, ::-1], X_std=0.1)


def test_categories(library, train):
    def on(points, order=("p", "q", "r")):
        names = np.array(["p", "q", "r"])[points[:, 2].astype(int)]
        return named(points).assign(**{"c d": pd.Categorical(names, order)})

    coded = np.column_stack([X[:, :2], np.arange(300) % 3])
    booster = train(on(coded), y + 3 * (coded[:, 2] == 1))
    assert_exact(library, booster, coded[1:2], on)
    assert_exact(library, booster, coded[1:2], lambda x: on(x, ["q", "r", "p"]))
    for model in booster, MONTE_CARLO(booster), make_pipeline(AUTO(booster)):
        with pytest.raises(ValueError, match="takes as categorical"):
            predict_moments(model, coded[:2], X_std=0.1)


@BOTH
def test_what_counts_as_missing_is_exact(library, propagator):
    if isinstance(library, XGBoost):
        booster = library.train(sparse.csr_matrix(X), y)
    else:
        booster = library.train(X, y, zero_as_missing=True)
    row = sparse.csr_matrix([[0, 0.5, 0.5]])
    result = propagator(booster).predict_moments(row, X_std=[0.3, 0, 0])
    assert result.var == 0
    assert result.mean == pytest.approx(library.predict(booster, row))


@BOTH
def test_a_link_is_sampled(library, train, propagator):
    booster = train(X, y, **library.poisson)
    with pytest.raises(UnsupportedModelError, match=r'poisson.*method="auto"'):
        predict_moments(booster, X[:1], X_std=0.1)
    result = propagator(booster).predict_moments(X[:1], X_std=[*STD, 0])
    mean, var = over_cells(library, booster, X[:1])
    assert result.mean == pytest.approx(mean, abs=0.01 * var[0] ** 0.5)
    assert result.var == pytest.approx(var, rel=0.02)


@pytest.mark.parametrize("objective", ["multi:softprob", "multi:softmax"])
def test_classes_are_not_taken_for_sums(library, objective):
    objective = objective if isinstance(library, XGBoost) else "multiclass"
    booster = library.train(
        X, np.digitize(y, [4.5, 5.5]), objective=objective, num_class=3
    )
    with pytest.raises(UnsupportedModelError, match="not predict the plain sum"):
        predict_moments(booster, X[:1], X_std=0.1)


def test_several_outputs():
    library = XGBoost()
    assert_exact(library, library.train(X, np.column_stack([y, X[:, 1]])), X[:1])


@pytest.mark.filterwarnings("ignore:.*gblinear")
def test_a_linear_booster_is_sampled():
    library = XGBoost()
    booster = library.train(FRAME, y, booster="gblinear", max_depth=None)
    ends = library.predict(booster, named([[0.0, 0, 0], [1, 0, 0]]))
    for rows in FRAME[:1], X[:1]:
        result = AUTO(booster).predict_moments(rows, X_std={"a": 1})
        assert result.std == pytest.approx(ends[1] - ends[0], rel=1e-3)


@BOTH
@EVERY_QUESTION
@pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")
def test_every_question_is_as_for_the_regressor(propagator, ask):
    xgboost = pytest.importorskip("xgboost")
    regressor = xgboost.XGBRegressor(n_estimators=5, n_jobs=1).fit(X, y - 4)
    ours, theirs = (
        ask(propagator(model).propagate(X[:2], X_std=0.3))
        for model in (regressor.get_booster(), regressor)
    )
    np.testing.assert_allclose(ours, theirs)


def test_it_is_an_estimator_like_any_other(library):
    booster = library.train(X, y)
    model = UncertaintyPropagator(booster)
    np.testing.assert_array_equal(model.predict(X), library.predict(booster, X))
    prediction = model.propagate(X[:2], X_std=0.2)
    var = prediction.moments().var
    for twin in clone(model).fit(X, y), pickle.loads(pickle.dumps(model)):
        assert twin.predict_moments(X[:2], X_std=0.2).var == pytest.approx(var)
    assert pickle.loads(pickle.dumps(prediction)).moments().var == pytest.approx(var)
    library.train_further(booster)
    with pytest.raises(ValueError, match="refitted or changed"):
        prediction.moments()
