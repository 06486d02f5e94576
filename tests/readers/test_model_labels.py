"""Names, classes and categories, as each library keeps them."""

import numpy as np
import pandas as pd
import pytest
from propagators import AUTO, BOTH, MONTE_CARLO
from sklearn.ensemble import (
    AdaBoostClassifier,
    BaggingClassifier,
    HistGradientBoostingRegressor,
    StackingClassifier,
    VotingRegressor,
)
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, KBinsDiscretizer
from sklearn.svm import SVC

from sklearn_uncprop import UncertaintyPropagator, predict_moments

_rng = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": _rng.normal(size=300), "b": _rng.normal(size=300)})
y = 3 * FRAME["a"] + FRAME["b"]
CODED = pd.DataFrame({"a": FRAME["a"], "site": _rng.integers(4, size=300)})
COUNTS = np.array([1, 9, 2, 7])[CODED["site"]] + (CODED["a"] > 0)


def catboost(**options):
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    module = pytest.importorskip("catboost")
    return module.CatBoostRegressor(n_estimators=20, depth=3, **quiet, **options)


@BOTH
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: make_pipeline("passthrough", model),
        lambda model: VotingRegressor([("trees", model)]),
        lambda model: GridSearchCV(model, {"learning_rate": [0.3]}, cv=2),
    ],
)
def test_labels_are_paired_with_catboosts_names(propagator, wrap):
    model = wrap(catboost()).fit(FRAME, y)
    draws = np.random.default_rng(1).normal(size=(2**16, 2)) * [1, 0.1]
    wrapped = propagator(model)
    std = pd.Series({"b": 0.1, "a": 1.0})
    result = wrapped.predict_moments(np.zeros((1, 2)), X_std=std)
    assert result.std == pytest.approx(model.predict(draws).std(), rel=0.02)
    assert wrapped.feature_names_in_.tolist() == ["a", "b"]


@BOTH
def test_a_catboost_regressor_is_no_classifier(propagator):
    model = catboost().fit(FRAME.to_numpy(), y)
    wrapped = propagator(model)
    assert wrapped.score(FRAME, y) == r2_score(y, model.predict(FRAME))
    assert not hasattr(wrapped, "classes_")
    assert not hasattr(wrapped, "feature_names_in_")
    wrapped.set_params(response_method="predict_one_hot")
    with pytest.raises(ValueError, match="has no predict_one_hot"):
        wrapped.predict_moments(FRAME[:1], X_std=0.1)


def test_lightgbm_with_columns_in_another_order_warns():
    lightgbm = pytest.importorskip("lightgbm")
    model = lightgbm.LGBMRegressor(n_estimators=3, verbose=-1).fit(FRAME, y)
    with pytest.warns(UserWarning, match=r"by position.*\['a', 'b'\]"):
        predict_moments(model, FRAME[["b", "a"]][:1], X_std=0.1)


def with_a_native_category(library, is_poisson):
    if library == "sklearn":
        loss = "poisson" if is_poisson else "squared_error"
        model = HistGradientBoostingRegressor(
            loss, max_iter=9, categorical_features=[1]
        )
    elif library == "catboost":
        loss = "Poisson" if is_poisson else "RMSE"
        model = catboost(cat_features=["site"], loss_function=loss)
    elif library == "xgboost":
        model = pytest.importorskip(library).XGBRegressor(
            n_estimators=9,
            objective="count:poisson" if is_poisson else "reg:squarederror",
            feature_types=["q", "c"],
            enable_categorical=True,
        )
        return model.fit(CODED.to_numpy(), COUNTS)
    else:
        objective = "poisson" if is_poisson else "regression"
        module = pytest.importorskip(library)
        model = module.LGBMRegressor(n_estimators=9, objective=objective, verbose=-1)
        return model.fit(CODED, COUNTS, categorical_feature=["site"])
    return model.fit(CODED, COUNTS)


@pytest.mark.parametrize("is_poisson", [False, True])
@pytest.mark.parametrize("library", ["sklearn", "xgboost", "lightgbm", "catboost"])
def test_an_error_on_a_native_category_is_refused(library, is_poisson):
    model = with_a_native_category(library, is_poisson)
    rows = CODED[:2]
    for propagator in (UncertaintyPropagator, AUTO, MONTE_CARLO):
        for method in ("moments", "interval", "aggregate", "covariance"):
            ask = getattr(propagator(model), f"predict_{method}")
            with pytest.raises(ValueError, match=r"'site'.*takes as categorical"):
                ask(rows, X_std={"a": 0.1, "site": [0, 0.5]})

    draws = rows.iloc[[0] * 2**14].assign(a=_rng.normal(rows["a"][0], 1, 2**14))
    result = AUTO(model, rtol=0.02).predict_moments(rows[:1], X_std={"a": 1})
    assert result.std == pytest.approx(model.predict(draws).std(), rel=0.03)


@pytest.mark.parametrize("library", ["sklearn", "xgboost", "lightgbm"])
def test_a_budget_beside_an_exact_category(library):
    wrapped = AUTO(with_a_native_category(library, is_poisson=False))
    budget = wrapped.predict_budget(CODED[:1], X_std={"a": 1})
    moments = wrapped.predict_moments(CODED[:1], X_std={"a": 1})
    assert budget.var == pytest.approx(moments.var)


@BOTH
def test_a_category_is_followed_through_any_step(propagator):
    trees = HistGradientBoostingRegressor(max_iter=3, categorical_features=[0])
    model = make_pipeline(FunctionTransformer(np.fliplr), trees)
    model.fit(CODED.to_numpy(), COUNTS)
    with pytest.raises(ValueError, match=r"feature 1.*takes as categorical"):
        propagator(model).predict_moments([[0.0, 2.0]], X_std=0.1)


@BOTH
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_measurement_may_be_sorted_into_categories(propagator):
    bins = KBinsDiscretizer(2, encode="ordinal", strategy="uniform")
    trees = HistGradientBoostingRegressor(categorical_features=[0])
    x = np.linspace(-1, 1, 100)[:, None]
    model = make_pipeline(bins, trees).fit(x, x[:, 0] > 0)
    result = propagator(model).predict_moments([[-1e-3]], X_std=1)
    assert result.mean == pytest.approx(0.5, abs=0.01)


def pairs():
    return SVC(kernel="linear", decision_function_shape="ovo")


@BOTH
@pytest.mark.parametrize(
    ("model", "is_by_class"),
    [
        (pairs(), False),
        (RFE(pairs()), False),
        (make_pipeline(RFE(RFE(pairs()), n_features_to_select=2)), False),
        (BaggingClassifier(pairs(), 2, random_state=0), False),
        (StackingClassifier([("line", LogisticRegression())], pairs()), False),
        (RFE(SVC(kernel="linear")), True),
        (make_pipeline(RFE(pairs()), LogisticRegression()), True),
        (OneVsRestClassifier(pairs()), True),
        (StackingClassifier([("pairs", pairs())]), True),
        (AdaBoostClassifier(pairs(), n_estimators=2), True),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn_uncprop.PrecisionWarning")
def test_pairs_are_not_labelled_as_classes(propagator, model, is_by_class):
    classes = np.array(["high", "low", "mid"])
    model = FrozenEstimator(model.fit(FRAME, classes[np.digitize(y, [-1, 2])]))
    wrapped = propagator(model, response_method="decision_function")
    table = wrapped.predict_moments(FRAME[:1], X_std=1e-3).to_frame()
    assert list(table["mean"]) == (classes.tolist() if is_by_class else [0, 1, 2])
