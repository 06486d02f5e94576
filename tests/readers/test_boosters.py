"""XGBoost, LightGBM and CatBoost, against a sum of their own predictions over cells."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from opaque import auto
from real_tables import assert_agrees_with_sampling, galaxies
from references.booster_edges import edges
from references.cells import Cells
from scipy import sparse, stats
from sklearn.compose import make_column_transformer
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_uncprop import (
    MonteCarloPropagator,
    UncertaintyPropagator,
    UnsupportedModelError,
    predict_moments,
)

# The libraries warn of their own options.
pytestmark = pytest.mark.filterwarnings(
    "ignore", "error::sklearn_uncprop.PrecisionWarning"
)

_rng = np.random.default_rng(0)
X = _rng.normal(size=(300, 3)).round(1).clip(-1.5, 1.5)  # few values, so few cells
y = 5 + np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + _rng.normal(0, 0.3, 300)
Y = np.column_stack([y, X[:, 0] - X[:, 2] ** 2])
STD = np.array([0.3, 0.2, 0.4])
LIBRARIES = ["xgboost", "lightgbm", "catboost"]


def booster(library, kind="Regressor", **options):
    module = pytest.importorskip(library, reason=f"{library} is not installed")
    options = {"n_estimators": 12, "learning_rate": 0.3, "random_state": 0} | options
    if library == "xgboost":
        return getattr(module, f"XGB{kind}")(n_jobs=1, **{"max_depth": 4} | options)
    if library == "lightgbm":
        return getattr(module, f"LGBM{kind}")(n_jobs=1, verbose=-1, **options)
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return getattr(module, f"CatBoost{kind}")(**quiet, **options)


def assert_exact(model, row, columns=(0, 1, 2), dist="normal", inner=None, on=None):
    """``inner`` is the booster, if the model wraps it. ``on`` converts the tables."""
    columns, inner, on = list(columns), inner or model, on or (lambda table: table)
    std = {column: STD[column] for column in columns}
    result = predict_moments(model, on(row), X_std=std, dist=dist)
    cuts = [edges(inner)] * len(columns)
    grid = Cells(row, columns, [dist] * len(columns), STD[columns], cuts)
    mean, cov = grid.moments(model.predict(on(grid.points)))
    spread = np.sqrt(np.diag(cov))
    rounding = 1e-13 * (1 + np.abs(mean))
    if hasattr(inner, "get_booster"):  # its predict adds in float32
        rounding = 2e-7 * (np.abs(mean) + 5)
    assert np.all(np.abs(result.mean.ravel() - mean) <= 1e-9 * spread + 4 * rounding)
    allowed = 1e-9 * np.outer(spread, spread) + 4 * rounding.max() * spread.max()
    assert np.all(np.abs(result.cov[0] - cov) <= allowed)
    return result


OPTIONS = [
    *[(library, {}) for library in LIBRARIES],
    ("xgboost", {"tree_method": "exact", "gamma": 8}),
    ("xgboost", {"booster": "dart", "rate_drop": 0.3}),
    ("xgboost", {"num_parallel_tree": 3, "subsample": 0.7}),
    ("xgboost", {"kind": "RFRegressor"}),
    ("xgboost", {"base_score": 0.5, "learning_rate": 1, "reg_lambda": 0}),
    (
        "xgboost",
        {
            "objective": lambda true, found: (found - true, 1 + 0 * true),
            "learning_rate": 1,
            "reg_lambda": 0,
        },
    ),
    ("lightgbm", {"boosting_type": "dart", "drop_rate": 0.5}),
    ("lightgbm", {"boosting_type": "rf", "subsample": 0.7, "subsample_freq": 1}),
    ("lightgbm", {"objective": lambda true, found: (found - true, 1 + 0 * true)}),
    ("catboost", {"grow_policy": "Depthwise"}),
    ("catboost", {"grow_policy": "Lossguide"}),
    ("catboost", {"boosting_type": "Ordered", "model_shrink_rate": 0.1}),
]


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize(("library", "options"), OPTIONS)
def test_options(library, options, offset):
    model = booster(library, **options).fit(X, y + offset)
    assert assert_exact(model, X[:1]).var > 0
    cuts = edges(model)
    on_a_threshold = np.full((1, 3), cuts[len(cuts) // 2])
    assert_exact(model, on_a_threshold, [0, 2], "uniform")
    assert_exact(model, X[1:2].astype(np.float32).astype(float), [1])


@pytest.mark.parametrize("library", LIBRARIES)
def test_early_stopping(library):
    model = booster(
        library, n_estimators=200, learning_rate=0.7, early_stopping_rounds=5
    )
    quiet = {"verbose": False} if library == "xgboost" else {}
    model.fit(X[:200], y[:200], eval_set=[(X[200:], y[200:])], **quiet)
    assert (getattr(model, "best_iteration", None) or model.best_iteration_) < 100
    assert_exact(model, X[:1], [0, 1])


@pytest.mark.parametrize(
    ("library", "options"),
    [
        ("xgboost", {}),
        ("xgboost", {"multi_strategy": "multi_output_tree"}),
        ("catboost", {"loss_function": "MultiRMSE"}),
        ("catboost", {"loss_function": "MultiRMSE", "grow_policy": "Depthwise"}),
    ],
)
def test_several_outputs(library, options):
    assert assert_exact(booster(library, **options).fit(X, Y), X[:1]).var.shape == (
        1,
        2,
    )


@pytest.mark.parametrize(
    ("library", "options", "marker"),
    [
        *[(library, {}, np.nan) for library in LIBRARIES],
        ("xgboost", {"missing": -999}, -999),
        ("lightgbm", {"zero_as_missing": True}, 0),
        ("catboost", {"nan_mode": "Max"}, np.nan),
    ],
)
@pytest.mark.parametrize("in_training", [True, False])
def test_missing_values(library, options, marker, in_training):
    table, is_gap = X + 0.05, (np.arange(300) % 4 == 0) & in_training
    table[is_gap, 1] = marker
    model = booster(library, **options).fit(table, y + 3 * is_gap)
    row = np.array([[0.35, marker, -0.45]])
    expected = assert_exact(model, row, [0, 2])
    assert predict_moments(model, row, X_std=STD).var == pytest.approx(
        expected.var, 1e-9
    )
    sampler = MonteCarloPropagator(model, n_samples=2**13, random_state=0)
    assert sampler.predict_moments(row, X_std=STD).var == pytest.approx(
        expected.var, 0.03
    )
    assert_exact(model, table[1:2], [0, 1])


def test_a_discrete_input_that_may_land_on_the_marker_is_refused():
    model = booster("lightgbm", zero_as_missing=True).fit(X, y)
    with pytest.raises(UnsupportedModelError, match="discrete"):
        predict_moments(model, [[1, 1, 1]], X_std=1, dist=stats.poisson(1))


SITES = np.array([*"abcdé", "f", "g"])[_rng.integers(7, size=300)]
FRAME = pd.DataFrame({"u": X[:, 0], "v": X[:, 1], "site": pd.Categorical(SITES)})
FRAME["lot"] = pd.Categorical(_rng.choice([5, 300, 7], 300))
BY_SITE = y + 2 * np.isin(SITES, ["b", "é", "f"]) * X[:, 0] + (FRAME["lot"] == 300)


@pytest.mark.parametrize(
    ("library", "options"),
    [
        ("xgboost", {"enable_categorical": True}),
        ("xgboost", {"enable_categorical": True, "max_cat_to_onehot": 9}),
        ("lightgbm", {"min_data_per_group": 5}),
    ],
)
def test_native_categories(library, options):
    model = booster(library, **options).fit(FRAME, BY_SITE)
    rows = FRAME[:8].copy()
    rows.loc[0, "site"] = np.nan
    rows["lot"] = rows["lot"].cat.reorder_categories([300, 7, 5])
    for i in range(len(rows)):
        assert_exact(model, rows[i : i + 1], [0, 1])


def test_uncertain_codes_and_unseen_categories():
    model = booster("xgboost", enable_categorical=True).fit(
        FRAME.drop(columns="site"), BY_SITE
    )
    rows = FRAME.drop(columns="site")[:4].assign(lot=pd.Categorical([5, 8, 5, 7]))
    with pytest.raises(Exception, match=r"(?i)categor"):
        predict_moments(model, rows, X_std={"u": 0.1})
    codes = np.column_stack([X[:, 0], FRAME["site"].cat.codes])
    model = booster("lightgbm", min_data_per_group=5).fit(
        codes, BY_SITE, categorical_feature=[1]
    )
    for code in (1, 4.7, -3, 99):
        assert_exact(model, np.array([[0.2, code]]), [0])
    with pytest.raises(ValueError, match="takes as categorical"):
        predict_moments(model, codes[:1], X_std=0.1)


def test_catboost_finds_columns_by_name_and_refuses_its_categories():
    frame = pd.DataFrame(X, columns=[*"abc"])
    model = pickle.loads(pickle.dumps(booster("catboost").fit(frame, y)))
    assert_exact(model, frame[["c", "a", "b"]][:1])
    model = booster("catboost", cat_features=["site"]).fit(FRAME.drop(columns="lot"), y)
    rows, std = FRAME.drop(columns="lot")[:1], {"u": 0.3}
    with pytest.raises(UnsupportedModelError, match="cat_features"):
        predict_moments(model, rows, X_std=std)
    assert auto(model).predict_moments(rows, X_std=std).var > 0


@pytest.mark.parametrize("library", LIBRARIES)
def test_sparse_tables(library):
    """To XGBoost, and only to it, what a sparse matrix lacks is missing."""
    table = np.where(np.abs(X) < 0.5, 0, X)
    model = booster(library).fit(sparse.csr_matrix(table), y)
    assert_exact(model, np.array([[0.03, 0, 0.7]]), [0, 2], on=sparse.csr_matrix)
    columns = make_column_transformer(
        ("passthrough", ["u", "v"]), (OneHotEncoder(), ["site"]), sparse_threshold=1
    )
    pipeline = make_pipeline(columns, booster(library)).fit(FRAME, BY_SITE)
    assert_exact(pipeline, FRAME[:1].assign(u=0.0), [0, 1], inner=pipeline[-1])


@pytest.mark.parametrize("library", LIBRARIES)
def test_in_pipelines_searches_and_ensembles(library):
    members = [("trees", booster(library)), ("line", Ridge())]
    pipeline = make_pipeline(StandardScaler(), VotingRegressor(members))
    search = GridSearchCV(pipeline, {"votingregressor__line__alpha": [1]}, cv=2).fit(
        X, y
    )
    result = predict_moments(search, X[:2], X_std=STD)
    assert_agrees_with_sampling(result, search, X, [np.diag(STD**2)] * 2, [0, 1])


IDENTITY = {
    "xgboost": "reg:squarederror reg:squaredlogerror reg:pseudohubererror "
    "reg:absoluteerror reg:quantileerror binary:logitraw",
    "lightgbm": "regression regression_l1 huber fair quantile mape",
    "catboost": "RMSE MAE Quantile MAPE Huber:delta=1 Lq:q=3 Expectile:alpha=0.3 "
    "LogCosh LogLinQuantile Cox MultiQuantile:alpha=0.2,0.8",
}
LINKED = {
    "xgboost": "count:poisson reg:gamma reg:tweedie survival:cox reg:logistic "
    "binary:logistic binary:hinge",
    "lightgbm": "poisson gamma tweedie binary cross_entropy cross_entropy_lambda",
    "catboost": "Poisson Tweedie:variance_power=1.5 RMSEWithUncertainty",
}


def with_objective(library, objective):
    options = {"loss_function" if library == "catboost" else "objective": objective}
    options |= {"quantile_alpha": 0.7} if objective == "reg:quantileerror" else {}
    is_binary = "binary" in objective
    return booster(library, **options).fit(X, y > 5 if is_binary else y / 10)


def listed(table):
    return [(library, x) for library, names in table.items() for x in names.split()]


@pytest.mark.parametrize(("library", "objective"), listed(IDENTITY))
def test_every_identity_link(library, objective):
    assert_exact(with_objective(library, objective), X[:1], [0, 2])


@pytest.mark.parametrize(("library", "objective"), listed(LINKED))
def test_every_other_link_is_refused_by_name_and_sampled(library, objective):
    model = with_objective(library, objective)
    name = objective.partition(":var")[0]
    with pytest.raises(UnsupportedModelError, match=f'{name}.*method="auto"'):
        predict_moments(model, X[:1], X_std=STD)
    result = auto(model, rtol=0.03).predict_moments(X[:1], X_std={0: 0.8})
    grid = Cells(X[:1], [0], ["normal"], [0.8], [edges(model)])
    _, cov = grid.moments(model.predict(grid.points))
    np.testing.assert_allclose(result.var.ravel(), np.diag(cov), 0.03, 1e-20)


@pytest.mark.parametrize(
    ("library", "options", "cause"),
    [
        ("xgboost", {"booster": "gblinear"}, "gblinear"),
        ("lightgbm", {"linear_tree": True}, "linear_tree"),
        ("lightgbm", {"reg_sqrt": True}, "sqrt"),
    ],
)
def test_what_is_not_a_sum_of_boxes(library, options, cause):
    with pytest.raises(UnsupportedModelError, match=cause):
        predict_moments(booster(library, **options).fit(X, y), X[:1], X_std=STD)


def test_several_quantiles_are_exact_only_where_they_are_not_sorted():
    options = {"objective": "reg:quantileerror", "quantile_alpha": [0.4, 0.6]}
    model = booster("xgboost", **options).fit(X, y)
    if np.array_equal(model.predict(X), model.predict(X, output_margin=True)):
        assert_exact(model, X[:1], [0, 2])
    else:
        with pytest.raises(UnsupportedModelError, match="quantileerror"):
            predict_moments(model, X[:1], X_std=STD)


def drop_the_last_tree(trees):
    del trees[-1]


def move_a_threshold_by_one_step(trees):
    conditions = trees[-1]["split_conditions"]
    conditions[0] = float(np.nextafter(np.float32(conditions[0]), np.float32(-9)))


@pytest.mark.parametrize("damage", [drop_the_last_tree, move_a_threshold_by_one_step])
def test_the_guard_sees_through_float32(damage, monkeypatch):
    model = booster("xgboost", n_estimators=100, learning_rate=0.02).fit(
        X, y / 10 + 1e4
    )
    predict_moments(model, X[:1], X_std=STD)
    export = json.loads(model.get_booster().save_raw("json"))
    damage(export["learner"]["gradient_booster"]["model"]["trees"])
    saved = json.dumps(export).encode()
    monkeypatch.setattr(model.get_booster(), "save_raw", lambda *_: saved)
    with pytest.raises(UnsupportedModelError, match="fitted attributes"):
        predict_moments(model, X[:1], X_std=STD)


@pytest.mark.parametrize("library", LIBRARIES)
def test_on_the_galaxies(library, data_directory):
    table, redshift, cov = galaxies(data_directory)
    model = booster(library, n_estimators=100, learning_rate=0.1).fit(
        table[:3000], redshift[:3000]
    )
    rows = 3000 + cov[3000:3100].trace(axis1=1, axis2=2).argsort()[-4:]
    result = predict_moments(model, table[rows], cov[rows])
    assert_agrees_with_sampling(result, model, table[rows], cov[rows], range(4))


@pytest.mark.parametrize("library", LIBRARIES)
def test_classifiers(library):
    model = booster(library, "Classifier").fit(X, np.digitize(y, [4.5, 5.5]))
    values = model.predict_proba(np.random.default_rng(0).normal(X[0], STD, (2**16, 3)))
    propagator = auto(model, response_method="predict_proba", rtol=0.05)
    result = propagator.predict_moments(X[:1], X_std=STD)
    np.testing.assert_allclose(result.var[0], values.var(axis=0), 0.05)
    propagator.set_params(response_method="predict_one_hot", rtol=0.1)
    assert propagator.predict_moments(X[:1], X_std=3 * STD).mean.sum() == pytest.approx(
        1
    )
    if hasattr(model, "decision_function"):
        exact = UncertaintyPropagator(model, response_method="decision_function")
        grid = Cells(X[:1], [0], ["normal"], [0.5], [edges(model)])
        _, cov = grid.moments(model.decision_function(grid.points))
        np.testing.assert_allclose(
            exact.predict_moments(X[:1], X_std={0: 0.5}).cov[0], cov, 1e-9
        )
