"""What was read from a booster is used again, but never after the booster changes."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.linear_model import SGDRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import UncertaintyPropagator
from sklearn_uncprop._readers.boosters import kept

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 1))
Y = np.sin(2 * X[:, 0])
OTHER = np.abs(X[:, 0])
LIBRARIES = "xgboost", "lightgbm", "catboost"


def booster(library, y=Y):
    module = pytest.importorskip(library)
    if library == "xgboost":
        model = module.XGBRegressor(n_estimators=5, n_jobs=1)
    elif library == "lightgbm":
        model = module.LGBMRegressor(n_estimators=5, n_jobs=1, verbose=-1)
    else:
        model = module.CatBoostRegressor(
            iterations=5, verbose=0, thread_count=1, allow_writing_files=False
        )
    return model.fit(X, y)


def variance(propagator):
    return propagator.predict_moments([[0.0]], X_std=1).var.item()


def by_predict(model):
    """The midpoint rule, through the model itself."""
    return np.var(model.predict(ndtri((np.arange(40_000)[:, None] + 0.5) / 40_000)))


def refit(model):
    model.fit(X, OTHER)


def train_further(model):
    xgboost = pytest.importorskip("xgboost")
    model.get_booster().update(xgboost.DMatrix(X, OTHER), 5)


def load_another(model):
    other = booster("xgboost", OTHER)
    model.get_booster().load_model(other.get_booster().save_raw())


def stop_early(model):
    model.get_booster().set_attr(best_iteration="1")


def edit_a_distant_leaf(model):
    """No row of a probe near 0 reaches it, so only the saved model can tell."""
    leaf = model.predict([[-1.9]], pred_leaf=True)[0, 0]
    model.booster_.set_leaf_output(0, int(leaf), 5.0)


CHANGES = [
    *((library, refit) for library in LIBRARIES),
    ("xgboost", train_further),
    ("xgboost", load_another),
    ("xgboost", stop_early),
    ("lightgbm", edit_a_distant_leaf),
    ("catboost", lambda model: model.shrink(2)),
    ("catboost", lambda model: model.set_scale_and_bias(3, [1])),
]


@pytest.mark.parametrize(("library", "change"), CHANGES)
def test_a_changed_booster_is_read_again(library, change):
    model = booster(library)
    propagator = UncertaintyPropagator(model)
    before = variance(propagator)
    prediction = propagator.propagate([[0.0]], X_std=1)
    change(model)
    assert by_predict(model) != pytest.approx(before, rel=0.02)
    assert variance(propagator) == pytest.approx(by_predict(model), rel=2e-3)
    with pytest.raises(ValueError, match="refitted or changed"):
        prediction.moments()


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_trees_are_walked_once_and_stay_out_of_pickles(library, monkeypatch):
    model = booster(library)
    model.predict(X)
    size = len(pickle.dumps(UncertaintyPropagator(model)))
    propagator = UncertaintyPropagator(model)
    first = variance(propagator)
    reader = f"sklearn_uncprop._readers.boosters.{library}.verify_splits"
    monkeypatch.setattr(reader, None)
    assert variance(propagator) == variance(UncertaintyPropagator(model)) == first
    assert len(pickle.dumps(propagator)) == size
    assert vars(clone(propagator)).keys() == vars(propagator).keys()


@pytest.mark.parametrize("library", LIBRARIES)
def test_what_is_kept_dies_with_the_booster(library):
    gc.collect()
    earlier = set(kept._ENTRIES)
    model = booster(library)
    variance(UncertaintyPropagator(model))
    assert set(kept._ENTRIES) - earlier
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None
    assert set(kept._ENTRIES) <= earlier


@pytest.mark.parametrize("library", LIBRARIES)
def test_threads_share_boosters(library):
    models = [booster(library), booster(library, OTHER)] * 6
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(variance, map(UncertaintyPropagator, models)))
    np.testing.assert_allclose(found, list(map(by_predict, models)), rtol=2e-3)


def double_a_layer(model):
    model.coefs_[1] *= 2


def double_the_leaves(model):
    model.tree_.value[:] *= 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "change"),
    [
        (SGDRegressor(random_state=0), lambda model: model.partial_fit(X, 9 * X[:, 0])),
        (
            MLPRegressor(hidden_layer_sizes=5, warm_start=True, random_state=0),
            lambda model: model.set_params(n_iter_no_change=200).fit(X, 9 * X[:, 0]),
        ),
        (MLPRegressor(hidden_layer_sizes=5, random_state=0), double_a_layer),
        (DecisionTreeRegressor(max_depth=3), double_the_leaves),
    ],
)
def test_other_models_that_change_in_place(model, change):
    propagator = UncertaintyPropagator(model.fit(X, Y))
    before = variance(propagator)
    prediction = propagator.propagate([[0.0]], X_std=1)
    change(model)
    assert by_predict(model) != pytest.approx(before, rel=0.02)
    assert variance(propagator) == pytest.approx(by_predict(model), rel=2e-3)
    with pytest.raises(ValueError, match="refitted or changed"):
        prediction.moments()
