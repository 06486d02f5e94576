"""Markers of missing values are never moved, and empty columns mislead no reader."""

import warnings

import numpy as np
import pytest
from cases import X, Y
from references.quadrature import Grid, assert_agrees
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import AdaBoostRegressor
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from sklearn_uncprop import MonteCarloPropagator, UnsupportedModelError, predict_moments

with (
    warnings.catch_warnings()
):  # the newest scikit-learn says that it needs no enabling
    warnings.simplefilter("ignore")
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

y = Y[:, 0]
MARKED = X.copy()
MARKED[:5, 1] = -999


def sampled(model, rows, **options):
    sampler = MonteCarloPropagator(model, n_samples=4096, random_state=0)
    return sampler.predict_moments(rows, **options)


def simple():
    return SimpleImputer(missing_values=-999)


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(KNNImputer(missing_values=-999), Ridge()),
        make_pipeline(IterativeImputer(missing_values=-999), Ridge()),
        make_pipeline(FunctionTransformer(np.asarray), simple(), KNeighborsRegressor()),
        AdaBoostRegressor(
            make_pipeline(simple(), Ridge()), n_estimators=3, random_state=0
        ),
    ],
)
def test_sampling_leaves_a_marker_in_place(model):
    model.fit(MARKED, y)
    result = sampled(model, MARKED[4:6], X_std=[0, 1, 0])
    # BLAS rounds a row differently with the number of rows beside it.
    assert result.mean[0] == pytest.approx(model.predict(MARKED[4:6])[0], rel=1e-14)
    assert result.var[0] == 0 < result.var[1]


def test_a_marker_counts_only_where_an_imputer_sees_it():
    steps = make_column_transformer(
        (SimpleImputer(missing_values=0), [0]), remainder="passthrough"
    )
    model = make_pipeline(steps, Ridge()).fit(X, y)
    expected = np.linalg.norm(model[-1].coef_[1:])
    row = np.zeros((1, 3))
    assert predict_moments(model, row, X_std=1).std == pytest.approx(expected)
    assert sampled(model, row, X_std=1).std == pytest.approx(expected, rel=0.01)


def test_a_marker_in_one_row_before_an_rbf():
    model = make_pipeline(simple(), SVR()).fit(MARKED, y)
    grid = Grid(MARKED[:1], [0, 2], ["normal"] * 2, std=0.01)
    assert_agrees(predict_moments(model, MARKED[:1], X_std=0.01), grid, model)


def test_nan_in_a_sparse_table_is_exact():
    rows = sparse.csr_array(np.where(MARKED == -999, np.nan, MARKED))
    model = make_pipeline(SimpleImputer(), Ridge()).fit(rows, y)
    result = predict_moments(model, rows[4:6], X_std=[0, 1, 0])
    np.testing.assert_allclose(result.std, [0, abs(model[-1].coef_[1])])


def test_a_refusal_names_the_incomplete_row():
    model = make_pipeline(KNNImputer(missing_values=-999), Ridge()).fit(MARKED, y)
    with pytest.raises(UnsupportedModelError, match=r"Row 2 has a missing.*KNNImputer"):
        predict_moments(model, MARKED[[7, 8, 0, 9]], X_std=0.1)


EMPTY_FIRST = np.column_stack([np.full(len(X), np.nan), X])


@pytest.mark.filterwarnings("ignore:Skipping features", "ignore::RuntimeWarning")
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("before", [None, StandardScaler()])
@pytest.mark.parametrize("imputer", [SimpleImputer, KNNImputer, IterativeImputer])
def test_a_column_that_was_empty_in_training(imputer, before, keep):
    model = make_pipeline(before, imputer(keep_empty_features=keep), SVR())
    model.fit(EMPTY_FIRST, y)
    rows, std = np.nan_to_num(EMPTY_FIRST[:2], nan=0.5), np.array([0.1, 0.2, 0.05])
    grid = Grid(rows[:1], [0, 1, 2], ["normal"] * 3, std=std)
    assert_agrees(predict_moments(model, rows, X_std=[*std, 0]), grid, model)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"sample_posterior": True}, {"estimator": DecisionTreeRegressor(max_depth=1)}],
)
def test_only_a_gap_that_is_filled_from_other_columns_is_refused(options):
    imputer = IterativeImputer(keep_empty_features=True, max_iter=2, **options)
    model = make_pipeline(imputer, Ridge()).fit(EMPTY_FIRST, y)
    rows = EMPTY_FIRST[:3].copy()
    expected = 0.1 * np.linalg.norm(model[-1].coef_[1:])
    np.testing.assert_allclose(predict_moments(model, rows, X_std=0.1).std, expected)
    rows[1, 2] = np.nan
    with pytest.raises(UnsupportedModelError, match="Row 1 has a missing"):
        predict_moments(model, rows, X_std=0.1)


def test_an_empty_column_does_not_shift_the_uncertainty_past_a_tree():
    data = np.column_stack([np.full(20, np.nan), np.arange(20.0), np.zeros(20)])
    model = make_pipeline(KNNImputer(keep_empty_features=True), DecisionTreeRegressor())
    model.fit(data, data[:, 1])
    result = predict_moments(model, [[0, 9.5, 0]], half_width=[0, 2, 0])
    assert tuple(result) == (pytest.approx(9.5), pytest.approx(1.25))
